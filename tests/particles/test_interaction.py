"""Fast kernel sums against the plain double sum."""

from unittest.mock import Mock

import numpy as np
import pytest

import companion as mv
from companion.errors import AccuracyError
from companion.interaction import chebyshev, means
from companion.interaction import piecewise as cells
from companion.interaction.means import kernel_mean

SMOOTH = {
    "gaussian": lambda x, y: (y - x) * np.exp(-((x - y) ** 2) / 2),
    "rational": lambda x, y: 1 / (1 + (x - y) ** 2),
    "product": lambda x, y: np.tanh(x * y / 4),
    "growing": lambda x, y: np.sqrt(1 + (x - y) ** 4),
    "of x alone": lambda x, y: np.sin(x),
}
ROUGH = {
    "kink": lambda x, y: np.exp(-abs(x - y)),
    "jump": lambda x, y: (y - x) * (abs(x - y) < 1),
    "ridge": lambda x, y: 1 + np.exp(-(((x - y - 0.77) / 2e-3) ** 2)),
    "spike in x": lambda x, y: np.cos(y / 9 + np.exp(-(((x - 0.31) / 2e-3) ** 2))),
    "noise": lambda x, y: np.sin(1e5 * x * y),
}


def layouts():
    rng = np.random.default_rng(0)
    grid, cloud = np.linspace(-8, 8, 1500), rng.normal(size=2000)
    yield "grid", grid, grid, np.exp(-(grid**2) / 2)
    yield "cloud", cloud, cloud, np.ones(2000)
    yield "signed", rng.normal(size=777), cloud, rng.normal(size=2000)
    yield "wide", np.sinh(np.linspace(-14, 14, 1001)), cloud, np.ones(2000)
    yield "far", cloud + 1000, cloud + 1000, np.ones(2000)
    yield "heavy tails", *[rng.standard_cauchy(2000) * 30] * 2, np.ones(2000)
    yield "ties", cloud.round(), cloud.round(1), np.ones(2000)
    yield "one point", np.full(500, 0.5), np.full(500, 0.5), np.ones(500)


def on_axis(function):
    return lambda x, y: function(x[..., 0], y[..., 0])


@pytest.mark.parametrize("name", SMOOTH | ROUGH)
def test_equals_the_double_sum(name):
    function = (SMOOTH | ROUGH)[name]
    for layout, x, points, weights in layouts():
        values = function(*np.broadcast_arrays(x[:, None], points))
        sizes = abs(values) @ abs(weights)
        scale = np.maximum(sizes, sizes[abs(x - np.median(points)) <= 2].max())
        found = kernel_mean(on_axis(function), x[:, None], points[:, None], weights)
        limit = 1e-11 if layout == "far" else 1e-12  # there x - y itself is rounded at 1e-13
        assert (abs(found - values @ weights) <= limit * scale).all(), layout


@pytest.mark.parametrize("name", [*SMOOTH, "kink", "jump"])
def test_cost_is_linear(name):
    count = 0

    def counted(x, y):
        nonlocal count
        count += np.broadcast(x, y).size
        return (SMOOTH | ROUGH)[name](x[..., 0], y[..., 0])

    points = np.random.default_rng(1).normal(size=(50_000, 1))
    kernel_mean(counted, points, points, np.ones(len(points)))
    assert count < (50 if name in SMOOTH else 1000) * len(points)


def test_a_narrow_kernel_is_found_among_sparse_points():
    points = np.sort(np.random.default_rng(4).standard_cauchy(200_000))[:, None]
    kernel, rows = on_axis(SMOOTH["gaussian"]), np.geomspace(1, 100_000, 60).astype(int)
    found = kernel_mean(kernel, points, points, np.full(len(points), 1 / len(points)))
    np.testing.assert_allclose(found[rows], kernel(points[rows, None], points).mean(1), 0, 1e-12)


def test_rounding_in_a_long_sum_is_not_taken_for_roughness():
    points = np.random.default_rng(3).normal(size=(2_000_000, 1))
    weights, kernel = np.full(len(points), 1 / len(points)), on_axis(SMOOTH["rational"])
    found = kernel_mean(kernel, points, points, weights)[:3]
    np.testing.assert_allclose(found, kernel(points[:3, None], points).mean(1), 1e-13)


def test_a_value_that_is_not_finite_shows():
    x = np.linspace(-1, 3, 900)[:, None]
    with np.errstate(all="ignore"):
        found = kernel_mean(on_axis(lambda x, y: np.sqrt(x + y + 1.5)), x, x, np.ones(900))
    assert (np.isnan(found) == (x[:, 0] < -0.5)).all()


@pytest.mark.parametrize("name", ["gaussian", "product", "kink", "ridge", "spike in x"])
def test_in_the_plane(name):
    rng, count = np.random.default_rng(2), 0
    x, points, weights = (
        rng.uniform(-1, 1, (3000, 2)),
        rng.uniform(-1, 1, (2500, 2)),
        rng.normal(size=2500),
    )

    def kernel(x, y):
        nonlocal count
        count += np.broadcast(x, y).size // 2
        return (SMOOTH | ROUGH)[name](x[..., 0], y[..., 0]) * np.exp(x[..., 1] - y[..., 1] ** 2)

    found = kernel_mean(kernel, x, points, weights)
    assert (count < 2e6) == (name in SMOOTH)
    expected = kernel(x[:, None], points) @ weights
    np.testing.assert_allclose(found, expected, 0, 1e-12 * abs(expected).max())


def test_a_hopeless_sum_is_refused(monkeypatch):
    monkeypatch.setattr(means, "MAX_PAIRS", 1e6)
    x = np.linspace(0, 1, 3000)[:, None]
    with pytest.raises(AccuracyError, match="too rough"):
        kernel_mean(on_axis(ROUGH["noise"]), x, x, np.ones(3000))


@pytest.mark.parametrize("order", [64, 256])
def test_cells_reproduce_the_highest_polynomial_and_its_transpose(order):
    rng, ends = np.random.default_rng(order), np.array([[-1.0, 1.0]])
    x = np.r_[-1, 0, 1, np.cos(rng.uniform(0, np.pi, 30_000))]
    nodes, degrees = chebyshev.nodes(ends, order)[0], np.array([[order - 1], [order // 2]])
    values, wanted = (np.cos(degrees * np.arccos(at)) for at in (nodes, x))
    assert len(x) > cells._WORTH * len(cells._nodes(order))
    assert np.abs(cells.from_nodes(x, values, ends) - wanted).max() < 2e-11  # degree^2 roundings
    weights = rng.normal(size=len(x)) / len(x)
    carried = cells.to_nodes(x, weights, ends, order)
    assert values @ carried == pytest.approx(wanted @ weights, abs=1e-13)


@pytest.mark.parametrize("body", ["1/(1 + (X - x)^2)", "cos(x*X)", "exp(-(X - x)^2)"])
def test_many_points_go_through_cells(body, monkeypatch):
    x = np.random.default_rng(1).normal(size=(50_001, 1))
    kernels = {name: Mock(wraps=getattr(cells, name)) for name in ("_add_moments", "_evaluate")}
    for name, spy in kernels.items():
        monkeypatch.setattr(cells, name, spy)
    model, law = mv.Model(0, f"E[{body}]", 1), mv.Law(x)
    found = model.evaluate(0.0, x, law)[0][::5000]
    assert [spy.call_count for spy in kernels.values()] == [1, 1]
    assert found == pytest.approx(model.evaluate(0.0, x[::5000], law, plain=True)[0], abs=1e-13)
