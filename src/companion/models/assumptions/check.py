"""Assumptions 2.1 to 2.4, estimated by sampling."""

from functools import cache, lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from companion.measure import Array, Measure
from companion.models.assumptions.derivatives import Jet, Jets
from companion.models.assumptions.probes import (
    SAMPLES,
    SCALES,
    Extreme,
    Probe,
    find_break,
    largest,
    points_per_probe,
    polish,
    probes,
)
from companion.models.model import Model, require_model

if TYPE_CHECKING:
    import pandas as pd

_BOUNDED = {
    "2.1": [("b", ""), ("Sigma", ""), ("b", "x"), ("Sigma", "x"), ("Sigma", "xx")],
    "2.2": [("b", "t"), ("Sigma", "t"), ("b", "tx"), ("Sigma", "tx")],
}


class Finding(NamedTuple):
    """One row of `check_assumptions`."""

    assumption: str
    quantity: str
    estimate: float
    holds: bool
    witness: str


def check_assumptions(model: Model) -> "pd.DataFrame":
    """Estimate the constants of Assumptions 2.1 to 2.4, and look for points where they fail.

    A supremum over all points and laws cannot be computed, so this samples. A failure comes with
    a witness; ``holds`` means that none was found.

    Returns
    -------
    DataFrame
        Columns ``assumption``, ``quantity``, ``estimate``, ``holds`` and ``witness``. An unbounded
        quantity has an infinite estimate. ``attrs["sampled"]`` says what was sampled.
    """
    import pandas as pd  # slow to import, and the solvers do without

    findings, symbolic = _findings(require_model(model))
    table = pd.DataFrame(findings)
    table.attrs["sampled"] = (
        f"Sampled: {sum(SAMPLES)} pairs of a time and a law of up to 5 atoms, each at "
        f"{points_per_probe(model.dimension)} points, out to {SCALES[-1]:,.0f} from "
        "the start, and a search for jumps along lines in time, space and law. Derivatives are "
        f"{'symbolic' if symbolic else 'finite differences'}. Sampling can refute an assumption "
        "but cannot prove it."
    )
    return table


@lru_cache(maxsize=16)
def ellipticity(model: Model) -> tuple[Finding, Finding]:
    """Estimate the constants c0 and C0 of Assumption 2.3."""

    def eigenvalues(probe: Probe) -> Array:
        matrices = model.coefficients(probe.t, probe.x, probe.law, plain=True)[1]
        sizes, largest_entry = np.full(matrices.shape[:2], np.nan), np.abs(matrices).max((1, 2))
        sizes[largest_entry == np.inf, -1] = np.inf
        sizes[largest_entry < np.inf] = np.linalg.eigvalsh(matrices[largest_entry < np.inf])
        return sizes

    def inverse(sizes: Array) -> Array:
        return 1 / np.maximum(sizes[:, 0], 0)

    with np.errstate(all="ignore"):
        found = [(scale, probe, eigenvalues(probe)) for scale, probe in probes(model)]
        top = largest([(scale, probe, sizes[:, -1]) for scale, probe, sizes in found])
        top = polish(lambda probe: eigenvalues(probe)[:, -1], top, model.horizon)
        low = largest([(scale, probe, inverse(sizes)) for scale, probe, sizes in found])
        low = polish(lambda probe: inverse(eigenvalues(probe)), low, model.horizon)
        least = float(eigenvalues(low.probe)[0, 0])
        typical = np.median([np.nanmedian(sizes[:, 0]) for scale, _, sizes in found[:9]])
    if low.growing or not least > 1e-7 * typical:
        witness = f"the least eigenvalue is {least:.3g} at {low.probe.describe()}"
        return Finding("2.3", "c0", min(0.0, least), False, witness), _finding("2.3", "C0", top)
    return Finding("2.3", "c0", least, True, ""), _finding("2.3", "C0", top)


def _finding(assumption: str, quantity: str, extreme: Extreme, jump: str = "") -> Finding:
    if extreme.growing:
        jump = f"reaches {extreme.value:.3g} at {extreme.probe.describe()}"
    return Finding(assumption, quantity, np.inf if jump else extreme.value, not jump, jump)


def _name(key: tuple[str, str]) -> str:
    return " ".join([*(f"d_{letter}" for letter in key[1]), key[0]])


@lru_cache(maxsize=16)
def _findings(model: Model) -> tuple[list[Finding], bool]:
    jets, findings = Jets(model), []
    with np.errstate(all="ignore"):
        found = [(scale, probe, jets(*probe)) for scale, probe in probes(model)]
        lines = _Lines(model, jets)
        for assumption, keys in _BOUNDED.items():
            for key in keys:
                sizes = [(s, p, np.linalg.norm(jet[key], axis=1)) for s, p, jet in found]
                name, order = key
                # A derivative exists if neither it nor what it derives from jumps on the way.
                along = "t" if "t" in order else "x"
                parent = (name, order.replace(along, "", 1))
                jump = lines.jump(along, parent) or (len(order) == 1 and lines.jump(along, key))
                witness = jump if order and jump else ""
                findings.append(
                    _finding(assumption, f"sup |{_name(key)}|", largest(sizes), witness)
                )
        findings += ellipticity(model)
        quotients = [(s, probe, _law_quotient(jets, probe, jet)) for s, probe, jet in found]
        jumps = (lines.jump("law", (name, o)) for o in ("", "x", "t") for name in ("b", "Sigma"))
        findings.append(
            _finding("2.4", "Lambda", largest(quotients), next(filter(None, jumps), ""))
        )
    return findings, jets.program is not None


def _law_quotient(jets: Jets, probe: Probe, jet: Jet) -> Array:
    """Move the atoms a little, which changes the law by their root mean square move in W2."""
    nodes, weights = probe.law.nodes, probe.law.weights
    signs = np.sign(np.sin(1e3 * nodes[:, :1] + 0.5))
    shift = 2.0**-8 if jets.program is None else 2.0**-20
    moved = jets(*probe._replace(law=Measure(nodes + shift * signs * probe.direction, weights)))
    change = {}
    for key, values in jet.items():
        beyond_rounding = np.abs(moved[key] - values) - 1e-15 * np.abs(values)
        change[key] = np.linalg.norm(np.fmax(beyond_rounding, 0), axis=1) / shift
    return np.max([change["b", o] + change["Sigma", o] for o in ("", "x", "t")], axis=0)


class _Lines:
    """Looks for jumps along a line in time, in space, or in the position of a Dirac law."""

    def __init__(self, model: Model, jets: Jets) -> None:
        self.model, self.jets = model, jets
        direction = np.sqrt(np.arange(1.0, model.dimension + 1))
        direction /= np.linalg.norm(direction)
        law = Measure((model.x0 + 0.2137)[None], np.ones(1))
        self.base = Probe(0.3719 * model.horizon, (model.x0 + 0.1173)[None], law, direction)
        self._jet = cache(lambda along, place: jets(*self._probe(along, np.array([place]))))

    def _probe(self, along: str, places: Array) -> Probe:
        line = np.outer(places, self.base.direction)
        if along == "t":
            return self.base._replace(t=float(places[0]))
        if along == "x":
            return self.base._replace(x=self.base.x + line)
        return self.base._replace(law=Measure(self.base.law.nodes + line, np.ones(1)))

    def jump(self, along: str, key: tuple[str, str]) -> str:
        """Return a witness that a derivative is not Lipschitz along the line, or an empty text."""

        def values(places: Array) -> Array:
            if along == "x":
                return self.jets(*self._probe(along, places))[key]
            return np.vstack([self._jet(along, place)[key] for place in places])

        reach = 12 + min(float(np.linalg.norm(self.model.x0)), 100)
        places = {
            "t": np.linspace(0, self.model.horizon, 65),
            "x": np.linspace(-reach, reach, 25 * points_per_probe(self.model.dimension)),
            "law": np.linspace(-6, 6, 201),
        }[along]
        exact = self.jets.program is not None or not key[1]
        place = find_break(values, places, exact)
        if place is None:
            return ""
        where = self._probe(along, np.array([place])).describe()
        return f"{_name(key)} jumps or has no bounded slope in {along} at {where}"
