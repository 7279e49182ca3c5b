"""The pointwise bounds of Lemmas 4.1 and 5.1 to 5.6, as suprema over sampled x and y."""

from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from companion.errors import AccuracyError
from companion.flow.base import Flow
from companion.flow.cache import remembered, shared_euler, shared_limit
from companion.measure import Array
from companion.models.loading import load_model
from companion.models.model import Model
from companion.parametrix import (
    auxiliary_kernel,
    continuous_kernel,
    discrete_frozen_density,
    discrete_kernel,
    frozen_density,
    gaussian_weight,
)
from companion.parametrix.start import require_point_start
from companion.studies.norms import noise_size, require_line
from companion.studies.orders import step_list

#: A function with the signature of `continuous_kernel`.
Kernel = Callable[[Flow, float, float, Array, Array], Array]
ARROWS = ["frozen", "lattice", "flow", "timing", "combined"]


def kernel_weight(model: Model) -> float:
    """Return the constant c = 4 C0 of the weight in every pointwise bound."""
    return 4 * noise_size(model)


def _pairs(model: Model, rho: float) -> tuple[Array, Array, Array]:
    """Return starts x around x0, ends y within eight widths of each, and the weight at y - x."""
    width = noise_size(require_point_start(require_line(model))) ** 0.5
    x = np.repeat(model.x0 + width * model.horizon**0.5 * np.linspace(-2, 2, 9), 65)
    gap = np.tile(rho * width * np.linspace(-8, 8, 65), 9)
    frozen = frozen_density(shared_limit(model), 0, rho**2, x, x + gap)
    if frozen.max() * rho * width < 1e-3:
        raise AccuracyError(
            "the drift carries the Gaussians beyond the eight widths that are sampled."
        )
    return x, x + gap, gaussian_weight(gap, kernel_weight(model), rho)


@remembered
def kernel_table(model: Model, kernel: Kernel = continuous_kernel) -> pd.DataFrame:
    """Measure (4.19): the supremum of rho |H| / phi, on intervals that end at T and shrink."""
    limit, horizon, rows = shared_limit(require_line(model)), model.horizon, []
    for rho in horizon**0.5 * 2.0 ** -np.arange(8):
        x, y, phi = _pairs(model, rho)
        values = kernel(limit, max(0, horizon - rho**2), horizon, x, y)
        rows.append([rho, rho * np.abs(values / phi).max()])
    return pd.DataFrame(rows, columns=["rho", "kernel_size"])


def kernels_at(model: Model, n: int, j: int, x: Array, y: Array) -> dict[str, Array]:
    """Return the four kernels of (5.7) from step j to step n."""
    euler, limit, s = shared_euler(model, n), shared_limit(model), j * model.horizon / n
    return {
        "H": continuous_kernel(limit, s, model.horizon, x, y),
        "H_flow": continuous_kernel(euler, s, model.horizon, x, y),
        "K_n": auxiliary_kernel(euler, j, n, x, y),
        "H_n": discrete_kernel(euler, j, n, x, y),
    }


@remembered
def arrow_table(
    model: Model, steps: Iterable[int], kernel: Kernel = continuous_kernel
) -> pd.DataFrame:
    """Measure each difference in Lemmas 5.1 to 5.5, over phi, at k = n and several k - j.

    The columns are ``frozen`` (5.1), ``lattice`` (5.2), ``flow`` (5.3), ``timing`` (5.4) and
    ``combined`` (5.5). Each has a twin such as ``lattice_constant``, divided by the lemma's power
    of h and rho. ``discrete_size`` is rho (|K_n| + |H_n|) / phi of Lemma 5.6.
    """
    limit, horizon, rows = shared_limit(require_line(model)), model.horizon, []
    for n in step_list(steps):
        euler = shared_euler(model, n)
        for gap in sorted({n, *(2**i for i in range(n.bit_length()))}):
            j, h, rho = n - gap, euler.step, (gap * euler.step) ** 0.5
            x, y, phi = _pairs(model, rho)
            exact, flow, k_n, h_n = kernels_at(model, n, j, x, y).values()
            if kernel is not continuous_kernel:
                exact = kernel(limit, j * h, horizon, x, y)
            frozen = discrete_frozen_density(euler, j, n, x, y)
            frozen -= frozen_density(limit, j * h, horizon, x, y)
            gaps = [frozen, h_n - k_n, exact - flow, flow - k_n, exact - k_n]
            sizes = np.abs(np.array(gaps) / phi).max(1)
            easy, hard = h**0.5 / rho, h / rho**3
            bounds = [h**0.5, easy + hard, easy, easy + hard, easy + hard]
            size = rho * ((np.abs(k_n) + np.abs(h_n)) / phi).max()
            rows.append([n, gap, rho, *sizes, *(sizes / bounds), size])
    names = [*ARROWS, *(f"{name}_constant" for name in ARROWS), "discrete_size"]
    table = pd.DataFrame(rows, columns=["n", "gap", "rho", *names])
    table.attrs["noise"] = (1e-10 + limit.error / limit.peak) * max(1, table["discrete_size"].max())
    return table


def diagonal_table(model: Model, n: int, longest: int = 32) -> pd.DataFrame:
    """Return `arrow_table` for a large n, at k = ``longest`` and 2 <= k - j <= k."""
    short = load_model(model.definition | {"horizon": longest * model.horizon / n})
    return arrow_table(short, [longest]).assign(n=n).query("gap > 1")
