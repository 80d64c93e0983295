"""The output folder, which appears whole or not at all."""
