"""A first look at a sweep: the leading numeric columns of its table, for every run."""

import math
import warnings
from collections.abc import Mapping, Sequence
from textwrap import shorten
from typing import Any

from companion.publish.page.pictures import render
from companion.publish.sweep.plan import Run

_PANELS = 3
_LONGEST_LEGEND = 12

Curves = dict[str, list[dict[str, Any]]]


def summary_png(title: str, done: Sequence[tuple[Run, Mapping[str, Any]]]) -> bytes:
    """Draw one curve a run; for tables of one row, curves along the first key of the grid."""
    import matplotlib
    from matplotlib.figure import Figure

    curves = _curves(done)
    rows = [row for curve in curves.values() for row in curve]
    x, *others = dict.fromkeys(name for row in rows for name in row) or [""]
    panels = [y for y in others if any(_is_number(row.get(y)) for row in rows)][:_PANELS]
    figure = Figure(figsize=(3 + 3.2 * max(1, len(panels)), 3.8), layout="constrained")
    figure.suptitle(f"{title}: {len(done)} runs", parse_math=False)
    if not panels:
        figure.text(0.5, 0.5, "No numbers to plot", ha="center")
    for place, y in enumerate(panels, 1):
        axes = figure.add_subplot(1, len(panels), place)
        numeric = all(_is_number(row.get(x)) for row in rows)
        for index, (label, curve) in enumerate(curves.items()):
            axes.plot(
                [row[x] if numeric else _words(row.get(x), 20) for row in curve],
                [row[y] if _is_number(row.get(y)) else math.nan for row in curve],
                "o-" if numeric else "o",
                color=matplotlib.colormaps["viridis"](0.9 * index / max(1, len(curves) - 1)),
                markersize=3,
                label=_words(label, 50) if place == 1 else None,
            )
        axes.set(xlabel=_words(x, 40), ylabel=_words(y, 40))
        axes.set(yscale=_scale([row.get(y) for row in rows]))
        if numeric:
            axes.set(xscale=_scale([row[x] for row in rows]))
        else:
            axes.tick_params("x", labelrotation=90, labelsize="small")
    if panels and 1 < len(curves) <= _LONGEST_LEGEND:
        figure.legend(loc="outside right center", frameon=False, fontsize="small")
    with warnings.catch_warnings(action="ignore"):  # a label may have letters the font lacks
        return render(figure, "png", 130)


def _curves(done: Sequence[tuple[Run, Mapping[str, Any]]]) -> Curves:
    curves: Curves = {}
    single = all(len(table["rows"]) == 1 for _, table in done)
    for run, table in done:
        point = [(key.rpartition(".")[2], value) for key, value in run.point.items()]
        along, named = (point[:1], point[1:]) if single else ([], point)
        label = ", ".join(f"{key} = {value}" for key, value in named)
        for row in table["rows"]:
            entries = dict(along) | dict(zip(table["columns"], row, strict=True))
            curves.setdefault(label, []).append(entries)
    return curves


def _is_number(value: object) -> bool:
    return type(value) in (int, float)


def _words(value: object, width: int) -> str:
    return shorten(str(value), width).replace("$", r"\$")


def _scale(values: Sequence[Any]) -> str:
    numbers = list(filter(_is_number, values))
    return "log" if 0 < 4 * min(numbers) <= max(numbers) else "linear"
