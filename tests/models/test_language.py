"""Definitions, conditionals, uniform starts, circles, and slips that people make."""

import numpy as np
import pytest

import companion as mv
from companion.measure import Measure

X = np.array([-1.0, 0.0, 2.0])
LAW = Measure(np.array([[1.0], [4.0]]), np.array([0.5, 0.5]))


def load(**changes):
    return mv.load_model({"x0": 1, "drift": 0, "sigma": 1} | changes)


@pytest.mark.parametrize("plain", [True, False])
@pytest.mark.parametrize(
    ("changes", "values"),
    [
        ({"drift": "where(x < 0, 1, 2)"}, [1, 2, 2]),
        ({"drift": "where(x <= 0, 1, 2)"}, [1, 1, 2]),
        ({"drift": "where(x > 0, log(x), 5)"}, [5, 5, np.log(2)]),
        ({"drift": "where(x ≥ 0, sqrt(x), 1/x)"}, [-1, 0, 2**0.5]),
        ({"drift": "where(1 < 2, x, 1/0)"}, X),
        ({"drift": "E[where(X > x, sqrt(X - x), 0)]"}, [(2**0.5 + 5**0.5) / 2, 1.5, 2**0.5 / 2]),
        ({"drift": "where*where(x < where, 1, 0)", "parameters": {"where": 2}}, [2, 2, 0]),
        ({"define": {"m": "E[X]", "gap": "m - x"}, "drift": "2*gap^2"}, 2 * (2.5 - X) ** 2),
        ({"define": {"m": "E[X]"}, "drift": "E[(X - m)^2]"}, 2.25),
    ],
)
def test_values(changes, values, plain):
    assert load(**changes).coefficients(0, X[:, None], LAW, plain)[0][:, 0] == pytest.approx(values)


def test_definitions_are_shown_and_kept():
    model = load(define={"m": "E[X]"}, drift="where(x <= m, 1, 0)")
    (name, formula), (_, drift), _ = model.latex()
    assert (name, formula) == ("m", r"\mathbb{E}\!\left[X\right]")
    assert r"\text{if } x \le m" in drift
    assert mv.load_model(model.definition).latex() == model.latex()


def test_the_derivative_of_a_branch_not_taken_does_no_harm():
    model = load(drift="where(x > 0, exp(-1/sqrt(x)), 0)*exp(-x^2)")
    assert mv.check_assumptions(model)["holds"].all()


def test_uniform_starts():
    line = load(x0=None, initial={"uniform": [1, "pi"]}).initial
    assert line.covariance.item() == pytest.approx((np.pi - 1) ** 2 / 12)
    plane = load(x0=None, initial={"uniform": [[0, 1], [2, 6]]}, drift=[0, 0]).initial
    sample = plane.sample(4000, np.random.default_rng(0))
    assert [*sample.min(0), *sample.max(0)] == pytest.approx([0, 2, 1, 6], abs=0.01)
    assert plane.density(np.array([[0.5, 3], [0.5, 1]])).tolist() == [0.25, 0]


DOUBLING = {"a0": "x"} | {f"a{i + 1}": f"sin(a{i}) + cos(a{i})" for i in range(60)}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"define": {"a": "b", "b": 1}}, "define.a, column 1: unknown symbol 'b'"),
        ({"define": {"sin": 1}}, "define: 'sin' would shadow"),
        ({"define": {"K": 1}, "parameters": {"K": 2}}, "already"),
        ({"define": DOUBLING}, "too long or nested too deep"),
        ({"drift": "where(x, 1, 2)"}, "where needs <"),
        ({"drift": "where(x < 1, 2)"}, "two values"),
        ({"drift": "where(0 < x < 1, 2, 3)"}, "one comparison"),
        ({"x0": None, "initial": {"uniform": [1, 0]}}, "a < b"),
        ({"x0": None, "initial": {"uniform": [0, 1]}, "drift": [0, 0]}, "a pair for each"),
        ({"period": "2*pi", "drift": "-x"}, "when x moves by the period"),
        ({"period": "2*pi", "drift": "sin(E[X] - x)"}, "when X moves by the period"),
        ({"period": 6.28, "drift": "sin(x)"}, "moves by the period 6.28"),
        ({"period": -1}, "must be positive"),
        ({"period": 1, "x0": [0, 0], "drift": [0, 0]}, "needs d = 1"),
        ({"drift": "E[1/(x - X)]"}, "singular at X = x. Regularise"),
        ({"x0": None, "initial": "exp(-x^2)", "drift": "E[log(abs(x - X))]"}, "Regularise"),
    ],
)
def test_faults(changes, words):
    with pytest.raises(mv.ModelError, match=words):
        load(**changes)


@pytest.mark.parametrize(
    "changes", [{"drift": "E[x] - x"}, {"define": {"m": "E[x^2]"}, "sigma": "m"}]
)
def test_a_mean_without_a_capital_warns(changes):
    with pytest.warns(mv.ModelWarning, match=r"write a capital: E\[X\]"):
        load(**changes)


def test_a_start_that_is_not_periodic_says_how_it_was_read():
    with pytest.warns(mv.ModelWarning, match="read from -1 to 1"):
        start = load(x0=None, period=2, initial="1 + x").initial
    assert start.density(np.array([[0.5], [2.5], [1.5]])) == pytest.approx([0.75, 0.75, 0.25])


@pytest.mark.parametrize("text", ["x0: 0\n\tdrift: 0\nsigma: 1", "parameters:\n  K: 1\n\tL: 2"])
def test_a_tab_is_named(tmp_path, text):
    (tmp_path / "model.yml").write_text(text)
    with pytest.raises(mv.ModelError, match="indented with a tab"):
        mv.load_model(tmp_path / "model.yml")
