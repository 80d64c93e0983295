"""When legs are observed, and when options expire and pay."""
