"""Results in words: the part of a chapter's prose that depends on the model."""

import math
import re
from collections.abc import Iterable
from typing import Any

import pandas as pd

from companion import figures
from companion.figures.style import LOOKS
from companion.formulas.latex import number_latex
from companion.models import Model, check_assumptions
from companion.publish import Chapter, text
from companion.studies.claims import CLAIMS, judgements
from companion.studies.claims.rules import NOT_MET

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
        causes += ["lives on a circle"] if model.period else []
        if model.dimension == 2:
            self.say(
                "This model has $d=2$, so a curve against $y$ is a section along the first axis."
            )
        if causes:
            digits = set("1234") if model.initial or model.period else {name[-1] for name in failed}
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
        for name, found in judgements(model, steps, statements=statements, **options).items():
            if found.verdict == NOT_MET and model is self._scoped:
                continue
            claim = CLAIMS[name]
            sentences = [f"**{claim.kind} {name}: {found.verdict}.**"]
            if claim.kind != "Assumption" and (found.table is not None or found.tightest.words):
                sentences.append(f"We measure {claim.latex}.")
            sentences += [part.render(_typeset) for part in found.notes]
            if (
                claim.kind != "Assumption"
                and found.tightest.words
                and not math.isnan(found.observed)
            ):
                sentences.append(f"Tightest: {found.tightest.render(_typeset)}.")
            self.say(" ".join(sentences))

    def bound(
        self, model: Model, number: str, steps: Iterable[int], pairs: pd.DataFrame, column: str
    ) -> None:
        """Show a bound of Section 5: its map over (j, k), and the constants behind its verdict."""
        claim, n = CLAIMS[number], int(pairs["n"].iloc[0])
        panels = [figures.pair_map(pairs, column, f"left side over bound, $n={n}$")]
        caption = f"{claim.kind} {number}: the left side over the bound without $C$."
        table = judgements(model, steps, statements=[number])[number].table
        if table is not None and (table["value"] > table["noise"]).any():
            panels.append(figures.constants(table))
            caption += " On the right is its largest value; a level line means an attained bound."
        alt = f"A map of how tight {claim.kind} {number} is, and its constant against n."
        self.figure(figures.plot(*panels), f"bound_{number.replace('.', '_')}", caption, alt)

    def verdicts(self, claims: pd.DataFrame) -> None:
        """Show a table from `check_claims`, with each statement linked to its evidence."""
        places = [claims.attrs["tightest"][s].render(_typeset) for s in claims["statement"]]
        links = [
            f"[{row.kind}\N{NO-BREAK SPACE}{row.statement}]"
            f"(../notebooks/{CHAPTERS[row.statement[0]]}.ipynb"
            f"#statement-{row.statement.replace('.', '-')})"
            for row in claims.itertuples()
        ]
        quantities = [CLAIMS[name].latex for name in claims["statement"]]
        shown = claims.assign(statement=links, quantity=quantities, tightest=places)
        self.table(
            shown[["statement", "quantity", "claimed", "observed", "verdict", "tightest"]],
            "verdicts",
            "The verdicts. The observed value is an order, the largest value of a bounded "
            "quantity, or the gap in an identity. The last column says where the bound is "
            "closest to equality.",
            formats={
                "observed": lambda value: order(value) if 0.01 < value < 100 else number(value)
            },
            markdown=["statement", "quantity", "observed", "tightest"],
            main=True,
        )


def _typeset(value: object) -> str:
    """Set a value of the evidence: a number as mathematics, and words as they are."""
    if isinstance(value, float):
        return number(value, 3)
    return f"${value}$" if isinstance(value, int) else text(value)
