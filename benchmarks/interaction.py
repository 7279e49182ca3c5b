"""The mean of a non-separable kernel at every particle, against the direct sum in Numba."""

from functools import partial
from typing import Any

import numba
import numpy as np

import companion as mv
from benchmarks.timing import best, duration, ratio, table
from companion.measure import Measure

SIZE = 10**5
KERNELS = {
    "(X - x)*exp(-(X - x)^2/2)": lambda u: u * np.exp(-u * u / 2),
    "1/(1 + (X - x)^2)": lambda u: 1 / (1 + u * u),
}


def direct_sum(function: Any) -> Any:
    """Compile the double loop, parallel and with fast arithmetic."""
    kernel = numba.njit(function, fastmath=True, error_model="numpy")

    @numba.njit(parallel=True, fastmath=True, error_model="numpy")
    def means(x: Any) -> Any:
        out = np.empty_like(x)
        for i in numba.prange(len(x)):
            total = 0.0
            for j in range(len(x)):
                total += kernel(x[j] - x[i])
            out[i] = total / len(x)
        return out

    means(np.zeros(2))
    return means


def ours(formula: str, x: Any) -> tuple[float, Any]:
    """Time the drift of a model that consists of the kernel's mean."""
    model, law = mv.Model(0, f"E[{formula}]", 1), Measure(x[:, None], np.full(len(x), 1 / len(x)))
    return best(lambda: model.evaluate(0.0, law.nodes, law)[0][:, 0])


def main() -> None:
    x = np.random.default_rng(0).normal(size=10 * SIZE)
    rows = []
    for formula, function in KERNELS.items():
        (time, found), (larger, _) = ours(formula, x[:SIZE]), ours(formula, x)
        peer, exact = best(partial(direct_sum(function), x[:SIZE]))
        error = f"{np.abs(found - exact).max():.0e}"
        rows.append(
            [
                f"`{formula}`",
                duration(time),
                error,
                duration(peer),
                ratio(peer, time),
                duration(larger),
            ]
        )
    table(["kernel", "ours", "largest error", "direct sum", "speed-up", "ours at N = 1e6"], rows)


if __name__ == "__main__":
    main()
