"""What the two solvers on elements have in common."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from companion.errors import CoefficientError, WorkLimitError
from companion.flow.base import Flow
from companion.flow.elements.adaptation import Adapter, centre_and_width
from companion.flow.elements.law import ElementLaw
from companion.flow.refinement import refine
from companion.models.model import Model

ROUGH_AIM, FALLBACK = 2e-8, 1e-5
E = TypeVar("E", bound="ElementFlow")


class ElementFlow(Flow):
    """One run on elements. A subclass sets ``adapter``, and ends with `finish`."""

    adapter: Adapter

    def finish(self, law: ElementLaw) -> None:
        """Take note of the law at the horizon."""
        self._final, self.work = law, self.adapter.work
        x, density = law.mesh.x, law.masses / law.mesh.weights
        self._width = centre_and_width(law.mesh, law.masses)[1]
        self.peak = float((self.adapter.importance(x, self._width) * density).max())
        #: Whether the density grows without bound at a wall, where ``peak`` does not look.
        self.unbounded = bool(density.max() > 1.5 * self.peak)
        self.lost_mass = 1 - float(law.weights.sum())
        blur = np.abs(x[density > self.peak / 100]).max() / self._width
        self.rounding = self.peak * (2e-12 + 1e-14 * blur)

    def distance(self, other: "ElementFlow") -> float:
        """Return the largest difference from another run's density, on and between the nodes."""
        y = np.concatenate([run._final.probes()[0] for run in (self, other)])
        gaps = self._final.density(y) - other._final.density(y)
        return float(np.abs(gaps * self.adapter.importance(y[:, 0], self._width)).max())


def stuck_at_wall(t: float, place: float) -> CoefficientError:
    """Describe mass that collects at an edge."""
    return CoefficientError(
        f"covariance: not positive at t = {t:.4g}, x = {place:.4g}, and the drift does not carry "
        "the law away from there, so it has an atom and no density. Use particle_flow, or add a "
        "drift that points inwards."
    )


def refine_on_elements(model: Model, aim: float, most_work: float, run: Callable[[float], E]) -> E:
    """Tighten the tolerance of ``run`` until two runs agree, and return the last with its error.

    Elements converge as fast beside a break as anywhere. They aim less high there only because
    rough problems take longer. If the first two runs are too much work, looser ones are tried.
    """
    aim = aim if model.smooth and not model.edges else max(aim, ROUGH_AIM)

    def solve(aim: float) -> E:
        flow, gap = refine(
            lambda level: run(max(1e-12, min(max(1e-7, 20 * aim), 1e-3) / 25**level)),
            lambda one, other: one.distance(other),
            lambda flow: max(aim * flow.peak, flow.rounding, abs(flow.lost_mass) * flow.peak),
            smooth=True,
            levels=4,
            spare=most_work / 3,
        )
        return flow.with_error(gap)

    try:
        return solve(aim)
    except WorkLimitError:
        if aim >= FALLBACK:
            raise
    flow = solve(FALLBACK)
    flow.limited = True
    return flow
