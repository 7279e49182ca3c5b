"""A fault in what a statement measures changes its verdict."""

import pytest

import companion as mv
from companion.studies.claims import CLAIMS, section_2
from companion.studies.claims.experiment import Experiment
from companion.studies.comparison import chain_sums, kernel_bounds, terms
from companion.studies.main_result import time_regularity
from companion.studies.parametrix import kernel_size, series
from companion.studies.preliminaries import gaussians, measure_flow, moment_bounds

KURAMOTO = mv.load_model("kuramoto")


def slower(column):
    """Make one column of a table, or one entry of a row, larger by a factor n."""

    def spoil(result, *args):
        result = result.copy()
        result[column] = result[column] * result["n"]
        return result

    return spoil


def stalled(row, n, *args):
    return row._replace(numbers=row.numbers | {"weighted_sup": row.numbers["weighted_sup"] * n})


def missed(result, *args):
    return result[0] + 1e-3, result[1]


FAULTS = [
    ("2.5", time_regularity, "regularity", slower("cell_riemann")),
    ("2.5", time_regularity, "regularity", slower("hoelder")),
    ("2.6", section_2, "compare", stalled),
    ("2.7", section_2, "compare", stalled),
    (
        "2.7",
        section_2,
        "shared_limit",
        lambda *_: mv.limit_flow(mv.load_model("kuramoto", {"K": 1.2})),
    ),
    (
        "3.1",
        moment_bounds,
        "increment_table",
        lambda table, *_: table.assign(increment_3=table["n"] ** 3.0),
    ),
    ("3.2", measure_flow, "largest_distance", slower("flow_w2")),
    ("3.3", measure_flow, "coupling_table", slower("coupling")),
    ("3.4", gaussians, "gaussian_derivative", lambda values, *_: 1.5 * values),
    (
        "4.1",
        kernel_size,
        "kernel_table",
        lambda table, *_: table.assign(kernel_size=1 / table["rho"]),
    ),
    (
        "4.1",
        series,
        "continuous_table",
        lambda table, *_: table.assign(term_constant=table["r"] + 1.0),
    ),
    ("4.2", series, "continuous_residual", missed),
    ("4.3", series, "discrete_residual", missed),
    *(
        (number, kernel_bounds, "pair_table", slower(f"{arrow}_constant"))
        for number, arrow in zip(
            ["5.1", "5.2", "5.3", "5.4", "5.5"], kernel_bounds.ARROWS, strict=True
        )
    ),
    ("5.6", kernel_bounds, "pair_table", slower("discrete_size")),
    ("5.6", terms, "term_table", slower("propagation")),
    ("5.7", chain_sums, "chain_table", slower("hard_sum")),
    ("5.7", chain_sums, "chain_table", slower("hard_constant")),
    *(
        (number, terms, "term_table", slower(column))
        for number, column in zip(
            ["5.8", "5.9", "5.10", "5.11"], ["remainder", *terms.TERMS], strict=True
        )
    ),
]


def verdict(number):
    return mv.check_claims(KURAMOTO, [8, 16, 32], statements=[number])["verdict"].item()


def test_every_statement_has_a_fault():
    statements = {number for number, claim in CLAIMS.items() if claim.kind != "Assumption"}
    assert {fault[0] for fault in FAULTS} == statements


@pytest.mark.parametrize(("number", "module", "name", "spoil"), FAULTS, ids=[f[0] for f in FAULTS])
def test_a_planted_fault_shows(number, module, name, spoil, monkeypatch):
    assert verdict(number) not in ("violated", "unresolved")
    measure = getattr(module, name)
    monkeypatch.setattr(
        module, name, lambda *args, **options: spoil(measure(*args, **options), *args)
    )
    monkeypatch.setattr(Experiment, "larger", lambda *args, **options: iter(()))
    assert verdict(number) == ("violated" if CLAIMS[number].refutable == "always" else "unresolved")


def test_what_each_statement_uses_comes_before_it_in_the_proof():
    done = set()
    while ready := {n for n, claim in CLAIMS.items() if set(claim.uses.split()) <= done} - done:
        done |= ready
    assert done == set(CLAIMS)
