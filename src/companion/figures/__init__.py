"""Tables in, Matplotlib figures out."""

from companion.figures.panels import (
    constants,
    convergence,
    family,
    heatmap,
    lines,
    orders_by_exponent,
    pair_map,
    paths,
    plot,
)

__all__ = [
    "constants",
    "convergence",
    "family",
    "heatmap",
    "lines",
    "orders_by_exponent",
    "pair_map",
    "paths",
    "plot",
]
