"""The Euler and limit densities, against dense quadrature, a kernel estimate and py-pde."""

from typing import Any

import numba
import numpy as np
import pde
from scipy import interpolate, stats

import companion as mv
from benchmarks.kuramoto import ALIGNMENT, MODEL, X0, K, at_particles, coefficients, numpy_particles
from benchmarks.timing import best, duration, ratio, table

Y = np.linspace(-3, 4, 201)


def dense_quadrature(n: int, spacing: float = 0.7, reach: float = 7.5) -> Any:
    """Chapman-Kolmogorov by the trapezoid rule; the spacing is in units of sqrt(c0 h)."""
    cell = spacing * np.sqrt(0.5 / n)
    grid, x, weights = np.arange(X0 - reach, X0 + reach, cell), np.array([X0]), np.ones(1)
    for k in range(n):
        sine, cosine = np.sin(x), np.cos(x)
        drift, covariance = coefficients(k / n, sine, cosine, weights @ sine, weights @ cosine)
        gaps = (grid if k < n - 1 else Y)[:, None] - (x + drift / n)
        density = np.exp(gaps**2 * (-n / (2 * covariance))) @ (
            weights / np.sqrt(2 * np.pi * covariance / n)
        )
        x, weights = grid, cell * density
    return density


class FokkerPlanck(pde.PDEBase):
    """The equation of the limit density, with a compiled right side as py-pde advises."""

    def evolution_rate(self, state: Any, t: float = 0) -> Any:
        sine, cosine = np.sin(state.grid.axes_coords[0]), np.cos(state.grid.axes_coords[0])
        means = ((state * wave).integral for wave in (sine, cosine))
        drift, covariance = coefficients(t, sine, cosine, *means)
        flux = (state * drift).gradient({"value": 0})[0]
        return (state * covariance).laplace({"value": 0}) / 2 - flux

    def make_evolution_rate(self, state: Any, backend: Any) -> Any:
        grid = state.grid
        laplace, gradient = (
            grid.make_operator(name, {"value": 0}, backend=backend)
            for name in ("laplace", "gradient")
        )
        sine, cosine, cell = (
            np.sin(grid.axes_coords[0]),
            np.cos(grid.axes_coords[0]),
            grid.discretization[0],
        )

        @numba.njit(fastmath=True)
        def rate(p: Any, t: float) -> Any:
            s, c = cell * (p @ sine), cell * (p @ cosine)
            drift = (K * s + 0.5 * np.cos(t)) * cosine - (K * c + 0.5 * np.sin(t)) * sine
            covariance = 1 + (0.3 + ALIGNMENT * s) * sine + ALIGNMENT * c * cosine
            return laplace(p * covariance) / 2 - gradient(p * drift)[0]

        return rate


def finite_differences() -> tuple[float, Any]:
    """Time py-pde's compiled stepper alone. A short Euler step stands in for the point mass."""
    grid, begin = pde.CartesianGrid([(X0 - 6, X0 + 6)], 1024), 5e-4
    x, (drift, covariance) = grid.axes_coords[0], at_particles(0, np.array([X0]))
    start = pde.ScalarField(
        grid, stats.norm(X0 + begin * drift, np.sqrt(begin * covariance)).pdf(x)
    )
    steps = np.ceil(1.5 / grid.discretization[0] ** 2)  # the stability limit, as Sigma <= 1.5
    solver = pde.solvers.EulerSolver(FokkerPlanck(), backend="numba", adaptive=False)
    stepper = solver.make_stepper(start, (1 - begin) / steps)

    def run() -> Any:
        state = start.copy()
        stepper(state, begin, 1.0)
        return state.data

    run()
    time, density = best(run)
    return time, interpolate.CubicSpline(x, density)(Y)


def extrapolated_limit() -> Any:
    """The limit density by a route that `limit_flow` does not take."""
    steps = 2 ** np.arange(3, 10)
    values = [mv.euler_flow(MODEL, int(n)).density(Y) for n in steps]
    return interpolate.barycentric_interpolate(1 / steps, values, 0)


def main() -> None:
    jobs = [
        (
            "Euler density, n = 256",
            lambda: mv.euler_flow(MODEL, 256),
            "dense NumPy quadrature",
            lambda: best(lambda: dense_quadrature(256)),
            dense_quadrature(256, 0.6, 9),
        ),
        (
            "Euler density, n = 64",
            lambda: mv.euler_flow(MODEL, 64),
            "1e6 NumPy particles, `gaussian_kde`",
            lambda: best(lambda: stats.gaussian_kde(numpy_particles(64, 10**6))(Y)),
            dense_quadrature(64, 0.6, 9),
        ),
        (
            "Limit density",
            lambda: mv.limit_flow(MODEL),
            "py-pde, 1024 cells",
            finite_differences,
            extrapolated_limit(),
        ),
    ]
    rows = []
    for job, flow, peer, run_peer, exact in jobs:
        ours, theirs = best(lambda flow=flow: flow().density(Y)), run_peer()  # type: ignore[misc]
        cells = [[duration(time), f"{np.abs(p - exact).max():.0e}"] for time, p in (ours, theirs)]
        rows.append([job, *cells[0], peer, *cells[1], ratio(theirs[0], ours[0])])
    table(["job", "ours", "error", "peer", "its time", "its error", "speed-up"], rows)


if __name__ == "__main__":
    main()
