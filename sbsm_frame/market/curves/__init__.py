"""The checked tables as arrays that whole batches of trades read at once."""
