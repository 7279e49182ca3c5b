"""Refuse coefficients that are wrong from the outset."""

from typing import TYPE_CHECKING

import numpy as np

from companion.errors import ModelError
from companion.measure import Array, Measure

if TYPE_CHECKING:
    from companion.models.model import Model

SINGULAR_KERNEL = (
    "Regularise it with a small parameter eps: write (X - x)/((X - x)^2 + eps^2) for 1/(X - x), "
    "and sqrt((X - x)^2 + eps^2) for abs(X - x) in a logarithm or a denominator."
)


def start_law(model: "Model") -> Measure:
    """Return the starting point, or a few seeded draws from the initial law."""
    generator = np.random.default_rng(0)
    return _even(model.x0[None] if model.initial is None else model.initial.sample(5, generator))


def check_start(model: "Model") -> None:
    """Raise if a coefficient is undefined, negative, asymmetric, or not periodic on a circle."""
    law = start_law(model)
    near = _even(model.x0 + np.random.default_rng(0).normal(size=(4, model.dimension)))
    drift, noise = model.evaluate(0.0, law.nodes, law, plain=True)
    keys = "drift", "sigma" if model.is_sigma else "covariance"
    for index, (key, values) in enumerate(zip(keys, (drift, noise), strict=True)):
        if np.isfinite(values).all():
            continue
        beside = model.evaluate(0.0, law.nodes * 1.001 + 1e-3, law, plain=True)[index]
        if np.isfinite(beside).all() and any(m.kind == "field" for m in model.formulas.means):
            raise ModelError(
                f"{key}: not finite at the start, since the kernel in E[...] is singular at X = x. "
                + SINGULAR_KERNEL
            )
        raise ModelError(
            f"{key}: not finite at the start. Look for a division by 0, "
            "or a root or a logarithm of a negative number."
        )
    if model.period:
        _require_periodic(model, model.period, keys)
    if model.is_sigma:
        return
    if noise.ndim == 3:
        require_symmetric(model.evaluate(model.horizon / 3, near.nodes, near, plain=True)[1])
        noise = np.linalg.eigvalsh(noise).astype(float)
    if noise.min() < -1e-14 * np.abs(noise).max():
        raise ModelError(
            f"covariance: not positive at the start, where its least eigenvalue is "
            f"{noise.min():.3g}. Change it, or give 'sigma' if you meant its square root."
        )


def _even(nodes: Array) -> Measure:
    return Measure(nodes, np.full(len(nodes), 1 / len(nodes)))


def _require_periodic(model: "Model", period: float, keys: tuple[str, str]) -> None:
    """Move the points, and then some atoms of the law, by whole periods."""
    generator = np.random.default_rng(0)
    x, atoms = (period * generator.uniform(-0.5, 0.5, (count, 1)) for count in (512, 32))
    turns = period * generator.integers(-1, 2, atoms.shape)
    for t in model.horizon * np.array([0, 0.3719, 1]):
        before = model.coefficients(t, x, _even(atoms), plain=True)
        for letter, points, law in [("x", x + period, atoms), ("X", x, atoms + turns)]:
            after = model.coefficients(t, points, _even(law), plain=True)
            for key, old, new in zip(keys, before, after, strict=True):
                if np.abs(new - old).max() > 1e-9 * np.abs(old).max():
                    raise ModelError(
                        f"{key}: it changes when {letter} moves by the period {period:.9g}. Use "
                        "periodic functions, such as sin(X - x) with 'period: 2*pi', or remove "
                        "'period'."
                    )


def require_symmetric(matrices: Array) -> None:
    gaps = np.nan_to_num(np.abs(matrices - matrices.transpose(0, 2, 1)), posinf=0)
    if gaps.max() > 1e-12 * np.nan_to_num(np.abs(matrices), posinf=0).max():
        _, i, j = np.unravel_index(gaps.argmax(), gaps.shape)
        raise ModelError(
            f"covariance: not symmetric. Make entries [{i + 1}][{j + 1}] and [{j + 1}][{i + 1}] "
            "equal, or give 'sigma' if you meant a square root."
        )
