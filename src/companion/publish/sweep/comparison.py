"""Keep off a sweep's picture the values that do not mean the same in each run."""

from collections import Counter
from collections.abc import Iterable, Mapping
from operator import itemgetter
from typing import Any

from companion.publish.sweep.summary import Runs

#: By the name of a column, the arguments of `Chapter.define`.
Glossary = Mapping[str, Mapping[str, Any]]


def comparable(runs: Runs, glossary: Glossary) -> tuple[Runs, list[str]]:
    """Return the runs with the headline values to plot, and a sentence on each omission.

    A value that depends on others, as an error does on n, is plotted for the runs that agree on
    those, if they are most of the runs. What the grid itself varies may differ.
    """
    grid = runs[0][0].point
    swept = {*grid, "n"} if "steps" in grid else set(grid)
    headlines = [state.get("headline", {}) for _, state in runs]
    plotted = [dict(values) for values in headlines]
    remarks = []
    for name, entry in glossary.items():
        places = [place for place, values in enumerate(headlines) if values.get(name) is not None]
        keys = _differing(entry.get("at", ()), [headlines[place] for place in places], swept)
        conditions = {place: _condition(headlines[place], keys) for place in places}
        usual, count = max(Counter(conditions.values()).items(), key=itemgetter(1), default=("", 0))
        is_plotted = entry.get("plot", True) and 2 * count > len(conditions)
        if count < len(conditions):
            only = f"plotted only for the {count} runs with {usual}"
            fate = only if is_plotted else "not plotted"
            remarks.append(f"The runs differ in {' or '.join(keys)}, so {name} is {fate}.")
        for place, values in enumerate(plotted):
            if not is_plotted or conditions.get(place) != usual:
                values.pop(name, None)
    pairs = zip(runs, plotted, strict=True)
    return [(run, {**state, "headline": values}) for (run, state), values in pairs], remarks


def _differing(keys: Iterable[str], headlines: list[dict[str, Any]], swept: set[str]) -> list[str]:
    """Return the keys in which the headlines differ, although the grid does not vary them."""
    return [k for k in keys if k not in swept and len({one.get(k) for one in headlines}) > 1]


def _condition(values: Mapping[str, Any], keys: list[str]) -> str:
    return " and ".join(f"{key} = {values[key]}" for key in keys if key in values)
