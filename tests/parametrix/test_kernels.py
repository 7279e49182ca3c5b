"""The pointwise objects, against their definitions."""

import itertools
import math

import numpy as np
import pytest
import sympy as sp
from oracles import PLANE_POINTS

import companion as mv
from companion import parametrix as px
from companion.parametrix.chains import BEST_HARD_CONSTANT


@pytest.mark.parametrize("d", [1, 2])
def test_h_is_the_symbolic_derivative_in_4_12(d):
    u, s, t = sp.Symbol("u"), sp.Rational(1, 5), sp.Rational(9, 10)
    x, y = (sp.Matrix(sp.symbols(f"{letter}1:{d + 1}")) for letter in "xy")

    def drift(u, z):
        return sp.Matrix([sp.sin(z[-1]) + u, u * sp.cos(z[0])][:d])

    def covariance(u, z):
        mixed = u * sp.sin(z[0] + z[-1]) / 5
        return sp.Matrix([[1 + u * sp.cos(z[0]) / 3, mixed], [mixed, 1 + sp.sin(z[-1]) / 4]])[
            :d, :d
        ]

    gap = y - x - drift(u, y).integrate((u, s, t))
    spread = covariance(u, y).integrate((u, s, t))
    frozen = sp.exp(-(gap.T * spread.adjugate() * gap)[0] / (2 * spread.det())) / sp.sqrt(
        (2 * sp.pi) ** d * spread.det()
    )
    db, dsigma = drift(s, x) - drift(s, y), covariance(s, x) - covariance(s, y)
    kernel = sum(db[i] * frozen.diff(x[i]) for i in range(d))
    kernel += sum(dsigma[i, j] * frozen.diff(x[i], x[j]) / 2 for i in range(d) for j in range(d))

    time = sp.Symbol("t")
    texts = [[str(entry) for entry in row] for row in covariance(time, x).tolist()]
    flow = mv.limit_flow(
        mv.Model(x0=[0] * d, drift=[str(b) for b in drift(time, x)], covariance=texts)
    )
    starts, ends = PLANE_POINTS[:10, :d], PLANE_POINTS[10:20, :d]
    for ours, exact in [(px.frozen_density, frozen), (px.continuous_kernel, kernel)]:
        expected = sp.lambdify([*x, *y], exact)(*starts.T, *ends.T)
        assert ours(flow, 0.2, 0.9, starts, ends) == pytest.approx(expected, abs=1e-13)


@pytest.mark.parametrize("name", ["kuramoto", "opinion", "plane"])
def test_h_n_is_the_integral_in_4_16(name):
    model = mv.load_model(name)
    d, euler, h = model.dimension, mv.euler_flow(model, 4), 0.25
    x, y = PLANE_POINTS[:1, :d], PLANE_POINTS[2:3, :d]
    z = x + 0.1 * (np.indices((101,) * d).reshape(d, -1).T - 50)

    def one_step(frozen_at):
        b, sigma = euler.coefficients(h, frozen_at)
        return px.gaussian_density(x + h * b, np.repeat(h * sigma, len(z), 0), z)

    integral = (
        0.1**d * (one_step(x) - one_step(y)) @ px.discrete_frozen_density(euler, 2, 4, z, y) / h
    )
    assert px.discrete_kernel(euler, 1, 4, x, y) == pytest.approx(integral, abs=1e-13)


@pytest.mark.parametrize(("j", "shifted"), [(0, 1), (2, 3), (3, 3)])
def test_k_n_differentiates_the_shifted_density(j, shifted):
    euler, x, y, e = mv.euler_flow(mv.load_model("kuramoto"), 4), 0.2, 0.9, 1e-4
    left, middle, right = px.discrete_frozen_density(euler, shifted, 4, [x - e, x, x + e], y)
    db, dsigma = (
        -np.diff(part.ravel())[0] for part in euler.coefficients(j / 4, np.array([[x], [y]]))
    )
    expected = db * (right - left) / (2 * e) + dsigma * (right - 2 * middle + left) / (2 * e**2)
    assert px.auxiliary_kernel(euler, j, 4, x, y) == pytest.approx(expected, abs=1e-7)


def test_the_frozen_density_along_euler_laws_uses_their_interpolation():
    """With b = E[X] the interpolated mean is piecewise linear, so (5.10) is a trapezoid sum."""
    euler = mv.euler_flow(mv.Model(x0=1, drift="E[X]", sigma=1), 4)
    mean = px.frozen_moments(euler, 0, 1, np.zeros((1, 1)))[0]
    assert mean.item() == pytest.approx(np.trapezoid(1.25 ** np.arange(5), dx=0.25), abs=1e-11)


def test_the_grid_kernel_floors_both_times():
    limit = mv.limit_flow(mv.load_model("kuramoto"))
    assert px.grid_kernel(limit, 4, 0.3, 0.9, 0, 1) == px.continuous_kernel(limit, 0.25, 0.75, 0, 1)
    assert px.grid_kernel(limit, 4, 0.3, 0.45, 0, 1) == 0
    with pytest.raises(mv.InputError, match="0 <= s < t <= 1"):
        px.continuous_kernel(limit, 0.5, 0.5, 0, 1)


@pytest.mark.parametrize(("r", "gap"), [(1, 1), (1, 7), (2, 7), (3, 9), (5, 6), (6, 6), (4, 3)])
def test_chain_sums_equal_enumeration(r, gap):
    n = 12
    widths = [
        np.sqrt(np.diff([*chain, gap]) / n) for chain in itertools.combinations(range(gap), r)
    ]
    assert px.chain_sum(r, gap, n) == pytest.approx(
        sum(1 / w.prod() for w in widths) / n**r, rel=1e-12
    )
    for m in range(r):
        hard = sum(1 / (w.prod() * w[m] ** 2) for w in widths) / n ** (r + 1)
        assert px.hard_chain_sum(r, gap, n) == pytest.approx(hard, rel=1e-12)


def test_chain_sums_of_a_million_steps_approach_their_best_constants():
    direct = math.fsum(np.arange(1.0, 10**6 + 1) ** -0.5) / 1000
    assert px.chain_sum(1, 10**6) == pytest.approx(direct, rel=1e-12)
    assert 0.99 < px.chain_constant(4, 10**6) < 1
    assert 0.99 < px.hard_chain_constant(4, 10**6) / BEST_HARD_CONSTANT < 1
