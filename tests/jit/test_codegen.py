"""Compiled formulas against the plain NumPy evaluator."""

import numpy as np
import pytest

from companion.formulas.codegen import compiled
from companion.formulas.functions import FUNCTIONS
from companion.measure import Measure
from companion.models import Model, builtin_models, load_model


def random_formula(rng, names, depth, means=2):
    if depth == 0:
        return rng.choice([*names, *names, "t", "a", f"{rng.uniform(0.2, 2):.3f}"])
    u, v = (random_formula(rng, names, depth - 1, means) for _ in range(2))
    if means and rng.random() < 0.3:
        capitals = [name.upper() for name in names]
        inner = random_formula(
            rng, capitals + names * int(rng.random() < 0.5), depth - 1, means - 1
        )
        return f"E[{rng.choice(['sin', 'tanh', ''])}({inner} - {rng.choice(capitals)})]*{u}"
    shapes = ["({}+{})", "({}-{})", "({}*{})", "({}/(2+cos({})))", "sin({}-{})", "exp(-({}*{})^2)"]
    shapes += ["max({},{})", "atan({}+{})", "log(1+abs({}*{}))", "erf({}+{})", "sech({}-{})^3"]
    return rng.choice(shapes).format(u, v)


def agree(model, x, law, tolerance=1e-12):
    arguments = 0.3, x, law, model.parameter_values
    expected = model.program.evaluate(*arguments)
    found = compiled(model.program)(*arguments)
    np.testing.assert_allclose(found, expected, rtol=tolerance, atol=tolerance)


def cloud(rng, count, d):
    return Measure(rng.normal(size=(count, d)), rng.dirichlet(np.ones(count)))


@pytest.mark.parametrize("seed", range(16))
def test_random_formulas(seed):
    rng = np.random.default_rng(seed)
    names = ["x1", "x2"] if seed % 3 == 0 else ["x"]
    drift = [random_formula(rng, names, 3) for _ in names]
    model = Model([0.3] * len(names), drift, sigma=1, parameters={"a": rng.normal()})
    for m, count in [(1, 1), (8, 16), (21, 13)]:
        agree(model, rng.normal(size=(m, len(names))), cloud(rng, count, len(names)))


@pytest.mark.parametrize("name", builtin_models())
def test_built_in_models(name):
    model, rng = load_model(name), np.random.default_rng(0)
    for count in (37, 1500):
        law = cloud(rng, count, model.dimension)
        agree(model, law.nodes, law)


def test_every_function_at_awkward_arguments():
    calls = [
        f"{name}({'x1, x2' if len(f.derivatives) == 2 else 'x1'})"
        for name, f in FUNCTIONS.items()
        if f.derivatives
    ] + ["where(x1 < x2, log(x1), x2)", "where(x1 >= 0, sqrt(x1), -x1)"]
    model = Model(
        [0.5, 0.5], [0, 0], sigma=[[f"{c}".replace("acosh(", "acosh(1+") for c in calls]] * 2
    )
    values = [0, 0.3, -0.7, 2.5, -40, 1e-200, 3e9, -1e22, 1e300, np.inf, -np.inf, np.nan]
    x = np.array([[u, v] for u in values for v in values])
    agree(model, x, Measure(x[:1], np.ones(1)), 1e-14)


def test_ordered_and_nested_means():
    drift = "E[abs(x - X)*cos(X)] + E[tanh(X*E[atan(x*X)])] + E[(X - x)^3] + E[exp(X - x)]"
    rng = np.random.default_rng(1)
    agree(Model(0, drift, 1), rng.normal(size=(9, 1)), cloud(rng, 30, 1))


def test_any_array_layout_and_no_points():
    model, rng = load_model("plane"), np.random.default_rng(2)
    law = Measure(rng.normal(size=(2, 10)).T, np.broadcast_to(0.1, 10))
    agree(model, np.arange(12).reshape(6, 2)[::2], law)
    agree(model, np.empty((0, 2)), law)
    with pytest.raises(ValueError, match="do not fit"):
        compiled(model.program)(0.0, np.zeros((4, 1)), law, model.parameter_values)


def test_new_parameters_compile_nothing():
    first, second = (load_model("kuramoto", parameters={"K": K}) for K in (1, 2))
    assert compiled(first.program) is compiled(second.program)
