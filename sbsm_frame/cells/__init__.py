"""Columns to typed arrays and per-row faults."""
