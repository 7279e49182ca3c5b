"""The nonlinear Fokker-Planck equation, in a frame that follows the law's mean and spread.

Write x = x0 + m + sqrt(u) S xi, where u = t + t_0 and t_0 is 0 for a point start. The unknowns
are the density q of xi, the vector m and the matrix S, as functions of log u:

    q' = -div(v q - div(D q)/2),    m' = u E[b],    S' = S (A - I/2),

with D = S^-1 Sigma S^-T, beta = sqrt(u) S^-1 (b - E[b]), v = beta - A xi and
A = E[beta xi^T] + E[D]/2. This A keeps xi at mean 0 and covariance I, so the Dirac start is a
standard Gaussian, and q does not move at all for a linear equation.
"""

import math
from typing import NamedTuple

import numpy as np

from companion.flow.base import bad_coefficients
from companion.flow.grid import DENSE, Grid, derivative_matrix, differentiate
from companion.flow.law import GridLaw
from companion.flow.limit.fluxes import line_fluxes, place, plane_fluxes
from companion.measure import Array
from companion.models import work
from companion.models.model import Model

_ASTRAY = 0.01  # A density that falls this far below 0, relative to its peak, is no solution.


class Box(NamedTuple):
    """A periodic grid in xi: its first point, its spacings, and an odd count for each axis."""

    low: Array
    spacing: Array
    shape: tuple[int, ...]

    def nodes(self) -> Array:
        """Return the values of xi, of shape (size, d)."""
        return Grid(self.low, np.diag(self.spacing), self.shape).nodes()


class FokkerPlanck:
    """The right-hand side on one box. A state holds q, then m, then S.

    ``delay`` is t_0. Where q is below ``noise``, the coefficients need not have values.
    They are read at times within ``span``, and so on one side of any jump at its ends. The law
    that they see fades out below ``taper`` times its peak, since rounding in a tail is not mass.
    """

    def __init__(
        self,
        model: Model,
        box: Box,
        delay: float,
        noise: float,
        span: tuple[float, float],
        taper: float,
    ) -> None:
        self.model, self.box, self.delay, self.noise = model, box, float(delay), float(noise)
        self.span, self.taper = span, taper
        self.xi = box.nodes()
        self.size = len(self.xi)
        self.cost = work.CALL + work.COLLOCATION * self.size + model.cost(self.size)
        # On a short line the calls of the general derivative would cost more than its arithmetic.
        self.is_short = model.dimension == 1 and self.size <= DENSE
        self._derivative = derivative_matrix(self.size) / box.spacing if self.is_short else None

    def split(self, state: Array) -> tuple[Array, Array, Array]:
        """Return q, m and S, as views of a state."""
        size, d = self.xi.shape
        return state[:size].reshape(self.box.shape), state[size:][:d], state[-d * d :].reshape(d, d)

    def law(self, clock: float, state: Array, normalised: bool = True) -> GridLaw:
        """Return the law of x at ``clock`` = log u."""
        root, box = math.exp(clock / 2), self.box
        nodes, weights = np.empty_like(self.xi), np.empty(self.size)
        place(state, self.xi, self.model.x0, root, nodes, weights)
        d = len(box.shape)
        basis = state[-d * d :].reshape(d, d) * (root * box.spacing)
        if not normalised:
            weights = state[: self.size] * box.spacing.prod()
        elif self.taper:
            shares = (weights / (self.taper * weights.max())) ** 4  # smoothly, for the steps' sake
            weights *= shares / (1 + shares)
            weights /= weights.sum()
        return GridLaw(Grid(nodes[0], basis, box.shape), weights, nodes=nodes)

    def __call__(self, clock: float, state: Array) -> tuple[Array, float]:
        """Return the derivative of the state in log u, and a bound on its eigenvalues."""
        u = math.exp(clock)
        law = self.law(clock, state)
        t = min(max(u - self.delay, self.span[0]), self.span[1])
        drift, covariance = self.model.coefficients(t, law.nodes, law)

        # The pointwise part is compiled. It gives m' and S', and turns the values into v q and D q.
        d = self.model.dimension
        values = np.empty((d + d * d, self.size))
        values[:d], values[d:] = drift.T, covariance.reshape(self.size, -1).T
        change, box = np.zeros(len(state)), (self.xi, self.box.spacing, self.noise)
        fluxes = line_fluxes if d == 1 else plane_fluxes
        stiffness = fluxes(state, math.sqrt(u), law.weights, values, box, change)
        if stiffness < 0:
            if not law.weights.min() > -_ASTRAY * law.weights.max():
                return change * np.nan, np.inf  # a trial step went astray, and will be shortened
            bad = round(-1 - stiffness)
            raise bad_coefficients(t, law.nodes[bad], drift[bad], covariance[bad])
        self._add_divergence(change, values.reshape(-1, *self.box.shape))
        return change, stiffness

    def _add_divergence(self, change: Array, fluxes: Array) -> None:
        """Add q' = -div(v q - div(D q)/2), given the entries of v q and then those of D q."""
        spacings, d = self.box.spacing, self.model.dimension
        if self._derivative is not None:
            flux = fluxes[1].dot(self._derivative) / 2 - fluxes[0]
            change[: self.size] = flux.dot(self._derivative)
            return
        for a, spacing in enumerate(spacings):  # D is symmetric, so each mixed term counts twice
            flux = differentiate(fluxes[d + d * a + a], a, 2 * spacing)
            for b in range(a):
                flux += differentiate(fluxes[d + d * b + a], b, spacings[b])
            flux -= fluxes[a]
            change[: self.size] += differentiate(flux, a, spacing).ravel()
