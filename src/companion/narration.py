"""Results in words: the part of a chapter's prose that depends on the model."""

import math
import re
from collections.abc import Iterable
from typing import Any

import pandas as pd

from companion.figures.style import LOOKS
from companion.formulas.latex import number_latex
from companion.models import Model, check_assumptions
from companion.publish import Chapter, text
from companion.studies import check_claims
from companion.studies.claims import CLAIMS
from companion.studies.claims.rules import HOLDS, NOT_MET

CHAPTERS = {
    "2": "02_main_result",
    "3": "03_preliminaries",
    "4": "04_parametrix",
    "5": "05_comparison",
}
HEADERS = {name: look.label for name, look in LOOKS.items()} | {
    "multiple": "$c/(C_0T)$",
    "distance": "attained at distance",
    "at_edge": "at the edge",
    "closure": "miss",
    "needed": "$N$ needed",
}

#: The quantity behind each verdict.
QUANTITIES = {
    "2.1": r"$b$, $\Sigma$ and their derivatives in $x$",
    "2.2": r"the derivatives in $t$",
    "2.3": r"the eigenvalues of $\Sigma$",
    "2.4": r"difference quotients in $\mathcal{W}_2$",
    "2.5": "the Riemann-sum error",
    "2.6": "the weighted norm of $p_n-p$",
    "2.7": "the weighted norm of $p_{2n}-p_n$",
    "3.1": "the largest fourth moment",
    "3.2": r"$\sup_t\mathcal{W}_2(\mu^{(n)}_t,\mu_t)$",
    "3.3": "the coupling error",
    "3.4": "each left side over its right side",
    "4.1": r"$\rho\,\lvert H\rvert/\varphi$",
    "4.2": "$p$ against the sum (4.42)",
    "4.3": "$p_n$ against the sum (4.52)",
    "5.1": r"$\lvert\tilde p_n-\tilde p\rvert/\varphi$",
    "5.2": r"$\lvert H_n-K_n\rvert/\varphi$",
    "5.3": r"$\lvert H-H^{(n)}\rvert/\varphi$",
    "5.4": r"$\lvert H^{(n)}-K_n\rvert/\varphi$",
    "5.5": r"$\lvert H-K_n\rvert/\varphi$",
    "5.6": r"$\rho\,(\lvert K_n\rvert+\lvert H_n\rvert)/\varphi$",
    "5.7": r"$\mathcal{H}_m$ for $r=2$",
    "5.8": r"$\lvert\mathcal{R}_n\rvert/\varphi$",
    "5.9": r"$\lvert\mathcal{C}_r-\mathcal{B}_r\rvert/\varphi$",
    "5.10": r"$\lvert\mathcal{A}_r-\mathcal{G}_r\rvert/\varphi$",
    "5.11": r"$\lvert\mathcal{A}_r-\mathcal{C}_r\rvert/\varphi$",
}
_SYMBOLS = {
    r"sup \|(.*?)\|": r"$\\sup\\lvert \1\\rvert$",
    r"d_x d_x ": r"\\partial_x^2 ",
    r"d_([xt]) ": r"\\partial_\1 ",
    r"\b(Sigma|Lambda)\b": r"\\\1",
    r"^\\Lambda$": r"$\\Lambda$",
    r"^([cC])0$": r"$\1_0$",
}


def number(value: float, digits: int = 2) -> str:
    """Typeset a measured number for a sentence."""
    if not math.isfinite(value):
        return "undetermined" if math.isnan(value) else r"$\infty$"
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    if -3 <= int(exponent) < 5:
        return f"${float(f'{mantissa}e{exponent}'):.{max(digits, 6)}g}$"
    return rf"${float(mantissa):g}\times10^{{{int(exponent)}}}$"


def order(value: float) -> str:
    """Typeset an observed order for a sentence."""
    return f"${value:.2f}$" if math.isfinite(value) else "undetermined"


def _quantity(name: str) -> str:
    for pattern, replacement in _SYMBOLS.items():
        name = re.sub(pattern, replacement, name)
    return name


class Page(Chapter):
    """A `Chapter` that knows the book's notation, and can speak of a model."""

    _scoped: Model | None = None  # the model of which `scope` has spoken

    def table(self, df: pd.DataFrame, name: str, caption: str, *args: Any, **options: Any) -> None:
        """Show a table, with the book's headings and with orders to two decimals."""
        orders = [column for column in df if str(column).endswith("order")]
        options["headers"] = HEADERS | dict.fromkeys(orders, "order") | options.get("headers", {})
        options["formats"] = dict.fromkeys(orders, ".2f") | options.get("formats", {})
        super().table(df, name, caption, *args, **options)

    def equation(self, model: Model) -> None:
        """Show the model: its name, its coefficients, its start and its horizon."""
        lines = model.latex()
        count = len(lines) - len(model.parameters)
        rows = r" \\ ".join(f"{left} &= {right}" for left, right in lines[:count])
        point = ", ".join(number_latex(float(f"{x:.6g}")) for x in model.x0)
        point = f"({point})" if model.dimension > 1 else point
        start = (
            f"$x_0 = {point}$" if model.initial is None else f"an initial law with mean ${point}$"
        )
        settings = [f"${left} = {right}$" for left, right in lines[count:]]
        settings += (
            [f"period ${number_latex(float(f'{model.period:.6g}'))}$"] if model.period else []
        )
        self.say(
            f"The model is **{text(model.name)}**. {text(model.description)}\n\n"
            f"$$\n\\begin{{aligned}} {rows} \\end{{aligned}}\n$$\n\n"
            f"It has {', '.join([*settings, start])} "
            f"and horizon $T = {number_latex(model.horizon)}$."
        )

    def scope(self, model: Model) -> None:
        """Say which statements do not apply, if the model is outside the paper's setting."""
        table, self._scoped = check_assumptions(model), model
        failed = sorted(set(table["assumption"][~table["holds"]]))
        causes = [f"fails Assumption {' and '.join(failed)}"] if failed else []
        causes += ["starts from a law and not from a point"] if model.initial else []
        if causes:
            digits = set("1234") if model.initial else {name[-1] for name in failed}
            void = [name for name, claim in CLAIMS.items() if digits & set(claim.needs)]
            self.note(
                f"This model {' and '.join(causes)}, so statements {', '.join(void)} do not apply "
                "to it. Their quantities are still measured where they can be."
            )

    def assumptions(self, model: Model, **options: Any) -> None:
        """Show the assumption check."""
        table = check_assumptions(model)
        caption = f"The constants of the assumptions. {table.attrs['sampled']}"
        table["quantity"] = table["quantity"].map(_quantity)
        shown = table.drop(columns=["unevaluated", *["witness"] * bool(table["holds"].all())])
        formats = {"estimate": ".3f"}
        self.table(shown, "assumptions", caption, formats=formats, markdown=["quantity"], **options)

    def rates(self, table: pd.DataFrame, name: str, **options: Any) -> list[str]:
        """Show a table from `rate_table`, say what it measures, and return the errors to plot."""
        reference = table.attrs["reference"]
        errors = [
            key
            for key in ["sup", "weighted_sup", "w2", "pathwise"]
            if key in table and table[key].notna().any()
        ]
        caption = {
            "limit": f"Errors at the horizon, with $c={table.attrs['weight']:g}$.",
            "halving": f"The norms of $p_{{2n}}-p_n$, with $c={table.attrs['weight']:g}$.",
            "particles": "The largest root-mean-square gap to a finer run on the same noise.",
        }[reference]
        if reference != "limit":
            self.note(text(table.attrs["summary"]))
        self.table(
            table[["n", *(key + end for key in errors for end in ("", "_order")), "status"]],
            name,
            f"{caption} Each order compares a row with the one above.",
            formats=dict.fromkeys(errors, ".4e"),
            **options,
        )
        bounded = table.attrs["at_edge"]
        return [key for key in errors if not (bounded and key == "weighted_sup")] or errors

    def verdict(
        self, model: Model, statements: Iterable[str], steps: Iterable[int], **options: Any
    ) -> None:
        """Say the verdict on each statement, with its evidence, unless `scope` has ruled it out."""
        for row in check_claims(model, steps, statements=statements, **options).itertuples():
            if row.verdict == NOT_MET and model is self._scoped:
                continue
            measured = (
                ""
                if math.isnan(row.observed) and row.verdict != HOLDS
                else f"We measure {QUANTITIES[row.statement]}. "
            )
            evidence = row.evidence
            if row.kind == "Assumption":
                measured = "Sampling found no point where it fails." * (row.verdict == "holds")
                evidence = "" if measured else evidence
            self.say(
                f"**{row.kind} {row.statement}: {row.verdict}.** {measured}{_typeset(evidence)}"
            )

    def verdicts(self, claims: pd.DataFrame) -> None:
        """Show a table from `check_claims`, with each statement linked to its evidence."""
        links = [
            f"[{row.kind}\N{NO-BREAK SPACE}{row.statement}]"
            f"(../notebooks/{CHAPTERS[row.statement[0]]}.ipynb"
            f"#statement-{row.statement.replace('.', '-')})"
            for row in claims.itertuples()
        ]
        shown = claims.assign(statement=links, quantity=claims["statement"].map(QUANTITIES))
        self.table(
            shown[["statement", "quantity", "claimed", "observed", "verdict"]],
            "verdicts",
            "The verdicts. The observed value is an order, the largest value of a bounded "
            "quantity, or the gap in an identity.",
            formats={
                "observed": lambda value: order(value) if 0.01 < value < 100 else number(value)
            },
            markdown=["statement", "quantity", "observed"],
            main=True,
        )


def _typeset(evidence: str) -> str:
    """Escape a sentence of evidence, and set its numbers and symbols as mathematics."""
    pieces = re.split(
        r"(\b[nc] = \d+(?:\.\d+)?\b(?!e)|\d(?:\.\d+)?e[-+]\d+|\bS_r\b|\bC1\b|k - j)", evidence
    )
    for i, piece in enumerate(pieces):
        if i % 2 == 0:
            pieces[i] = (
                " " * piece.startswith(" ") + text(piece.strip()) + " " * piece[1:].endswith(" ")
            )
        else:
            pieces[i] = (
                number(float(piece), 3) if piece[0].isdigit() else f"${piece.replace('C1', 'C_1')}$"
            )
    return "".join(pieces)
