"""Dormand and Prince's eighth-order method, with SciPy's coefficients.

SciPy's own stepper would cost as much as the right-hand side does on a small grid.
"""

import math

import numpy as np
from scipy.integrate import DOP853

from companion.flow.fokker_planck import FokkerPlanck
from companion.jit import kernel
from companion.models.measure import Array

STABLE = 5.7  # the method is stable while the step times the stiffness is below this
_WEIGHTS = [np.array(row[:stage]) for stage, row in enumerate([*DOP853.A, DOP853.B])]
_NODES = [*DOP853.C.tolist(), 1.0]
_ESTIMATORS = np.array([DOP853.E5, DOP853.E3])


@kernel
def _combine(state: Array, length: float, weights: Array, slopes: Array) -> Array:
    total = np.zeros(len(state))
    for stage in range(len(weights)):
        weight = length * weights[stage]
        for i in range(len(state)):
            total[i] += weight * slopes[stage, i]
    for i in range(len(state)):
        total[i] += state[i]
    return total


class Stepper:
    """Advances a state, by steps that are both stable and within ``tolerance``, entry by entry."""

    def __init__(
        self, equation: FokkerPlanck, clock: float, state: Array, tolerance: Array, length: float
    ) -> None:
        self.equation, self.clock, self.state, self.length = equation, clock, state, length
        self._scale = 1 / (tolerance + 3e-14 * np.abs(state))
        self._slopes = np.empty((len(_NODES), len(state)))
        self._slopes[0] = equation(clock, state)
        self.stable_step = STABLE / equation.stiffness

    def advance(self, end: float) -> bool:
        """Take one step towards ``end``. Return False if no step is short enough."""
        slopes, equation = self._slopes, self.equation
        while (length := min(self.length, self.stable_step, end - self.clock)) > 0:
            last = length == end - self.clock
            if length < 1e-13 and not last:
                break
            for stage in range(1, len(_NODES)):
                state = _combine(self.state, length, _WEIGHTS[stage], slopes)
                slopes[stage] = equation(self.clock + _NODES[stage] * length, state)
            fifth, third = np.square(_ESTIMATORS @ slopes * self._scale).sum(1).tolist()
            error = length * fifth / math.sqrt((fifth + 0.01 * third) * len(state) + 1e-300)
            error = math.inf if math.isnan(error) else error
            self.length = length * min(5.0, max(0.2, 0.9 * (error + 1e-30) ** -0.125))
            if error <= 1:
                self.clock, self.state = end if last else self.clock + length, state
                slopes[0], self.stable_step = slopes[-1], STABLE / equation.stiffness
                return True
        return False
