"""The shapes that a drift and a noise may take, as lists of formulas and as arrays."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from companion.errors import ModelError
from companion.formulas.parser import parse_number
from companion.measure import Array, Measure, as_points

Entries = list[tuple[str, Any]]  # each formula, after the place that an error should name
_SYMMETRY = 1e-12  # of the largest entry: two ways to write one formula differ by rounding


def is_list(value: object) -> bool:
    """Tell whether a value is a list, a tuple or an array with an axis."""
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def entries(source: Any, key: str, length: int) -> Entries:
    """List the entries of a vector; a single one needs no brackets."""
    if not is_list(source):
        if length == 1:
            return [(key, source)]
        raise ModelError(
            f"{key}: wrong shape. Got one formula, expected a list of {length}, "
            "one for each coordinate."
        )
    if len(source) != length:
        raise ModelError(
            f"{key}: wrong shape. Got a list of {len(source)}, expected {length}. Inside a "
            "YAML [...] list, put quotes around a formula with brackets or commas."
        )
    return [(f"{key}[{i + 1}]", value) for i, value in enumerate(source)]


def noise_entries(
    source: Any, key: str, dimension: int, is_sigma: bool
) -> tuple[tuple[int, ...], Entries]:
    """Return the shape of a noise, (), (d,) or (d, m), and its entries row by row."""
    if not is_list(source):
        return (), [(key, source)]
    rows = entries(source, key, dimension)
    if not any(is_list(row) for _, row in rows):
        return (dimension,), rows
    columns = max(1, len(source[0])) if is_sigma and is_list(source[0]) else dimension
    return (dimension, columns), [e for where, row in rows for e in entries(row, where, columns)]


def numbers(listed: Entries, parameters: Mapping[str, float]) -> Array:
    """Return the values of entries that may use the parameters, and neither t nor x."""
    return np.array([parse_number(value, where, parameters) for where, value in listed])


def full_matrix(noise: Array, dimension: int, is_sigma: bool) -> Array:
    """Return Sigma, of shape (m, d, d), from a noise of shape (m,), (m, d) or (m, d, k)."""
    if noise.ndim == 3:
        return noise @ noise.transpose(0, 2, 1) if is_sigma else noise
    diagonal = (noise * noise if is_sigma else noise).reshape(len(noise), -1, 1)
    return diagonal if dimension == 1 else np.where(np.eye(dimension, dtype=bool), diagonal, 0.0)


def call_function(
    function: Callable[..., Any], key: str, t: float, x: Array, law: Measure
) -> Array:
    """Call a user's ``f(t, x, law)``, and give its result a first axis over the points."""
    count, d = x.shape
    if count == d > 1:  # one more point tells shape (m, d) from shape (d, d)
        return call_function(function, key, t, np.concatenate([x, x[:1]]), law)[:count]
    result = np.asarray(function(t, as_points(x).copy(), law))
    if result.dtype.kind not in "fiub":
        raise ModelError(f"{key}: the function must return real numbers, not {result.dtype}.")
    returned = result.shape
    if returned[:1] != (count,):  # one value for all the points
        result = np.broadcast_to(result, (count, *returned))
    if returned and not _fits(key, result.shape[1:], d):
        expected = (count,) if d == 1 else (count, d) if key == "drift" else (count, d, d)
        raise ModelError(
            f"{key}: the function returned shape {returned} for x of shape {as_points(x).shape}; "
            f"expected shape {expected}."
        )
    if key == "drift":
        result = np.broadcast_to(result.reshape(count, -1), (count, d))
    result = np.array(result, dtype=float)
    if key == "covariance" and result.ndim == 3:
        require_symmetric(result)
    return result


def _fits(key: str, shape: tuple[int, ...], d: int) -> bool:
    """Tell whether a coefficient may have this shape at one point."""
    if key == "drift":
        return shape == (d,) or (shape == () and d == 1)
    return shape in [(), (d,), (d, d)] or (key == "sigma" and shape[:-1] == (d,))


def require_symmetric(matrices: Array) -> None:
    """Raise unless the matrices (m, d, d) are symmetric wherever they are finite."""
    gaps = np.nan_to_num(np.abs(matrices - matrices.transpose(0, 2, 1)), posinf=0)
    if gaps.max() > _SYMMETRY * np.nan_to_num(np.abs(matrices), posinf=0).max():
        _, i, j = np.unravel_index(gaps.argmax(), gaps.shape)
        raise ModelError(
            f"covariance: not symmetric. Make entries [{i + 1}][{j + 1}] and [{j + 1}][{i + 1}] "
            "equal, or give 'sigma' if you meant a square root."
        )
