"""Kernel sums on the line, by Chebyshev interpolation in both arguments.

A box is a range of targets or of sources. On a pair of boxes the kernel is sampled at Chebyshev
nodes. If its last coefficients are small, the sources' weights move to the nodes, and the sums at
the nodes are interpolated to the targets. Otherwise the box at fault is halved. A box with no more
points than nodes takes its points as nodes, which is exact.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from companion.models import chebyshev
from companion.models.measure import Array

Kernel = Callable[[Array, Array], Array]
ORDER = 32  # nodes in a box, once one pair of boxes has not been enough
MAX_ORDER = 256
_EPSILON = float(np.finfo(float).eps)


def sample(kernel: Kernel, x: Array, points: Array) -> Array:
    """Evaluate a kernel, which need not use both arguments, on all pairs."""
    values, shape = kernel(x, points), np.broadcast(x, points).shape[:-1]
    return values if np.shape(values) == shape else np.broadcast_to(values, shape)


class Job(NamedTuple):
    """A sum to compute. ``typical`` is a size of the kernel; ``column`` is the index of a point."""

    kernel: Kernel
    x: Array
    points: Array
    weights: Array
    column: int
    tolerance: float
    typical: float


def interpolate(job: Job, budget: float) -> "Sums | None":
    """Return the sums, or None if they would take more than ``budget`` values of the kernel."""
    m, n = len(job.x), len(job.points)
    pairs, order = np.array([[0, m, 0, n]]), 2 * ORDER
    whole = Sums(job, ordered=False)
    while order <= MAX_ORDER and 8 * order**2 < budget and order < min(m, n):
        if not len(whole.add(pairs, order)):
            return whole
        order = 16 * int(np.ceil(order * whole.shortfall / 16))
    if m * n < 2**19:
        return None

    by_x, by_point = np.argsort(job.x), np.argsort(job.points)
    job = job._replace(x=job.x[by_x], points=job.points[by_point], weights=job.weights[by_point])
    parts = Sums(job._replace(column=int(np.argmax(by_point == job.column))), ordered=True)
    for _ in range(2):
        pairs = _halve(pairs, np.ones((len(pairs), 2), bool))
    while len(pairs):
        budget -= len(pairs) * ORDER**2
        if budget < 0 or len(pairs) > 4096 + 8 * (m + n) // ORDER:
            return None
        batches = np.array_split(pairs, 1 + len(pairs) // 128)
        pairs = np.concatenate([parts.add(batch, ORDER) for batch in batches])
    parts.sums[:, by_x] = parts.sums.copy()
    # A narrow feature that some boxes saw may have passed between the nodes of others.
    parts.suspects = by_x[np.linspace(0, m - 1, 26)[1:-1].astype(int)].tolist()
    return parts


class Sums:
    """The sums so far. A pair of boxes is a row: first and end target, first and end source.

    Row 0 of ``sums`` is the result and row 1 the interpolant of kernel(x, points[column]). If the
    samples told the truth, their errors are within ``bound`` and ``column_bound``.
    """

    def __init__(self, job: Job, ordered: bool) -> None:
        self.kernel, *arrays, self.column, self.tolerance, self.typical = job
        self.x, self.points, self.weights = (np.array(a, float) for a in arrays)
        self.ordered, sizes = ordered, np.abs(self.weights)
        self.ends = [np.array([[a.min(), a.max()]]) for a in (self.x, self.points)]
        self.mass = sizes.sum() + 1e-300
        self.masses = np.append(0, np.cumsum(sizes)) if ordered else sizes
        self.sums = np.zeros((2, len(self.x)))
        self.bound = self.column_bound = 0.0
        self.suspects: list[int] = []  # targets at which to check the result
        self.shortfall = 1.0  # by what factor the last failed order looked too low

    def add(self, pairs: Any, order: int) -> Any:
        """Add the pairs on which ``order`` nodes suffice, and return the halves of the others."""
        nodes = chebyshev.rule(order)[0]
        x, x_ends, x_exact = self._nodes(0, pairs[:, :2], nodes)
        points, ends, exact = self._nodes(1, pairs[:, 2:], nodes)
        values = np.array(sample(self.kernel, x[:, :, None, None], points[:, None, :, None]), float)
        inexact = ~np.stack([x_exact, exact], 1)
        tails = np.where(inexact, chebyshev.tails(values), 0)
        sizes = np.abs(values).reshape(len(pairs), -1)
        least, largest = sizes.min(1), sizes.max(1)

        mass = np.diff(self.masses[pairs[:, 2:]])[:, 0] if self.ordered else np.array([self.mass])
        slack = np.clip(self.mass / (32 * mass + 1e-20 * self.mass), 1, 1e4)
        wanted = self.tolerance * np.maximum(self.typical * slack, least)
        # Far from 0 the rounding of the nodes shows in the values, as it does in the direct sum.
        noise = sum(np.abs(e).max(1) / (e[:, 1] - e[:, 0] + 1e-300) for e in (x_ends, ends))
        wanted += np.minimum(8 * _EPSILON * noise, 1e-6) * np.minimum(largest, self.typical + least)
        failed = inexact & ~(tails <= wanted[:, None])
        good = ~failed.any(1)
        if not self.ordered and not good[0]:
            digits = np.log(np.array([wanted[0], tails.max()]) / largest[0]).clip(None, -1e-3)
            self.shortfall = 1.05 * min(2.0, digits[0] / digits[1]) ** 0.8 if digits[1] < -4 else 9
            return pairs
        if good.any():
            mine = (pairs[:, 2] <= self.column) & (self.column < pairs[:, 3])
            error = tails.sum(1) + 0.1 * wanted + 32 * _EPSILON * largest
            self.bound += float((error * mass)[good].sum())
            self.column_bound = max(self.column_bound, error[mine & good].max(initial=0))
            self._transfer(pairs[good], x_ends[good], ends[good], values[good], mine[good])
        return _halve(pairs[~good], failed[~good])

    def _transfer(self, pairs: Any, x_ends: Array, ends: Array, values: Array, mine: Any) -> None:
        """Carry the weights to the source nodes, across the kernel, and on to the targets."""
        order = values.shape[1]
        transform = chebyshev.rule(order)[1]
        first, box = _distinct(pairs[:, 2:])
        carried = np.zeros((len(pairs), 2, order))
        spread = chebyshev.to_nodes(
            self.points, self.weights, pairs[first, 2:], ends[first], transform
        )
        carried[:, 0] = spread[box]
        carried[mine, 1] = chebyshev.cardinal(
            self.points, self.column, pairs[mine, 2:], ends[mine], order
        )
        first, box = _distinct(pairs[:, :2])
        local = np.zeros((len(first), 2, order))
        np.add.at(local, box, np.einsum("pij,pcj->pci", values, carried))
        chebyshev.from_nodes(self.x, local, pairs[first, :2], x_ends[first], transform, self.sums)

    def _nodes(self, side: int, boxes: Any, nodes: Array) -> tuple[Array, Array, Any]:
        """Return each box's nodes, its two ends, and whether the nodes are its own points."""
        points = self.points if side else self.x
        ends = points[boxes - [0, 1]] if self.ordered else self.ends[side]
        exact = boxes[:, 1] - boxes[:, 0] <= len(nodes)
        spaced = ends[:, :1] + (ends[:, 1:] - ends[:, :1]) * (1 + nodes) / 2
        spaced[exact] = points[
            np.minimum(boxes[exact, :1] + np.arange(len(nodes)), boxes[exact, 1:] - 1)
        ]
        return spaced, ends, exact


def _distinct(boxes: Any) -> tuple[Any, Any]:
    """Return a row for each distinct box, and for each row the number of its box."""
    if len(boxes) == 1:
        return np.zeros(1, int), np.zeros(1, int)
    return np.unique(boxes[:, 0] << 32 | boxes[:, 1], return_index=True, return_inverse=True)[1:]


def _halve(pairs: Any, which: Any) -> Any:
    """Split the targets of a pair where ``which[:, 0]``, and its sources where ``which[:, 1]``."""
    for side in (0, 1):
        first, end = pairs[:, 2 * side], pairs[:, 2 * side + 1]
        split = which[:, side] & (end - first > ORDER)
        middle = np.where(split, first + ORDER * ((end - first - 1) // (2 * ORDER) + 1), end)
        lower, upper = pairs.copy(), pairs[split]
        lower[:, 2 * side + 1], upper[:, 2 * side] = middle, middle[split]
        pairs, which = np.concatenate([lower, upper]), np.concatenate([which, which[split]])
    return pairs[np.lexsort(pairs.T)]
