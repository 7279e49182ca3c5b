"""The grid convolution (4.18), for all final indices at once.

A function f(j, i; x, .) is a list over i of arrays with one row for each channel, such as an order
r. Before the last index it holds masses (values times quadrature weights), so a Dirac is a mass
like any other; at the last index it holds values at the reader's points y.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from companion.errors import AccuracyError
from companion.flow.base import Flow
from companion.flow.euler import EulerFlow
from companion.flow.grid import Grid
from companion.flow.law import GridLaw
from companion.jit import one_blas_thread, require_memory, run_threads
from companion.measure import Array, Indices, Measure
from companion.parametrix.blocks import (
    generator_block,
    line_step_block,
    pack,
    plane_generator_block,
    plane_step_block,
    unpack,
)
from companion.parametrix.frozen import require_positive
from companion.parametrix.gaussian import gaussian_density

Function = list[Array]
CHUNK = 96  # targets that share one band of sources
MOST_WORK = 400.0


class Kernel(NamedTuple):
    """A kernel on the lattice: packed data of shape (steps, rows, points), and a formula.

    ``increments`` are the frozen moments of single steps. The Gaussian of the pair (i, k) sums
    them from ``first(i, k)`` to k - 1.
    """

    coefficients: Array
    increments: Array
    first: Callable[[int, int], int]
    block: Callable[[Array, Array, Array], Array]


class Lattice:
    """Points for the steps j to k of an Euler flow, from a start x to targets y.

    ``chain`` holds the laws from that start, which say where the grid is needed. ``extra`` are
    further source points at step j.
    """

    def __init__(
        self,
        flow: EulerFlow,
        j: int,
        chain: list[GridLaw],
        x: Array,
        y: Array,
        level: int,
        extra: Array | None = None,
    ) -> None:
        self.flow, self.j, self.x, self.h, self.steps = flow, j, x, flow.step, len(chain)
        d = self.d = len(x)
        small = (1e-17 if d == 1 else 1e-12) / 100**level
        self._reach = np.sqrt(-2 * np.log(small))
        held = [law.nodes[law.weights > small * law.weights.max()] for law in chain]
        grid = self._choose_grid(chain, held, level)
        size = grid.size * (0.75 if d == 1 else 0.5)
        self.work = self.steps**2 / 2 * size**2 * (2e-9 + 2e-11 * self.steps)
        job = f"The discrete series for {self.steps} steps in d = {d}"
        memory = 8.0 * grid.size * self.steps * (self.steps + 20)
        require_memory(memory, job, "Take fewer steps; euler_flow gives the sum.")
        if self.work > MOST_WORK:
            raise AccuracyError(
                f"{job} needs {grid.size} points and {memory / 1e9:.2g} GB, and would take many "
                "minutes. Take fewer steps; euler_flow gives the sum."
            )
        start = x[None] if extra is None else np.vstack([x[None], extra])
        self.start_order = np.argsort(start[:, 0], kind="stable")
        self.points = np.vstack([grid.nodes(), start[self.start_order], y])
        self.coefficients = np.array(
            [self.packed(flow, (j + i) * self.h) for i in range(self.steps)]
        )
        self.increments = self.h * self.coefficients

        #: The indices into ``points`` at each step, sorted by first coordinate, and their weights.
        self.windows = [grid.size + np.arange(len(start))]
        self.cells = [1.0, *[grid.cell] * (self.steps - 1), 1.0]
        on_grid, moments = self.points[: grid.size], self.increments[..., : grid.size].cumsum(0)
        for i in range(1, self.steps):
            ahead = i if extra is not None else i - 1  # a cell average reaches to the next step
            with np.errstate(all="ignore"):
                mean, covariance = unpack(moments[ahead])
                covariance[~(np.linalg.det(covariance) > 0)] = np.eye(d) * 1e-30
                leading = np.nan_to_num(gaussian_density(mean, covariance, on_grid - x))
            inside = _within(on_grid, chain[ahead], held[ahead]) | (leading > small * leading.max())
            self.windows.append(np.flatnonzero(inside))
        self.windows.append(len(self.points) - len(y) + np.arange(len(y)))

    def _choose_grid(self, chain: list[GridLaw], held: list[Array], level: int) -> Grid:
        """Resolve the narrowest step; the basis is triangular, which keeps the points sorted."""
        root = np.linalg.cholesky(chain[0].covariance)
        inverse, least = np.linalg.inv(root), 1.0
        for i, nodes in enumerate(held[:-1], 1):
            sigma = self.flow.coefficients((self.j + i) * self.h, nodes)[1]
            sizes = np.linalg.eigvalsh(self.h * inverse @ np.nan_to_num(sigma) @ inverse.T)
            least = min(least, sizes.min())
        if not least > 1e-4:
            raise AccuracyError(
                "The discrete series cannot be resolved: the noise nearly vanishes."
            )
        spacing = (
            (0.56 if self.d == 1 else 0.72)
            * np.sqrt(least)
            / (1.4 if self.d == 1 else 1.2) ** level
        )
        z = (np.vstack([*held, self.x]) - self.x) @ inverse.T / spacing
        margin = (0.05 + 0.05 * level) * np.ptp(z, axis=0)
        low, high = np.floor(z.min(0) - margin), z.max(0) + margin
        return Grid(self.x + spacing * root @ low, spacing * root, tuple(map(int, high - low + 2)))

    def packed(self, flow: Flow, t: float) -> Array:
        """Pack the coefficients along a flow at all points."""
        return pack(self.points, *flow.coefficients(t, self.points))

    def discrete_kernel(self) -> Kernel:
        """Return H_n."""
        block = partial(line_step_block if self.d == 1 else plane_step_block, h=self.h)
        return Kernel(self.coefficients, self.increments, lambda i, k: i + 1, block)

    def auxiliary_kernel(self) -> Kernel:
        """Return K_n."""
        block = generator_block if self.d == 1 else plane_generator_block
        return Kernel(self.coefficients, self.increments, lambda i, k: min(i + 1, k - 1), block)

    def gaussian(self, moments: Array, k: int) -> Array:
        """Return the frozen density with these packed moments, as one channel at step k."""
        y, at = self.points[self.windows[k]], self.windows[k]
        proper = require_positive((self.j + k) * self.h, y, *unpack(moments[:, at]))
        return self.cells[k] * gaussian_density(*proper, y - self.x)[None]

    def frozen_density(self, increments: Array) -> Function:
        """Return the frozen density whose moments sum ``increments``; it starts as a Dirac."""
        dirac = (self.start_order == 0)[None] * 1.0
        return [dirac] + [self.gaussian(sums, k) for k, sums in enumerate(increments.cumsum(0), 1)]

    def convolve_at(self, f: Function, kernel: Kernel, k: int) -> Array:
        """Return the convolution of f with a kernel at step k, which needs f before step k."""
        window, d = self.windows[k], self.d
        sources = [kernel.coefficients[i].take(self.windows[i], 1) for i in range(k)]
        moves = self.h * np.array([np.abs(source[d]).max() for source in sources])
        spreads = self.h * np.array([source[2 * d].max() for source in sources])

        def chunk(at: Indices) -> Array:
            targets, steps = kernel.coefficients[:k].take(at, 2), kernel.increments[:k].take(at, 2)
            frozen = np.concatenate([steps[::-1].cumsum(0)[::-1], 0 * steps[:1]])
            centres = targets[:, 0] - frozen[:k, d]
            reach = self._reach * np.sqrt(frozen[:k, 2 * d].max(1) + spreads)
            reach += moves + np.abs(steps[:, d]).max(1)
            bands = np.array([centres.min(1) - reach, centres.max(1) + reach]).T
            total = np.zeros((max(map(len, f[:k])), len(at)))
            for i, source in enumerate(sources):
                low, high = source[0].searchsorted(bands[i])
                block = kernel.block(
                    source[:, low:high].copy(), targets[i], frozen[kernel.first(i, k)]
                )
                total[: len(f[i])] += f[i][:, low:high] @ block.T
            return total

        with one_blas_thread():
            parts = run_threads(
                chunk,
                np.array_split(window, 2 + 2 * (len(window) // (2 * CHUNK)))
                if len(window) > 1
                else [window],
            )
        result = self.h * self.cells[k] * np.hstack(parts)
        return np.where(np.abs(result) < 1e-250, 0.0, result)  # denormal numbers are slow

    def convolve(self, f: Function, kernel: Kernel) -> Function:
        """Return the convolution of f with a kernel, which is 0 at the first step."""
        return [0 * f[0], *(self.convolve_at(f, kernel, k) for k in range(1, self.steps + 1))]

    def series(self, leading: Function, kernel: Kernel) -> Function:
        """Return ``leading`` convolved r times with a kernel, with the orders r stacked in rows."""
        terms = [leading[0]]
        for k in range(1, self.steps + 1):
            terms.append(np.vstack([leading[k], self.convolve_at(terms, kernel, k)]))
        return terms


def _within(points: Array, law: Measure, held: Array) -> Array:
    """Tell which points lie in the box of ``held`` and in its ellipse about the law's mean."""
    inverse = np.linalg.inv(np.linalg.cholesky(law.covariance))
    z, limit = (points - law.mean) @ inverse.T, (held - law.mean) @ inverse.T
    in_box = ((z >= limit.min(0)) & (z <= limit.max(0))).all(1)
    return in_box & ((z * z).sum(1) <= (limit * limit).sum(1).max())
