"""A seeded family of models inside Assumptions 2.1 to 2.4, far from tame."""

import numpy as np

import companion as mv

KINDS = {
    "strong coupling": {"K": (3, 8)},
    "small noise": {"s": (0.08, 0.3)},
    "long": {"T": (5, 30)},
    "short": {"T": (1e-4, 0.05)},
    "fast": {"w": (40, 400)},
}


def member(seed):
    rng = np.random.default_rng(seed)
    ranges = {"K": (0.3, 2), "s": (0.6, 1.5), "T": (0.5, 2), "w": (0.5, 3), "a": (0.2, 1)}
    ranges |= list(KINDS.values())[seed % len(KINDS)]
    values = {name: float(np.exp(rng.uniform(*np.log(ends)))) for name, ends in ranges.items()}
    values |= {"v": rng.uniform(0, 0.4) * (seed % 7 > 0), "u": rng.uniform(0, 0.2)}
    return mv.Model(
        x0=rng.uniform(-1, 1),
        drift="K*E[sin(X - x)] + a*cos(x + w*t)",
        covariance="s^2*(1 + v*sin(x) + u*E[cos(X - x)]*cos(w*t))",
        horizon="T",
        parameters=values,
    )
