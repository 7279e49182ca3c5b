"""The verdicts are computed, and can fail."""

import numpy as np
import pytest

import companion as mv
from companion.parametrix import continuous_kernel
from companion.studies import paper_notes
from companion.studies.claims.rules import judge_bounded, judge_order

KURAMOTO = mv.load_model("kuramoto")
ALWAYS = {"3.4": "holds", "5.7": "bound attained"}


def verdicts(model, steps=(8, 16, 32), **options):
    return mv.check_claims(model, steps, **options).set_index("statement")["verdict"]


def changed(found):
    usual = verdicts(KURAMOTO)
    return found[found != usual].to_dict()


def test_the_default_model():
    table = mv.check_claims(KURAMOTO).set_index("statement")
    found = table["verdict"]
    assert len(found) == 25
    assert set(found) == {"holds", "faster than the bound", "bound attained"}
    sharp = ["5.2", "5.4", "5.5", "5.7", "5.9", "5.10", "5.11"]
    assert found[found == "bound attained"].index.tolist() == sharp
    assert table["observed"][sharp].tolist() == pytest.approx([0.5] * 7, abs=0.03)
    assert set(found[["2.5", "2.6", "2.7", "3.2", "5.1", "5.3", "5.8"]]) == {
        "faster than the bound"
    }
    assert table["tightest"]["5.2"].startswith("(j,k) = (0, 2)")


def test_a_bound_with_several_parts_reports_the_largest():
    found = mv.studies.judgements(KURAMOTO, statements=["3.1"])["3.1"]
    parts = found.table.groupby("part")["value"].max()
    assert found.observed >= parts["increment"] > 1.5 * parts["about_start"]


def test_an_unbounded_drift():
    found = verdicts(mv.load_model("linear"))
    applies = found[found != "hypotheses not met"].to_dict()
    assert applies == ALWAYS | {"2.1": "violated"} | dict.fromkeys(
        ["2.2", "2.3", "2.4", "4.3"], "holds"
    )


def test_a_degenerate_covariance():
    found = verdicts(mv.Model(x0=0.5, drift=0, covariance="sin(x)^2"))
    assert found[found == "violated"].index.tolist() == ["2.3"]
    assert set(found[["2.6", "4.1", "4.3", "5.2"]]) == {"hypotheses not met"}


def test_too_small_a_weight():
    assert changed(verdicts(KURAMOTO, weight=1.0)) == {"2.6": "violated", "2.7": "violated"}


def test_a_wrong_kernel():
    found = changed(verdicts(KURAMOTO, kernel=lambda *where: -continuous_kernel(*where)))
    assert found == dict.fromkeys(["4.2", "5.3", "5.5"], "violated")

    def singular(flow, s, t, x, y):
        return continuous_kernel(flow, s, t, x, y) / np.sqrt(t - s)

    assert verdicts(KURAMOTO, kernel=singular, statements=["4.1"]).item() == "violated"


def test_small_noise_is_not_taken_for_zero():
    def evidence(drift):
        found = mv.check_claims({"x0": 0, "drift": drift, "sigma": 0.01}, statements=["4.1", "5.2"])
        assert "violated" not in set(found["verdict"])
        return found["observed"][0], "Over all pairs it is zero" in found["evidence"][1]

    assert evidence("3") == (0, True)  # constant coefficients have no kernel
    size, lattice_is_zero = evidence("3 + 0.2*sin(x)")
    assert size > 0
    assert not lattice_is_zero


def test_an_exact_scheme_violates_nothing():
    found = verdicts(mv.Model(x0=0, drift=0.3, sigma=1), steps=[2, 4, 8])
    assert set(found.drop("5.7")) == {"holds"}


@pytest.mark.parametrize(
    ("power", "noise", "verdict"),
    [
        (1.0, 0, "faster than the bound"),
        (0.5, 0, "bound attained"),
        (0.3, 0, "unresolved"),
        (0.1, 0, "violated"),
        (1.0, 0.01, "unresolved"),
        (30.0, 1e-12, "holds"),
    ],
)
def test_the_rule_for_orders(power, noise, verdict):
    n = np.array([8.0, 16, 32])
    assert judge_order(n, n**-power, noise).verdict == verdict


def test_the_rule_for_constants():
    n = np.array([8.0, 16, 32])
    assert judge_bounded(n, 2 - 1 / n, "n").verdict == "holds"
    assert judge_bounded(n, n**0.5, "n").verdict == "violated"


def test_the_notes_on_the_text():
    table = paper_notes.time_derivative_table(KURAMOTO)
    assert (table["corrected"] - table["derivative"]).abs().max() < 1e-7
    assert (table["printed"] - table["derivative"]).abs().max() > 0.1
    assert paper_notes.frozen_mass(KURAMOTO) == pytest.approx(0.468, abs=5e-4)
    assert paper_notes.associativity_table(8).eval("left == right").tolist() == [True, False]
    assert paper_notes.gamma_ratio_table().iloc[-1, 1:].tolist() == pytest.approx([1, 2], abs=1e-3)
    assert paper_notes.same_cell_table()["scaled"].to_numpy() == pytest.approx(4 / 3)
