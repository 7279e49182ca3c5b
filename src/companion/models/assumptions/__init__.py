"""Assumptions 2.1 to 2.4."""
