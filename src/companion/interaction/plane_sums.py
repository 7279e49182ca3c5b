"""Kernel sums in the plane, by one Chebyshev polynomial on each side.

The sources' weights move to a grid of nodes, the direct sum runs between two such grids, and its
result is interpolated to the targets. The order rises until direct sums confirm the result.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from companion.interaction import chebyshev
from companion.measure import Array

#: The sum over all pairs, given targets, sources and weights.
DirectSum = Callable[[Array, Array, Array], Array]
_ORDERS = 16, 32, 48, 64, 80, 96, 128
_BLOCK = 4096


def plane_mean(
    direct: DirectSum, x: Array, points: Array, weights: Array, tolerance: float
) -> Array | None:
    """Return ``direct(x, points, weights)``, or None if no order is both cheaper and confirmed.

    The error is about ``tolerance`` times the largest sum.
    """
    pairs = len(x) * len(points)
    if min(len(x), len(points)) < 2000:
        return None
    targets, sources = _Box(x), _Box(points)
    rows = np.r_[np.arange(48) * 0.618034 % 1 * len(x), x.argmin(0), x.argmax(0)].astype(int)
    exact, heaviest = direct(x[rows], points, weights), points[[np.abs(weights).argmax()]]
    column = direct(x, heaviest, np.ones(1))
    size = np.abs(column).max()
    allowed = 10 * tolerance * np.abs(exact).max() + 1e-14 * size * np.abs(weights).sum()

    for order in (order for order in _ORDERS if 3 * order**4 < pairs):
        nodes, carried = sources.nodes(order), sources.carry(weights, order)
        if not np.abs(direct(x[rows], nodes, carried) - exact).max() <= allowed:
            continue
        coefficients = _coefficients(direct(targets.nodes(order), nodes, carried), order)
        if not _tail(coefficients) <= allowed:
            continue
        sums = targets.evaluate(coefficients)
        # A feature in x that passed between the nodes shows in a single column.
        single = _coefficients(
            direct(targets.nodes(_ORDERS[-1]), heaviest, np.ones(1)), _ORDERS[-1]
        )
        miss = np.abs(targets.evaluate(single) - column).max()
        if not miss <= min(10 * _tail(single), 1e-6 * size) + 1e-13 * size:
            return None
        if np.abs(sums[rows] - exact).max() <= 2 * allowed:
            return sums
    return None


def _coefficients(values: Array, order: int) -> Array:
    transform = chebyshev.rule(order)[1]
    return transform @ values.reshape(order, order) @ transform


def _tail(coefficients: Array) -> float:
    return float(np.abs(coefficients[-2:]).sum() + np.abs(coefficients[:, -2:]).sum())


class _Box:
    """The rectangle around some points."""

    def __init__(self, points: Array) -> None:
        low, high = points.min(0), points.max(0)
        self.ends = np.stack([low, high], 1)
        scaled = ((points - low) + (points - high)) / (high - low + 1e-300)
        self.blocks = [scaled[i : i + _BLOCK].T for i in range(0, len(points), _BLOCK)]

    def nodes(self, order: int) -> Array:
        grids = np.meshgrid(*chebyshev.nodes(self.ends, order), indexing="ij")
        return np.stack(grids, -1).reshape(-1, 2)

    def carry(self, weights: Array, order: int) -> Array:
        """Return weights on the nodes that integrate polynomials as the points do."""
        moments = np.zeros((order, order))
        for k, block in enumerate(self.blocks):
            first, second = (chebvander(axis, order - 1) for axis in block)
            moments += (first.T * weights[k * _BLOCK : (k + 1) * _BLOCK]) @ second
        return _coefficients(moments, order).ravel()

    def evaluate(self, coefficients: Array) -> Array:
        bases = ([chebvander(axis, len(coefficients) - 1) for axis in b] for b in self.blocks)
        return np.concatenate([np.einsum("kn,nk->n", coefficients.T @ u.T, v) for u, v in bases])
