"""Verdicts accuse no true statement, follow the tightest case, and ignore units."""

import inside
import numpy as np
import pytest

import companion as mv
from companion import parametrix, studies
from companion.flow.shared import shared_euler, shared_limit
from companion.studies.common.step_coefficients import step_coefficients
from companion.studies.comparison.kernel_bounds import pair_values

KURAMOTO = mv.load_model("kuramoto")
GOOD = {"holds", "faster than the bound", "bound attained"}


def load(**changes):
    return mv.load_model({"x0": 0, "drift": 0, "covariance": 1} | changes)


def judge(model, statements, **options):
    return mv.check_claims(model, statements=statements.split(), **options).set_index("statement")


def kuramoto(horizon=1, **parameters):
    return mv.load_model(KURAMOTO.definition | {"horizon": horizon}, parameters)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.family)


@pytest.mark.parametrize(
    ("model", "statements"),
    [
        (load(drift="cos(400*t)"), "2.6 3.2"),
        (load(covariance="1 + 0.5*cos(2*pi*t)", horizon=64), "2.5 2.6 3.2 5.1"),
        (load(drift="t^1.5"), "2.2"),
        (load(drift="t*sqrt(t)"), "2.2"),
        (load(drift="0.5*abs(sin(x))^1.5"), "2.1"),
        (kuramoto(K=5), "5.6 5.8 5.9 5.10"),
        slow(kuramoto(10), "4.2"),
        slow(kuramoto(K=4), "5.6"),
        slow(kuramoto(K=6), "5.6"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_true_statements_pass(model, statements):
    assert set(judge(model, statements)["verdict"]) <= GOOD


def test_a_weight_is_too_small_only_if_the_tails_show_it():
    model = load(covariance="1 + t")  # p is N(0, 1.5), so the threshold is c = 3
    assert "violated" not in set(judge(model, "2.6 2.7", weight=3.1)["verdict"])
    assert set(judge(model, "2.6 2.7", weight=2.5)["verdict"]) == {"violated"}


def test_an_order_that_has_not_settled_is_not_attained():
    assert (
        judge(load(drift="tanh(100*(t - 0.3))"), "2.6")["verdict"].item() == "faster than the bound"
    )


def test_a_bound_that_is_attained_only_at_the_first_step():
    row = judge(load(covariance="1 + tanh(sqrt(E[X^2]))"), "5.1").iloc[0]
    assert row["verdict"] == "bound attained"
    assert row["tightest"].startswith("(j,k) = (0, 1)")
    table = studies.pair_table(load(covariance="1 + tanh(sqrt(E[X^2]))"), 4096, 1)
    assert table["frozen_constant"].item() == pytest.approx(0.132, abs=1e-3)


@pytest.mark.parametrize(
    ("changes", "fails"),
    [
        ({"drift": "tanh(E[X^4])"}, {"2.4"}),
        ({"drift": "tanh(E[abs(X)^3])"}, {"2.4"}),
        ({"drift": "tanh(E[X^2])"}, set()),
        ({"x0": 1, "drift": "E[X*exp(-X^2)]/E[exp(-X^2)] - x"}, {"2.1"}),
        ({"x0": 1, "drift": "E[X*exp(-X^2)]/E[exp(-X^2)]"}, {"2.1"}),
        ({"drift": "abs(t - 0.4)"}, {"2.2"}),
        ({"drift": "1e-6*sin(x/1e6)", "covariance": "1e12*(2 + abs(sin(x/1e6)))"}, {"2.1"}),
    ],
)
def test_assumptions_as_stated(changes, fails):
    table = mv.check_assumptions(load(**changes))
    assert set(table["assumption"][~table["holds"]]) >= fails
    assert table["holds"].all() == (not fails)


def test_samples_without_a_value_are_reported():
    model = load(drift="1/(1 + exp(x))")
    assert mv.check_assumptions(model)["unevaluated"].max() > 0
    assert "could not be evaluated" in judge(model, "2.1")["evidence"].item()


def test_a_kernel_that_is_wrong_only_before_the_horizon():
    def kernel(flow, s, t, x, y):
        return parametrix.continuous_kernel(flow, s, t, x, y) / (t - s if t < 1 else 1)

    found = judge(KURAMOTO, "4.1 4.2 5.3 5.5", kernel=kernel, steps=[8, 16, 32])["verdict"]
    assert set(found[["4.1", "5.3", "5.5"]]) == {"violated"}
    assert found["4.2"] not in GOOD


@pytest.mark.parametrize(("time", "length", "shift"), [(1e4, 100, 0), slow(1e-3, 3e-4, 70)])
def test_units_change_no_verdict(time, length, shift):
    model = mv.Model(
        x0="c + 0.5*L",
        drift="L/T*(E[sin((X - x)/L)] + 0.5*cos((x - c)/L + t/T))",
        covariance="L^2/T*(1 + 0.3*sin((x - c)/L) + 0.2*E[cos((X - x)/L)])",
        horizon="T",
        parameters={"T": time, "L": length, "c": shift},
    )
    usual, moved = (mv.check_claims(m, [8, 16, 32]) for m in (KURAMOTO, model))
    assert moved["verdict"].tolist() == usual["verdict"].tolist()
    rates = usual["claimed"] == "order 1/2"
    assert rates.any()
    assert moved["observed"][rates].tolist() == pytest.approx(
        usual["observed"][rates].tolist(), abs=0.02
    )


def test_the_unit_form_is_the_same_equation():
    model = mv.Model(
        x0=900,
        drift=lambda t, x, law: np.sin((law.mean - x) / 9) * t,
        sigma="9 + sin(x/9)",
        horizon=3,
    )
    unit, y = studies.unit_form(model), np.linspace(-2, 2, 9)
    assert (unit.horizon, unit.x0.item()) == (1, 0)
    expected = 16 * mv.euler_flow(model, 4).density(900 + 16 * y)
    assert mv.euler_flow(unit, 4).density(y) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(("name", "n", "tolerance"), [("kuramoto", 8, 1e-7), ("plane", 3, 1e-5)])
def test_the_tables_hold_the_functions_of_the_parametrix(name, n, tolerance):
    model = mv.load_model(name)
    limit, euler = shared_limit(model), shared_euler(model, n)
    for j, k in [(0, 1), (1, 3)]:
        values = pair_values(step_coefficients(model, n, n), j, k)
        found = {key: value[::23] for key, value in values.items()}
        points, times = (found["x"], found["y"]), (j / n, k / n)
        expected = {
            "p": parametrix.frozen_density(limit, *times, *points),
            "p_n": parametrix.discrete_frozen_density(euler, j, k, *points),
            "H": parametrix.continuous_kernel(limit, *times, *points),
            "H_flow": parametrix.continuous_kernel(euler, *times, *points),
            "K_n": parametrix.auxiliary_kernel(euler, j, k, *points),
            "H_n": parametrix.discrete_kernel(euler, j, k, *points),
        }
        for key, values in expected.items():
            assert found[key] == pytest.approx(values, abs=tolerance), key


def test_terms_from_a_later_start_are_those_of_the_shifted_equation():
    early, late = (
        load(x0=x0, drift=f"cos(x + t + {s})", covariance="1 + 0.3*sin(x)")
        for x0, s in [(0, 0), (0.4, 0.25)]
    )
    first, second = studies.term_table(early, 8, 2, 5, 0.4), studies.term_table(late, 8, 0, 3)
    assert first["remainder"].tolist() == pytest.approx(second["remainder"].tolist(), rel=1e-3)
    assert first["propagation"].tolist() == pytest.approx(second["propagation"].tolist(), rel=1e-3)


def test_the_coupling_follows_the_seed_and_the_particles():
    found = studies.judgements(KURAMOTO, [4, 8, 16], statements=["3.3"], particles=500, seed=3)[
        "3.3"
    ]
    assert (
        found.table["value"].tolist()
        == studies.coupling_table(KURAMOTO, [4, 8, 16], 500, 3)["coupling"].tolist()
    )
    usual = judge(KURAMOTO, "3.3", steps=[4, 8, 16])["observed"].item()
    assert abs(found.observed - usual) > 0  # unlike !=, this fails for NaN


def test_pointwise_bounds_in_the_plane():
    found = judge(mv.load_model("plane"), "2.5 5.1 5.2 5.3 5.4 5.5", steps=[4, 8, 16])["verdict"]
    assert found[found == "bound attained"].index.tolist() == ["5.2", "5.4", "5.5"]
    assert set(found) <= GOOD


@pytest.mark.family
def test_the_whole_plane():
    model = mv.load_model("plane")
    found = mv.check_claims(model, [8, 16, 32]).set_index("statement")["verdict"]
    assert set(found) <= GOOD
    assert set(found[["5.9", "5.10", "5.11"]]) == {"bound attained"}
    assert mv.error_budget(model, 4, [[0.5, 0], [1, -1]]).table()["closure"].abs().max() < 1e-7


def test_a_fast_wave_and_terms_below_the_noise_leave_no_verdict_open():
    found = mv.check_claims(inside.member(34), statements=["2.5", "4.1"])  # twenty periods in t
    assert set(found["verdict"]) <= GOOD


@pytest.mark.parametrize("seed", [seed if seed == 1 else slow(seed) for seed in range(50)])
def test_a_family_inside_the_assumptions(seed):
    found = mv.check_claims(inside.member(seed))["verdict"]
    assert set(found) <= GOOD | {"unresolved"}
    assert (found == "unresolved").mean() <= 0.05
