"""Derivatives, summed over the nodes that gave the price."""
