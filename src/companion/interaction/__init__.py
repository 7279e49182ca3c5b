"""A kernel's mean over weighted points."""
