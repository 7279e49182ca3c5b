"""The density after a step, as the average of the Gaussians (4.13) that start at the particles."""

import numpy as np

from companion.errors import UnsupportedError
from companion.jit import kernel, require_memory, run_threads
from companion.jit.elementary import exp
from companion.models.measure import Array
from companion.models.shapes import full_matrix
from companion.particles.systems import Systems, cholesky

_BLOCK = 512


def step_densities(systems: Systems, time: float, y: Array) -> Array:
    """Return each system's density at ``time`` and at y, of shape (m, d), as (systems, m)."""
    return np.array([_density(systems, r, time, y) for r in range(len(systems.layout.sizes))])


def _density(systems: Systems, system: int, time: float, y: Array) -> Array:
    model, law, h = systems.model, systems.law(system), time - systems.time
    count, d = law.nodes.shape
    entries = d * d if model.noise_shape is None or len(model.noise_shape) == 2 else d
    require_memory(8 * count * (4 * entries + 3 * d), "The density", "Use more replicas.")
    drift, noise = model.evaluate(systems.time, law.nodes, law)
    if noise.ndim == 3:
        root = cholesky(np.ascontiguousarray(h * full_matrix(noise, d, model.is_sigma)))
        widths, lower = np.einsum("nii->in", root), root.transpose(1, 2, 0)
    else:
        widths = np.sqrt(h) * (np.abs(noise) if model.is_sigma else np.sqrt(noise))
        widths, lower = np.broadcast_to(widths.T, (d, count)), np.empty((d, 0, count))
    if not (widths > 0).all():
        raise UnsupportedError(
            f"the covariance is singular at t = {systems.time:.4g}, so the next step has no "
            "density. Use expect(f) or the points, or add noise in every direction."
        )
    offsets = -np.log(np.sqrt(2 * np.pi) * widths).sum(0)
    arrays = [
        np.ascontiguousarray(a) for a in ((law.nodes + h * drift).T, 1 / widths, lower, offsets)
    ]
    pieces = np.array_split(np.array(y), 1 + min(len(y), len(y) * count * entries // 2**18, 7))
    return np.concatenate(run_threads(lambda piece: _sum(piece, *arrays), pieces)) / count


@kernel(fastmath={"contract", "reassoc"})
def _sum(y: Array, means: Array, inverses: Array, lower: Array, offsets: Array) -> Array:
    """Add up Gaussians, given by Cholesky factors: inverse diagonals and, if any, the rest."""
    d, count = means.shape
    out, z, exponents = np.zeros(len(y)), np.empty((d, _BLOCK)), np.empty(_BLOCK)
    for first in range(0, count, _BLOCK):
        size = min(_BLOCK, count - first)
        for k in range(len(y)):
            for a in range(d):
                mean, inverse, at = means[a, first:], inverses[a, first:], y[k, a]
                for i in range(size):
                    z[a, i] = at - mean[i]
                for b in range(min(a, lower.shape[1])):
                    factor = lower[a, b, first:]
                    for i in range(size):
                        z[a, i] -= factor[i] * z[b, i]
                before = exponents if a else offsets[first:]
                for i in range(size):
                    z[a, i] *= inverse[i]
                    exponents[i] = before[i] - 0.5 * z[a, i] * z[a, i]
            total = 0.0
            for i in range(size):
                total += exp(exponents[i])
            out[k] += total
    return out
