"""Quadrature and interpolation rules in time."""

from functools import cache

import numpy as np
from numpy.polynomial import legendre

from companion.measure import Array


@cache
def gauss(count: int) -> tuple[Array, Array]:
    """Return the Gauss-Legendre nodes and weights on [0, 1]."""
    nodes, weights = legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


@cache
def remaining_integrals(count: int) -> Array:
    """Return the matrix from values at the `gauss` nodes to integrals from each node to 1."""
    nodes = 2 * gauss(count)[0] - 1
    coefficients = np.linalg.inv(legendre.legvander(nodes, count - 1))
    return -legendre.legval(nodes, legendre.legint(coefficients, lbnd=1)).T / 2
