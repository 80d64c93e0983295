"""What compiled code is made of: eight-lane vectors, structs, and a meter of work."""
