"""The kernels of Sections 4.2 and 5.2, pointwise and in any dimension.

The points x and y have shape (m,) in d = 1 and (m, d) otherwise; either may be a single point.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from companion.errors import whole_number
from companion.flow.base import Flow
from companion.flow.euler import EulerFlow
from companion.measure import Array
from companion.parametrix.frozen import discrete_moments, frozen_moments, pairs, require_steps
from companion.parametrix.gaussian import apply_generator, gaussian_density


def _freezing_error(
    flow: Flow, s: float, x: Array, y: Array, moments: tuple[Array, Array]
) -> Array:
    """Apply the generator (4.9) minus its frozen version (4.10) to a frozen Gaussian."""
    (b_x, sigma_x), (b_y, sigma_y) = flow.coefficients(s, x), flow.coefficients(s, y)
    return apply_generator(b_x - b_y, sigma_x - sigma_y, *moments, y - x)


def continuous_kernel(flow: Flow, s: float, t: float, x: ArrayLike, y: ArrayLike) -> Array:
    """Return :math:`H` (4.12) for a limit flow, and :math:`H^{(n)}` (5.12) for an Euler flow."""
    x, y = pairs(flow, x, y)
    return _freezing_error(flow, s, x, y, frozen_moments(flow, s, t, y))


def auxiliary_kernel(flow: EulerFlow, j: int, k: int, x: ArrayLike, y: ArrayLike) -> Array:
    """Return :math:`K_n(j, k; x, y)` of (5.8), whose Gaussian starts at min(j + 1, k - 1)."""
    require_steps(flow, j, k)
    x, y = pairs(flow, x, y)
    moments = discrete_moments(flow, min(j + 1, k - 1), k, y)
    return _freezing_error(flow, j * flow.step, x, y, moments)


def discrete_kernel(flow: EulerFlow, j: int, k: int, x: ArrayLike, y: ArrayLike) -> Array:
    """Return :math:`H_n(j, k; x, y)` of (4.16).

    Both integrals in (4.16) convolve two Gaussians. The first takes one step with the
    coefficients at x and the others with those at y; the second takes all with those at y.
    """
    require_steps(flow, j, k)
    (x, y), h = pairs(flow, x, y), flow.step
    mean, covariance = discrete_moments(flow, j + 1, k, y) if j + 1 < k else (0.0, 0.0)
    true, frozen = (
        gaussian_density(mean + move, covariance + spread, y - x)
        for move, spread in (discrete_moments(flow, j, j + 1, z) for z in (x, y))
    )
    return (true - frozen) / h


def grid_kernel(flow: Flow, n: int, s: float, t: float, x: ArrayLike, y: ArrayLike) -> Array:
    """Return :math:`H^g_n` of Lemma 5.10: H with both times floored, and 0 within one cell."""
    h = flow.model.horizon / whole_number("n", n)
    j, k = (math.floor(time / h + 1e-12) for time in (s, t))
    if j == k:
        return np.zeros(len(pairs(flow, x, y)[0]))
    return continuous_kernel(flow, j * h, k * h, x, y)
