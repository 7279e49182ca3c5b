"""Means of non-separable kernels."""

import numpy as np

from companion.errors import AccuracyError
from companion.models.boxes import Job, Kernel, interpolate, sample
from companion.models.measure import Array

BLOCK = 16_000  # kernel values computed at once; they stay in the processor's cache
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
    x[i] or amid the points, whichever is larger. Some rows and a column of the result are checked
    against direct sums. If they differ, and in d > 1, the whole sum is direct.
    """
    result = interpolated_mean(kernel, x, points, weights, tolerance)
    if result is None:
        require_few_pairs(len(x) * len(points), x.shape[1])
        result = _direct(kernel, x, points, weights)
    return result


def require_few_pairs(pairs: float, dimension: int, speed: float = 1) -> None:
    """Refuse a direct sum that would take minutes at ``speed`` times NumPy's."""
    if pairs > speed * MAX_PAIRS:
        cause = "is too rough to interpolate" if dimension == 1 else "has more than one dimension"
        raise AccuracyError(
            f"the kernel in E[...] is not separable and {cause}, so it needs {pairs:.1e} "
            "pairs of points. Use fewer points, or write it as a sum of products f(x)*g(X)."
        )


def _direct(kernel: Kernel, x: Array, points: Array, weights: Array) -> Array:
    """Sum over all pairs, a block at a time. ``einsum`` gives the same bits on any threads."""
    result = np.zeros(len(x))
    rows = max(1, BLOCK // max(len(points), 1))
    for i in range(0, len(x), rows):
        for j in range(0, len(points), BLOCK):
            values = sample(kernel, x[i : i + rows, None], points[None, j : j + BLOCK])
            result[i : i + rows] += np.einsum("ij,j", values, weights[j : j + BLOCK])
    return result


def interpolated_mean(
    kernel: Kernel, x: Array, points: Array, weights: Array, tolerance: float
) -> Array | None:
    """Return `kernel_mean` by interpolation, or None if that is slower or fails its check."""
    if x.shape[1] > 1 or len(x) * len(points) <= SMALL or min(len(x), len(points)) <= 16:
        return None
    with np.errstate(all="ignore"):
        stride, skip = 1 + len(points) // 1024, 1 + len(x) // 1024
        few, masses = points[::stride], np.abs(weights[::stride]) + 1e-300
        masses /= masses.sum()
        centre = masses @ few[:, 0]
        spread = np.sqrt(masses @ (few[:, 0] - centre) ** 2)
        amid = skip * np.abs(x[::skip] - centre - spread * np.array([-0.6, 0.9])).argmin(0)
        column = stride * int(np.abs(few[:, 0] - centre - 0.3 * spread).argmin())
        typical = (np.abs(sample(kernel, x[amid, None], few[None])) @ masses).max()
        if not np.isfinite(typical + spread):
            return None

        job = Job(kernel, x[:, 0], points[:, 0], weights, column, tolerance, typical)
        if (found := interpolate(job, min(len(x) * len(points), MAX_PAIRS))) is None:
            return None
        rows = np.array([amid[0], x.argmin(), x.argmax(), *found.suspects])
        gaps = np.abs(found.sums[0, rows] - _direct(kernel, x[rows], points, weights))
        column_gaps = np.abs(found.sums[1] - _direct(kernel, x, points[[column]], np.ones(1)))
        agree = gaps.max() <= 10 * found.bound and column_gaps.max() <= 10 * found.column_bound
        return found.sums[0] if agree else None
