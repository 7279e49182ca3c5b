"""The chain sums of Lemmas 5.6 and 5.7, as convolutions over the gaps between indices."""

import math

import numpy as np
from scipy import fft, special

from companion.errors import InputError, whole_number
from companion.jit import require_memory

#: The least C in the two bounds. Both ratios below increase to them as k - j grows.
BEST_CHAIN_CONSTANT = 1.0
BEST_HARD_CONSTANT = float(special.zeta(1.5))


def _over_gaps(exponents: list[float], length: int) -> float:
    """Return the logarithm of the sum of products d^-e, over gaps d >= 1 of total <= length."""
    if len(exponents) > length:
        return -math.inf
    require_memory(100.0 * length, f"A chain sum with k - j = {length}", "Take a smaller k - j.")
    # In terms of d - 1. The tilt puts the peak of the product's sequence near the last entry,
    # where the Fourier transform's rounding then does least harm.
    slack = np.arange(length - len(exponents) + 1.0)
    tilt = math.log1p(len(exponents) / (2 * len(slack)))
    size, total, logarithm = fft.next_fast_len(2 * len(slack), real=True), np.ones(1), 0.0
    spectra = {e: fft.rfft((slack + 1) ** -e * np.exp(-tilt * slack), size) for e in set(exponents)}
    for exponent in exponents:
        total = fft.irfft(fft.rfft(total, size) * spectra[exponent], size)[: len(slack)]
        total, logarithm = total / total.max(), logarithm + math.log(total.max())
    last = tilt * (len(total) - 1)
    return logarithm + last + math.log(total @ np.exp(tilt * slack[: len(total)] - last))


def _hard(r: int) -> list[float]:
    return [1.5] + [0.5] * (whole_number("r", r) - 1)


def _steps(gap: int, n: int | None) -> int:
    if whole_number("k - j", gap) > whole_number("n", n or gap):
        raise InputError(f"k - j = {gap} exceeds n = {n}.")
    return n or gap


def chain_sum(r: int, gap: int, n: int | None = None) -> float:
    """Return :math:`S_r(j, k)` of Lemma 5.6, with ``gap`` = k - j. By default n = k - j."""
    steps = _steps(gap, n)
    return math.exp(_over_gaps([0.5] * whole_number("r", r, 0), gap) - r / 2 * math.log(steps))


def hard_chain_sum(r: int, gap: int, n: int | None = None) -> float:
    r"""Return :math:`\mathcal H_m` of (5.73), which by (5.75) is the same for every m."""
    steps = _steps(gap, n)
    return math.exp(_over_gaps(_hard(r), gap) - r / 2 * math.log(steps))


def chain_constant(r: int, gap: int) -> float:
    r"""Return :math:`S_r` over its bound :math:`\pi^{r/2} \rho^r / \Gamma(1 + r/2)`."""
    bound = r / 2 * math.log(math.pi * _steps(gap, None)) - math.lgamma(1 + r / 2)
    return math.exp(_over_gaps([0.5] * whole_number("r", r, 0), gap) - bound)


def hard_chain_constant(r: int, gap: int) -> float:
    r"""Return :math:`\mathcal H_m` over the right side of (5.74), without its C."""
    bound = (r - 1) / 2 * math.log(math.pi * _steps(gap, None)) - math.lgamma((r + 1) / 2)
    return math.exp(_over_gaps(_hard(r), gap) - bound)
