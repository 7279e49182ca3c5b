"""The law of the equation."""

from companion.flow.limit.solver import limit_flow

__all__ = ["limit_flow"]
