"""The functions that a formula may call."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special


class Function(NamedTuple):
    """How to evaluate a function, and its derivatives as formulas in its arguments u and v."""

    evaluate: Callable[..., Any]
    derivatives: tuple[str, ...]
    parity: int = 0  # 1 for an even function, -1 for an odd one
    smooth: bool = True
    switch: str = ""  # a formula that changes sign wherever the function is not analytic


def _where(u: Any, v: Any, w: Any) -> Any:
    return np.where(u > 0, v, np.where(u <= 0, w, np.nan))[()]


FUNCTIONS = {
    "sin": Function(np.sin, ("cos(u)",), -1),
    "cos": Function(np.cos, ("-sin(u)",), 1),
    "tan": Function(np.tan, ("1 + tan(u)^2",), -1),
    "asin": Function(np.arcsin, ("1/sqrt(1 - u^2)",), -1),
    "acos": Function(np.arccos, ("-1/sqrt(1 - u^2)",)),
    "atan": Function(np.arctan, ("1/(1 + u^2)",), -1),
    "atan2": Function(np.arctan2, ("v/(u^2 + v^2)", "-u/(u^2 + v^2)"), smooth=False, switch="u"),
    "sinh": Function(np.sinh, ("cosh(u)",), -1),
    "cosh": Function(np.cosh, ("sinh(u)",), 1),
    "tanh": Function(np.tanh, ("sech(u)^2",), -1),
    "sech": Function(lambda u: 1 / np.cosh(u), ("-sech(u)*tanh(u)",), 1),
    "asinh": Function(np.arcsinh, ("1/sqrt(u^2 + 1)",), -1),
    "acosh": Function(np.arccosh, ("1/sqrt(u^2 - 1)",)),
    "atanh": Function(np.arctanh, ("1/(1 - u^2)",), -1),
    "exp": Function(np.exp, ("exp(u)",)),
    "expm1": Function(np.expm1, ("exp(u)",)),
    "log": Function(np.log, ("1/u",)),
    "log1p": Function(np.log1p, ("1/(1 + u)",)),
    "sqrt": Function(np.sqrt, ("0.5/sqrt(u)",), switch="u"),
    "cbrt": Function(np.cbrt, ("1/(3*cbrt(u)^2)",), -1, smooth=False, switch="u"),
    "erf": Function(special.erf, ("2/sqrt(pi)*exp(-u^2)",), -1),
    "erfc": Function(special.erfc, ("-2/sqrt(pi)*exp(-u^2)",)),
    "pow": Function(np.power, ("v*pow(u, v - 1)", "log(u)*pow(u, v)"), switch="u"),
    "abs": Function(np.abs, ("sign(u)",), 1, smooth=False, switch="u"),
    "sign": Function(np.sign, ("0",), -1, smooth=False, switch="u"),
    "step": Function(lambda u: np.heaviside(u, 0.5), ("0",), smooth=False, switch="u"),
    "floor": Function(np.floor, ("0",), smooth=False, switch="sin(pi*u)"),
    "min": Function(np.minimum, ("step(v - u)", "step(u - v)"), smooth=False, switch="u - v"),
    "max": Function(np.maximum, ("step(u - v)", "step(v - u)"), smooth=False, switch="u - v"),
    # v if u > 0, else w. Its first argument is written as a comparison.
    "where": Function(_where, (), smooth=False, switch="u"),
}

#: Functions of one argument u that are written with the others.
DERIVED = {
    "cot": "1/tan(u)",
    "sec": "1/cos(u)",
    "csc": "1/sin(u)",
    "coth": "1/tanh(u)",
    "csch": "1/sinh(u)",
    "log2": "log(u)/log(2)",
    "log10": "log(u)/log(10)",
    "ceil": "-floor(-u)",
}

ALIASES = {"ln": "log", "sgn": "sign", "heaviside": "step"} | {
    f"arc{name[1:]}": name for name in ("asin", "acos", "atan", "atan2", "asinh", "acosh", "atanh")
}
