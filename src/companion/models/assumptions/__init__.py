"""Assumptions 2.1 to 2.4."""

from companion.models.assumptions.check import check_assumptions, ellipticity

__all__ = ["check_assumptions", "ellipticity"]
