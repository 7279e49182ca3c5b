"""The error budget of Section 6."""

from functools import partial

import numpy as np
import pytest
from oracles import SMOOTH

import companion as mv
from companion import parametrix as px
from companion.parametrix.quadrature import gauss

MODELS = {name: mv.load_model(name) for name in SMOOTH}
KURAMOTO = MODELS["kuramoto"]


@pytest.mark.parametrize(
    ("name", "n"), [("kuramoto", 1), ("kuramoto", 24), *((name, 4) for name in SMOOTH)]
)
def test_the_budget_closes(name, n):
    table = mv.error_budget(MODELS[name], n, np.linspace(-2, 3, 11)).table()
    pieces = table[["kernel_swap", "convolution_swap", "tail", "replacement_a", "replacement_b"]]
    assert (pieces.sum(axis=1) - table["difference"]).abs().max() < 1e-9
    assert table["difference"].abs().max() > 1e-3


def test_the_terms_meet_the_reference():
    budget = mv.error_budget(KURAMOTO, 8, 0.5)
    assert budget.A[:4, 0] == pytest.approx([0.331811, 0.117284, 0.065506, 0.020501], abs=6e-7)
    assert budget.B[:4, 0] == pytest.approx([0.331811, 0.118831, 0.075910, 0.016876], abs=6e-7)
    assert budget.C[:4, 0] == pytest.approx([0.331811, 0.119465, 0.069834, 0.015986], abs=6e-7)


def test_the_pieces_that_cancel_in_the_total_equal_their_definitions():
    n, y, limit, euler = 3, 1.1, mv.limit_flow(KURAMOTO), mv.euler_flow(KURAMOTO, 3)
    budget, c, g = mv.error_budget(KURAMOTO, n, y), 0.0, 0.0
    for i in range(n):
        for node, weight in zip(*gauss(16), strict=True):
            u = (i + node**2) / n
            z = 0.5 + np.sqrt(u) * np.linspace(-12, 12, 161)
            masses = 2 * node * weight / n * (z[1] - z[0]) * px.frozen_density(limit, 0, u, 0.5, z)
            c += masses @ px.auxiliary_kernel(euler, i, n, z, y)
            g += masses @ px.grid_kernel(limit, n, u, 1, z, y)
    assert (budget.C[1, 0], budget.G[1, 0]) == pytest.approx((c, g), abs=1e-10)

    def on_grid(f):
        return lambda j, k, x, z: f(limit, j / n, k / n, x, z)

    f = px.grid_convolve(
        on_grid(px.frozen_density), on_grid(px.continuous_kernel), 0, n, 0.5, y, 1 / n
    )
    assert budget.F[1, 0] == pytest.approx(f, abs=1e-10)


def test_replacement_b_over_two_steps():
    limit, euler = mv.limit_flow(KURAMOTO), mv.euler_flow(KURAMOTO, 2)

    def gap(j, k, x, y):
        return px.discrete_frozen_density(euler, j, k, x, y) - px.frozen_density(
            limit, j / 2, k / 2, x, y
        )

    first = px.grid_convolve(
        gap, partial(px.auxiliary_kernel, euler), 0, 2, 0.5, 1.1, 0.5, density=False
    )
    assert mv.error_budget(KURAMOTO, 2, 1.1).replacement_b == pytest.approx(
        gap(0, 2, 0.5, 1.1) + first, abs=1e-11
    )
