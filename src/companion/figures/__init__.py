"""Tables in, Matplotlib figures out."""

from companion.figures.panels import (
    convergence,
    family,
    heatmap,
    lines,
    orders_by_exponent,
    paths,
    plot,
)

__all__ = ["convergence", "family", "heatmap", "lines", "orders_by_exponent", "paths", "plot"]
