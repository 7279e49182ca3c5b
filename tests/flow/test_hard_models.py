"""Hard models are accurate, or say how inaccurate they are, or are refused."""

import numpy as np
import oracles
import pytest
from oracles import bulk, linear, linear_euler, linear_limit
from scipy import stats

import companion as mv


@pytest.mark.parametrize(
    "settings",
    [
        {"x0": 1e4},
        {"push": 300, "a": 0, "b": 0},
        {"s": 0.01},
        {"s": 10},
        {"horizon": 0.01},
        {"horizon": 20},
        {"horizon": 0.01, "s": 0.01},
        {"a": 1, "horizon": 5},
        {"a": -20, "b": 15, "x0": 3},
    ],
    ids=str,
)
def test_extreme_gaussian_models(settings):
    model, t = linear(**settings), settings.get("horizon", 1)
    pairs = [
        (mv.euler_flow(model, 32), linear_euler(model, 32, t)),
        (mv.limit_flow(model), linear_limit(model, t)),
    ]
    for flow, exact in pairs:
        miss = abs(flow.density(bulk(exact)) - exact.pdf(bulk(exact))).max()
        assert miss <= flow.error
        assert miss < 1e-7


def test_a_double_well_settles_into_its_gibbs_law():
    model = mv.load_model(
        {"x0": 0, "drift": "x - x^3 + 0.2*(E[X] - x)", "sigma": 0.7, "horizon": 20}
    )
    y = np.linspace(-3, 3, 601)
    gibbs = np.exp((0.8 * y**2 - y**4 / 2) / 0.49)
    assert mv.limit_flow(model).density(y) == pytest.approx(
        gibbs / np.trapezoid(gibbs, y), abs=1e-9
    )


def test_a_law_that_splits_in_two():
    """The drift a tanh(a x) gives an even mixture of Brownian motions with drifts a and -a."""
    y = np.linspace(-20, 20, 201)
    flow = mv.limit_flow(mv.load_model({"x0": 0, "drift": "3*tanh(3*x)", "sigma": 1, "horizon": 4}))
    miss = abs(flow.density(y) - (stats.norm.pdf(y, 12, 2) + stats.norm.pdf(y, -12, 2)) / 2).max()
    assert miss <= flow.error < 1e-8


def test_burgers_meets_cole_hopf():
    flow, y = mv.limit_flow(mv.load_model("burgers")), np.linspace(-2, 3, 51)
    assert oracles.burgers(np.array([0, 0.5])) == pytest.approx([0.461827, 0.561732], abs=1e-6)
    assert abs(flow.density(y) - oracles.burgers(y)).max() <= flow.error < 1e-8


def test_two_steps_across_a_jump_in_the_drift():
    model, y = mv.load_model({"x0": 0.3, "drift": "-sign(x)", "sigma": 1}), np.linspace(-3, 3, 601)

    # Two steps: a Gaussian cut at 0, each half moved and convolved with another Gaussian.
    def half(side):
        z = y + side / 2
        return stats.norm.pdf(z, -0.2, 1) * stats.norm.cdf(side * (z - 0.2))

    euler = mv.euler_flow(model, 2)
    assert abs(euler.density(y) - half(1) - half(-1)).max() <= euler.error < 1e-8


def test_a_uniform_start_is_covered_by_its_error():
    model, y = (
        mv.load_model({"initial": "step(1 - abs(x))", "drift": 0, "sigma": 1}),
        np.linspace(-4, 4, 81),
    )
    exact = (stats.norm.cdf(y + 1) - stats.norm.cdf(y - 1)) / 2
    for flow in mv.euler_flow(model, 4), mv.limit_flow(model):
        assert abs(flow.density(y) - exact).max() <= flow.error < 1e-8


def test_noise_that_vanishes_where_the_law_does_not_go():
    flow = mv.limit_flow(mv.load_model({"x0": 1, "drift": "0.1*x", "sigma": "0.2*x"}))
    y = np.linspace(0.1, 4, 40)
    assert abs(flow.density(y) - stats.lognorm.pdf(y, 0.2, scale=np.exp(0.08))).max() <= flow.error


def test_lost_mass_is_reported_and_not_put_back():
    model = mv.load_model(mv.load_model("double_well").definition | {"horizon": 20})
    with pytest.warns(mv.AccuracyWarning, match="left the grid"):
        flow = mv.euler_flow(model, 64)
    assert 1e-7 < flow.lost_mass < flow.error
    assert flow.law(20).weights.sum() < 1 - 1e-7
    with pytest.raises(mv.AccuracyError, match="blows up"):
        mv.euler_flow(model, 8)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"covariance": "x^2"}, "covariance: not positive at t = 0"),
        ({"covariance": "1 - x"}, "covariance: not positive at t ="),
        ({"drift": "log(1 + x)"}, "drift: not finite at t ="),
    ],
)
@pytest.mark.parametrize("solve", [lambda model: mv.euler_flow(model, 8), mv.limit_flow])
def test_bad_coefficients_are_named(change, message, solve):
    with pytest.raises(mv.ModelError, match=message):
        solve(mv.load_model({"x0": 0, "drift": 0, "covariance": 1} | change))


@pytest.mark.parametrize("seed", range(8))
def test_errors_are_honest_on_random_models(seed):
    """The Euler flow against dense quadrature, with a kink in every other model."""
    a, k, w, v, x0 = np.random.default_rng(seed).uniform([-2, -1, 0.5, 0, -1], [2, 2, 3, 0.5, 1])
    kink, y = 0.5 * (seed % 2), np.linspace(-3, 3, 25)
    model = mv.Model(
        x0=x0,
        drift="a*cos(w*x + t) + k*E[sin(X - x)]" + " + 0.5*abs(x - 0.3)" * (seed % 2),
        covariance="1 + v*sin(w*x)*E[cos(X)]",
        parameters={"a": a, "k": k, "w": w, "v": v},
    )

    def drift(t, x, points, weights):
        pull = weights @ np.sin(points) * np.cos(x) - weights @ np.cos(points) * np.sin(x)
        return a * np.cos(w * x + t) + k * pull + kink * abs(x - 0.3)

    def covariance(t, x, points, weights):
        return 1 + v * np.sin(w * x) * (weights @ np.cos(points))

    def dense(count):  # the kink is on a node, so its error has only even powers of the spacing
        return oracles.dense_euler(drift, covariance, x0, 3, y, centre=0.3, count=count)

    exact = (64 * dense(2401) - 20 * dense(1201) + dense(601)) / 45 if kink else dense(1201)
    flow = mv.euler_flow(model, 3)
    assert abs(flow.density(y) - exact).max() <= flow.error + 1e-14


@pytest.mark.parametrize("seed", range(6))
def test_limit_errors_are_honest_on_random_models(seed):
    e, a, x0, horizon = np.random.default_rng(seed).uniform([0.1, -1, -1, 0.3], [0.6, 0.5, 1, 2])
    # With these coefficients, Z = X + e sin(X) solves dZ = a Z dt + dW and is Gaussian.
    model = mv.Model(
        x0=x0,
        drift="a*(x + e*sin(x))/(1 + e*cos(x)) + e*sin(x)/(2*(1 + e*cos(x))^3)",
        sigma="1/(1 + e*cos(x))",
        parameters={"a": a, "e": e},
        horizon=horizon,
    )
    law = linear_limit(linear(a, 0, 1, x0 + e * np.sin(x0)), horizon)
    flow, y = mv.limit_flow(model), np.linspace(-5, 5, 101)
    miss = abs(flow.density(y) - law.pdf(y + e * np.sin(y)) * (1 + e * np.cos(y))).max()
    assert miss <= flow.error < 1e-9
