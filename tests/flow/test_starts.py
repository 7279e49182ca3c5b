"""A start arrives on every solver's grid with its narrow features, or the result says so."""

import numpy as np
import pytest
from scipy import special, stats

import companion as mv

SLOW = pytest.mark.family
BUMP = "exp(-x^2/2) + 10*exp(-(x - 3.3)^2/0.0002)"


def normal_mixture(bumps, **keys):
    """Return a free model that starts from bumps (height, centre, width), and its density."""
    d = len(bumps[0][1])
    squares = [" + ".join(f"(x{i + 1} - {c})^2" for i, c in enumerate(b[1])) for b in bumps]
    terms = [f"{a}*exp(-({s})/(2*{w}^2))" for (a, _, w), s in zip(bumps, squares, strict=True)]
    model = mv.Model(**{"initial": " + ".join(terms), "drift": [0] * d, "sigma": 1} | keys)
    y = np.concatenate([np.add.outer(np.linspace(-2, 2, 9), centre) for _, centre, _ in bumps])
    parts = [stats.norm.pdf(y, c, np.hypot(w, model.horizon**0.5)).prod(1) for _, c, w in bumps]
    return model, y, np.average(parts, 0, [a * w**d for a, _, w in bumps])


def assert_exact(flow, y, exact):
    assert abs(flow.density(y) - exact).max() <= flow.error + 1e-14 < 1e-7


def test_a_bump_between_the_nodes():
    model = mv.Model(initial=BUMP, drift=0, sigma=1)
    for flow in mv.limit_flow(model), mv.euler_flow(model, 4):
        assert flow.density([3.35]) == pytest.approx(0.05172762, abs=1e-8)


@pytest.mark.parametrize(
    "bump", [(1e5, [3.3], 1e-6), pytest.param((1e3, [-140], 1e-3), marks=SLOW), (1e-3, [0.7], 1e-3)]
)
def test_bumps_that_are_very_narrow_far_or_low(bump):
    model, y, exact = normal_mixture([(1, [0], 1), bump])
    assert_exact(mv.limit_flow(model), y, exact)
    assert_exact(mv.euler_flow(model, 4), y, exact)


@pytest.mark.parametrize("centre", [pytest.param([3.3, -1], marks=SLOW), [20, 15]])
def test_a_bump_in_the_plane_reaches_the_scheme_and_the_particles(centre):
    model, y, exact = normal_mixture([(1, [0, 0], 1), (1e3, centre, 0.01)])
    assert_exact(mv.euler_flow(model, 2), y, exact)
    points = mv.particle_flow(model, 1, 20_000).law(0).points
    in_bump = (np.abs(points - centre).max(1) < 0.05).mean()
    assert in_bump == pytest.approx(1 / 11, abs=4 * (10 / 121 / 20_000) ** 0.5)


@pytest.mark.family
def test_a_bump_in_the_plane_reaches_the_limit():
    model, y, exact = normal_mixture([(1, [0, 0], 0.1), (1e4, [0.3, -0.1], 0.001)])
    assert_exact(mv.limit_flow(model), y, exact)


@SLOW
def test_a_square_is_exact_early_and_late():
    model = mv.Model(initial={"uniform": [[0, 1], [0, 1]]}, drift=[0, 0], sigma=1)
    y = np.random.default_rng(0).normal(size=(20, 2))
    for flow in mv.limit_flow(model), mv.euler_flow(model, 2):
        assert flow.law(0).covariance == pytest.approx(np.eye(2) / 12, abs=1e-12)
        for t in 0.2, 1:
            exact = (stats.norm.cdf(y / t**0.5) - stats.norm.cdf((y - 1) / t**0.5)).prod(1)
            assert flow.law(t).density(y) == pytest.approx(exact, abs=1e-8)


def test_a_thin_ridge_keeps_its_width():
    start = np.array([[1, 0.9999], [0.9999, 1]])
    model = mv.Model(initial={"mean": [0, 0], "covariance": start.tolist()}, drift=[0, 0], sigma=1)
    y = np.random.default_rng(0).normal(size=(20, 2))
    assert_exact(
        mv.euler_flow(model, 2), y, stats.multivariate_normal.pdf(y, cov=start + np.eye(2))
    )


def test_a_bump_at_the_zero_of_no_sum():
    """It lies at (e, e), with widths e/500, and has the mass 2 pi e^2 (1 + 4e-6) / 25."""
    bell = "exp(-125000*log(max(x1, 1e-9)/e)^2)"
    formula = f"exp(-x1^2/2)*exp(-x2^2/2) + 1e4*{bell}*{bell.replace('x1', 'x2')}"
    start = mv.Model(initial=formula, drift=[0, 0], sigma=1, parameters={"e": np.e}).initial
    mass = np.e**2 * np.exp(4e-6) / 25
    assert start.mean == pytest.approx(np.e * np.exp(6e-6) * mass / (1 + mass), rel=1e-9)


def test_a_bump_beyond_an_edge_is_not_cut_off():
    formula = "step(x)*x^8*exp(-8*x) + 1e-4*exp(-(x + 0.777)^2/2e-6)"
    model = mv.Model(initial=formula, drift=0, sigma="0.2*x")
    assert mv.limit_flow(model, 1e-5).law(1).mean == pytest.approx(model.x0, abs=1e-6)


def test_a_bump_on_a_circle():
    model = mv.Model(initial="1 + 100*exp(1e6*(cos(x - 2) - 1))", period="2*pi", drift=0, sigma=1)
    mass, y = 100 * np.sqrt(2 * np.pi) * 1e-3 * (1 + 1 / 8e6), np.linspace(-3, 3, 13)
    turns = 2 * np.pi * np.arange(-3, 4)[:, None]
    exact = (1 + mass * stats.norm.pdf(y + turns, 2, np.hypot(1, 1e-3)).sum(0)) / (2 * np.pi + mass)
    assert_exact(mv.limit_flow(model), y, exact)


def test_a_pole_has_its_mass():
    start = mv.Model(initial="exp(-x)/sqrt(x)", drift=0, sigma=1).initial  # a Gamma(1/2) law
    assert abs(start.mean[0] - 0.5) < 1e-6


@pytest.mark.parametrize("a", [0.25, 0.5, 0.6, 0.75])
@pytest.mark.parametrize("centre", [0, 0.3, 100])
def test_the_error_of_a_pole_covers_its_true_error(a, centre):
    u, mass = f"(x - {centre})", special.gamma((1 - a) / 2)
    for base, exact in [(f"abs({u})", mass), (u, mass / 2)]:  # on both sides, and on one
        start = mv.Model(initial=f"{base}^-{a}*exp(-{u}^2)", drift=0, sigma=1).initial
        found = np.exp(-1) / start.density(np.array([[centre + 1.0]]))[0]
        assert abs(found / exact - 1) < start.error < 10 * 1e-11 ** (1 - a)


@pytest.mark.parametrize(
    ("pole", "mass"),
    [
        ("sqrt(abs(x1))", special.gamma(0.25) * np.pi**0.5),
        ("sqrt(abs(x1*x2))", special.gamma(0.25) ** 2),
        ("sqrt((x1^2 + x2^2)/2)", np.pi**1.5 * 2**0.5),
    ],
)
def test_a_pole_in_the_plane_does_not_hide_the_rest_of_the_law(pole, mass):
    start = mv.Model(initial=f"exp(-x1^2 - x2^2)/{pole}", drift=[0, 0], sigma=1).initial
    found = np.exp(-2) / start.density(np.ones((1, 2)))[0]
    assert abs(found / mass - 1) < start.error < 1e-5


@pytest.mark.parametrize(("power", "variance"), [(0.5, 1 / 5), (0.25, 2 / 9)])
def test_a_cusp_along_a_circle_in_the_plane(power, variance):
    start = mv.Model(initial=f"(1 - x1^2 - x2^2)^{power}", drift=[0, 0], sigma=1).initial
    mass = 1 / start.density(np.zeros((1, 2)))[0]
    assert abs(mass * (1 + power) / np.pi - 1) < start.error < 1e-3
    assert start.covariance == pytest.approx(variance * np.eye(2), abs=1e-5)


def test_a_pole_at_the_seam_of_a_circle():
    start = mv.Model(initial="abs(sin(x))^-0.75", period="2*pi", drift=0, sigma=1).initial
    height = start.density(np.array([[np.pi / 2]]))[0]
    assert abs(2 * special.beta(0.125, 0.5) * height - 1) < start.error < 2e-3


@pytest.mark.parametrize("a", [0.95, 1, 1.2])
def test_a_pole_with_much_of_the_mass_or_with_no_integral_is_refused(a):
    with pytest.raises(mv.ModelError, match="a pole is too strong"):
        mv.Model(initial=f"exp(-x^2)*(1 + abs(x)^-{a})", drift=0, sigma=1)


@SLOW
def test_a_bump_that_no_grid_holds_and_no_noise_smooths_is_refused():
    model = normal_mixture([(1, [0, 0], 1), (1e3, [3.3, -1], 0.01)], sigma=0.01)[0]
    with pytest.raises(mv.AccuracyError, match="initial law has a feature that is too narrow"):
        mv.limit_flow(model)
