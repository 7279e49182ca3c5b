"""Rate tables, and the experiments on the rate."""

import numpy as np
import pytest
from oracles import SMOOTH, linear, linear_euler, linear_limit

import companion as mv
from companion import studies

KURAMOTO = mv.load_model("kuramoto")
TABLE = [
    [3.29093e-2, 3.29330e-2, 4.57829e-2],
    [1.66180e-2, 1.66308e-2, 2.24089e-2],
    [8.34889e-3, 8.35555e-3, 1.10896e-2],
    [4.18420e-3, 4.18758e-3, 5.51671e-3],
    [2.09451e-3, 2.09621e-3, 2.75142e-3],
]


def test_the_reference_table():
    table = mv.rate_table(KURAMOTO)
    assert table.attrs["weight"] == 6
    assert table[["sup", "weighted_sup", "w2"]].to_numpy() == pytest.approx(
        np.array(TABLE), rel=1e-5
    )


def test_the_suprema_of_a_gaussian_model():
    model, y = linear(), np.linspace(-4, 6, 400_001)
    gap = abs(linear_euler(model, 5, 1).pdf(y) - linear_limit(model, 1).pdf(y))
    row = mv.rate_table(model, [5], weight=1.5).iloc[0]
    assert (row["sup"], row["weighted_sup"]) == pytest.approx(
        (gap.max(), (gap * np.exp((y - 1) ** 2 / 1.5)).max()), rel=1e-8
    )


@pytest.mark.parametrize("name", [*SMOOTH, "plane"])
def test_smooth_models_have_order_one(name):
    table = mv.rate_table(mv.load_model(name), [24, 10, 17])
    assert table["n"].tolist() == [10, 17, 24]
    assert table.filter(like="_order")[1:].to_numpy() == pytest.approx(1, abs=0.08)


def test_orders_leave_out_the_floor():
    n = np.array([4, 10, 50, 1000])
    assert studies.fitted_order(n, [*n[:3] ** -0.5, 1e-12], 1e-12) == pytest.approx(0.5)
    assert np.isnan(studies.local_orders(n, [*n[:3] ** -0.5, 1e-12], 1e-12)[[0, 3]]).all()


def test_an_exact_scheme_has_no_order():
    table = mv.rate_table(mv.Model(x0=1, drift=0.7, covariance=2), [1, 4, 16])
    assert table.attrs["exact"]
    assert set(table["status"]) == {"exact"}
    assert np.isnan(table.attrs["order"])
    assert table.filter(like="_order").isna().all(axis=None)


def test_too_small_a_weight_warns_every_time():
    for _ in range(2):
        with pytest.warns(mv.AccuracyWarning, match="edge of the window"):
            mv.rate_table(KURAMOTO, [8], weight=1)


def test_a_refused_row_leaves_the_others():
    model = mv.load_model(mv.load_model("double_well").definition | {"x0": 5})
    with pytest.warns(mv.AccuracyWarning, match="A row is empty"):
        assert mv.rate_table(model, [4, 64], weight=50)["status"].tolist() == [
            "refused",
            "resolved",
        ]


def test_the_linearised_equation_predicts_the_leading_error():
    def miss(table):
        return (table["extrapolated"] - table["predicted"]).abs().max() / table[
            "predicted"
        ].abs().max()

    model = mv.load_model(KURAMOTO.definition | {"horizon": 0.7})
    assert miss(studies.leading_table(model, 32)) < 1e-4
    assert miss(studies.leading_table(model, 32, feedback=False)) > 1e-2


def test_extrapolation_has_order_two():
    assert studies.richardson_table(KURAMOTO, [16, 32])["richardson_order"][1] == pytest.approx(
        2, abs=0.03
    )


def test_rough_covariances_have_order_one_half():
    in_time = studies.rough_in_time([0.5], 256).iloc[0]
    assert in_time["order"] == pytest.approx(0.5, abs=0.02)
    assert in_time["closed_form_gap"] < 1e-12
    assert studies.rough_in_space([1], 16)["order"][0] == pytest.approx(0.5, abs=0.08)


def test_paths_converge_at_one_half_and_laws_at_one():
    model = mv.load_model("multiplicative")
    assert studies.coupling_table(model, [32, 64])["coupling_order"][1] == pytest.approx(
        0.5, abs=0.07
    )
    assert studies.flow_table(model, [32, 64])["flow_w2_order"][1] == pytest.approx(1, abs=0.05)


def test_moments_of_a_gaussian_model():
    exact = [
        max(linear_limit(linear(), t).moment(2 * k) for t in (1e-12, 0.25, 0.5, 0.75, 1))
        for k in (1, 2, 3)
    ]
    assert studies.moment_table(linear(), [4]).iloc[-1, 1:].tolist() == pytest.approx(
        exact, rel=1e-8
    )
    brownian = studies.increments_by_lag(mv.Model(x0=0, drift=0, sigma=1), 8, 100_000)
    assert brownian["increment_2"].to_numpy() == pytest.approx(3, rel=0.04)
