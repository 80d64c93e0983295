"""Nodes for the later factors: Gauss-Hermite rules, a sparse grid of them, and Sobol points."""
