"""Find the pulses that the law switches on, and that a run may have stepped over.

A coefficient such as exp(-1e6 (E[X] - 1)^2) is a pulse in time, but when it comes is known only
from the solution. So each step of a finished run is sampled closely, under mixtures of the laws at
its two ends. Where those samples are not smooth, the next run stops at each of them.
"""

from itertools import pairwise

import numpy as np

from companion.flow.base import Flow
from companion.formulas.subexpressions import calls_means
from companion.measure import Array, Measure

SAMPLES = 2048  # in the horizon, so that a pulse of a thousandth of it meets two
#: Samples are smooth if their differences of this order are below this share of their size.
ORDER, SMOOTH = 6, 1e-7
INSIDE = 1e-6  # of a step: the outer samples keep clear of a jump in t at its ends
OFFSETS = np.array([-1.113, 0.173, 1.371])  # of the points x from the mean, in standard deviations


def missed_stops(flow: Flow, step_ends: Array) -> list[float]:
    """Return the times at which a run should also have stopped, given those at which it did."""
    model = flow.model
    is_frozen = all(hasattr(source, "time_stops") for source in model.sources.values())
    if is_frozen or (model.program and not calls_means(model.program)):
        return []
    missed = []
    for start, end in pairwise(step_ends.clip(0, model.horizon).tolist()):
        if (count := round(SAMPLES * (end - start) / model.horizon)) < 2:
            continue
        shares = np.linspace(INSIDE, 1 - INSIDE, max(count, ORDER) + 1)
        values = _along_step(flow, start, end, shares)
        rough = np.abs(np.diff(values, ORDER, axis=0)).max(1) > SMOOTH * np.abs(values).max()
        in_rough_difference = np.convolve(rough, np.ones(ORDER + 1)) > 0
        missed += (start + (end - start) * shares)[1:-1][in_rough_difference[1:-1]].tolist()
    return missed


def _along_step(flow: Flow, start: float, end: float, shares: Array) -> Array:
    """Return b and the noise at a few points, with a row for each share of the step."""
    first, last = flow.measure(start), flow.measure(end)
    nodes = np.vstack([first.nodes, last.nodes])
    weights = np.hstack([np.outer(1 - shares, first.weights), np.outer(shares, last.weights)])
    # The points x move with the law, so that a kink which it carries along does not cross them.
    offsets = np.outer(OFFSETS, np.sqrt(np.diag(last.covariance)))
    rows = []
    with np.errstate(all="ignore"):
        for t, masses in zip(start + (end - start) * shares, weights, strict=True):
            drift, noise = flow.model.evaluate(t, masses @ nodes + offsets, Measure(nodes, masses))
            rows.append(np.append(drift, noise))
    return np.nan_to_num(rows, posinf=0, neginf=0)
