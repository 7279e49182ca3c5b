"""Both parametrix series of the default model, at 201 points."""

import numpy as np

import companion as mv
from benchmarks.timing import duration, fresh, table

SETUP = """
import numpy as np, companion as mv
y = np.linspace(-3, 4, 201)
"""
CALLS = ["continuous_terms(model, y, order=14)", "discrete_terms(model, 128, y)"]


def main() -> None:
    rows = []
    for series in CALLS:
        # Results are remembered for each Model object, so each call gets a new one.
        time, peak = fresh(SETUP, f"model = mv.load_model('kuramoto'); mv.{series}", 2)
        rows.append([f"`{series}`", duration(time), f"{peak / 1e6:.0f} MB"])
    model, y = mv.load_model("kuramoto"), np.linspace(-3, 4, 201)
    gaps = [
        mv.continuous_terms(model, y, order=14).sum(0) - mv.limit_flow(model).density(y),
        mv.discrete_terms(model, 128, y).sum(0) - mv.euler_flow(model, 128).density(y),
    ]
    cells = [[*row, f"{np.abs(gap).max():.0e}"] for row, gap in zip(rows, gaps, strict=True)]
    table(["call", "time", "peak memory", "sum against the flow's density"], cells)


if __name__ == "__main__":
    main()
