"""The shapes that a drift and a noise may take, as lists of formulas and as arrays."""

from collections.abc import Callable
from typing import Any

import numpy as np

from companion.errors import ModelError
from companion.measure import Array, Measure, as_points

Entries = list[tuple[str, Any]]  # each formula, after the place that an error should name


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
    shape = result.shape
    if shape[:1] != (count,):
        result = np.broadcast_to(result, (count, *shape))
    each = result.shape[1:]
    if key == "drift":
        fits, expected = each == (d,) or (each == () and (d == 1 or not shape)), f"({count}, {d})"
    else:
        wide = key == "sigma" and len(each) == 2 and each[0] == d
        fits, expected = wide or each in [(), (d,), (d, d)], f"({count}, {d}, {d})"
    if not fits:
        raise ModelError(
            f"{key}: the function returned shape {shape} for x of shape {as_points(x).shape}; "
            f"expected shape {f'({count},)' if d == 1 else expected}."
        )
    if key == "drift":
        result = np.broadcast_to(result.reshape(count, -1), (count, d))
    return np.array(result, dtype=float)
