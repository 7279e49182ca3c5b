"""The law of a system of particles."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from companion.flow.law import Law
from companion.jit import kernel
from companion.models.measure import Array


class Empirical(Law):
    """Points of equal weight. Its means avoid BLAS, whose sums depend on its number of threads."""

    def __init__(self, nodes: Array, density: Callable[[Array], Array] | None = None) -> None:
        super().__init__(nodes, np.full(len(nodes), 1 / len(nodes)), density)

    @property
    def mean(self) -> Array:
        """The mean, of shape (d,)."""
        return self.nodes.mean(0)

    def expect(self, f: Callable[[Array], ArrayLike]) -> Any:
        """Return E f(X). ``f`` takes `points`, and its result has one row for each of them."""
        values = np.asarray(f(self.points))
        if values.shape[:1] == self.weights.shape:
            return values.mean(0)
        return super().expect(lambda _: values)

    def cumulative(self, values: ArrayLike, x: Array) -> Array:
        """Return E[g(X) step(x - X)]; at the particles themselves one sort is enough."""
        points = self.nodes[:, 0]
        if not np.array_equal(x, points):
            return super().cumulative(values, x)
        return _running_sums(points.copy(), self.weights * np.asarray(values), np.argsort(points))


@kernel
def _running_sums(points: Array, masses: Array, order: Any) -> Array:
    """Sum the masses to the left of each point, and half of those at it."""
    out, below, first = np.empty(len(points)), 0.0, 0
    while first < len(points):
        end, tied = first + 1, masses[order[first]]
        while end < len(points) and points[order[end]] == points[order[first]]:
            end, tied = end + 1, tied + masses[order[end]]
        for i in range(first, end):
            out[order[i]] = below + tied / 2
        below, first = below + tied, end
    return out
