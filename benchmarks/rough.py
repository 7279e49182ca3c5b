"""The limit density on rough and long problems, against py-pde at the same accuracy."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np
import pde
from scipy import stats

import companion as mv
from benchmarks.timing import best, duration, ratio, table

TARGET = 1e-6  # of the peak
LONGEST = 30.0  # seconds, beyond which py-pde's grid is not refined


class Case(NamedTuple):
    """A model for us; for the peer, a box, its drift given p and x, and the start on its cells."""

    definition: dict[str, Any]
    reach: float
    drift: Callable[[Any], Callable[[Any], Any]]
    start: Callable[[Any], Any]


def towards_mean(own: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def prepare(x: Any) -> Any:
        field, cell = own(x), x[1] - x[0]
        return numba.njit(lambda p: field + cell * (p @ x), fastmath=True)

    return prepare


def bounded(x: Any) -> Any:
    """The kernel's weights on the cells, by the trapezoid rule with the jump on a node."""
    cell = x[1] - x[0]
    half = round(0.5 / cell)
    weights = 8 * cell**2 * np.arange(half, -half - 1, -1.0)
    weights[[0, -1]] /= 2
    return numba.njit(lambda p: np.convolve(p, weights)[half:-half], fastmath=True)


NORMAL = {"initial": {"mean": 0, "std": 1}, "sigma": 1}
CASES = {
    "kinked drift": Case(
        NORMAL | {"drift": "2*max(1 - abs(x), 0) + E[X] - x"},
        6,
        towards_mean(lambda x: 2 * np.maximum(1 - abs(x), 0) - x),
        stats.norm.pdf,
    ),
    "kernel with a jump": Case(
        mv.load_model("bounded_confidence").definition, 8, bounded, stats.norm(0, 1.5).pdf
    ),
    "uniform start": Case(
        {"initial": {"uniform": [0, 1]}, "drift": "E[X] - x", "sigma": 1},
        5,
        towards_mean(np.negative),
        stats.uniform.pdf,
    ),
    "cubic drift, T = 200": Case(
        mv.load_model("dawson").definition | {"x0": None, "initial": {"mean": 1, "std": 0.25}},
        3,
        towards_mean(lambda x: -(x**3)),
        stats.norm(1, 0.25).pdf,
    ),
}


def peer(case: Case, model: mv.Model, per_unit: int) -> tuple[float, Any, Any]:
    """Time py-pde's compiled stepper alone, with explicit steps at the stability limit."""
    grid = pde.CartesianGrid([(-case.reach, case.reach)], int(2 * case.reach * per_unit))
    x, start = grid.axes_coords[0], mv.Law(np.zeros(1), np.ones(1))
    variance, drift = model.coefficients(0, start.nodes, start)[1].item(), case.drift(x)

    class Equation(pde.PDEBase):
        def evolution_rate(self, state: Any, t: float = 0) -> Any:
            flux = (state * drift(state.data)).gradient({"value": 0})[0]
            return variance / 2 * state.laplace({"derivative": 0}) - flux

        def make_evolution_rate(self, state: Any, backend: Any) -> Any:
            laplace = grid.make_operator("laplace", {"derivative": 0}, backend=backend)
            gradient = grid.make_operator("gradient", {"value": 0}, backend=backend)
            return numba.njit(
                lambda p, t: variance / 2 * laplace(p) - gradient(p * drift(p))[0], fastmath=True
            )

    state = pde.ScalarField(grid, case.start(x))
    step = model.horizon / np.ceil(1.05 * model.horizon * variance * per_unit**2)
    solver = pde.solvers.EulerSolver(Equation(), backend="numba", adaptive=False)
    stepper = solver.make_stepper(state, step)
    stepper(state.copy(), 0.0, step)
    begin = time.perf_counter()
    stepper(state, 0.0, model.horizon)
    return time.perf_counter() - begin, x, state.data


def main() -> None:
    rows = []
    for name, case in CASES.items():
        model = mv.load_model(case.definition)
        ours, flow = best(lambda model=model: mv.limit_flow(model))  # type: ignore[misc]
        per_unit = 64
        while True:  # its error goes as the square of the cell, and its time as the cube
            theirs, x, p = peer(case, model, per_unit)
            error = np.abs(p - flow.density(x)).max() / flow.peak
            factor = min(1.02 * (error / TARGET) ** 0.5, 0.95 * (LONGEST / theirs) ** (1 / 3), 4)
            if error <= TARGET or factor < 1.01:
                break
            per_unit = 2 * int(np.ceil(per_unit * factor / 2))
        cells = [duration(ours), f"{flow.error / flow.peak:.0e}", len(x), duration(theirs)]
        rows.append([name, *cells, f"{error:.0e}", ratio(theirs, ours)])
    table(
        ["problem", "ours", "our bound", "py-pde's cells", "its time", "its error", "speed-up"],
        rows,
    )


if __name__ == "__main__":
    main()
