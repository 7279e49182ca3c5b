"""The law of the Euler scheme."""

from companion.flow.euler.scheme import EulerFlow
from companion.flow.euler.solver import brief_flow, euler_flow, uniform_flow

__all__ = ["EulerFlow", "brief_flow", "euler_flow", "uniform_flow"]
