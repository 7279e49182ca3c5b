"""The series of Sections 5.4 to 6 that mix the continuous and the discrete objects, in d = 1."""

import math
from typing import NamedTuple

import numpy as np

from companion.flow.base import Flow
from companion.flow.euler import EulerFlow
from companion.measure import Array
from companion.parametrix.blocks import generator_block
from companion.parametrix.discrete import chain_laws
from companion.parametrix.frozen import frozen_density
from companion.parametrix.lattice import Function, Kernel, Lattice
from companion.parametrix.quadrature import gauss, remaining_integrals


class HybridTerms(NamedTuple):
    """Terms at (0, n; x0, y), each of shape (n + 1, m), with one row for each order r."""

    B: Array  # the frozen density, grid-convolved with K_n
    C: Array  # the same, with the leading factor integrated over each cell
    G: Array  # like C, with the grid embedding of H in place of K_n
    F: Array  # like B, with that embedding
    replacement_a: Array  # shape (m,): what H_n -> K_n changes, summed over r
    replacement_b: Array  # shape (m,): what the change of frozen density changes
    work: float


def hybrid_terms(limit: Flow, euler: EulerFlow, y: Array, level: int = 0) -> HybridTerms:
    """Compute each hybrid series from its own definition, at y of shape (m, 1)."""
    cloud, masses = _first_cell(limit, euler.step, level)
    lattice = Lattice(euler, 0, chain_laws(euler), euler.model.x0, y, level, cloud)
    coefficients, increments, averages = _along_limit(lattice, limit, level)
    averages[0] = np.concatenate([[0], masses])[lattice.start_order][None]
    continuous, discrete = map(lattice.frozen_density, (increments, lattice.increments))
    averages.append(continuous[-1])
    k_n, h_n = lattice.auxiliary_kernel(), lattice.discrete_kernel()
    embedded = Kernel(coefficients, increments, lambda i, k: i, generator_block)

    # Replacement A sums p~_n (x) H_n^l (x) (H_n - K_n) (x) K_n^m over all l and m.
    summed = [terms.sum(0, keepdims=True) for terms in lattice.series(discrete, h_n)]
    with_h, with_k = lattice.convolve(summed, h_n), lattice.convolve(summed, k_n)
    leading = [
        np.vstack([p, average, a - b, p_n - p])
        for p, average, a, b, p_n in zip(
            continuous, averages, with_h, with_k, discrete, strict=True
        )
    ]
    b, c, first, second = lattice.series(leading, k_n)[-1].reshape(-1, 4, len(y)).swapaxes(0, 1)
    leading = [np.vstack(pair) for pair in zip(averages, continuous, strict=True)]
    g, f = lattice.series(leading, embedded)[-1].reshape(-1, 2, len(y)).swapaxes(0, 1)
    return HybridTerms(b, c, g, f, first.sum(0), second.sum(0), 5 * lattice.work)


def _first_cell(limit: Flow, h: float, level: int) -> tuple[Array, Array]:
    """Return weighted points for the average of p~(0, u, x0, .) over the first cell.

    That average has a corner at x0, so each time u gets a grid of its own width.
    """
    x0 = limit.model.x0
    (b,), (sigma,) = limit.coefficients(0.0, x0[None])
    xi = np.linspace(-13, 13, int(79 * 1.4**level))[:, None]
    points, masses = [], []
    for node, weight in zip(*gauss(12 + 4 * level), strict=True):
        u = h * node**2
        z = x0 + u * b + math.sqrt(u * sigma[0, 0]) * xi
        points.append(z)
        masses.append(2 * node * weight * (z[1, 0] - z[0, 0]) * frozen_density(limit, 0, u, x0, z))
    return np.vstack(points), np.concatenate(masses)


def _along_limit(lattice: Lattice, limit: Flow, level: int) -> tuple[Array, Array, Function]:
    """Return the limit flow's coefficients at grid times, their integrals over the cells, and
    the cell averages of the frozen density after the first cell."""
    h, order = lattice.h, 8 + math.ceil(12 * lattice.h**0.5) + 4 * level
    (nodes, weights), increments, averages = gauss(order), list[Array](), [np.empty(0)]
    for i in range(lattice.steps):
        times, rates = (nodes**2, 2 * nodes * h) if i == 0 else (i + nodes, np.full(order, h))
        values = (
            np.array([lattice.packed(limit, h * time) for time in times]) * rates[:, None, None]
        )
        increments.append(np.tensordot(weights, values, 1))
        if i > 0:
            moments = sum(increments) - np.tensordot(remaining_integrals(order), values, 1)
            averages.append(np.tensordot(weights, [lattice.gaussian(m, i) for m in moments], 1))
    at_grid = np.array([lattice.packed(limit, h * i) for i in range(lattice.steps)])
    return at_grid, np.array(increments), averages
