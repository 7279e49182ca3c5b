"""Particles against the Euler law, closed forms and bad input."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

from companion.errors import (
    AccuracyError,
    AccuracyWarning,
    InputError,
    ModelError,
    TooLargeError,
    UnsupportedError,
)
from companion.flow import euler_flow
from companion.models import Model, load_model
from companion.particles import particle_flow, particle_paths

KURAMOTO = load_model("kuramoto")


def rms(z):
    return np.sqrt(np.mean(np.square(z)))


@pytest.mark.parametrize("name", ["kuramoto", "spread", "plane"])
def test_standard_errors_are_true(name):
    model = load_model(name)
    y = model.x0 + np.linspace(-1, 1.5, 5)[:, None]
    exact = euler_flow(model, 8).density(y)
    clouds = (particle_flow(model, 8, 40_000, seed) for seed in range(100))
    assert 0.85 < rms([(c.density(y) - exact) / c.standard_error(y) for c in clouds]) < 1.2


def test_standard_errors_see_the_interaction():
    model = Model(0, "3*E[X]", 1)  # the mean of a system scatters far more than 1 / sqrt(N)
    with pytest.warns(AccuracyWarning, match="too small"):  # that scatter widens the pooled law
        clouds = [particle_flow(model, 8, 4000, seed, replicas=32) for seed in range(100)]
    assert 0.8 < rms([np.divide(*cloud.expect(lambda x: x)) for cloud in clouds]) < 1.25
    assert rms([c.points.mean() / stats.sem(c.points) for c in clouds]) > 3


@pytest.mark.parametrize(
    "model",
    [
        load_model("opinion"),
        Model(initial={"mean": 1, "sigma": 0.5}, drift="E[sin(X - x)]", covariance="1 + cos(x)/2"),
        Model(initial="exp(-x^4)", drift="E[sin(X - x)]", covariance="1 + cos(x)/2"),
    ],
)
def test_laws_at_any_time(model):
    cloud, exact = particle_flow(model, 4, 200_000, seed=1), euler_flow(model, 4)
    y = np.linspace(-1, 2, 7)
    assert (abs(cloud.density(y) - exact.density(y)) < 4.5 * cloud.standard_error(y)).all()
    assert abs(cloud.density(y) - exact.density(y)).max() < cloud.error < 0.01
    for t in (0.2, 0.5, 0.9):
        law = cloud.law(t)
        np.testing.assert_allclose(law.density(y), exact.law(t).density(y), atol=0.008)
        assert law.expect(np.cos) == pytest.approx(exact.law(t).expect(np.cos), abs=0.005)
    assert cloud.law(0).mean == pytest.approx(model.x0, abs=0.006)


def test_one_step_is_exact():
    y, x0 = np.linspace(-2, 3, 9), 0.5
    exact = stats.norm(x0 + 0.5 * np.cos(x0), np.sqrt(1.2 + 0.3 * np.sin(x0))).pdf(y)
    np.testing.assert_allclose(particle_flow(KURAMOTO, 1, 100).density(y), exact, rtol=1e-13)
    covariance = np.array([[2, 0.5, 0.3], [0.5, 1, -0.4], [0.3, -0.4, 1.5]])
    cloud, y = particle_flow(Model([0, 0, 0], [1, 2, 3], covariance), 1, 100), y.reshape(3, 3)
    np.testing.assert_allclose(
        cloud.density(y), stats.multivariate_normal([1, 2, 3], covariance).pdf(y)
    )


def test_burgers_approaches_cole_hopf():
    cloud, y = particle_flow(load_model("burgers"), 200, 100_000), [0, 0.5]
    assert (abs(cloud.density(y) - [0.461827, 0.561732]) < 4 * cloud.standard_error(y)).all()


@pytest.mark.parametrize(("d", "full"), [(10, False), (10, True), (50, False), (50, True)])
def test_linear_model_in_many_dimensions(d, full):
    n, x0, shift = 4, np.linspace(-1, 1, d), np.roll(np.eye(d), 1, 1)
    covariance = 0.5 ** abs(np.subtract.outer(range(d), range(d))) if full else np.eye(d)
    drift = [f"0.5*x{(i + 1) % d + 1} - x{i + 1} + 0.7*E[X{i + 1}]" for i in range(d)]
    cloud = particle_flow(Model(x0, drift, covariance if full else 1), n, 20_000, replicas=32)
    step, mean, spread = np.eye(d) + (0.5 * shift - np.eye(d)) / n, x0, np.zeros((d, d))
    for _ in range(n):
        mean, spread = step @ mean + 0.7 * mean / n, step @ spread @ step.T + covariance / n
    first = cloud.expect(lambda x: x)
    second = cloud.expect(lambda x: (x - mean)[:, :, None] * (x - mean)[:, None])
    assert abs((first.mean - mean) / first.standard_error).max() < 4.5
    assert 0.75 < rms((second.mean - spread) / second.standard_error) < 1.3


@pytest.mark.parametrize("covariance", [[[1, 2], [2, 4]], lambda t, x, law: [[1, 2], [2, 4]]])
def test_singular_noise_moves_but_has_no_density(covariance):
    cloud = particle_flow(Model([0, 0], [0, 0], covariance), 4, 4000)
    np.testing.assert_allclose(cloud.points[:, 1], 2 * cloud.points[:, 0], atol=1e-14)
    assert cloud.points[:, 0].std() == pytest.approx(1, abs=0.05)
    with pytest.raises(UnsupportedError, match="singular"):
        cloud.density([0, 0])


@pytest.mark.parametrize(
    ("model", "error", "words"),
    [
        (Model(1, -1, "x"), ModelError, "covariance: not positive at t = .*, x = -"),
        (Model(1, -1, lambda t, x, law: x), ModelError, "covariance: not positive"),
        (Model([0, 0], [0, 0], [[1, "x1"], ["x1", 1]]), ModelError, "covariance: not positive"),
        (Model([0, 0], [0, 0], [[0, "t"], ["t", 1]]), ModelError, "covariance: not positive"),
        (Model(1, "log(x)", 1), ModelError, "drift: not finite"),
        (Model(1, "E[sqrt(X)]", 1), ModelError, "drift: not finite"),
        (Model(1, "max(0, log(x))", 1), ModelError, "drift: not finite"),
        (Model(1, -1, sigma="sqrt(x)"), ModelError, "sigma: not finite"),
        (Model(9, "-x^3", 1), AccuracyError, "blows up"),
        (Model(9, lambda t, x, law: -(x**3), 1), AccuracyError, "blows up"),
    ],
)
def test_no_nan_in_silence(model, error, words):
    with pytest.raises(error, match=words):
        particle_flow(model, 16, 2000)


@pytest.mark.parametrize(
    "wrong",
    [
        {"n": 0},
        {"particles": 0.5},
        {"seed": -1},
        {"seed": 2**64},
        {"replicas": 0},
        {"replicas": 11},
    ],
)
def test_bad_arguments_are_named(wrong):
    with pytest.raises(InputError, match=f"^{next(iter(wrong))} "):
        particle_flow(KURAMOTO, **{"n": 2, "particles": 10} | wrong)


def test_other_refusals():
    cloud = particle_flow(KURAMOTO, 2, 100, replicas=1)
    with pytest.raises(InputError, match="replicas"):
        cloud.standard_error([0])
    with pytest.raises(InputError, match="horizon"):
        cloud.law(1.5)
    with pytest.raises(InputError, match="keep"):
        particle_paths(KURAMOTO, 2, 10, keep=11)
    with pytest.raises(TooLargeError, match=r"GB.*fewer particles"):
        particle_flow(KURAMOTO, 2, 10**13)
    with pytest.raises(TooLargeError, match="pairs of particles"):
        particle_flow(Model([0] * 3, ["E[tanh(x1*X2)]", 0, 0], 1), 64, 10**6)


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
def test_ten_million_particles_fit_in_a_gigabyte():
    code = """
import companion as mv
cloud = mv.particle_flow(mv.load_model("kuramoto"), 2, 10**7)
cloud.density([0.0]), cloud.points
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""
    assert 1024 * int(subprocess.check_output([sys.executable, "-c", code])) < 1e9
