"""Means of non-separable kernels."""

from collections.abc import Callable

import numpy as np

from companion.errors import AccuracyError
from companion.models.boxes import BLOCK, Kernel, interpolated_sums, sample
from companion.models.measure import Array

SMALL = 2**16  # Up to this many pairs, the direct sum is the fastest.
MAX_PAIRS = 4e9  # About a minute.


def kernel_mean(
    kernel: Kernel, x: Array, points: Array, weights: Array, tolerance: float = 1e-13
) -> Array:
    """Return the sum over j of weights[j] kernel(x[i], points[j]), of shape (m,).

    ``x`` has shape (m, d) and ``points`` (N, d). ``kernel`` takes two arrays that broadcast, with
    last axis d. The weights may have either sign.

    In d = 1 the kernel is interpolated wherever it is smooth, at a cost linear in m + N; a kink or
    a jump adds a logarithm. The error is about ``tolerance`` times the sum of absolute values, at
    x[i] or amid the points, whichever is larger. Two rows and a column of the result are checked
    against direct sums. If they differ, and in d > 1, the whole sum is direct.
    """
    pairs = len(x) * len(points)
    if x.shape[1] == 1 and pairs > SMALL and min(len(x), len(points)) > 16:
        with np.errstate(all="ignore"):
            result = _verified(kernel, x, points, weights, tolerance)
        if result is not None:
            return result
    if pairs > MAX_PAIRS:
        cause = "is too rough to interpolate" if x.shape[1] == 1 else "has more than one dimension"
        raise AccuracyError(
            f"the kernel in E[...] is not separable and {cause}, so it needs all {pairs:.1e} "
            "pairs of points. Use fewer points, or write it as a sum of products f(x)*g(X)."
        )
    return _direct(kernel, x, points, weights)


def _direct(
    kernel: Kernel,
    x: Array,
    points: Array,
    weights: Array,
    transform: Callable[[Array], Array] = np.asarray,
) -> Array:
    """Sum over all pairs, a block at a time. ``einsum`` gives the same bits on any threads."""
    result = np.zeros(len(x))
    rows = max(1, BLOCK // max(len(points), 1))
    for i in range(0, len(x), rows):
        for j in range(0, len(points), BLOCK):
            values = sample(kernel, x[i : i + rows, None], points[None, j : j + BLOCK])
            result[i : i + rows] += np.einsum("ij,j", transform(values), weights[j : j + BLOCK])
    return result


def _verified(
    kernel: Kernel, x: Array, points: Array, weights: Array, tolerance: float
) -> Array | None:
    """Interpolate, and return None unless direct sums confirm the result."""
    stride = 1 + len(points) // 1024
    few, masses = points[::stride], np.abs(weights[::stride]) + 1e-300
    masses /= masses.sum()
    centre = masses @ few[:, 0]
    spread = np.sqrt(masses @ (few[:, 0] - centre) ** 2)
    skip = 1 + len(x) // 1024
    rows = skip * np.abs(x[::skip] - centre - spread * np.array([-0.6, 0.9])).argmin(0)
    column = stride * int(np.abs(few[:, 0] - centre - 0.3 * spread).argmin())
    typical = _direct(kernel, x[rows], few, masses, np.abs).max()
    if not np.isfinite(typical + spread):
        return None

    budget = min(len(x) * len(points), MAX_PAIRS)
    found = interpolated_sums(
        kernel, x[:, 0], points[:, 0], weights, column, tolerance, typical, budget
    )
    if found is None:
        return None
    sums, single, bound, single_bound = found
    exact = _direct(kernel, x, points[[column]], np.ones(1))
    rounding = 1e-14 * typical * np.abs(weights).sum()
    row_gaps = np.abs(sums[rows] - _direct(kernel, x[rows], points, weights))
    agree = (row_gaps <= 10 * bound + rounding).all()
    return sums if agree and np.abs(single - exact).max() <= 10 * single_bound else None
