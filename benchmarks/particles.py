"""One system of a million particles for 32 steps, against Diffrax, a JAX scan and NumPy."""

from time import process_time
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import lineax
import numpy as np

import companion as mv
from benchmarks.kuramoto import MODEL, X0, at_particles, numpy_particles
from benchmarks.timing import best, duration, ratio, table

jax.config.update("jax_enable_x64", True)
STEPS, PARTICLES = 32, 10**6


@jax.jit
def scan(key: Any) -> Any:
    def step(x: Any, inputs: Any) -> Any:
        t, key = inputs
        drift, covariance = at_particles(t, x, jnp)
        return x + drift / STEPS + jnp.sqrt(covariance / STEPS) * jax.random.normal(
            key, x.shape
        ), None

    inputs = jnp.arange(STEPS) / STEPS, jax.random.split(key, STEPS)
    return jax.lax.scan(step, jnp.full(PARTICLES, X0), inputs)[0]


@jax.jit
def solve(key: Any) -> Any:
    """Diffrax's quick way for fixed steps and no gradients, with diagonal noise."""
    terms: Any = diffrax.MultiTerm(
        diffrax.ODETerm(lambda t, x, _: at_particles(t, x, jnp)[0]),
        diffrax.ControlTerm(
            lambda t, x, _: lineax.DiagonalLinearOperator(jnp.sqrt(at_particles(t, x, jnp)[1])),
            diffrax.UnsafeBrownianPath((PARTICLES,), key),
        ),
    )
    start, adjoint = jnp.full(PARTICLES, X0), diffrax.ForwardMode()
    solution = diffrax.diffeqsolve(terms, diffrax.Euler(), 0, 1, 1 / STEPS, start, adjoint=adjoint)
    return solution.ys[0]


def main() -> None:
    runs = {
        "`particle_flow`": lambda: mv.particle_flow(MODEL, STEPS, PARTICLES, replicas=1).points,
        "JAX scan": lambda: scan(jax.random.key(0)).block_until_ready(),
        "Diffrax": lambda: solve(jax.random.key(0)).block_until_ready(),
        "NumPy": lambda: numpy_particles(STEPS, PARTICLES),
    }
    exact = mv.euler_flow(MODEL, STEPS).law(1.0).expect(np.cos)
    results = [(*best(run, 5), best(run, 3, process_time)[0]) for run in runs.values()]
    our_time, _, our_work = results[0]
    rows = []
    for name, (time, x, work) in zip(runs, results, strict=True):
        error = abs(np.cos(np.asarray(x)).mean() - exact)
        rows.append(
            [
                name,
                f"{error:.0e}",
                duration(time),
                ratio(time, our_time),
                duration(work),
                ratio(work, our_work),
            ]
        )
    table(["program", "error of E cos X", "time", "over ours", "CPU time", "over ours"], rows)


if __name__ == "__main__":
    main()
