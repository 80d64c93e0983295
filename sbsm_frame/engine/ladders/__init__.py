"""Valuing nodes once for many neighbouring strikes."""
