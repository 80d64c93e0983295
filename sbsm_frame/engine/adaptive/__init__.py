"""Pricing to a tolerance: a schedule of rules, and when each stops."""
