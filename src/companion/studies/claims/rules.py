"""The rules that turn measurements into verdicts."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from companion.studies.orders import FLOOR, fitted_order, local_orders

ATTAINED = "bound attained"
FASTER = "faster than the bound"
HOLDS = "holds"
VIOLATED = "violated"
UNRESOLVED = "unresolved"
NOT_MET = "hypotheses not met"

NEGLIGIBLE = 1e-6  # a quantity at a floor below this counts as zero


class Judgement(NamedTuple):
    """A verdict, the observed order or constant behind it, and a sentence."""

    verdict: str
    observed: float
    evidence: str


def judge_order(n: ArrayLike, values: ArrayLike, noise: ArrayLike = 0.0) -> Judgement:
    """Judge a bound C n^(-1/2) by the order over the last three n.

    From 0.4 to 0.6 the bound is attained, and above 0.7 it is beaten, unless the order is still
    falling. Under 0.25 it is violated, unless the order is still changing.
    """
    n, values = np.asarray(n), np.asarray(values, dtype=float)
    floor = np.broadcast_to(noise, n.shape)
    if (values <= FLOOR * floor).all() and floor.max() < NEGLIGIBLE:
        return Judgement(HOLDS, np.nan, "It is zero to within the numerical error.")
    usable = np.flatnonzero(np.isfinite(values) & (values > FLOOR * floor))[-3:]
    if len(usable) < 2:
        return Judgement(UNRESOLVED, np.nan, "Too few values stand above the numerical error.")
    n, values = n[usable], values[usable]
    order, local = fitted_order(n, values), local_orders(n, values)
    evidence = (
        f"It goes from {values[0]:.3g} at n = {n[0]} to {values[-1]:.3g} at n = {n[-1]}: "
        f"order {order:.2f}."
    )
    if order > 0.6 and len(n) == 3 and local[-1] < min(0.9, local[-2] - 0.02):
        return Judgement(HOLDS, order, f"{evidence} The local order is still falling.")
    if order >= 0.4:
        return Judgement(
            FASTER if order > 0.7 else HOLDS if order > 0.6 else ATTAINED, order, evidence
        )
    if order < 0.25 and len(n) == 3 and abs(local[-1] - local[-2]) < 0.05:
        return Judgement(VIOLATED, order, evidence)
    return Judgement(UNRESOLVED, order, f"{evidence} Larger n is needed.")


def judge_bounded(scale: ArrayLike, values: ArrayLike, over: str, noise: float = 0.0) -> Judgement:
    """Judge whether values stay bounded as ``scale`` grows, by their last power of it.

    Under 0.2 they count as bounded. A steady power above 0.3 is a violation.
    """
    scale, values = np.asarray(scale), np.asarray(values, dtype=float)
    top = float(values.max())
    if not np.isfinite(top) or len(values) < 2:
        return Judgement(UNRESOLVED, np.nan, f"It could not be followed over {over}.")
    growth = -local_orders(scale, np.maximum(values, FLOOR * noise + 1e-300))
    if growth[-1] < 0.2 or values[-1] < top / 2:
        return Judgement(HOLDS, top, f"It is at most {top:.3g} over {over}.")
    steady = growth[-1] > 0.3 and abs(growth[-1] - growth[-2]) < 0.05
    evidence = f"It reaches {top:.3g} and still grows, with exponent {growth[-1]:.2f}, over {over}."
    return Judgement(VIOLATED if steady else UNRESOLVED, top, evidence)


def judge_identity(miss: float, noise: float, tolerance: float = NEGLIGIBLE) -> Judgement:
    """Judge an identity by the gap between its sides and their numerical error."""
    verdict = VIOLATED if miss > max(FLOOR * noise, tolerance) else UNRESOLVED
    verdict = HOLDS if miss <= tolerance else verdict
    return Judgement(verdict, miss, f"The two sides differ by at most {miss:.1e}.")


def both(main: Judgement, other: Judgement, subject: str) -> Judgement:
    """Let a second check, of ``subject``, overrule a favourable verdict."""
    verdicts = (main.verdict, other.verdict)
    verdict = next((v for v in (VIOLATED, UNRESOLVED) if v in verdicts), main.verdict)
    return Judgement(
        verdict,
        main.observed,
        f"{main.evidence} {subject}: {other.evidence[0].lower()}{other.evidence[1:]}",
    )
