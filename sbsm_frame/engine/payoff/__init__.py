"""The option given the later factors: the sum along the first factor, its roots, and the closed form."""
