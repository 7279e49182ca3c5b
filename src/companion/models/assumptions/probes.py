"""Search over times, points and laws, for large values and for jumps."""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from companion.measure import Array, Measure
from companion.models.model import Model
from companion.models.units import units_of

SCALES = 4.0 * 10.0 ** np.arange(6)
EARLIEST = 1e-13  # of the horizon; at 0 itself a derivative such as that of t*sqrt(t) reads 0/0
SAMPLES = (96, 12, 12, 12, 12, 12)  # pairs of a time and a law, at each scale


class Probe(NamedTuple):
    """A time, points, a law, and a unit vector along which to differentiate."""

    t: float
    x: Array
    law: Measure
    direction: Array

    def describe(self, index: int = 0) -> str:
        """Name one of the points, as a witness."""

        def show(values: Array) -> str:
            return np.array2string(values.squeeze(), precision=4, threshold=8, separator=", ")

        count = len(self.law.weights)
        law = "Dirac mass at" if count == 1 else f"{count} atoms with mean"
        return f"t = {self.t:.4g}, x = {show(self.x[index])}, law = {law} {show(self.law.mean)}"


class Extreme(NamedTuple):
    """The largest value found, where, and whether it still grows at the largest scale."""

    value: float
    probe: Probe
    growing: bool


def points_per_probe(dimension: int) -> int:
    """Return how many points x go with each time and law."""
    return max(8, min(160, 20_000 // dimension**2))


def probes(model: Model) -> Iterator[tuple[int, Probe]]:
    """Yield seeded probes, each after the index of its scale."""
    generator, d, unit = np.random.default_rng(0), model.dimension, units_of(model).length
    for index, (scale, samples) in enumerate(zip(unit * SCALES, SAMPLES, strict=True)):
        for sample in range(samples):
            atoms, centre = (1, 2, 1, 5)[sample % 4], model.x0 * (sample % 5 > 0)
            reach = scale if sample % 3 else unit * SCALES[0]  # a law nearby, seen from far off
            nodes = centre + reach * generator.uniform(-1, 1, (atoms, d))
            offsets = generator.uniform(-1, 1, (points_per_probe(d), d))
            x = centre + scale * offsets
            x[::4], x[1::4] = nodes[0] + 3 * unit * offsets[::4], centre + 3 * unit * offsets[1::4]
            direction = generator.normal(size=d)
            t = model.horizon * generator.uniform(-0.1, 1.1, 1).clip(EARLIEST, 1)[0]
            law = Measure(nodes, np.full(atoms, 1 / atoms))
            exact = (
                np.round(x / unit * 2**24) / 2**24 * unit
            )  # so that differences in x are not rounded
            yield index, Probe(t, exact, law, direction / np.linalg.norm(direction))


def largest(found: list[tuple[int, Probe, Array]], floor: float = 1e-6) -> Extreme:
    """Reduce values at probes to their largest.

    NaN counts as infinite near the origin. Far out it is an overflow inside a formula such as
    exp(x)/(1 + exp(x)), and is skipped. Growth by less than ``floor`` is rounding.
    """
    best, by_scale = Extreme(-np.inf, found[0][1], False), np.full(len(SCALES), -np.inf)
    for scale, probe, values in found:
        values = np.where(np.isnan(values), np.inf if scale == 0 else -np.inf, values)
        at = int(values.argmax())
        if values[at] > best.value:
            best = Extreme(float(values[at]), probe._replace(x=probe.x[[at]]), False)
        by_scale[scale] = best.value
    far = by_scale[-3:]
    growing = best.value == np.inf or (far[1:] > 1.1 * far[:-1] + floor).all()
    return best._replace(growing=bool(growing))


def towards_blind_spot(
    f: Callable[[Probe], Array], probe: Probe, centre: Array, known: float
) -> Extreme | None:
    """Approach a point at which f has no value, by doubling distances from the centre. Return a
    witness if f keeps growing all the way, and ends near or above the ``known`` largest value."""

    def at(share: float) -> Extreme:
        law = Measure(centre + share * (probe.law.nodes - centre), probe.law.weights)
        near = probe._replace(x=centre + share * (probe.x - centre), law=law)
        return Extreme(float(f(near)[0]), near, True)

    last = [e for e in map(at, 0.5 ** np.arange(1, 22)) if not np.isnan(e.value)][:4]
    rising = len(last) == 4 and all(a.value > 1.5 * b.value for a, b in itertools.pairwise(last))
    return last[0] if rising and last[0].value > known / 4 else None


def polish(f: Callable[[Probe], Array], start: Extreme, horizon: float, unit: float) -> Extreme:
    """Climb from the best probe, with random moves that shrink."""
    generator, best = np.random.default_rng(1), start
    for radius in np.geomspace(1, 1e-9, 120):
        t, x, law, direction = best.probe
        moves = generator.normal(size=(points_per_probe(x.shape[1]) // 2, x.shape[1]))
        moves *= unit
        nearby = [Probe(t, x + radius * moves, law, direction)]
        if radius > 1e-3:
            t = float(np.clip(t + radius * horizon * generator.normal(), 0, horizon))
            law = Measure(
                law.nodes + radius * unit * generator.normal(size=law.nodes.shape), law.weights
            )
            nearby.append(Probe(t, x + radius * moves, law, direction))
        found = largest([(1, probe, f(probe)) for probe in nearby])
        if found.value > best.value:
            best = found._replace(growing=start.growing or found.growing)
    return best


def find_break(
    f: Callable[[Array], Array], places: Array, exact: bool, steep: bool = True
) -> float | None:
    """Return a point at which f jumps, or if ``steep`` has no bounded slope; or None.

    ``f`` maps (m,) to (m, entries). The search closes in on its largest fourth difference. A
    function that is itself a difference quotient is not ``exact``, and is probed less closely.
    """
    rises, spacings = list[float](), list[float]()
    for _ in range(8 if exact else 3):
        values = f(places)
        if not np.isfinite(values).all():
            return float(places[np.isfinite(values).all(1).argmin()])
        rise = np.abs(np.diff(values, axis=0)).max()
        if rise < (1e-12 if exact else 1e-4) * np.abs(values).max() or rise == 0:
            return None
        at = int(np.abs(np.diff(values, 4, axis=0)).max(1).argmax())
        rises.append(np.abs(np.diff(values[at : at + 5], axis=0)).max())
        spacings.append(places[1] - places[0])
        places = np.linspace(places[at], places[at + 4], 21)
    before = -4 if exact else 0
    shrink = spacings[-1] / spacings[before]
    least = (1.5 if exact else 10) * shrink if steep else 0.9 if exact else 0.4
    return float(places[10]) if rises[-1] > least * rises[before] + 1e-12 * max(rises) else None
