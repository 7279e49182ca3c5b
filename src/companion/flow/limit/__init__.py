"""The law of the equation."""

from companion.flow.limit.solver import LimitFlow, limit_flow

__all__ = ["LimitFlow", "limit_flow"]
