"""The parts of a program in which fine detail can hide, as functions that a solver can probe.

A solver must know of a kink or a narrow peak before it chooses its grid, and samples of the whole
coefficient can pass over one. The parts give it away: abs(u) has its kink where u changes sign,
and exp(-(u/eps)^2) its peak where u is 0.

Sums and products of resolved functions are resolved, so only calls and divisions are looked at.
"""

from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from companion.formulas.emit import nodes
from companion.formulas.program import Program, numerical
from companion.formulas.symbolic import TIME, Opaque, switch
from companion.measure import Array


class Expressions(NamedTuple):
    """Expressions in x, and perhaps X, with a value for each other symbol. It is hashable."""

    program: Program
    expressions: tuple[sp.Expr, ...]
    scalars: tuple[tuple[sp.Symbol, float], ...] = ()

    def given(self, values: Mapping[sp.Expr, Any]) -> "Expressions":
        """Return these parts with the values that they need, and no others."""
        used = _scalars(self.program, self.expressions)
        return self._replace(scalars=tuple((symbol, float(values[symbol])) for symbol in used))

    @property
    def moving(self) -> bool:
        """Whether they depend on time or on the law."""
        return not set(_scalars(self.program, self.expressions)) <= set(self.program.parameters)

    def __call__(self, x: Array, others: Array | None = None) -> Array:
        """Evaluate each expression at x, and X = ``others``, whose last axes have length d."""
        values: dict[sp.Expr, Any] = {symbol: np.float64(v) for symbol, v in self.scalars}
        others = x if others is None else others
        for symbols, points in [(self.program.x, x), (self.program.X, others)]:
            values |= {symbol: points[..., axis] for axis, symbol in enumerate(symbols)}
        out = np.empty((len(self.expressions), *np.broadcast_shapes(x.shape, others.shape)[:-1]))
        with np.errstate(all="ignore"):
            for row, expression in enumerate(self.expressions):
                out[row] = numerical(expression, values)
        return out


class Subexpressions(NamedTuple):
    """The ``calls`` of some formulas, the ``switches`` that change sign where a call is not
    analytic, and the inner ``sums``, near whose zeros a narrow feature would sit."""

    calls: Expressions
    switches: Expressions
    sums: Expressions

    def given(self, values: Mapping[sp.Expr, Any]) -> "Subexpressions":
        """Return this with values for t, the parameters and the moments."""
        return Subexpressions(*(parts.given(values) for parts in self))


@lru_cache(maxsize=256)
def in_space(program: Program) -> Subexpressions:
    """Return the parts that depend on x alone or on X alone, all as functions of x."""
    own = dict(zip(program.X, program.x, strict=True))
    found = _free_of_local_means(program, program.computed)
    return _classified(
        program, [e.xreplace(own) for e in found if e.has(*program.x) != e.has(*program.X)]
    )


@lru_cache(maxsize=256)
def in_kernel(program: Program, body: sp.Expr) -> Subexpressions | None:
    """Return the parts of a field's kernel, itself first, or None if it holds another field."""
    found = _free_of_local_means(program, [body])
    if body not in found:
        return None
    parts = _classified(program, [e for e in found if e.has(*program.x) and e.has(*program.X)])
    calls = dict.fromkeys([body, *parts.calls.expressions])
    return parts._replace(calls=Expressions(program, tuple(calls)))


@lru_cache(maxsize=256)
def in_time(program: Program) -> Subexpressions:
    """Return the parts that depend on time, at the centre, with the first x standing for t."""
    at_centre = dict(zip([*program.x, *program.X], 2 * program.centre, strict=True))
    found = _free_of_local_means(program, program.computed)
    timed = [e.xreplace(at_centre).xreplace({TIME: program.x[0]}) for e in found if e.has(TIME)]
    return _classified(program, [e for e in timed if e.has(program.x[0])])


@lru_cache(maxsize=256)
def divides_by_field(program: Program) -> bool:
    """Tell whether a kernel's mean stands in a denominator, a logarithm or a root."""
    fields = [mean.symbol for mean in program.fields]
    return any(
        e.has(*fields) and (e.exp < 0 if e.is_Pow else type(e).__name__ in ("log", "sqrt", "pow"))
        for e in nodes(program.outputs)
    )


@lru_cache(maxsize=256)
def calls_means(program: Program) -> bool:
    """Tell whether a mean stands inside a function call or a denominator."""
    found = list(nodes(program.computed))
    means = [mean.symbol for mean in program.means]
    return any(call.has(*means) for call in _classified(program, found).calls.expressions)


def _free_of_local_means(program: Program, expressions: Iterable[sp.Expr]) -> list[sp.Expr]:
    local = [mean.symbol for mean in program.local_means]
    return [e for e in nodes(expressions) if e.args and not e.has(*local)]


def _classified(program: Program, found: list[sp.Expr]) -> Subexpressions:
    calls = [e for e in found if isinstance(e, Opaque) or (e.is_Pow and e.exp < 0)]
    switches = [
        s for call in calls if (s := switch(call)) is not None and s.has(*program.x, *program.X)
    ]
    inner = set(nodes(calls))
    sums = [e for e in found if e.is_Add and e in inner]
    return Subexpressions(
        *(Expressions(program, tuple(dict.fromkeys(e))) for e in (calls, switches, sums))
    )


@lru_cache(maxsize=1024)
def _scalars(program: Program, expressions: tuple[sp.Expr, ...]) -> list[sp.Symbol]:
    return sorted(sp.Tuple(*expressions).free_symbols - {*program.x, *program.X}, key=str)
