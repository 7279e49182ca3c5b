"""Formula trees as SymPy expressions.

SymPy sees every function as opaque, with a derivative and a parity and nothing else. It then only
collects sums and products, and cannot start a simplification that runs away or leaves the reals.

This is the only file that uses SymPy's private hooks, ``_eval_derivative`` and ``_eval_evalf``.
"""

from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np
import sympy as sp

from companion.errors import ModelError
from companion.formulas.functions import DERIVED, FUNCTIONS
from companion.formulas.parser import ZERO, Node, as_branches, parse

TIME = sp.Symbol("t")
LARGEST_PRODUCT = 64  # a higher whole power is left to pow(), so that towers stay small


def symbols(stem: str, count: int) -> tuple[sp.Symbol, ...]:
    """Return ``stem0``, ``stem1``, ... No name typed by a user becomes a symbol."""
    return tuple(sp.Symbol(f"{stem}{i}") for i in range(count))


def number(value: float) -> sp.Expr:
    """Return a float as SymPy's; a small whole number stays exact, so that 1*x is x."""
    if not np.isfinite(value):
        raise ModelError("a constant part of the formula is not finite, as in 1/0 or log(0).")
    return sp.Integer(int(value)) if value in (-1, 0, 1) else sp.Float(float(value), precision=53)


class Opaque(sp.Function):
    """A function of the formula language."""

    @classmethod
    def eval(cls, *args: sp.Expr) -> sp.Expr | None:
        function = FUNCTIONS[cls.__name__]
        if all(arg.is_Number for arg in args):
            with np.errstate(all="ignore"):
                return number(function.evaluate(*(np.float64(arg) for arg in args)))
        if function.parity and args[0].could_extract_minus_sign():
            return function.parity * cls(-args[0])
        return None

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return _template(FUNCTIONS[type(self).__name__].derivatives[argindex - 1], self.args)

    def _eval_evalf(self, prec: int) -> None:
        return None


class Expectation(sp.Function):
    """E[body], the mean over X. Derivatives in t and x pass inside."""

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        inner = derivative(self.args[0], symbol)
        return Expectation(inner) if inner != 0 else inner


def _branch_derivative(call: Opaque, symbol: sp.Symbol) -> sp.Expr:
    """Differentiate inside each branch; the chain rule would multiply a NaN by 0."""
    return call.func(call.args[0], *(derivative(branch, symbol) for branch in call.args[1:]))


CALLS: dict[str, Any] = {name: type(name, (Opaque,), {}) for name in FUNCTIONS}
CALLS["where"]._eval_derivative = _branch_derivative


def derivative(expression: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
    """Differentiate, without the tidying that ``sympy.diff`` adds."""
    return expression._eval_derivative(symbol) if expression.has(symbol) else sp.Integer(0)


def to_sympy(node: Node, names: Mapping[str, sp.Expr]) -> sp.Expr:
    """Translate a formula, with ``names`` giving the symbol of each name."""
    if node.kind == "where":
        gap, *branches = as_branches(node)
        if (test := to_sympy(gap, names)).is_Number:
            return to_sympy(branches[0 if test > 0 else 1], names)
        return CALLS["where"](test, *(to_sympy(branch, names) for branch in branches))
    parts = [to_sympy(part, names) for part in node.parts]
    match node.kind:
        case "number":
            return number(node.value)
        case "name":
            return number(np.pi) if node.value == "pi" else names[node.value]
        case "sum":
            pairs = zip(node.value, parts, strict=True)
            return _finite(sp.Add(*(p if sign == "+" else -p for sign, p in pairs)))
        case "product":
            pairs = zip(node.value, parts, strict=True)
            return _finite(sp.Mul(*(p if s == "*" else _power(p, number(-1)) for s, p in pairs)))
        case "power":
            return _power(*parts)
        case "mean":
            return Expectation(parts[0])
        case "call" if node.value in DERIVED:
            return _template(DERIVED[node.value], parts)
        case "call":
            call = CALLS[node.value]
            return reduce(call, parts) if len(parts) > 1 else call(*parts)
    return parts[0]


def from_sympy(expression: sp.Expr, names: Mapping[sp.Expr, str]) -> Node:
    """Undo `to_sympy`, so that a derived formula is shown and compiled as a typed one is."""
    terms = sorted(sp.Add.make_args(expression), key=_is_negative)
    signs = "".join("-" if _is_negative(term) else "+" for term in terms)
    parts = tuple(_term(-term if _is_negative(term) else term, names) for term in terms)
    return parts[0] if signs == "+" else Node("sum", signs, parts)


def _is_negative(term: sp.Expr) -> bool:
    return bool(term.as_coeff_Mul()[0] < 0)


def _term(term: sp.Expr, names: Mapping[sp.Expr, str]) -> Node:
    """Translate anything but a sum or a negative."""
    parts = tuple(from_sympy(argument, names) for argument in term.args)
    match type(term).__name__:
        case "Symbol":
            return Node("name", names[term])
        case "Mul":
            factors = tuple(_bracketed(part) for part in parts if part != Node("number", 1.0))
            return Node("product", "*" * len(factors), factors)
        case "Pow" | "pow":
            return Node("power", None, (_bracketed(parts[0]), parts[1]))
        case "where":
            return Node("where", ">", (parts[0], ZERO, *parts[1:]))
        case "Expectation":
            return Node("mean", None, parts)
        case name:
            return Node("call", name, parts) if parts else Node("number", float(term))


def _bracketed(node: Node) -> Node:
    return Node("group", None, (node,)) if node.kind in ("sum", "product") else node


def switch(call: sp.Expr) -> sp.Expr | None:
    """Return what changes sign where a call is not analytic, or None if it always is."""
    formula = isinstance(call, Opaque) and FUNCTIONS[type(call).__name__].switch
    return _template(formula, call.args) if formula else None


def _template(formula: str, args: Any) -> sp.Expr:
    return to_sympy(parse(formula, "", ["u", "v"]), dict(zip("uv", args, strict=False)))


def _power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    if exponent.is_Number and not base.is_Number:
        value = float(exponent)
        inner = max(abs(factor.as_base_exp()[1]) for factor in sp.Mul.make_args(base))
        if value.is_integer() and abs(value) * inner <= LARGEST_PRODUCT:
            return _finite(base ** int(value))
        if value == 0.5:
            return CALLS["sqrt"](base)
    return CALLS["pow"](base, exponent)


def _finite(expression: sp.Expr) -> sp.Expr:
    """Raise if SymPy, whose numbers have no bound, has made one that overflows a double."""
    for part in (expression, *expression.args):
        if part.is_Number:
            number(float(part))
    return expression
