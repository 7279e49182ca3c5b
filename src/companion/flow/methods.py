"""Choose between uniform grids, which are fastest, and elements, which take anything in d = 1."""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from companion.errors import AccuracyError, CoefficientError
from companion.flow.base import BlowUpError, Flow
from companion.flow.detail import Need, has_breaks, missed
from companion.flow.elements.adaptation import ClosedKernelError
from companion.flow.refinement import Goal
from companion.models.model import Model

F = TypeVar("F", bound=Flow)


def choose(
    model: Model,
    goal: Goal,
    uniform: Callable[[Need, bool], F],
    elements: Callable[[], F],
) -> F:
    """Return the best flow whose grids are known to resolve the coefficients.

    ``uniform(need, hurried)`` solves with a spacing that meets the need, and if hurried gives up
    early. Its flow has ``stages()``. Both solvers set the flow's error.
    """

    def checked(hurried: bool, hand_over: bool) -> F | None:
        flow = uniform(Need(), hurried)
        need = missed(model, flow.stages())  # type: ignore[attr-defined]
        if need.spacing == math.inf:
            return flow
        if hand_over and not need.closed:
            return None
        if need.rough:  # no spacing resolves a break, but the error falls with the spacing
            spread = np.linalg.eigvalsh(flow.law(model.horizon).covariance)[0] ** 0.5
            need = need._replace(
                spacing=min(need.spacing, spread / (8 if model.dimension == 1 else 1))
            )
        return uniform(need, False)

    first = None
    if model.dimension == 1:
        if not (model.period or has_breaks(model)):
            try:
                first = checked(model.program is not None, True)
            except (AccuracyError, CoefficientError) as refusal:
                if isinstance(refusal, BlowUpError) and not model.edges:
                    raise
            # Mass that an unstable scheme throws away is lost to any solver.
            if first and goal.met(first.error - 30 * abs(first.lost_mass) * first.peak, first.peak):
                return first
        try:
            second = elements()
            return first if first and first.error < second.error else second
        except AccuracyError as refusal:
            if first:
                return first
            if model.period or not isinstance(refusal, ClosedKernelError):
                raise
    flow = checked(False, False)
    assert flow is not None
    return flow


def widest_spacing(need: Need, level: int) -> float:
    """Return the spacing that a run must stay below. The ratio between levels is no simple
    fraction, so that a jump falls differently among the nodes of each."""
    return need.spacing / 2.5 / (1.618 if need.rough else 1.3) ** level
