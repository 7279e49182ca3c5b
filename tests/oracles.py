"""Right answers that owe nothing to the package's solvers."""

import json
from pathlib import Path

import numpy as np
from scipy import special, stats

import companion as mv

#: Values for the default model from separate solvers. Densities are good to about 1e-12, and
#: single continuous terms to about 5e-9.
REFERENCE = json.loads(Path(__file__).with_name("kuramoto.json").read_text())
SMOOTH = ["kuramoto", "spread", "opinion", "multiplicative"]


def linear(a=-0.5, b=0.3, s=0.8, x0=1.0, horizon=1.0, push=0.0, variance=0.0):
    """The model dX = (a X + b E X + push) dt + s dW, from a point or a Gaussian."""
    start = {"initial": {"mean": x0, "covariance": variance}} if variance else {"x0": x0}
    parameters = {"a": a, "b": b, "s": s, "push": push}
    formulas = {"drift": "a*x + b*E[X] + push", "sigma": "s"}
    return mv.load_model({**start, **formulas, "parameters": parameters, "horizon": horizon})


def _start(model):
    return model.x0[0], model.initial.covariance[0, 0] if model.initial else 0.0


def linear_limit(model, t):
    a, b, s, push = model.parameters.values()
    mean, variance = _start(model)
    mean = mean * np.exp((a + b) * t) + push * t * special.exprel((a + b) * t)
    variance = variance * np.exp(2 * a * t) + s**2 * t * special.exprel(2 * a * t)
    return stats.norm(mean, variance**0.5)


def linear_euler(model, n, t):
    a, b, s, push = model.parameters.values()
    (mean, variance), h = _start(model), model.horizon / n
    for length in np.clip(t - h * np.arange(n), 0, h):
        mean += length * ((a + b) * mean + push)
        variance = (1 + length * a) ** 2 * variance + length * s**2
    return stats.norm(mean, variance**0.5)


def bulk(law, count=41):
    return law.mean() + law.std() * np.linspace(-6, 6, count)


def dense_euler(drift, covariance, x0, n, y, centre=0.0, count=1201):
    """Chapman-Kolmogorov with a full matrix. Coefficients are f(t, x, points, weights)."""
    grid, h = np.linspace(centre - 12, centre + 12, count), 1 / n
    x, weights = np.array([x0]), np.ones(1)
    for k in range(n):
        b, sigma = drift(k * h, x, x, weights), covariance(k * h, x, x, weights)
        target = y if k == n - 1 else grid
        values = stats.norm.pdf(target[:, None], x + h * b, np.sqrt(h * sigma)) @ weights
        x, weights = grid, values * 24 / (count - 1)
    return values


def burgers(y, variance=0.2):
    """The density at time 1, by the Cole-Hopf transform of the distribution function."""
    s = variance**0.5
    left = stats.norm.cdf(-y / s)
    right = np.exp((0.5 - y) / variance) * stats.norm.cdf((y - 1) / s)
    d_left = -stats.norm.pdf(y / s) / s
    d_right = -right / variance - d_left
    return (d_right * left - right * d_left) / (left + right) ** 2


def bang_bang(y, x0, t=1.0):
    """The density of dX = -sign(X) dt + dW from x0 > 0."""
    tail = np.exp(-2 * abs(y)) * stats.norm.sf((x0 + abs(y) - t) / t**0.5)
    free = stats.norm.pdf(abs(y), x0 - t, t**0.5)
    return tail + np.where(y > 0, free, np.exp(2 * x0) * stats.norm.pdf(y, x0 + t, t**0.5))


MIX = np.array([[1.0, 0.4], [-0.3, 0.9]])


def mixed_plane(horizon=1.0, separable=True):
    """Return two models on the line, and the model of MIX times the pair of them."""
    pull = "sin(X - x)" if separable else "(X - x)*exp(-(X - x)^2/2)"
    lines = [
        {
            "x0": 0.5,
            "drift": "E[sin(X - x)] + 0.5*cos(x + t)",
            "covariance": "1 + 0.2*E[cos(X - x)]",
        },
        {"x0": -0.2, "drift": f"0.5*E[{pull}]", "covariance": "0.8 + 0.15*sin(x + t)"},
    ]
    inverse = np.linalg.inv(MIX)

    def formula(i, key):
        text = lines[i][key]
        for letter in "xX":
            text = text.replace("exp", "@").replace(
                letter, f"({inverse[i, 0]}*{letter}1 + {inverse[i, 1]}*{letter}2)"
            )
        return "(" + text.replace("@", "exp") + ")"

    def combine(key, weights):
        return " + ".join(f"{weight}*{formula(i, key)}" for i, weight in enumerate(weights))

    plane = {
        "x0": MIX @ [line["x0"] for line in lines],
        "drift": [combine("drift", row) for row in MIX],
        "covariance": [[combine("covariance", a * b) for b in MIX] for a in MIX],
    }
    return [mv.load_model(model | {"horizon": horizon}) for model in (*lines, plane)]


def mixed_density(first, second, y):
    z = y @ np.linalg.inv(MIX).T
    return first(z[:, 0]) * second(z[:, 1]) / abs(np.linalg.det(MIX))


PLANE_POINTS = np.random.default_rng(0).normal([0.5, -0.3], 1.0, (30, 2))


def field(name):
    """One of the equations in tests/field, which people in this field simulate."""
    return mv.load_model(Path(__file__).with_name("field") / f"{name}.yml")
