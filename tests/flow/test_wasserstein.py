"""W2 against closed forms and POT."""

import numpy as np
import ot
import pytest
from oracles import linear, linear_euler, linear_limit
from scipy.linalg import sqrtm

import companion as mv


def atoms(points):
    return mv.Law(np.asarray(points), np.full(len(points), 1 / len(points)))


@pytest.mark.parametrize("n", [1, 8, 512])
def test_gaussians_on_the_line(n):
    model = linear()
    first, second = linear_euler(model, n, 1), linear_limit(model, 1)
    exact = np.hypot(first.mean() - second.mean(), first.std() - second.std())
    found = mv.wasserstein2(mv.euler_flow(model, n).law(1), mv.limit_flow(model).law(1))
    assert found == pytest.approx(exact, abs=1e-8)


def test_atoms_on_the_line():
    x, y = np.random.default_rng(0).normal(size=(2, 50))
    assert mv.wasserstein2(atoms(x), atoms(y[:31])) == pytest.approx(ot.emd2_1d(x, y[:31]) ** 0.5)
    limit, exact = mv.limit_flow(linear()), linear_limit(linear(), 1)
    found = mv.wasserstein2(limit.law(0), limit.law(1))
    assert found == pytest.approx(np.hypot(exact.mean() - 1, exact.std()), abs=1e-7)


def test_gaussians_in_the_plane():
    model = mv.Model(x0=[1, 0], drift=["-x1 + x2", "-0.5*x2"], covariance=[[1, 0.3], [0.3, 0.7]])
    first, second = mv.euler_flow(model, 16).law(1), mv.limit_flow(model).law(1)
    a, b = first.covariance, second.covariance
    square = ((first.mean - second.mean) ** 2).sum() + np.trace(
        a + b - 2 * sqrtm(sqrtm(a) @ b @ sqrtm(a))
    )
    assert mv.wasserstein2(first, second) == pytest.approx(square**0.5, rel=3e-4)


def test_clouds_in_ten_dimensions():
    x = np.random.default_rng(0).normal(size=(4000, 10))
    assert mv.wasserstein2(atoms(x[:300]), atoms(x[299::-1] + 0.5)) == pytest.approx(2.5**0.5)
    with pytest.warns(mv.AccuracyWarning, match="resampled"):
        mv.wasserstein2(atoms(x), atoms(x[:300]))
    with pytest.raises(mv.InputError, match="dimensions 10 and 1"):
        mv.wasserstein2(atoms(x), atoms([1.0]))
