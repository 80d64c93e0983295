"""The legs of a batch of structures and where their quotes come from: the rows themselves, or a market."""
