"""The objects of Sections 3.2 to 6: Gaussians, kernels, convolutions, series and chain sums."""

from companion.parametrix.chains import (
    chain_constant,
    chain_sum,
    hard_chain_constant,
    hard_chain_sum,
)
from companion.parametrix.continuous import continuous_terms
from companion.parametrix.convolutions import convolve, grid_convolve
from companion.parametrix.discrete import discrete_terms
from companion.parametrix.frozen import (
    discrete_frozen_density,
    discrete_moments,
    frozen_density,
    frozen_moments,
)
from companion.parametrix.gaussian import gaussian_density, gaussian_derivative, gaussian_weight
from companion.parametrix.kernels import (
    auxiliary_kernel,
    continuous_kernel,
    discrete_kernel,
    grid_kernel,
)

__all__ = [
    "auxiliary_kernel",
    "chain_constant",
    "chain_sum",
    "continuous_kernel",
    "continuous_terms",
    "convolve",
    "discrete_frozen_density",
    "discrete_kernel",
    "discrete_moments",
    "discrete_terms",
    "frozen_density",
    "frozen_moments",
    "gaussian_density",
    "gaussian_derivative",
    "gaussian_weight",
    "grid_convolve",
    "grid_kernel",
    "hard_chain_constant",
    "hard_chain_sum",
]
