"""The factor matrix: the first factor, the later ones, and how much each matters."""
