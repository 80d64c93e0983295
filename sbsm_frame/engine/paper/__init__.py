"""The method of Choi (2018) as printed, for `lam` and `nodes`."""
