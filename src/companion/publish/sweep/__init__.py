"""Run a notebook over a grid of parameters, on Dask, so that it can always be resumed."""

from companion.publish.sweep.driver import run_sweep

__all__ = ["run_sweep"]
