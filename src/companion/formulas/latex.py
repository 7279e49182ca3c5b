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
    bare = [
        text.removeprefix(r"\left(").removesuffix(r"\right)") if part.kind == "group" else text
        for part, text in zip(node.parts, parts, strict=True)
    ]
    match node.kind, node.value:
        case "number", value:
            return number_latex(value)
        case "name", name:
            return name[0] if dimension == 1 and name in ("x1", "X1") else name_latex(name)
        case "sum", signs:
            return " ".join(f"{s} {p}" for s, p in zip(signs, parts, strict=True)).lstrip("+ ")
        case "product", signs:
            joints = [
                "/" if sign == "/" else r"\cdot " if part[0].isdigit() or last == "/" else r"\,"
                for last, sign, part in zip(signs, signs[1:], parts[1:], strict=False)
            ]
            return "".join(j + p for j, p in zip(["", *joints], parts, strict=True))
        case "power", _:
            base = f"({parts[0]})" if node.parts[0].kind == "number" and "^" in parts[0] else None
            return f"{{{base or parts[0]}}}^{{{bare[1]}}}"
        case "where", sign:
            test = " ".join([parts[0], {"<=": r"\le", ">=": r"\ge"}.get(sign, sign), parts[1]])
            rows = rf"{parts[2]} & \text{{if }} {test} \\ {parts[3]} & \text{{otherwise}}"
            return rf"\begin{{cases}} {rows} \end{{cases}}"
        case "mean", _:
            return rf"\mathbb{{E}}\!\left[{bare[0]}\right]"
        case "call", "sqrt":
            return rf"\sqrt{{{bare[0]}}}"
        case "call", "abs":
            return rf"\left|{bare[0]}\right|"
        case "call", name:
            return rf"\operatorname{{{name}}}\!\left({', '.join(parts)}\right)"
    return rf"\left({parts[0]}\right)"
