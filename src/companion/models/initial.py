"""Initial laws, in place of a point x0."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from companion.errors import ModelError, ModelWarning
from companion.formulas.functions import FUNCTIONS
from companion.formulas.parser import Node, evaluate, parse, parse_number, walk
from companion.measure import Array, Measure
from companion.models.shapes import entries, full_matrix, is_list, noise_entries
from companion.yaml_files import known_keys


class GaussianStart:
    """The law N(mean, covariance). Its density is negligible outside ``box``, of shape (2, d)."""

    def __init__(self, mean: Array, covariance: Array) -> None:
        if not np.allclose(covariance, covariance.T) or np.linalg.eigvalsh(covariance)[0] <= 0:
            raise ModelError("initial: the covariance must be symmetric and positive definite.")
        self.mean, self.covariance = mean, covariance
        self.root = np.linalg.cholesky(covariance)
        self.box = mean + np.outer([-9.5, 9.5], np.sqrt(np.diag(covariance)))
        self.error, self.smooth = 0.0, True

    def density(self, nodes: Array) -> Array:
        """Evaluate the density at points of shape (m, d)."""
        z = solve_triangular(self.root, (nodes - self.mean).T, lower=True)
        return np.exp(-(z * z).sum(0) / 2) / np.prod(np.sqrt(2 * np.pi) * np.diag(self.root))

    def sample(self, count: int, generator: np.random.Generator) -> Array:
        """Draw independent points, of shape (count, d)."""
        return self.mean + generator.standard_normal((count, len(self.mean))) @ self.root.T


class UniformStart:
    """The uniform law on ``box``, of shape (2, d)."""

    def __init__(self, box: Array) -> None:
        if not (box[0] < box[1]).all():
            raise ModelError("initial.uniform: each pair must be [a, b] with a < b.")
        self.box, self.mean = box, box.mean(0)
        self.covariance = np.diag((box[1] - box[0]) ** 2 / 12)
        self.error, self.smooth = 0.0, False

    def density(self, nodes: Array) -> Array:
        """Evaluate the density at points (m, d); on a face it has half its value."""
        sides = self.box[1] - self.box[0]
        depth = 0.5 - np.abs(nodes - self.mean) / sides
        return np.heaviside(np.where(np.abs(depth) < 1e-14, 0, depth), 0.5).prod(1) / sides.prod()

    def sample(self, count: int, generator: np.random.Generator) -> Array:
        """Draw independent points, of shape (count, d)."""
        return generator.uniform(self.box[0], self.box[1], (count, len(self.mean)))


class DensityStart:
    """A law with a density proportional to a formula in x, in one or two dimensions.

    ``error`` estimates the relative error of the normalising constant. On a circle the formula is
    read over the ``period`` that is centred at 0.
    """

    def __init__(
        self,
        source: object,
        dimension: int,
        parameters: Mapping[str, float],
        defined: Mapping[str, Node],
        period: float | None,
    ) -> None:
        if dimension > 2:
            raise ModelError("initial: a density formula needs d <= 2. Use mean and covariance.")
        self.formula = parse(source, "initial.density", parameters, dimension, defined)
        self.smooth = all(map(_is_smooth, walk(self.formula)))
        if any(node.kind == "mean" for node in walk(self.formula)):
            raise ModelError("initial.density: E[...] has no meaning here. Use x alone.")
        self._values = {name: np.float64(value) for name, value in {"t": 0, **parameters}.items()}
        self._dimension, self._mass = dimension, 1.0
        self._count = 200_001 if dimension == 1 else 601
        self.box = self._find_box() if period is None else self._one_period(period)
        coarse, fine = (self._on_grid(self._count // k | 1) for k in (3, 1))
        self._mass = float(fine.weights.sum())
        self.error = 3 * abs(coarse.weights.sum() / self._mass - 1)
        self.smooth &= bool(self.error < 1e-11)  # as it is not for sqrt(1 - x^2)
        self.mean, self.covariance = fine.mean, fine.covariance
        self._peak = 1.05 * self.density(fine.nodes).max()
        spread = np.sqrt(np.diag(self.covariance))
        if not np.all(self.box[1] - self.box[0] < 2000 * spread) or self.error > 0.05:
            raise ModelError(
                "initial.density: its tails are too heavy, or its peaks too narrow, "
                "for a grid. Multiply it by a wide Gaussian."
            )

    def density(self, nodes: Array) -> Array:
        """Evaluate the density at points (m, d); it is 0 where the formula has no value."""
        state = {f"x{i + 1}": column for i, column in enumerate(nodes.T)}
        values = np.broadcast_to(evaluate(self.formula, self._values | state), len(nodes))
        if (values < 0).any():
            at = nodes[np.nanargmin(values)].squeeze().tolist()
            raise ModelError(f"initial.density: negative at x = {at}. Write max(0, ...).")
        return np.nan_to_num(values, posinf=1e200) / self._mass

    def sample(self, count: int, generator: np.random.Generator) -> Array:
        """Draw independent points by rejection, of shape (count, d)."""
        kept: list[Array] = []
        while sum(len(part) for part in kept) < count:
            trial = generator.uniform(self.box[0], self.box[1], (2**16, self._dimension))
            kept.append(trial[generator.uniform(0, self._peak, len(trial)) < self.density(trial)])
        return np.concatenate(kept)[:count]

    def _one_period(self, period: float) -> Array:
        x = period * np.linspace(-0.4999, 0.4999, 4099)[:, None]
        here = self.density(x)
        if not here.max() > 0:
            raise ModelError("initial.density: nowhere positive within half a period of 0.")
        values = self._values | {"x1": x[:, 0] + period}
        if not np.allclose(evaluate(self.formula, values), here, 1e-9, 1e-9 * here.max()):
            message = (
                "initial.density: the formula is not periodic, so it is read from "
                f"{-period / 2:.4g} to {period / 2:.4g} and repeated."
            )
            warnings.warn(message, ModelWarning, stacklevel=2)
        return period * np.array([[-0.5], [0.5]])

    def _find_box(self) -> Array:
        """Scan from 1e-4 to 1e7 on either side of 0, then close in on where the mass is."""
        axes = [1e-4 * np.sinh(np.linspace(-26, 26, self._count))] * self._dimension
        for attempt in range(3):
            values = self.density(_product(axes)).reshape([self._count] * self._dimension)
            if not values.max() > 0:
                raise ModelError("initial.density: no positive value was found for |x| < 1e7.")
            found = np.argwhere(values > 1e-18 * values.max())
            ends = np.array([found.min(0) - 2, found.max(0) + 2])
            if attempt == 0 and (ends.min() < 0 or ends.max() >= self._count):
                raise ModelError(
                    "initial.density: it does not decay fast enough. "
                    "Multiply it by a Gaussian, or by step(a - abs(x))."
                )
            ends = ends.clip(0, self._count - 1)
            box = np.array([axis[ends[:, i]] for i, axis in enumerate(axes)]).T
            axes = [np.linspace(low, high, self._count) for low, high in box.T]
        margin = 0.0137 * (box[1] - box[0])
        return box + np.array([-margin, margin])

    def _on_grid(self, count: int) -> Measure:
        cells = (self.box[1] - self.box[0]) / count
        nodes = self.box[0] + cells * _product(
            [np.linspace(0.5, count - 0.5, count)] * self._dimension
        )
        cell = cells.prod()
        return Measure(nodes, cell * self.density(nodes))


class WrappedStart:
    """Another law, wound around a circle. ``box`` is one period, and the density is periodic."""

    def __init__(self, line: GaussianStart | UniformStart | DensityStart, period: float) -> None:
        self.line, self.period = line, period
        self.mean, self.covariance, self.sample = line.mean, line.covariance, line.sample
        self.error, self.smooth = line.error, line.smooth
        self.box: Array = line.box.mean(0) + period * np.array([[-0.5], [0.5]])
        self._turns = math.ceil(np.ptp(line.box) / period / 2 - 0.5 - 1e-9)
        if self._turns > 1000:
            raise ModelError("initial: it covers thousands of periods. Write 'initial: 1'.")

    def density(self, nodes: Array) -> Array:
        """Evaluate the density at points of shape (m, 1)."""
        folded = self.box[0] + (nodes - self.box[0]) % self.period
        turns = range(-self._turns, self._turns + 1)
        return np.sum([self.line.density(folded + k * self.period) for k in turns], axis=0)


Start = GaussianStart | UniformStart | DensityStart | WrappedStart


def _is_smooth(node: Node) -> bool:
    name = node.value if node.kind == "call" else node.kind
    return name != "ceil" and (name not in FUNCTIONS or FUNCTIONS[name].smooth)


def _product(axes: list[Array]) -> Array:
    return np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, len(axes))


def read_initial(
    source: Any,
    dimension: int | None,
    parameters: Mapping[str, float],
    defined: Mapping[str, Node],
    period: float | None,
) -> GaussianStart | UniformStart | DensityStart:
    """Build an initial law from a density formula, or a mapping that describes one."""
    if not isinstance(source, Mapping):
        source = {"density": source}
    spreads = ["covariance", "variance", "sigma", "std"]
    keys = known_keys(source, ["density", "uniform", "mean", *spreads], "initial", ModelError)
    if list(keys) == ["density"]:
        return DensityStart(keys["density"], dimension or 1, parameters, defined, period)
    if list(keys) == ["uniform"]:
        return UniformStart(_read_box(keys["uniform"], dimension, parameters))
    given = [key for key in spreads if key in keys]
    if len(given) != 1 or "density" in keys or "uniform" in keys:
        raise ModelError(
            "initial: give {mean: 0, covariance: 1} or {mean: 0, sigma: 1} for a Gaussian, "
            "{uniform: [0, 1]}, or {density: exp(-x^4)}."
        )
    mean = keys.get("mean", 0)
    mean = mean if is_list(mean) else [mean] * (dimension or 1)
    listed = entries(mean, "initial.mean", dimension or len(mean))
    centre = np.array([parse_number(value, where, parameters) for where, value in listed])
    is_sigma = given[0] in ("sigma", "std")
    shape, listed = noise_entries(keys[given[0]], f"initial.{given[0]}", len(centre), is_sigma)
    values = np.array([parse_number(value, where, parameters) for where, value in listed])
    return GaussianStart(centre, full_matrix(values.reshape(1, *shape), len(centre), is_sigma)[0])


def _read_box(source: Any, dimension: int | None, parameters: Mapping[str, float]) -> Array:
    pairs = source if is_list(source) and any(map(is_list, source)) else [source]
    if len(pairs) != (dimension or len(pairs)) or not all(
        is_list(p) and len(p) == 2 for p in pairs
    ):
        raise ModelError(
            "initial.uniform: give [a, b] in one dimension, and otherwise a pair for each "
            "coordinate, as in [[0, 1], [-1, 1]]."
        )
    return np.array([[parse_number(v, "initial.uniform", parameters) for v in p] for p in pairs]).T
