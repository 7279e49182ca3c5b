"""Benchmarks against other software. Run ``python -m benchmarks``."""
