"""A batch of structures and options as compiled code sees it, and one structure's covariance."""
