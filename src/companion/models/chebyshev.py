"""Chebyshev interpolation on boxes of points, and its transpose.

A box is a row (first, end) of indices, with a row (low, high) of ``ends``. If it has no more points
than the rule has nodes, its points serve as the nodes.
"""

from functools import cache
from typing import Any

import numpy as np

from companion.jit import kernel
from companion.models.measure import Array

_CHUNK = 256


@cache
def rule(order: int) -> tuple[Array, Array]:
    """Return the nodes on [-1, 1], and the symmetric matrix from values to coefficients."""
    k = np.arange(order)
    halves = np.where(k % (order - 1), 1, 0.5)
    cosines = np.cos(np.pi * (np.outer(k, k) % (2 * order - 2)) / (order - 1))
    return cosines[1], cosines * np.outer(halves, halves) * 2 / (order - 1)


def tails(values: Array) -> Array:
    """For values of shape (pairs, order, order), size the last coefficients along each axis."""
    last = rule(values.shape[1])[1][-4:]
    both = np.stack([last @ values, last @ values.transpose(0, 2, 1)], 1)
    return np.abs(both).sum(2).max(2)


def cardinal(points: Array, index: int, boxes: Any, ends: Array, order: int) -> Array:
    """Return what a unit weight at ``points[index]`` puts on the nodes of each box."""
    u = (2 * points[index] - ends.sum(1)) / (ends[:, 1] - ends[:, 0] + 1e-300)
    k = np.arange(order)
    spread = np.einsum("pk,kj->pj", np.cos(np.outer(np.arccos(u.clip(-1, 1)), k)), rule(order)[1])
    return np.where(boxes[:, 1:] - boxes[:, :1] <= order, k == index - boxes[:, :1], spread)


@kernel(fastmath={"contract", "reassoc"})
def to_nodes(points: Array, weights: Array, boxes: Any, ends: Array, transform: Array) -> Array:
    """Return weights on each box's nodes that integrate polynomials as the box's points do."""
    order = len(transform)
    out, work = np.zeros((len(boxes), order)), np.zeros((4, _CHUNK))
    u, even, odd, moments = work[0], work[1], work[2], work[3]
    for b in range(len(boxes)):
        first, end = boxes[b, 0], boxes[b, 1]
        if end - first <= order:
            for i in range(end - first):
                out[b, i] = weights[first + i]
            continue
        moments[:] = 0
        for start in range(first, end, _CHUNK):
            size = _doubled(points[start:end], ends[b, 0], ends[b, 1], u)
            for i in range(size):  # the weights times T_2 and T_1, which equal T_-2 and T_-1
                odd[i] = weights[start + i] * u[i] / 2
                even[i] = odd[i] * u[i] - weights[start + i]
            for k in range(0, order, 2):
                low = high = 0.0
                for i in range(size):
                    one = u[i] * odd[i] - even[i]
                    two = u[i] * one - odd[i]
                    even[i], odd[i] = one, two
                    low, high = low + one, high + two
                moments[k] += low
                moments[k + 1] += high
        for k in range(order):
            for j in range(order):
                out[b, j] += moments[k] * transform[k, j]
    return out


@kernel
def from_nodes(
    x: Array, values: Array, boxes: Any, ends: Array, transform: Array, sums: Array
) -> None:
    """Add to each row r of ``sums`` the interpolant of ``values[box, r]``, by Clenshaw's rule."""
    order = len(transform)
    work = np.zeros((4, _CHUNK))
    u, even, odd, c = work[0], work[1], work[2], work[3]
    for job in range(len(boxes) * len(sums)):
        b, r = job // len(sums), job % len(sums)
        first, end = boxes[b, 0], boxes[b, 1]
        if end - first <= order:
            for i in range(end - first):
                sums[r, first + i] += values[b, r, i]
            continue
        c[:] = 0
        for j in range(order):
            value = values[b, r, j]
            for k in range(order):
                c[k] += value * transform[j, k]
        for start in range(first, end, _CHUNK):
            size = _doubled(x[start:end], ends[b, 0], ends[b, 1], u)
            even[:] = odd[:] = 0
            for k in range(order - 1, 0, -4):
                c3, c2, c1, c0 = c[k], c[k - 1], c[k - 2], c[k - 3]
                for i in range(size):
                    b3 = u[i] * even[i] + (c3 - odd[i])
                    b2 = u[i] * b3 + (c2 - even[i])
                    b1 = u[i] * b2 + (c1 - b3)
                    even[i], odd[i] = u[i] * b1 + (c0 - b2), b1
            out = sums[r, start:end]
            for i in range(size):
                out[i] += even[i] - u[i] * odd[i] / 2


@kernel(no_cpython_wrapper=True)
def _doubled(points: Array, low: float, high: float, out: Array) -> int:
    """Map the first points from [low, high] to [-2, 2], and return how many fitted in ``out``."""
    size, scale = min(len(points), len(out)), 2 / (high - low + 1e-300)
    for i in range(size):
        out[i] = ((points[i] - low) + (points[i] - high)) * scale
    return size
