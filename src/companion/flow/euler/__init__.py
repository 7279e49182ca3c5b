"""The law of the Euler scheme."""

from companion.flow.euler.solver import EulerFlow, euler_flow

__all__ = ["EulerFlow", "euler_flow"]
