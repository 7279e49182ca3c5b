"""Search over times, points and laws, for large values and for jumps."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from companion.measure import Array, Measure
from companion.models.model import Model

SCALES = 4.0 * 10.0 ** np.arange(6)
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
    generator, d = np.random.default_rng(0), model.dimension
    for index, (scale, samples) in enumerate(zip(SCALES, SAMPLES, strict=True)):
        for sample in range(samples):
            atoms, centre = (1, 2, 1, 5)[sample % 4], model.x0 * (sample % 5 > 0)
            nodes = centre + scale * generator.uniform(-1, 1, (atoms, d))
            offsets = generator.uniform(-1, 1, (points_per_probe(d), d))
            x = centre + scale * offsets
            x[::4], x[1::4] = nodes[0] + 3 * offsets[::4], centre + 3 * offsets[1::4]
            direction = generator.normal(size=d)
            t = model.horizon * generator.uniform(-0.1, 1.1, 1).clip(0, 1)[0]
            law = Measure(nodes, np.full(atoms, 1 / atoms))
            exact = np.round(x * 2**24) / 2**24  # so that differences in x are not rounded
            yield index, Probe(t, exact, law, direction / np.linalg.norm(direction))


def largest(found: list[tuple[int, Probe, Array]]) -> Extreme:
    """Reduce values at probes to their largest.

    NaN counts as infinite near the origin. Far out it is an overflow inside a formula such as
    exp(x)/(1 + exp(x)), and is skipped.
    """
    best, by_scale = Extreme(-np.inf, found[0][1], False), np.full(len(SCALES), -np.inf)
    for scale, probe, values in found:
        values = np.where(np.isnan(values), np.inf if scale == 0 else -np.inf, values)
        at = int(values.argmax())
        if values[at] > best.value:
            best = Extreme(float(values[at]), probe._replace(x=probe.x[[at]]), False)
        by_scale[scale] = best.value
    far = by_scale[-3:]
    growing = best.value == np.inf or (far[1:] > 1.1 * far[:-1] + 1e-6).all()
    return best._replace(growing=bool(growing))


def polish(f: Callable[[Probe], Array], start: Extreme, horizon: float) -> Extreme:
    """Climb from the best probe, with random moves that shrink."""
    generator, best = np.random.default_rng(1), start
    for radius in np.geomspace(1, 1e-9, 120):
        t, x, law, direction = best.probe
        moves = generator.normal(size=(points_per_probe(x.shape[1]) // 2, x.shape[1]))
        nearby = [Probe(t, x + radius * moves, law, direction)]
        if radius > 1e-3:
            t = float(np.clip(t + radius * horizon * generator.normal(), 0, horizon))
            law = Measure(law.nodes + radius * generator.normal(size=law.nodes.shape), law.weights)
            nearby.append(Probe(t, x + radius * moves, law, direction))
        found = largest([(1, probe, f(probe)) for probe in nearby])
        if found.value > best.value:
            best = found._replace(growing=start.growing or found.growing)
    return best


def find_break(f: Callable[[Array], Array], places: Array, exact: bool) -> float | None:
    """Return a point at which the difference quotients of f keep growing, or None.

    ``f`` maps (m,) to (m, entries). The search closes in on its largest fourth difference. A
    function that is itself a difference quotient is not ``exact``, and is probed less closely.
    """
    span, quotients = places[-1] - places[0], list[float]()
    for _ in range(8 if exact else 3):
        values = f(places)
        if not np.isfinite(values).all():
            return float(places[np.isfinite(values).all(1).argmin()])
        rise = np.abs(np.diff(values, axis=0)).max()
        if rise < (1e-12 if exact else 1e-4) * np.abs(values).max() or rise == 0:
            return None
        at = int(np.abs(np.diff(values, 4, axis=0)).max(1).argmax())
        quotients.append(np.abs(np.diff(values[at : at + 5], axis=0)).max() / np.diff(places)[0])
        places = np.linspace(places[at], places[at + 4], 21)
    growing = quotients[-1] > (1.5 * quotients[-4] if exact else 10 * quotients[0]) + 1e-5 / span
    return float(np.round(places[10], 5)) if growing else None
