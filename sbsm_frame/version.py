"""The one place where the version is written; the build reads it from here."""

__version__ = "1.1.0"
