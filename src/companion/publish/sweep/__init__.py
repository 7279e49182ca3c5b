"""Run a notebook over a grid of parameters, on Dask, so that it can always be resumed."""
