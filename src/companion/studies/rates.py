"""Theorem 2.6 and Remark 2.7, measured."""

import warnings
from collections.abc import Iterable

import numpy as np
import pandas as pd

from companion.errors import AccuracyError, AccuracyWarning, positive_number
from companion.flow.base import Flow
from companion.flow.cache import remembered, shared_euler, shared_limit
from companion.flow.wasserstein import wasserstein2
from companion.models.model import Model, require_model
from companion.studies.norms import Supremum, default_weight, noise_size, suprema
from companion.studies.orders import FLOOR, fitted_order, local_orders, step_list

NORMS = ["sup", "weighted_sup", "w2"]


def rate_table(
    model: Model, steps: Iterable[int] | None = None, weight: float | None = None
) -> pd.DataFrame:
    """Measure how fast the Euler density approaches the limit density, at the horizon.

    Parameters
    ----------
    model : Model
        In dimension 1 or 2.
    steps : list of int, optional
        By default 8, 16, ..., 128 in d = 1, and up to 64 in d = 2.
    weight : float, optional
        The constant c of (2.5); by default 4 C0 T. The weighted supremum is over the window where
        the error is resolved, with a warning if it lies at the edge.

    Returns
    -------
    DataFrame
        ``n``; the errors ``sup`` (2.6), ``weighted_sup`` (2.5) and ``w2``; for each a local order,
        as in ``sup_order``, which is NaN in the first row and at the floor; the solvers'
        ``numerical_error``; and a ``status``: ``resolved``, ``floor`` (too close to the numerical
        error), ``exact``, or ``refused`` (with a warning). ``attrs`` holds the fitted ``order``
        of ``sup``, the ``orders`` of all three, ``exact``, ``weight``, ``at_edge`` and a
        ``summary``.
    """
    counts = None if steps is None else step_list(steps)
    c = None if weight is None else positive_number("weight", weight)
    return _rate_table(require_model(model), counts, c)


def _gaps(first: Flow, second: Flow, c: float) -> tuple[Supremum, Supremum]:
    noise = first.error + second.error
    return suprema(lambda y: first.density(y) - second.density(y), second, noise, c)


@remembered
def _rate_table(model: Model, steps: list[int] | None, weight: float | None) -> pd.DataFrame:
    limit, c = shared_limit(model), weight or default_weight(model)
    rows, edges, refusals = [], [], []
    for n in steps or [8, 16, 32, 64, 128][: 6 - model.dimension]:
        try:
            euler = shared_euler(model, n)
        except AccuracyError as refusal:
            refusals.append(refusal)
            rows.append([n, *[np.nan] * 4])
            continue
        plain, weighted = _gaps(euler, limit, c)
        w2 = wasserstein2(euler.law(model.horizon), limit.law(model.horizon))
        rows.append([n, plain.value, weighted.value, w2, euler.error + limit.error])
        edges.append(weighted.at_edge or weighted.value == np.inf)
    if not edges:
        raise refusals[-1]
    for message in [f"A row is empty. {refusal}" for refusal in refusals] + _edge(edges, c):
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    table = _with_orders(pd.DataFrame(rows, columns=["n", *NORMS, "numerical_error"]), limit.peak)
    table.attrs |= {"weight": c, "at_edge": any(edges), "summary": _summary(table)}
    return table


def _edge(edges: list[bool], c: float) -> list[str]:
    message = (
        f"With c = {c:g} the weighted error grows up to the edge of the window where it is "
        "resolved, so weighted_sup is only a lower bound. Take a larger weight."
    )
    return [message] if any(edges) else []


def _with_orders(table: pd.DataFrame, peak: float) -> pd.DataFrame:
    """Add local orders, a status, and fitted orders, leaving out rows at the error floor."""
    noise, orders = table.pop("numerical_error"), {}
    resolved = table["sup"] > FLOOR * noise
    for norm in [name for name in NORMS if name in table]:
        values = table[norm].where(resolved)
        table[f"{norm}_order"] = local_orders(table["n"], values)
        orders[norm] = fitted_order(table["n"], values)
    exact = bool(((table["sup"] <= noise) & (noise < 1e-7 * max(1, peak))).all())
    table["numerical_error"] = noise
    table["status"] = np.select(
        [noise.isna(), resolved], ["refused", "resolved"], "exact" if exact else "floor"
    )
    table.attrs = {"order": orders["sup"], "orders": orders, "exact": exact}
    return table


def _summary(table: pd.DataFrame) -> str:
    used = table["n"][table["status"] == "resolved"]
    if table.attrs["exact"]:
        return (
            "The scheme is exact: p_n equals p to within the numerical error, so it has no order."
        )
    if len(used) < 2:
        return "No order is fitted: that needs two errors well above the numerical error."
    return (
        f"The fitted order of the sup error is {table.attrs['order']:.2f} over n = {used.iloc[0]} "
        f"to {used.iloc[-1]}; Theorem 2.6 guarantees 1/2 under its assumptions."
    )


@remembered
def cauchy_table(model: Model, steps: Iterable[int], weight: float | None = None) -> pd.DataFrame:
    """Measure p_2n - p_n as in Remark 2.7, with no use of p. Columns are as in `rate_table`."""
    c, rows, edges = weight or default_weight(model), [], []
    for n in step_list(steps):
        coarse, fine = shared_euler(model, n), shared_euler(model, 2 * n)
        plain, weighted = _gaps(fine, coarse, c)
        rows.append([n, plain.value, weighted.value, coarse.error + fine.error])
        edges.append(weighted.at_edge or weighted.value == np.inf)
    for message in _edge(edges, c):
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    table = _with_orders(
        pd.DataFrame(rows, columns=["n", *NORMS[:2], "numerical_error"]), fine.peak
    )
    table.attrs |= {"weight": c, "at_edge": any(edges)}
    return table


def weight_table(
    model: Model, n: int, multiples: Iterable[float] = (0.75, 1.5, 2, 4)
) -> pd.DataFrame:
    """Measure (2.5) for c = multiple * C0 T: its value, how far from x0 it is attained, and
    whether that is the edge of the resolved window."""
    euler, limit, rows = shared_euler(model, n), shared_limit(model), []
    for multiple in multiples:
        c = multiple * noise_size(model) * model.horizon
        found = _gaps(euler, limit, c)[1]
        rows.append(
            [multiple, c, found.value, np.linalg.norm(found.place - model.x0), found.at_edge]
        )
    return pd.DataFrame(rows, columns=["multiple", "c", "weighted_sup", "distance", "at_edge"])
