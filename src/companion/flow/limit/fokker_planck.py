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
from scipy import fft

from companion.flow.base import bad_coefficients
from companion.flow.grid import Grid, derivative_matrix, differentiate, wavenumbers
from companion.flow.law import GridLaw
from companion.jit import kernel
from companion.measure import Array, Measure
from companion.models.model import Model


class Box(NamedTuple):
    """A periodic grid in xi: its first point, its spacings, and an odd count for each axis."""

    low: Array
    spacing: Array
    shape: tuple[int, ...]

    def nodes(self) -> Array:
        """Return the values of xi, of shape (size, d)."""
        return Grid(self.low, np.diag(self.spacing), self.shape).nodes()


class FokkerPlanck:
    """The right-hand side on one box. A state holds q, then m, then S."""

    def __init__(self, model: Model, box: Box, delay: float, noise: float) -> None:
        self.model, self.box, self.delay, self.noise = model, box, delay, noise
        self.xi = box.nodes()
        self.size = len(self.xi)
        self.calls, self.cost = 0, 4e-5 + 8e-8 * self.size + model.cost(self.size)
        self._atoms = model.only_moments  # then the coefficients need no grid, which saves time
        self.stiffness = 0.0  # a bound on the eigenvalues, at the last call
        short_line = model.dimension == 1 and self.size <= 200
        self.matrix = derivative_matrix(self.size) / box.spacing[0] if short_line else None

    def law(self, clock: float, state: Array, normalised: bool = True) -> GridLaw:
        """Return the law of x at ``clock`` = log u."""
        root, box = math.exp(clock / 2), self.box
        nodes, weights = place(state, self.xi, self.model.x0, root)
        basis = root * state[self.size + len(box.shape) :].reshape(len(box.shape), -1) * box.spacing
        if not normalised:
            weights = state[: self.size] * box.spacing.prod()
        return GridLaw(Grid(nodes[0], basis, box.shape), weights, nodes=nodes)

    def __call__(self, clock: float, state: Array) -> Array:
        """Return the derivative of the state in log u."""
        self.calls += 1
        u = math.exp(clock)
        if self._atoms:
            law = Measure(*place(state, self.xi, self.model.x0, u**0.5))
        else:
            law = self.law(clock, state)
        t = min(max(u - self.delay, 0.0), self.model.horizon)
        drift, covariance = self.model.coefficients(t, law.nodes, law)
        change, carried, spread, self.stiffness, bad = fluxes(
            state, self.xi, law.weights, drift.T, covariance.T, u, self.box.spacing, self.noise
        )
        if bad >= 0:
            if not law.weights.min() > -0.01 * law.weights.max():
                return change * np.nan  # a trial step went astray, and will be shortened
            raise bad_coefficients(t, law.nodes[bad], drift[bad], covariance[bad])
        if self.matrix is not None:
            line_divergence(change, carried[0], spread[0, 0], self.matrix)
            return change
        if self.model.dimension == 1:
            waves = wavenumbers(self.size) / self.box.spacing[0]
            flux = 0.5 * waves * fft.rfft(spread[0, 0]) - fft.rfft(carried[0])
            change[: self.size] = fft.irfft(waves * flux, self.size)
            return change
        shape, spacings = self.box.shape, self.box.spacing
        for a, spacing in enumerate(spacings):  # D is symmetric, so each mixed term counts twice
            flux = differentiate(spread[a, a].reshape(shape), a, 2 * spacing)
            for b in range(a):
                flux += differentiate(spread[a, b].reshape(shape), b, spacings[b])
            change[: self.size] += differentiate(
                flux - carried[a].reshape(shape), a, spacing
            ).ravel()
        return change


@kernel
def place(state: Array, xi: Array, x0: Array, root: float) -> tuple[Array, Array]:
    """Return the nodes in x, and weights that sum to 1."""
    size, d = xi.shape
    nodes = np.empty((size, d))
    for a in range(d):
        for i in range(size):
            nodes[i, a] = state[size + a]
        for b in range(d):
            entry = root * state[size + d + a * d + b]
            for i in range(size):
                nodes[i, a] += entry * xi[i, b]
        for i in range(size):
            nodes[i, a] += x0[a]
    weights, mass = np.empty(size), 0.0
    for i in range(size):
        mass += state[i]
    for i in range(size):
        weights[i] = state[i] * (1 / mass)
    return nodes, weights


@kernel
def line_divergence(change: Array, carried: Array, spread: Array, matrix: Array) -> None:
    """Add the change of q in d = 1, by a dense derivative matrix."""
    flux = np.empty(len(carried))
    for i in range(len(flux)):
        flux[i] = -carried[i]
    for i in range(len(flux)):
        for j in range(len(flux)):
            flux[j] += 0.5 * spread[i] * matrix[i, j]
    for i in range(len(flux)):
        for j in range(len(flux)):
            change[j] += flux[i] * matrix[i, j]


@kernel
def fluxes(
    state: Array,
    xi: Array,
    weights: Array,
    drift: Array,
    covariance: Array,
    u: float,
    spacing: Array,
    noise: float,
) -> tuple[Array, Array, Array, float, int]:
    """Return the change of m and S, v q, D q, the stiffness, and a bad node or -1; d <= 2.

    In d = 2 the covariance may be singular. Where q is below ``noise`` the coefficients may be
    undefined or negative, and are replaced.
    """
    size, d = xi.shape
    frame, inverse = state[size + d :], np.empty((d, d))
    if d == 1:
        inverse[0, 0] = 1 / frame[0]
    else:
        volume = frame[0] * frame[3] - frame[1] * frame[2]
        inverse[0, 0], inverse[0, 1] = frame[3] / volume, -frame[1] / volume
        inverse[1, 0], inverse[1, 1] = -frame[2] / volume, frame[0] / volume
    v, spread, change = np.zeros((d, size)), np.zeros((d, d, size)), np.zeros(len(state))
    for a in range(d):
        for b in range(d):
            factor = math.sqrt(u) * inverse[a, b]
            for i in range(size):
                v[a, i] += factor * drift[b, i]
            for c in range(d):
                for e in range(d):
                    factor = inverse[a, c] * inverse[b, e]
                    for i in range(size):
                        spread[a, b, i] += factor * covariance[c, e, i]
    bad, last = -1, d - 1
    for i in range(size):
        trace = spread[0, 0, i] + spread[last, last, i]
        positive = (
            d == 1
            or spread[0, 0, i] * spread[1, 1, i]
            >= (1 - 1e-9) * spread[0, 1, i] ** 2 - 1e-12 * trace**2
        )
        if not (positive and 0 < trace < 1e300 and abs(v[0, i] + v[last, i]) < 1e300):
            if state[i] > noise and (bad < 0 or state[i] > state[bad]):
                bad = i
            v[0, i] = v[last, i] = spread[0, last, i] = spread[last, 0, i] = 0.0
            spread[0, 0, i] = spread[last, last, i] = 0.0
    growth, mean = np.zeros((d, d)), np.zeros(d)
    for a in range(d):
        total = 0.0
        for i in range(size):
            total += weights[i] * v[a, i]
        mean[a] = total
        for b in range(d):
            total = 0.0
            for i in range(size):
                total += weights[i] * ((v[a, i] - mean[a]) * xi[i, b] + 0.5 * spread[a, b, i])
            growth[a, b] = total
    real, imaginary = np.zeros(size), np.zeros(size)
    for a in range(d):
        for b in range(d):
            change[size + a] += math.sqrt(u) * frame[a * d + b] * mean[b]
            for c in range(d):
                change[size + d + a * d + b] += frame[a * d + c] * (growth[c, b] - 0.5 * (c == b))
            factor = 0.5 * math.pi**2 / (spacing[a] * spacing[b])
            for i in range(size):
                v[a, i] -= growth[a, b] * xi[i, b]
                real[i] += factor * abs(spread[a, b, i])
                spread[a, b, i] *= state[i]
        factor = math.pi / spacing[a]
        for i in range(size):
            imaginary[i] += factor * abs(v[a, i] - mean[a])
            v[a, i] = (v[a, i] - mean[a]) * state[i]
    stiffness = 0.0
    for i in range(size):
        stiffness = max(stiffness, real[i] ** 2 + imaginary[i] ** 2)
    return change, v, spread, math.sqrt(stiffness), bad
