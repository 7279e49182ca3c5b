"""The flows in d = 2 and 3."""

import numpy as np
import pytest
from oracles import PLANE_POINTS, mixed_density, mixed_plane

import companion as mv


@pytest.mark.parametrize("separable", [True, False])
def test_euler_flow_under_a_linear_change_of_variables(separable):
    first, second, plane = (mv.euler_flow(model, 6) for model in mixed_plane(separable=separable))
    exact = mixed_density(first.density, second.density, PLANE_POINTS)
    assert abs(plane.density(PLANE_POINTS) - exact).max() <= plane.error < 1e-8


@pytest.mark.parametrize("t", [0.1, 0.2501, 0.3, 0.7])
def test_euler_laws_between_grid_times(t):
    first, second, plane = (mv.euler_flow(model, 4).law(t) for model in mixed_plane())
    exact = mixed_density(first.density, second.density, PLANE_POINTS)
    assert plane.density(PLANE_POINTS) == pytest.approx(exact, abs=1e-8)


def test_limit_flow_under_a_linear_change_of_variables():
    first, second, plane = map(mv.limit_flow, mixed_plane())
    exact = mixed_density(first.density, second.density, PLANE_POINTS)
    assert abs(plane.density(PLANE_POINTS) - exact).max() <= plane.error < 1e-7


def test_a_gaussian_start_in_the_plane():
    start = {"mean": [1, 0], "covariance": [[0.5, 0.2], [0.2, 0.3]]}
    model = mv.Model(initial=start, drift=[1, 0], sigma=[1, 0.5])
    gaps, spread = PLANE_POINTS - [2, 0], np.array([[1.5, 0.2], [0.2, 0.55]])
    exact = (
        np.exp(-(gaps @ np.linalg.inv(spread) * gaps).sum(1) / 2)
        / np.linalg.det(2 * np.pi * spread) ** 0.5
    )
    assert mv.euler_flow(model, 3).density(PLANE_POINTS) == pytest.approx(exact, abs=1e-8)
    assert mv.limit_flow(model).density(PLANE_POINTS) == pytest.approx(exact, abs=1e-7)


def test_three_dimensions():
    line = {"x0": 0.5, "drift": "E[sin(X - x)]", "covariance": "1 + 0.2*sin(x)"}
    space = {
        key: [line[key].replace("x", f"x{i}").replace("X", f"X{i}") for i in (1, 2, 3)]
        for key in ("drift", "covariance")
    }
    y = np.random.default_rng(1).normal(0.5, 0.8, (10, 3))
    flow = mv.euler_flow(mv.load_model(space | {"x0": [0.5] * 3}), 3)
    exact = mv.euler_flow(mv.load_model(line), 3).density(y.ravel()).reshape(-1, 3).prod(1)
    assert abs(flow.density(y) - exact).max() <= flow.error < 1e-6


@pytest.mark.parametrize(("d", "n"), [(1, 10**9), (2, 10**5), (3, 1000), (10, 2)])
def test_huge_jobs_are_refused_with_their_size(d, n):
    with pytest.raises(mv.TooLargeError, match=r"GB.*particle_flow"):
        mv.euler_flow(mv.Model(x0=[0] * d, drift=[0] * d, sigma=1), n)
