"""The edge of a half-line or an interval: a place that the solution cannot cross."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from companion.measure import Array
from companion.models.validation import start_law

if TYPE_CHECKING:
    from companion.models.model import Model

MOST_AXES = 10
#: Distances from the start at which the noise is sampled, 2.3% apart.
_LADDER = np.geomspace(1e-9, 1e7, 1601)

#: The axis, the side and the place of each hard edge.
Clip = tuple[tuple[int, int, float], ...]


class Edge(NamedTuple):
    """A value of one coordinate at which its noise vanishes and its drift does not point out.

    ``side`` is -1 for a lower edge and 1 for an upper one. Beyond a ``hard`` edge the formulas have
    no value, as with sqrt(x). A step of the scheme may still land there, and the coefficients then
    read it as being at the edge.
    """

    axis: int
    side: int
    place: float
    hard: bool


def clipped(nodes: Array, clip: Clip) -> Array:
    """Return the points with those beyond a hard edge moved onto it."""
    nodes = np.array(nodes, dtype=float)
    for axis, side, place in clip:
        nodes[:, axis] = (np.maximum if side < 0 else np.minimum)(nodes[:, axis], place)
    return nodes


def find_edges(model: "Model") -> list[Edge]:
    """Look along each axis, on both sides of the start, for the nearest edge."""
    if model.period or model.dimension > MOST_AXES:
        return []
    noise = model.formulas.expressions[model.dimension :]
    if model.program and not any(entry.has(*model.program.x) for entry in noise):
        return []
    with np.errstate(all="ignore"):
        found = (_edge(model, axis, side) for axis in range(model.dimension) for side in (-1, 1))
        return [edge for edge in found if edge]


def _edge(model: "Model", axis: int, side: int) -> Edge | None:
    law, start = start_law(model), model.x0[axis]

    def coefficients(places: Array, t: float = 0.0, shift: float = 0.0) -> tuple[Array, Array]:
        x, moved = np.tile(model.x0, (len(places), 1)), law.nodes.copy()
        x[:, axis] = places
        moved[:, axis] -= side * shift
        drift, covariance = model.coefficients(t, x, type(law)(moved, law.weights), plain=True)
        return drift[:, axis], covariance[:, axis, axis]

    places = start + side * _LADDER
    variances = coefficients(places)[1]
    # A zero shows as the first value that is not positive, or as a dip between two samples.
    bad = np.flatnonzero(~(variances > 0))
    end = bad[0] if len(bad) else len(places) - 1
    middle, around = variances[1:-1], np.maximum(variances[:-2], variances[2:])
    dips = 1 + np.flatnonzero(
        (middle <= variances[:-2]) & (middle < variances[2:]) & (middle < 0.8 * around)
    )
    for at in [*dips[dips < end][:2], *bad[:1]]:
        low, high = start if at == 0 else places[at - 1], places[min(at + 1, len(places) - 1)]
        size = coefficients(np.array([low, low - side * abs(high - low)]))[1].max()
        for _ in range(11):
            trial = np.linspace(low, high, 65)
            best = int(np.fmax(coefficients(trial)[1], 0).argmin())
            low, high = trial[max(best - 1, 0)], trial[min(best + 1, 64)]
        reach = max(abs(places[at] - start), abs(low))
        place = float(np.round(low, 12 - int(np.floor(np.log10(reach))))) + 0.0
        near = place + side * reach * np.array([-1e-12, 1e-3])
        drift, variance = coefficients(near)
        later = coefficients(near[:1], 0.3719 * model.horizon, 0.01 * reach)[1]
        inside = model.initial is None or (side * (law.nodes[:, axis] - place) < 0).all()
        vanishes = size > 1e-200 and max(variance[0], later[0]) <= 1e-4 * size
        pull = np.abs(coefficients(np.array([start, place - side * 1e-3 * reach]))[0]).max()
        if vanishes and inside and side * drift[0] <= 1e-8 * pull:
            # The formulas must have a value on the edge itself, which x*log(x) lacks at 0.
            choices = place - side * np.array([0, 1e-300, 1e-12 * reach])
            on_edge = coefficients(choices)
            place = float(choices[(np.isfinite(on_edge[0]) & (on_edge[1] >= 0)).argmax()])
            return Edge(axis, side, place, not (variance[1] >= 0 and np.isfinite(drift[1])))
    return None
