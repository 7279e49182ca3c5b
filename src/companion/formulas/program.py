"""Formulas lowered to a list of means and the outputs that use them.

Each E[...] becomes a combination of three kinds of `Mean`. For example, E[sin(X - x)] becomes
cos(x) m0 - sin(x) m1, with the moments m0 = E[sin X] and m1 = E[cos X].

The symbols are ``t``, the state ``x0, x1, ...``, the integration variable ``X0, X1, ...``, the
parameters ``p0, p1, ...``, the means ``m0, m1, ...`` and the centre ``c0, c1, ...``. The centre is
any point near the law, such as its mean: it cancels from every output and only limits rounding.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache, reduce
from operator import add, itemgetter, mul
from typing import Any, Literal, NamedTuple

import numpy as np
import sympy as sp

from companion.formulas.functions import FUNCTIONS
from companion.formulas.separation import ONE, NotSeparableError, Separator
from companion.formulas.symbolic import TIME, Expectation, Opaque, symbols
from companion.interaction.means import kernel_mean
from companion.measure import Array, Measure

Kind = Literal["moment", "ordered", "field"]


class Mean(NamedTuple):
    """One integral against the law. Its body may use the means before it.

    A ``moment`` is the number E[body(X)]. An ``ordered`` mean is the function
    E[body(X) step(x - X)] of x, and a ``field`` is the function E[body(x, X)] of x.
    """

    symbol: sp.Symbol
    kind: Kind
    body: sp.Expr


class Program:
    """Expressions in t, x and the law, ready to evaluate or to compile."""

    def __init__(self, expressions: Sequence[sp.Expr], dimension: int, parameters: int) -> None:
        self.expressions, self.dimension = tuple(expressions), dimension
        self.x, self.X = symbols("x", dimension), symbols("X", dimension)
        self.centre, self.parameters = symbols("c", dimension), symbols("p", parameters)
        self._means: dict[tuple[Kind, sp.Expr], Mean] = {}
        self._local = set(self.x)
        self._separator = Separator(dimension, self._local)
        self._lowered: dict[sp.Expr, sp.Expr] = {}
        self.outputs = tuple(self._lower(expression) for expression in expressions)
        self.means = tuple(self._means.values())
        #: The means that are functions of x, and among them those with a general kernel.
        self.local_means = [mean for mean in self.means if mean.kind != "moment"]
        self.fields = [mean for mean in self.means if mean.kind == "field"]
        #: All that is computed: the outputs, and the bodies of the means.
        self.computed = [*self.outputs, *(mean.body for mean in self.means)]
        calls = {type(call).__name__ for e in expressions for call in e.atoms(Opaque)}
        self.smooth = all(FUNCTIONS[name].smooth for name in calls)

    def _lower(self, expression: sp.Expr) -> sp.Expr:
        if not expression.args:
            return expression
        if expression not in self._lowered:
            args = [self._lower(arg) for arg in expression.args]
            mean = isinstance(expression, Expectation)
            self._lowered[expression] = self._mean(*args) if mean else expression.func(*args)
        return self._lowered[expression]

    def _mean(self, body: sp.Expr) -> sp.Expr:
        """Write E[body] with new means. The terms that do not separate make one field."""
        if body.free_symbols.isdisjoint(self._local) and body.has(*self.X):
            return self._symbol("moment", body)
        result, rest = [], []
        for term in sp.Add.make_args(body):
            try:
                for (g, ordered), f in self._separator.terms(term).items():
                    kind: Kind = "ordered" if ordered else "moment"
                    result.append(f * self._symbol(kind, g) if ordered or g != ONE else f)
            except NotSeparableError:
                rest.append(term)
        if rest:
            factor, kernel = sp.Add(*rest).as_independent(*self.X, as_Add=False)
            result.append(factor * self._symbol("field", kernel))
        return sp.Add(*result)

    def _symbol(self, kind: Kind, body: sp.Expr) -> sp.Symbol:
        fresh = Mean(sp.Symbol(f"m{len(self._means)}"), kind, body)
        symbol = self._means.setdefault((kind, body), fresh).symbol
        if kind != "moment":
            self._local.add(symbol)
        return symbol

    def evaluate(self, t: float, x: Array, law: Measure, parameters: Array) -> Array:
        """Return the outputs, of shape (outputs, m), at the points x of shape (m, d)."""
        with np.errstate(all="ignore"):
            values = self._values_at(x, self.outputs, self.scalars(t, law, parameters), law)
            result = np.empty((len(self.outputs), len(x)))
            for row, output in zip(result, self.outputs, strict=True):
                row[:] = numerical(output, values)
        return result

    def evaluate_each(
        self, t: Array, x: Array, atoms: Array, weights: Array, parameters: Array
    ) -> Array:
        """Like `evaluate`, where each of the m points has its own time, law and parameters.

        ``atoms`` has shape (m, a, d), ``weights`` (m, a) and ``parameters`` (m, p). The means are
        direct sums, so a should be small.
        """
        values = {TIME: t, **dict(zip(self.parameters, parameters.T, strict=True))}
        values |= zip(self.x + self.X, [*x.T, *atoms.T], strict=True)
        values |= zip(self.centre, (weights.T * atoms.T).sum(1), strict=True)
        with np.errstate(all="ignore"):
            for mean in self.means:
                terms = weights.T * numerical(mean.body, values)
                if mean.kind == "ordered":
                    side = np.heaviside(x.T[0] - atoms.T[0], 0.5)
                    terms = np.where(side, side * terms, 0)
                values[mean.symbol] = terms.sum(0)
            return np.array([np.broadcast_to(numerical(f, values), t.shape) for f in self.outputs])

    def scalars(self, t: float, law: Measure, parameters: Array) -> dict[sp.Expr, Any]:
        """Return the values of t, the parameters, the centre and the moments."""
        scalars = {TIME: np.float64(t), **dict(zip(self.parameters, parameters, strict=True))}
        scalars |= zip(self.centre, law.weights @ law.nodes, strict=True)
        at_law = scalars | dict(zip(self.X, law.nodes.T, strict=True))
        for mean in self.means:
            if mean.kind == "moment":
                value = np.sum(law.weights * numerical(mean.body, at_law))
                scalars[mean.symbol] = at_law[mean.symbol] = value
        return scalars

    def _values_at(
        self, x: Array, users: Sequence[sp.Expr], scalars: dict[sp.Expr, Any], law: Measure
    ) -> dict[sp.Expr, Any]:
        """Give a value at x, of shape (..., d), to each symbol that ``users`` need."""
        values = scalars | dict(zip(self.x, np.moveaxis(x, -1, 0), strict=True))
        for mean in self.local_means:
            if any(user.has(mean.symbol) for user in users):
                flat = self.local_mean(mean, x.reshape(-1, self.dimension), scalars, law)
                values[mean.symbol] = flat.reshape(x.shape[:-1])
        return values

    def local_mean(self, mean: Mean, x: Array, scalars: dict[sp.Expr, Any], law: Measure) -> Array:
        """Evaluate an ordered mean or a field at x, given t, parameters, centre and moments."""
        if mean.kind == "ordered":
            body = numerical(mean.body, scalars | {self.X[0]: law.nodes[:, 0]})
            return law.cumulative(body, x[:, 0])

        def kernel(at: Array, other: Array) -> Array:
            values = self._values_at(at, [mean.body], scalars, law)
            values |= zip(self.X, np.moveaxis(other, -1, 0), strict=True)
            return numerical(mean.body, values)

        return kernel_mean(kernel, x, law.nodes, law.weights)


def numerical(expression: sp.Expr, values: dict[sp.Expr, Any]) -> Any:
    """Evaluate with NumPy. ``values`` holds the symbols, and remembers the function calls."""
    return _evaluator(expression)(values)


@lru_cache(maxsize=4096)
def _evaluator(expression: sp.Expr) -> Callable[[dict[sp.Expr, Any]], Any]:
    """Walk the tree once, since asking SymPy about a node costs more than computing it."""
    if expression.is_Number:
        number = np.float64(expression)
        return lambda values: number
    if expression.is_Symbol:
        return itemgetter(expression)
    if expression.is_Pow:
        base, exponent = _evaluator(expression.base), int(expression.exp)
        return lambda values: base(values) ** exponent
    parts = list(map(_evaluator, expression.args))
    if expression.is_Add or expression.is_Mul:
        join = add if expression.is_Add else mul
        return lambda values: reduce(join, (part(values) for part in parts))
    function = FUNCTIONS[type(expression).__name__].evaluate

    def call(values: dict[sp.Expr, Any]) -> Any:
        if expression not in values:
            values[expression] = function(*(part(values) for part in parts))
        return values[expression]

    return call
