"""Warn when the systems are so small that their bias exceeds their standard errors.

A particle sees its system's empirical law in place of the true one. The bias that follows grows as
the systems shrink, so a run with smaller systems shows it magnified. That fails if the interaction
amplifies sampling noise until it saturates, as when clusters form; but then the systems visibly
differ from each other.
"""

import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from companion.errors import AccuracyError, AccuracyWarning, ModelError
from companion.measure import Array

if TYPE_CHECKING:
    from companion.particles.flow import ParticleFlow

#: A pilot run has 1/PILOT of the particles. If it differs suspiciously, a second run has them all,
#: in systems 1/SPLIT of the size. The chances are those of a false alarm.
PILOT, SPLIT = 8, 4
SUSPICIOUS, CERTAIN = 0.05, 1e-3
#: Systems differ visibly if the share of a bin varies between them by this much, and by this many
#: times what independent particles would give.
VISIBLE, AMPLIFIED = 0.04, 4.0
_ADVICE = "Use more particles or fewer replicas, until the result stops moving."
_MOST_AXES = 3
_NAMES = ["mean", "spread", "mass near the centre", "mass in the tails"]


def check_bias(flow: "ParticleFlow", rerun: Callable[[int, int, int], "ParticleFlow"]) -> None:
    """Compare a few means with those of ``rerun(particles, replicas, k)``; k changes the noise."""
    size, period = flow.particles // flow.replicas, flow.model.period
    centre = flow.expect(_axes).mean
    width = np.sqrt(flow.expect(lambda x: (_axes(x) - centre) ** 2).mean) + 1e-300

    def statistics(x: Array) -> Array:
        if period:
            angle = 2 * np.pi / period * _axes(x)
            return np.hstack([np.sin(angle), np.cos(angle), np.cos(2 * angle), np.sin(2 * angle)])
        z = (_axes(x) - centre) / width
        return np.hstack([z, z * z, np.abs(z) < 0.5, np.abs(z) > 1.5])

    def bins(x: Array) -> Array:
        index = (
            np.floor(8 * _axes(x) / period) % 8
            if period
            else np.floor(2 * (_axes(x) - centre) / width) + 4
        )
        return np.hstack([index == k for k in range(8)])

    shares = flow.expect(bins)
    scatter, plain = shares.standard_error * flow.replicas**0.5, np.sqrt(shares.mean / size)
    if (visible := scatter > np.maximum(VISIBLE, AMPLIFIED * plain)).any():
        message = (
            f"Systems of {size:,} particles are too small for this interaction: it amplifies their "
            f"sampling noise until they differ by {scatter[visible].max():.0%} of the mass. The "
            f"result then has a bias that its standard errors do not include. {_ADVICE}"
        )
        warnings.warn(message, AccuracyWarning, stacklevel=3)
        return
    own = flow.expect(statistics)
    stages = [
        (size // PILOT, flow.replicas, SUSPICIOUS),
        (size // SPLIT, SPLIT * flow.replicas, CERTAIN),
    ]
    for k, (smaller, replicas, chance) in enumerate(stages, 1):
        if smaller < 1:
            return
        try:
            other = rerun(smaller * replicas, replicas, k << 61).expect(statistics)
        except (AccuracyError, ModelError):  # the small systems failed where ours did not
            continue
        gaps = np.abs(other.mean - own.mean)
        scores = gaps / (np.hypot(own.standard_error, other.standard_error) + 1e-9)
        if scores.max() < -special.stdtrit(1.5 * (flow.replicas - 1), chance / (2 * len(gaps))):
            return
        if chance == CERTAIN:
            at = int(scores.argmax())
            name = "a Fourier mode" if period else f"the {_NAMES[at // len(centre)]}"
            ratio = gaps[at] / (SPLIT - 1) / (own.standard_error[at] + 1e-9)
            message = (
                f"Systems of {size:,} particles are too small for this interaction: the bias in "
                f"{name} is at least about {ratio:.0f} standard errors, which do not include it. "
                + _ADVICE
            )
            warnings.warn(message, AccuracyWarning, stacklevel=3)


def _axes(x: Array) -> Array:
    return x.reshape(len(x), -1)[:, :_MOST_AXES]
