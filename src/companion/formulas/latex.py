"""Formulas as LaTeX, in the order in which they were typed."""

import re
import unicodedata

from companion.formulas.parser import Node

_GREEK = re.compile(
    "alpha|beta|gamma|delta|epsilon|zeta|eta|theta|iota|kappa|lambda|mu|nu|xi|pi|rho|sigma|tau"
    "|upsilon|phi|chi|psi|omega|Gamma|Delta|Theta|Lambda|Xi|Pi|Sigma|Upsilon|Phi|Psi|Omega"
)


def name_latex(name: str) -> str:
    """Typeset a parameter's name. Names hold only letters, digits and underscores."""
    if indexed := re.fullmatch(r"([^\W\d_]+)_?(\d+)|([^\W_]+)_([^\W_]+)", name):
        stem, index = (part for part in indexed.groups() if part)
        return f"{{{name_latex(stem)}}}_{{{name_latex(index)}}}"
    if len(name) == 1 and (letter := re.match(r"GREEK (\w+) LETTER (\w+)", unicodedata.name(name))):
        word = letter[2].lower().replace("lamda", "lambda")
        word = word.title() if letter[1] == "CAPITAL" else word
        name = word if _GREEK.fullmatch(word) else name
    if _GREEK.fullmatch(name):
        return f"\\{name} "
    if re.fullmatch(r"[A-Za-z]|[0-9]+", name):
        return name
    return r"\text{" + name.replace("_", r"}\_\text{") + "}"


def number_latex(value: float) -> str:
    """Typeset a number, with a power of ten where it needs one."""
    digits, _, exponent = f"{value:.12g}".partition("e")
    return rf"{digits}\cdot 10^{{{int(exponent)}}}" if exponent else digits


def to_latex(node: Node, dimension: int) -> str:
    """Typeset a formula."""
    if node.kind == "defined":
        return name_latex(node.value)
    parts = [to_latex(part, dimension) for part in node.parts]
    # An exponent, a root or a mean encloses its argument, which then needs no brackets of its own.
    enclosed = parts[-1] if parts else ""
    if parts and node.parts[-1].kind == "group":
        enclosed = enclosed.removeprefix(r"\left(").removesuffix(r"\right)")
    match node.kind, node.value:
        case "number", value:
            return number_latex(value)
        case "name", name:
            return name[0] if dimension == 1 and name in ("x1", "X1") else name_latex(name)
        case "sum", signs:
            return " ".join(f"{s} {p}" for s, p in zip(signs, parts, strict=True)).lstrip("+ ")
        case "product", signs:
            return _product(signs, parts)
        case "power", _:
            has_exponent = node.parts[0].kind == "number" and "^" in parts[0]
            base = f"({parts[0]})" if has_exponent else parts[0]
            return f"{{{base}}}^{{{enclosed}}}"
        case "where", sign:
            test = " ".join([parts[0], {"<=": r"\le", ">=": r"\ge"}.get(sign, sign), parts[1]])
            rows = rf"{parts[2]} & \text{{if }} {test} \\ {parts[3]} & \text{{otherwise}}"
            return rf"\begin{{cases}} {rows} \end{{cases}}"
        case "mean", _:
            return rf"\mathbb{{E}}\!\left[{enclosed}\right]"
        case "call", "sqrt":
            return rf"\sqrt{{{enclosed}}}"
        case "call", "abs":
            return rf"\left|{enclosed}\right|"
        case "call", name:
            return rf"\operatorname{{{name}}}\!\left({', '.join(parts)}\right)"
    return rf"\left({parts[0]}\right)"


def _product(signs: str, factors: list[str]) -> str:
    """Write factors side by side, with a dot before a digit and after a division."""
    text = factors[0]
    for last, sign, factor in zip(signs, signs[1:], factors[1:], strict=False):
        times = r"\cdot " if factor[0].isdigit() or last == "/" else r"\,"
        text += ("/" if sign == "/" else times) + factor
    return text
