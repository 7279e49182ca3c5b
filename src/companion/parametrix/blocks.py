"""Compiled twins of the kernels, for many pairs of points at once.

Data come packed, one column to a point: in d = 1 the rows are (x, b, Sigma), and in d = 2 they are
(x1, x2, b1, b2, Sigma11, Sigma12, Sigma22). Frozen moments are packed the same way.
"""

import math

import numpy as np

from companion.jit import kernel
from companion.jit.elementary import exp
from companion.measure import Array


def pack(nodes: Array, drift: Array, covariance: Array) -> Array:
    """Pack points (m, d) with their drifts (m, d) and covariances (m, d, d)."""
    rows, columns = ([0], [0]) if nodes.shape[1] == 1 else ([0, 0, 1], [0, 1, 1])
    return np.ascontiguousarray(np.vstack([nodes.T, drift.T, covariance[:, rows, columns].T]))


def unpack(packed: Array) -> tuple[Array, Array]:
    """Return the drifts (m, d) and covariances (m, d, d) of packed data."""
    if len(packed) == 3:
        return packed[1:2].T, packed[2].reshape(-1, 1, 1)
    return packed[2:4].T, packed[[4, 5, 5, 6]].T.reshape(-1, 2, 2)


@kernel
def generator_block(source: Array, target: Array, frozen: Array) -> Array:
    """Return (4.12) in d = 1, of shape (targets, sources), for a Gaussian of given moments."""
    out = np.empty((target.shape[1], source.shape[1]))
    for j in range(target.shape[1]):
        centre, b, sigma, p = (
            target[0, j] - frozen[1, j],
            target[1, j],
            target[2, j],
            1 / frozen[2, j],
        )
        height = math.sqrt(p / (2 * math.pi))
        for i in range(source.shape[1]):
            gap = centre - source[0, i]
            score = p * gap
            factor = (source[1, i] - b) * score + 0.5 * (source[2, i] - sigma) * (score**2 - p)
            out[j, i] = factor * height * exp(-0.5 * gap * score)
    return out


@kernel
def line_step_block(source: Array, target: Array, rest: Array, h: float) -> Array:
    """Return H_n in d = 1. ``rest`` holds the frozen moments of all steps but the first."""
    out = np.empty((target.shape[1], source.shape[1]))
    scale = 1 / (h * math.sqrt(2 * math.pi))
    for j in range(target.shape[1]):
        centre, variance = target[0, j] - rest[1, j], rest[2, j]
        frozen_centre, frozen = (
            centre - h * target[1, j],
            1 / math.sqrt(variance + h * target[2, j]),
        )
        for i in range(source.shape[1]):
            true = 1 / math.sqrt(variance + h * source[2, i])
            u = (centre - h * source[1, i] - source[0, i]) * true
            v = (frozen_centre - source[0, i]) * frozen
            out[j, i] = scale * (true * exp(-0.5 * u * u) - frozen * exp(-0.5 * v * v))
    return out


@kernel(inline="always")
def _plane_gaussian(u: float, v: float, a: float, b: float, c: float) -> float:
    root = 1 / math.sqrt(a * c - b * b)
    return root * exp(-0.5 * (c * u * u - 2 * b * u * v + a * v * v) * root * root)


@kernel
def plane_step_block(source: Array, target: Array, rest: Array, h: float) -> Array:
    """Return H_n in d = 2, like `line_step_block`."""
    out = np.empty((target.shape[1], source.shape[1]))
    for j in range(target.shape[1]):
        y0, y1 = target[0, j] - rest[2, j], target[1, j] - rest[3, j]
        a, b, c = rest[4, j], rest[5, j], rest[6, j]
        z0, z1 = y0 - h * target[2, j], y1 - h * target[3, j]
        fa, fb, fc = a + h * target[4, j], b + h * target[5, j], c + h * target[6, j]
        for i in range(source.shape[1]):
            u, v = y0 - h * source[2, i] - source[0, i], y1 - h * source[3, i] - source[1, i]
            true = _plane_gaussian(
                u, v, a + h * source[4, i], b + h * source[5, i], c + h * source[6, i]
            )
            frozen = _plane_gaussian(z0 - source[0, i], z1 - source[1, i], fa, fb, fc)
            out[j, i] = (true - frozen) * (1 / (2 * math.pi * h))
    return out


@kernel
def plane_generator_block(source: Array, target: Array, frozen: Array) -> Array:
    """Return (4.12) in d = 2, like `generator_block`."""
    out = np.empty((target.shape[1], source.shape[1]))
    for j in range(target.shape[1]):
        volume = frozen[4, j] * frozen[6, j] - frozen[5, j] ** 2
        p00, p01, p11 = frozen[6, j] / volume, -frozen[5, j] / volume, frozen[4, j] / volume
        y0, y1 = target[0, j] - frozen[2, j], target[1, j] - frozen[3, j]
        b0, b1, s00, s01, s11 = target[2, j], target[3, j], target[4, j], target[5, j], target[6, j]
        height = 1 / (2 * math.pi * math.sqrt(volume))
        for i in range(source.shape[1]):
            u, v = y0 - source[0, i], y1 - source[1, i]
            w0, w1 = p00 * u + p01 * v, p01 * u + p11 * v
            factor = (source[2, i] - b0) * w0 + (source[3, i] - b1) * w1
            factor += 0.5 * (source[4, i] - s00) * (w0 * w0 - p00)
            factor += 0.5 * (source[6, i] - s11) * (w1 * w1 - p11)
            factor += (source[5, i] - s01) * (w0 * w1 - p01)
            out[j, i] = factor * height * exp(-0.5 * (u * w0 + v * w1))
    return out


@kernel
def integrate_kernel(
    masses: Array, source: Array, target: Array, frozen: Array, depth: float
) -> Array:
    """Return the sum over z of masses(z) H(z, y) for each target y, in d = 2.

    The sources lie on a tensor grid with the shape of ``masses``. For fixed y, H is a polynomial
    times a Gaussian in z, which is followed by a recurrence down to exp(-depth).
    """
    rows, columns = masses.shape
    dz0 = source[0, columns] - source[0, 0] if rows > 1 else 1.0
    dz1 = source[1, 1] - source[1, 0]
    out = np.zeros(target.shape[1])
    for j in range(len(out)):
        volume = frozen[4, j] * frozen[6, j] - frozen[5, j] ** 2
        p00, p01, p11 = frozen[6, j] / volume, -frozen[5, j] / volume, frozen[4, j] / volume
        c0 = target[0, j] - frozen[2, j] - source[0, 0]
        c1 = target[1, j] - frozen[3, j] - source[1, 0]
        b0, b1, s00, s01, s11 = target[2, j], target[3, j], target[4, j], target[5, j], target[6, j]
        reach, decay, total = math.sqrt(2 * depth * frozen[4, j]), exp(-p11 * dz1 * dz1), 0.0
        first, last = max((c0 - reach) / dz0, 0.0), min((c0 + reach) / dz0, rows - 1.0)
        for row in range(math.ceil(min(first, rows)), math.floor(max(last, -1.0)) + 1):
            u = c0 - row * dz0
            outer = 0.5 * u * u / frozen[4, j]
            middle, half = c1 + p01 / p11 * u, math.sqrt(max(2 * (depth - outer) / p11, 0.0))
            begin = math.ceil(min(max((middle - half) / dz1, 0.0), columns))
            end = math.floor(max(min((middle + half) / dz1, columns - 1.0), -1.0)) + 1
            v = middle - begin * dz1
            value, ratio = exp(-outer - 0.5 * p11 * v * v), exp(p11 * dz1 * (v - 0.5 * dz1))
            w0, w1 = p00 * u + p01 * (c1 - begin * dz1), p11 * v
            for column in range(begin, end):
                i = np.uint64(row * columns + column)
                factor = (source[2, i] - b0) * w0 + (source[3, i] - b1) * w1
                factor += 0.5 * (source[4, i] - s00) * (w0 * w0 - p00)
                factor += 0.5 * (source[6, i] - s11) * (w1 * w1 - p11)
                factor += (source[5, i] - s01) * (w0 * w1 - p01)
                total += masses[np.uint64(row), np.uint64(column)] * value * factor
                value, ratio, w0, w1 = value * ratio, ratio * decay, w0 - p01 * dz1, w1 - p11 * dz1
        out[j] = total / (2 * math.pi * math.sqrt(volume))
    return out
