"""Kernel sums on the line, by Chebyshev interpolation in both arguments.

A box is a range of targets or of sources. On a pair of boxes the kernel is sampled at Chebyshev
nodes. If its last coefficients are small, the sources' weights move to the nodes, and the sums at
the nodes are interpolated to the targets. Otherwise the box at fault is halved. A box with no more
points than nodes takes its points as nodes, which is exact.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from companion.jit import kernel as compile_kernel
from companion.models.measure import Array

Kernel = Callable[[Array, Array], Array]
BLOCK = 2**15  # kernel values that are computed at once
ORDER = 32  # nodes in a box, once one pair of boxes has not been enough
MAX_ORDER = 256
_CHUNK = 256
_EPSILON = float(np.finfo(float).eps)


def sample(kernel: Kernel, x: Array, points: Array) -> Array:
    """Evaluate a kernel, which need not use both arguments, on all pairs."""
    values, shape = kernel(x, points), np.broadcast(x, points).shape[:-1]
    return values if np.shape(values) == shape else np.broadcast_to(values, shape)


def interpolated_sums(
    kernel: Kernel,
    x: Array,
    points: Array,
    weights: Array,
    column: int,
    tolerance: float,
    typical: float,
    budget: float,
) -> tuple[Array, Array, float, float] | None:
    """Return the sums, the interpolant of kernel(x, points[column]), and a bound on each's error.

    ``typical`` is a size of the kernel. The result is None if it would take more than ``budget``
    evaluations of the kernel.
    """
    whole = np.array([[0, len(x), 0, len(points)]])
    job = _Sums(kernel, x, points, weights, column, tolerance, typical, ordered=False)
    order = 2 * ORDER
    while order <= MAX_ORDER and 8 * order**2 < budget and order < min(len(x), len(points)):
        if not len(job.add(whole, order)):
            return job.sums[0], job.sums[1], job.bound, job.single_bound
        order = 16 * int(np.ceil(order * job.shortfall / 16))

    by_x, by_point = np.argsort(x), np.argsort(points)
    column = int(np.argmax(by_point == column))
    job = _Sums(kernel, x[by_x], points[by_point], weights[by_point], column, tolerance, typical)
    pairs = _halve(_halve(whole, np.ones((1, 2), bool)), np.ones((1, 2), bool))
    while len(pairs):
        budget -= len(pairs) * ORDER**2
        if budget < 0 or len(pairs) > 4096 + 8 * (len(x) + len(points)) // ORDER:
            return None
        pairs = np.concatenate([job.add(pairs[i : i + 256], ORDER) for i in range(0, len(pairs), 256)])
    sums = np.empty_like(job.sums)
    sums[:, by_x] = job.sums
    return sums[0], sums[1], job.bound, job.single_bound


class _Sums:
    """The sums so far. A pair of boxes is a row: first and end target, first and end source."""

    def __init__(
        self,
        kernel: Kernel,
        x: Array,
        points: Array,
        weights: Array,
        column: int,
        tolerance: float,
        typical: float,
        ordered: bool = True,
    ) -> None:
        self.kernel, self.column, self.ordered = kernel, column, ordered
        self.tolerance, self.typical = tolerance, typical
        self.x, self.points, self.weights = (np.ascontiguousarray(a, float) for a in (x, points, weights))
        self.ends = [np.array([[a.min(), a.max()]]) for a in (x, points)]
        self.mass = np.abs(weights).sum() + 1e-300
        if ordered:
            self.masses = np.append(0, np.cumsum(np.abs(weights)))
        self.sums = np.zeros((2, len(x)))
        self.bound = self.single_bound = 0.0
        self.shortfall = 1.0  # by what factor the last failed order looked too low

    def add(self, pairs: Any, order: int) -> Any:
        """Add the pairs on which ``order`` nodes suffice, and return the halves of the others."""
        nodes, transform = _chebyshev(order)
        x, x_ends, x_exact = self._nodes(0, pairs[:, :2], nodes)
        points, ends, exact = self._nodes(1, pairs[:, 2:], nodes)
        values = sample(self.kernel, x[:, :, None, None], points[:, None, :, None])
        tails, least, largest = _tails(np.array(values, float, order="C"), transform)
        tails[x_exact, 0] = tails[exact, 1] = 0

        mass = np.diff(self.masses[pairs[:, 2:]])[:, 0] if self.ordered else np.array([self.mass])
        slack = np.clip(self.mass / (32 * mass + 1e-20 * self.mass), 1, 1e4)
        wanted = self.tolerance * np.maximum(self.typical * slack, least)
        # Far from 0 the rounding of the nodes shows in the values, as it does in the direct sum.
        noise = sum(np.abs(e).max(1) / (e[:, 1] - e[:, 0] + 1e-300) for e in (x_ends, ends))
        wanted += np.minimum(8 * _EPSILON * noise, 1e-9) * np.minimum(largest, self.typical + least)
        failed = ~(tails <= wanted[:, None]) & ~np.stack([x_exact, exact], 1)
        good = ~failed.any(1)
        if good.any():
            mine = good & (pairs[:, 2] <= self.column) & (self.column < pairs[:, 3])
            error = tails.sum(1) + 0.1 * wanted + 8 * _EPSILON * largest
            self.bound += float(np.nansum((error * mass)[good]))
            self.single_bound = max(self.single_bound, error[mine].max(initial=0))
            pair_values = np.ascontiguousarray(values[good], float)
            geometry = pairs[good], x_ends[good], ends[good]
            data = self.x, self.points, self.weights, self.column
            _accumulate(self.sums, *data, *geometry, pair_values, transform)
        elif not self.ordered:
            digits = np.log(np.array([wanted[0], tails.max()]) / largest[0]).clip(None, -1e-3)
            self.shortfall = float(np.nan_to_num(digits[0] / digits[1], nan=99).clip(1.2, 99))
            self.shortfall = min(self.shortfall, 2) if order == 2 * ORDER else self.shortfall
            return pairs
        return _halve(pairs[~good], failed[~good])

    def _nodes(self, side: int, boxes: Any, nodes: Array) -> tuple[Array, Array, Any]:
        """Return each box's nodes, its two ends, and whether the nodes are its own points."""
        points = self.points if side else self.x
        ends = points[boxes - [0, 1]] if self.ordered else self.ends[side]
        exact = boxes[:, 1] - boxes[:, 0] <= len(nodes)
        spaced = ends[:, :1] * (1 - nodes) / 2 + ends[:, 1:] * (1 + nodes) / 2
        spaced[exact] = points[np.minimum(boxes[exact, :1] + np.arange(len(nodes)), boxes[exact, 1:] - 1)]
        return spaced, ends, exact


def _halve(pairs: Any, which: Any) -> Any:
    """Split the targets of a pair where ``which[:, 0]``, and its sources where ``which[:, 1]``."""
    for side in (0, 1):
        first, end = pairs[:, 2 * side], pairs[:, 2 * side + 1]
        split = which[:, side] & (end - first > ORDER)
        middle = np.where(split, first + ORDER * ((end - first - 1) // (2 * ORDER) + 1), end)
        lower, upper = pairs.copy(), pairs[split]
        lower[:, 2 * side + 1], upper[:, 2 * side] = middle, middle[split]
        which = np.broadcast_to(which, (len(pairs), 2))
        pairs, which = np.concatenate([lower, upper]), np.concatenate([which, which[split]])
    return pairs[np.lexsort(pairs.T)]


@cache
def _chebyshev(order: int) -> tuple[Array, Array]:
    """Return the extremal nodes on [-1, 1], and the matrix from values to coefficients."""
    k = np.arange(order)
    ends = np.where(k % (order - 1), 1, 0.5)
    cosines = np.cos(np.pi * (np.outer(k, k) % (2 * order - 2)) / (order - 1))
    return cosines[1], cosines * np.outer(ends, ends) * 2 / (order - 1)
