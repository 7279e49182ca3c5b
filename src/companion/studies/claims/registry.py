"""A verdict on each of the paper's 25 numbered statements."""

import warnings
from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from companion.errors import (
    AccuracyError,
    AccuracyWarning,
    InputError,
    UnsupportedError,
    positive_number,
    suggest,
)
from companion.models import Model, check_assumptions
from companion.parametrix import continuous_kernel
from companion.parametrix.chains import BEST_CHAIN_CONSTANT, BEST_HARD_CONSTANT
from companion.studies import kernel_bounds, preliminaries, rates, series
from companion.studies.budget import budget_table
from companion.studies.claims.rules import (
    HOLDS,
    NOT_MET,
    UNRESOLVED,
    VIOLATED,
    Judgement,
    both,
    judge_bounded,
    judge_identity,
    judge_order,
)
from companion.studies.gaussians import gaussian_table
from companion.studies.norms import noise_size
from companion.studies.orders import step_list

CHAIN_LENGTHS = (100, 1000, 10_000, 100_000)


class Inquiry(NamedTuple):
    """What the checks work on."""

    model: Model
    steps: list[int]
    weight: float | None
    kernel: kernel_bounds.Kernel


def _assumption(number: str, inquiry: Inquiry) -> Judgement:
    rows = check_assumptions(inquiry.model).query("assumption == @number")
    if len(failed := rows[~rows["holds"]]):
        first = failed.iloc[0]
        return Judgement(VIOLATED, first["estimate"], f"{first['quantity']}: {first['witness']}.")
    found = ", ".join(f"{row.quantity} = {row.estimate:.3g}" for row in rows.itertuples())
    return Judgement(HOLDS, rows["estimate"].max(), f"Sampling gives {found}.")


def _time_regularity(inquiry: Inquiry) -> Judgement:
    table = preliminaries.riemann_table(inquiry.model, inquiry.steps)
    n, noise = table["n"], table.attrs["noise"]
    quotient = judge_bounded(n, table["hoelder"], "these n", noise)
    return both(judge_order(n, table["riemann"], noise), quotient, "The Hölder quotient")


def _weighted(study: Callable[..., pd.DataFrame], inquiry: Inquiry) -> Judgement:
    model, steps, weight, _ = inquiry
    table = study(model, steps, weight)
    c = table.attrs["weight"]
    if table.attrs.get("reason"):
        return Judgement(UNRESOLVED, np.nan, f"Not computed: {table.attrs['reason']}")
    if table.attrs["at_edge"]:
        small = weight is not None and c <= 2 * noise_size(model) * model.horizon
        evidence = f"With c = {c:g} it grows up to the edge of the resolved window."
        advice = (
            " The bound fails for this c; the paper claims only that some c works." if small else ""
        )
        return Judgement(VIOLATED if small else UNRESOLVED, np.nan, evidence + advice)
    noise = table["numerical_error"] * (table["weighted_sup"] / table["sup"]).fillna(1)
    return judge_order(table["n"], table["weighted_sup"], 1e-9 if table.attrs["exact"] else noise)


def _moments(inquiry: Inquiry) -> Judgement:
    table = preliminaries.moment_table(inquiry.model, inquiry.steps)[:-1]
    increments = preliminaries.increment_table(inquiry.model, inquiry.steps)
    second = judge_bounded(increments["n"], increments["increment_2"], "these n")
    return both(judge_bounded(table["n"], table["moment_2"], "these n"), second, "The increments")


def _order(study: Callable[..., pd.DataFrame], column: str, inquiry: Inquiry) -> Judgement:
    table = study(inquiry.model, inquiry.steps)
    return judge_order(table["n"], table[column], table.get("noise", table.attrs.get("noise")))


def _gaussians(inquiry: Inquiry) -> Judgement:
    table = gaussian_table()
    excess = max(table[["i", "ii"]].max().max() - 1, (table["iii"] - 1).abs().max())
    evidence = f"The ratios in (i) to (iii) are at most {1 + excess:.6f}."
    explicit = Judgement(HOLDS if excess < 1e-6 else VIOLATED, 1 + excess, evidence)
    constants = judge_bounded(1 / table["rho"], table[["iv", "v"]].max(axis=1), "widths to 0.001")
    return both(explicit, constants, "The ratio in (iv) and (v)")


def _kernel_size(inquiry: Inquiry) -> Judgement:
    table = kernel_bounds.kernel_table(inquiry.model, inquiry.kernel)
    size = judge_bounded(1 / table["rho"], table["kernel_size"], "shrinking intervals", 1e-12)
    terms = series.continuous_table(inquiry.model)
    constant = judge_bounded(terms["r"] + 1, terms["term_constant"], f"{len(terms)} terms")
    return both(size, constant, "The C1 of (4.20)")


def _continuous(inquiry: Inquiry) -> Judgement:
    model, table = inquiry.model, series.continuous_table(inquiry.model)
    tolerance = 1e-7 if model.dimension == 1 else 1e-5
    summed = judge_identity(table["residual"].iloc[-1], table.attrs["noise"], tolerance)
    if model.dimension > 1:
        return summed
    volterra = judge_identity(*series.volterra_residual(model, inquiry.kernel), 1e-4)
    return both(summed, volterra, "In (4.47), with a coarse rule")


def _discrete(inquiry: Inquiry) -> Judgement:
    table = series.discrete_table(inquiry.model, 8 // inquiry.model.dimension)
    return judge_identity(table["residual"].iloc[-1], table.attrs["noise"], 1e-8)


def _arrow(column: str, inquiry: Inquiry) -> Judgement:
    table = kernel_bounds.arrow_table(inquiry.model, inquiry.steps, inquiry.kernel)
    whole, noise = table[table["gap"] == table["n"]], table.attrs["noise"]
    constants = table.groupby("n")[f"{column}_constant"].max()
    uniform = judge_bounded(constants.index, constants, "all sampled j and n", noise)
    return both(judge_order(whole["n"], whole[column], noise), uniform, "The constant C")


def _chain_constant(column: str, best: float) -> Judgement:
    top = series.chain_table(CHAIN_LENGTHS)[column].max()
    evidence = f"It is at most {top:.4f} for k - j up to {CHAIN_LENGTHS[-1]}."
    return Judgement(HOLDS if top <= best else VIOLATED, top, evidence)


def _discrete_size(inquiry: Inquiry) -> Judgement:
    table = kernel_bounds.arrow_table(inquiry.model, inquiry.steps, inquiry.kernel)
    sizes = table.groupby("n")["discrete_size"].max()
    size = judge_bounded(sizes.index, sizes, "all sampled j and n", table.attrs["noise"])
    return both(size, _chain_constant("chain_constant", BEST_CHAIN_CONSTANT), "S_r over its bound")


def _hard_class(inquiry: Inquiry) -> Judgement:
    table = series.chain_table(CHAIN_LENGTHS).query("r == 2")
    constant = _chain_constant("hard_constant", BEST_HARD_CONSTANT)
    return both(judge_order(table["n"], table["hard_sum"]), constant, "The constant C")


class Claim(NamedTuple):
    """A statement: the assumptions it needs, what is measured, what it claims, and the check."""

    kind: str
    needs: str  # the last digits of Assumptions 2.1 to 2.4
    quantity: str
    claimed: str
    check: Callable[[Inquiry], Judgement]


def _rate(
    kind: str, quantity: str, check: Callable[..., Judgement], *args: object, needs: str = "1234"
) -> Claim:
    return Claim(kind, needs, quantity, "order 1/2", partial(check, *args))


CLAIMS = {
    "2.1": Claim(
        "Assumption", "", "b, Sigma, x-derivatives", "bounded", partial(_assumption, "2.1")
    ),
    "2.2": Claim("Assumption", "", "t-derivatives", "bounded", partial(_assumption, "2.2")),
    "2.3": Claim("Assumption", "", "eigenvalues of Sigma", "bounded", partial(_assumption, "2.3")),
    "2.4": Claim("Assumption", "", "quotients in W2", "bounded", partial(_assumption, "2.4")),
    "2.5": _rate("Remark", "Riemann-sum error", _time_regularity, needs="124"),
    "2.6": _rate("Theorem", "weighted sup of p_n - p", _weighted, rates.rate_table),
    "2.7": _rate("Remark", "weighted sup of p_2n - p_n", _weighted, rates.cauchy_table),
    "3.1": Claim("Lemma", "14", "fourth moment", "bounded", _moments),
    "3.2": _rate("Lemma", "sup over t of W2", _order, preliminaries.flow_table, "flow_w2"),
    "3.3": _rate("Remark", "coupling error", _order, preliminaries.coupling_table, "coupling"),
    "3.4": Claim("Lemma", "", "left side over right side", "bounded", _gaussians),
    "4.1": Claim("Lemma", "13", "rho |H| / phi", "bounded", _kernel_size),
    "4.2": Claim("Lemma", "13", "p - sum of (4.42)", "zero", _continuous),
    "4.3": Claim("Lemma", "3", "p_n - sum of (4.52)", "zero", _discrete),
    "5.1": _rate("Lemma", "|p~_n - p~| / phi", _arrow, "frozen"),
    "5.2": _rate("Lemma", "|H_n - K_n| / phi", _arrow, "lattice", needs="13"),
    "5.3": _rate("Lemma", "|H - H^(n)| / phi", _arrow, "flow"),
    "5.4": _rate("Lemma", "|H^(n) - K_n| / phi", _arrow, "timing"),
    "5.5": _rate("Corollary", "|H - K_n| / phi", _arrow, "combined"),
    "5.6": Claim("Lemma", "13", "rho (|K_n| + |H_n|) / phi", "bounded", _discrete_size),
    "5.7": _rate("Lemma", "hard-class sum, r = 2", _hard_class, needs=""),
    "5.8": _rate("Lemma", "|R_n| / phi", _order, budget_table, "remainder"),
    "5.9": _rate("Lemma", "|C_r - B_r| / phi", _order, budget_table, "cell_terms"),
    "5.10": _rate("Lemma", "|A_r - p~ * (H^g)^r| / phi", _order, budget_table, "embedding_terms"),
    "5.11": _rate("Lemma", "|A_r - C_r| / phi", _order, budget_table, "kernel_terms"),
}


def check_claims(
    model: Model,
    steps: Iterable[int] = (16, 32, 64),
    weight: float | None = None,
    kernel: kernel_bounds.Kernel = continuous_kernel,
    statements: Iterable[str] | None = None,
) -> pd.DataFrame:
    """Measure each numbered statement of the paper on a model, and give a verdict.

    A verdict is evidence from finitely many points and values of n, and never a proof.

    Parameters
    ----------
    model : Model
        In d = 2, the statements that are measured only in d = 1 are ``unresolved``.
    steps : list of int
        The values of n. Orders are fitted to the last three, at (j, k) = (0, n).
    weight : float, optional
        The constant c of Theorem 2.6 and Remark 2.7.
    kernel : function, optional
        A stand-in for H, with the signature of `companion.parametrix.continuous_kernel`, to see
        what a wrong kernel does to Lemmas 4.1, 4.2 and 5.3 and Corollary 5.5.
    statements : list of str, optional
        The numbers to check, such as ``["2.6"]``; by default all 25.

    Returns
    -------
    DataFrame
        ``statement``, ``kind``, ``quantity``, ``claimed``, ``observed`` (an order, a constant or a
        gap; NaN if there is none), ``verdict`` and ``evidence``. A verdict is ``bound attained``,
        ``faster than the bound``, ``holds``, ``violated``, ``unresolved`` or
        ``hypotheses not met``.
    """
    c = None if weight is None else positive_number("weight", weight)
    inquiry, assumptions = Inquiry(model, step_list(steps), c, kernel), check_assumptions(model)
    failed, rows = sorted(set(assumptions["assumption"][~assumptions["holds"]])), []
    for number in CLAIMS if statements is None else statements:
        if number not in CLAIMS:
            raise InputError(f"there is no statement {number!r}. {suggest(str(number), CLAIMS)}")
        claim = CLAIMS[number]
        verdict, observed, evidence = _judge(claim, inquiry, failed)
        rows.append(
            [number, claim.kind, claim.quantity, claim.claimed, observed, verdict, evidence]
        )
    columns = ["statement", "kind", "quantity", "claimed", "observed", "verdict", "evidence"]
    return pd.DataFrame(rows, columns=columns)


def _judge(claim: Claim, inquiry: Inquiry, failed: list[str]) -> Judgement:
    if missing := [number for number in failed if number[-1] in claim.needs]:
        return Judgement(NOT_MET, np.nan, f"The model fails Assumption {' and '.join(missing)}.")
    if claim.needs and inquiry.model.initial is not None:
        return Judgement(NOT_MET, np.nan, "The paper starts from a point, not from a law.")
    if claim.needs and "2.3" in failed:
        return Judgement(UNRESOLVED, np.nan, "Not computed: the solvers need Assumption 2.3.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)  # each rule allows for the numerical error
        try:
            return claim.check(inquiry)
        except (AccuracyError, UnsupportedError) as refusal:
            return Judgement(UNRESOLVED, np.nan, f"Not computed: {refusal}")
