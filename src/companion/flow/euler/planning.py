"""Choose the grid of each Euler step."""

import math

import numpy as np

from companion.errors import AccuracyError
from companion.flow.euler.mixture import Mixture, Survey
from companion.flow.grid import Grid
from companion.jit import kernel
from companion.measure import Array

SHORT_LINE = 3000  # nodes up to which a grid in d = 1 is cheap, whatever its Gaussians


@kernel
def spacing_margin(k: int, fineness: float) -> float:
    """Return the share of the surveyed spacing to use at step k.

    Early on the law is as narrow as a step, and their product is narrower than either.
    """
    return math.sqrt(max(k, 1) / (max(k, 1) + 1)) / fineness


@kernel
def next_spacing(current: float, needed: float) -> float:
    """Keep the spacing while it will do, since components then stay one node apart."""
    return current if current <= needed < 1.12 * current else 0.985 * needed


@kernel
def resolves(spacing: float, needed: float) -> bool:
    """Tell whether a grid is fine enough."""
    return needed > 0.97 * spacing


class Planner:
    """The frame and the spacing of the current grid, and how fine a run is to be."""

    def __init__(self, dimension: int, n: int, aim: float, level: int, widest: float) -> None:
        self.widest = widest
        self.n, self.frame, self.spacing = n, np.eye(dimension), math.inf
        self.alias = aim * (3e-3 if level == 0 else 1e-5) * min(1, 200 / n)
        self.floor = self.alias * (1e-3 if level == 0 else 1e-5) / 10 ** (dimension - 1)
        self.fineness = (1.5 if dimension == 1 else 1.25) ** max(0, level - 1)
        self._least_count = [400, 70, 36][dimension - 1] * self.fineness * (1.23 if level else 1)
        self._most_nodes = 2e4 * self.fineness if dimension == 1 else 2e7

    def survey(self, mixture: Mixture) -> Survey:
        """Survey a mixture in the current frame."""
        return mixture.survey(self.frame, self.floor, self.alias)

    def first_grid(self, box: Array, spacing: float) -> Grid:
        """Return a grid for an initial law, which lives in ``box``."""
        extent, self.spacing = box[1] - box[0], spacing
        widths = min(self.widest, spacing / np.abs(np.linalg.inv(self.frame)).sum(1).max())
        counts = np.ceil(np.maximum(extent / widths, self._least_count))
        if counts.prod() > 4 * self._most_nodes:
            raise AccuracyError("The initial law is too wide for a grid that resolves one step.")
        return Grid(box[0], np.diag(extent / (counts - 1)), tuple(map(int, counts)))

    def grid(self, mixture: Mixture, survey: Survey, spacing: float, settled: bool) -> Grid:
        """Return a grid for a mixture. Once ``settled``, sudden growth is taken for a blow-up."""
        if self.widest < math.inf:
            spacing = min(spacing, self.widest / np.linalg.norm(self.frame, axis=0).max())
        self.spacing = next_spacing(self.spacing, spacing)
        low, high = survey.low / self.spacing, survey.high / self.spacing
        size = math.prod((high - low).tolist())
        if not size < self._most_nodes or (settled and size > 4 * len(mixture.weights)):
            low, high = self._trim(mixture, low, high)
        first = np.floor(low)  # 0 is a node, since that is where kinks usually are
        shape = tuple(int(count) + 2 for count in (high - first).tolist())
        basis = self.spacing * self.frame
        return Grid(basis @ first, basis, shape)

    def reframe(self, mixture: Mixture) -> bool:
        """In d > 1, shear the grid so that the average step is round. Tell if it changed."""
        if len(self.frame) == 1:
            return False
        average = np.tensordot(mixture.weights, np.nan_to_num(mixture.covariances, posinf=0), 1)
        inverse = np.linalg.inv(self.frame)
        sizes = np.linalg.eigvalsh(inverse @ average @ inverse.T)
        if not 1.3 * sizes[0] < sizes[-1] < 1e13 * sizes[0]:
            return False
        self.frame, self.spacing = np.linalg.cholesky(average).astype(float), math.inf
        return True

    def limit_line(self, mixture: Mixture) -> float:
        """Allow a long grid in d = 1 while its Gaussians are narrow. Return the work of a step."""
        band = 20 * np.nan_to_num(np.sqrt(mixture.covariances) / self.spacing).clip(0, 1e6).mean()
        cost, least = 3e-8 + 3e-10 * band, max(6000, 200 * self.n**0.5)
        self._most_nodes = np.clip(4 / (cost * self.n), least, 2e6) * self.fineness
        return cost * len(mixture.weights)

    def _trim(self, mixture: Mixture, low: Array, high: Array) -> tuple[Array, Array]:
        """Cut a box that has exploded down to the surroundings of nearly all the mass."""
        held = Mixture(*(array[mixture.weights > 0] for array in mixture))
        centres, spreads = held.in_frame(0 * low, self.spacing * self.frame)
        reach = 4 * np.sqrt(np.einsum("aam->am", spreads))

        def quantile(values: Array, level: float) -> Array:
            return np.quantile(values, level, axis=1, weights=held.weights, method="inverted_cdf")

        left, right = quantile(centres - reach, 1e-4), quantile(centres + reach, 1 - 1e-4)
        extra, middle = self.fineness * (right - left), quantile(centres, 0.5)
        half = self._most_nodes ** (1 / len(low)) / 2
        low = np.max([low, left - extra, middle - half], axis=0)
        return low, np.min([high, right + extra, middle + half], axis=0)
