"""The default model written by hand for the peers, with its interaction expanded into moments."""

from typing import Any

import numpy as np

import companion as mv

MODEL = mv.load_model("kuramoto")
X0, K, ALIGNMENT = float(MODEL.x0[0]), MODEL.parameters["K"], MODEL.parameters["alignment"]


def coefficients(
    t: Any, sine: Any, cosine: Any, mean_sine: Any, mean_cosine: Any, xp: Any = np
) -> Any:
    """Return b and Sigma from sin x, cos x and their means, with the array library ``xp``."""
    drift = (K * mean_sine + 0.5 * xp.cos(t)) * cosine - (K * mean_cosine + 0.5 * xp.sin(t)) * sine
    return drift, 1 + (0.3 + ALIGNMENT * mean_sine) * sine + (ALIGNMENT * mean_cosine) * cosine


def at_particles(t: Any, x: Any, xp: Any = np) -> Any:
    """Return b and Sigma under the empirical law of x."""
    sine, cosine = xp.sin(x), xp.cos(x)
    return coefficients(t, sine, cosine, sine.mean(), cosine.mean(), xp)


def numpy_particles(n: int, particles: int) -> Any:
    """Run the scheme in NumPy."""
    generator, x = np.random.default_rng(0), np.full(particles, X0)
    for k in range(n):
        drift, covariance = at_particles(k / n, x)
        x += drift / n + np.sqrt(covariance / n) * generator.standard_normal(particles)
    return x
