"""A McKean-Vlasov equation, (1.1)."""

from collections.abc import Mapping
from functools import lru_cache
from types import MappingProxyType
from typing import Any

import numpy as np

from companion.errors import ModelError, quote
from companion.formulas.codegen import compiled
from companion.formulas.latex import name_latex, number_latex, to_latex
from companion.formulas.parser import Node, parameter_name, parse, parse_number
from companion.formulas.program import Program
from companion.formulas.symbolic import TIME, symbols, to_sympy
from companion.measure import Array, Measure
from companion.models.initial import Start, read_initial
from companion.models.shapes import call_function, entries, full_matrix, is_list, noise_entries

MAX_DIMENSION = 1000
MAX_TOTAL_LENGTH = 100_000
Formulas = tuple[tuple[str, Node], ...]


class Model:
    r"""The equation :math:`dX = b(t, X, \mu_t)\,dt + \sigma(t, X, \mu_t)\,dW` of (1.1).

    Parameters
    ----------
    x0 : number or list of d numbers
        The starting point. Give this or ``initial``.
    drift : formula, list of d formulas, or function
        A function is called as ``f(t, x, law)``. Both ``x`` and ``law.points`` have shape (m,)
        in d = 1 and (m, d) otherwise, and the result has the shape of ``x``.
    covariance, sigma : formula, list of d, matrix, or function
        Exactly one of :math:`\Sigma` and :math:`\sigma`, with :math:`\Sigma = \sigma\sigma^T`.
        One value is a multiple of the identity, and d values are a diagonal.
    parameters : mapping, optional
        Named numbers for the formulas. Changing them compiles nothing.
    horizon : number
        The final time T.
    initial : mapping or formula, optional
        A Gaussian ``{"mean": ..., "covariance": ...}`` or a density in x. The attribute ``x0``
        is then its mean.
    name, description : str, optional
        Shown in the book.
    """

    def __init__(
        self,
        x0: Any = None,
        drift: Any = None,
        covariance: Any = None,
        sigma: Any = None,
        parameters: Mapping[str, Any] | None = None,
        horizon: Any = 1.0,
        initial: Any = None,
        name: str = "model",
        description: str = "",
    ) -> None:
        if (x0 is None) == (initial is None):
            raise ModelError("give exactly one of 'x0' (a point) and 'initial' (a law).")
        if drift is None:
            raise ModelError("'drift' is missing. Write 'drift: 0' for none.")
        if (covariance is None) == (sigma is None):
            raise ModelError(
                "give exactly one of 'covariance' (Sigma) and 'sigma' (Sigma = sigma sigma^T)."
            )
        for key, text in {"name": name, "description": description}.items():
            if not isinstance(text, str | int | float):
                raise ModelError(f"{key}: expected text. Put quotes around it.")
        self.name, self.description = str(name), str(description)
        self.is_sigma = sigma is not None
        self._noise_key = "sigma" if self.is_sigma else "covariance"
        self._sources = {"drift": drift, self._noise_key: sigma if self.is_sigma else covariance}
        start = {"x0": x0} if initial is None else {"initial": initial}
        self._definition = {"name": self.name, "description": self.description, **start}
        self._definition |= {"horizon": horizon, **self._sources}

        listed = x0 if initial is None else drift
        self.dimension = len(listed) if is_list(listed) else 1
        self.parameters = MappingProxyType(_read_parameters(parameters, self.dimension))
        self.parameter_values = np.array(list(self.parameters.values()), dtype=float)
        self.horizon = parse_number(horizon, "horizon", self.parameters)
        if self.horizon <= 0:
            raise ModelError(f"horizon: must be positive, got {self.horizon:g}.")
        self.initial: Start | None = None
        if initial is None:
            given = entries(x0, "x0", self.dimension)
            self.x0 = np.array([parse_number(v, where, self.parameters) for where, v in given])
        else:
            known = None if callable(drift) else self.dimension
            self.initial = read_initial(initial, known, self.parameters)
            self.x0, self.dimension = self.initial.mean, len(self.initial.mean)
        if not 1 <= self.dimension <= MAX_DIMENSION:
            raise ModelError(f"x0: the dimension must be from 1 to {MAX_DIMENSION}.")
        self._read_formulas()
        self._check_start()

    def _read_formulas(self) -> None:
        d, (drift, noise) = self.dimension, self._sources.values()
        listed = [] if callable(drift) else entries(drift, "drift", d)
        #: (), (d,) or (d, m); None for a function, which may return any of them.
        self.noise_shape: tuple[int, ...] | None = None
        if not callable(noise):
            self.noise_shape, more = noise_entries(noise, self._noise_key, d, self.is_sigma)
            listed += more
        if sum(len(text) for _, text in listed if isinstance(text, str)) > MAX_TOTAL_LENGTH:
            raise ModelError(f"the formulas are over the limit of {MAX_TOTAL_LENGTH} characters.")
        names = tuple(self.parameters)
        self._formulas = tuple((key, parse(text, key, ["t", *names], d)) for key, text in listed)
        self._program = _program(self._formulas, names, d)
        #: The drift's entries, then the noise's; None if either is a Python function.
        self.program = None if callable(drift) or callable(noise) else self._program

    def _check_start(self) -> None:
        """Refuse coefficients that are undefined, negative or asymmetric from the outset."""
        generator = np.random.default_rng(0)
        near = self.x0 + generator.normal(size=(4, self.dimension))
        nodes = self.x0[None] if self.initial is None else self.initial.sample(5, generator)
        law = Measure(nodes, np.full(len(nodes), 1 / len(nodes)))
        drift, noise = self.evaluate(0.0, nodes, law, plain=True)
        for key, values in zip(self._sources, (drift, noise), strict=True):
            if not np.isfinite(values).all():
                raise ModelError(
                    f"{key}: not finite at the start. Look for a division by 0, "
                    "or a root or a logarithm of a negative number."
                )
        if self.is_sigma:
            return
        if noise.ndim == 3:
            spread = Measure(near, np.full(4, 0.25))
            _require_symmetric(self.evaluate(self.horizon / 3, near, spread, plain=True)[1])
            noise = np.linalg.eigvalsh(noise).astype(float)
        if noise.min() < -1e-14 * np.abs(noise).max():
            raise ModelError(
                f"covariance: not positive at the start, where its least eigenvalue is "
                f"{noise.min():.3g}. Change it, or give 'sigma' if you meant its square root."
            )

    def evaluate(
        self, t: float, x: Array, law: Measure, plain: bool = False
    ) -> tuple[Array, Array]:
        """Return the drift, (m, d), and the noise as given: (m,), (m, d) or (m, d, k).

        ``x`` has shape (m, d). With ``plain``, formulas are evaluated by NumPy and not compiled.
        """
        evaluate = self._program.evaluate if plain else compiled(self._program)
        rows = evaluate(t, x, law, self.parameter_values)
        drift, noise = self._sources.values()
        if callable(drift):
            drift = call_function(drift, "drift", t, x, law)
        else:
            drift, rows = rows[: self.dimension].T, rows[self.dimension :]
        if self.noise_shape is not None:
            return drift, rows.T.reshape(len(x), *self.noise_shape)
        noise = call_function(noise, self._noise_key, t, x, law)
        if noise.ndim == 3 and not self.is_sigma:
            _require_symmetric(noise)
        return drift, noise

    def coefficients(
        self, t: float, x: Array, law: Measure, plain: bool = False
    ) -> tuple[Array, Array]:
        """Return b, of shape (m, d), and Sigma, of shape (m, d, d), at x of shape (m, d)."""
        drift, noise = self.evaluate(t, x, law, plain)
        return drift, full_matrix(noise, self.dimension, self.is_sigma)

    def cost(self, points: int) -> float:
        """Return the rough cost, in seconds, of the coefficients at the points of a law."""
        plain, pairs = 1e-5 + 2e-8 * points * self.dimension, 8e-9 * points**2
        if self.program is None:  # a function may well hold an array over all pairs of points
            return 3 * plain + (pairs * (1 + (points / 4000) ** 2) if self.dimension == 1 else 0)
        kinds = [mean.kind for mean in self.program.means]
        field = min(pairs, 2e-3 + 2e-6 * points) if self.dimension == 1 else pairs / 6
        field = min(field, 2e-3 + 4e-6 * points) if self.dimension == 2 else field
        return plain * (1 + 8 * kinds.count("ordered")) + (1e-4 + field) * kinds.count("field")

    @property
    def only_moments(self) -> bool:
        """True if the formulas see the law only through means that do not depend on x."""
        return self.program is not None and all(m.kind == "moment" for m in self.program.means)

    @property
    def smooth(self) -> bool:
        """True if the model is given by formulas without abs, step, min, max and their like."""
        start = self.initial is None or self.initial.smooth
        return start and self.program is not None and self.program.smooth

    @property
    def definition(self) -> dict[str, Any]:
        """A mapping from which `load_model` rebuilds this model."""
        return {**_plain(self._definition), "parameters": dict(self.parameters)}

    def latex(self) -> list[tuple[str, str]]:
        """Return the definition as equations: pairs of a left and a right side, in LaTeX."""
        d, lines = self.dimension, []
        letters = {"drift": "b", "covariance": r"\Sigma", "sigma": r"\sigma"}
        for where, node in self._formulas:
            key, *index = where.replace("]", "").split("[")
            subscript = f"_{{{','.join(index)}}}" if index else ""
            right = to_latex(node, d)
            if key != "drift" and d > 1 and not index:
                right = rf"\left({right}\right) I"
            lines.append((letters[key] + subscript, right))
        functions = [letters[key] for key, source in self._sources.items() if callable(source)]
        lines += [(letter, r"\text{a Python function}") for letter in functions]
        return lines + [(name_latex(k), number_latex(v)) for k, v in self.parameters.items()]

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (self.definition,)

    def __repr__(self) -> str:
        return f"Model({', '.join(f'{k}={v!r}' for k, v in self.definition.items() if v)})"


def require_model(model: object) -> Model:
    """Return the argument, or say how to get a `Model`."""
    if not isinstance(model, Model):
        raise ModelError(f"expected a Model, got {quote(model)}. Pass it through load_model first.")
    return model


def _rebuild(definition: dict[str, Any]) -> Model:
    return Model(**definition)


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if is_list(value):
        return [_plain(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _read_parameters(given: Any, dimension: int) -> dict[str, float]:
    if not isinstance(given, Mapping | None):
        raise ModelError("parameters: expected names with numbers, such as {K: 1, beta: 0.5}.")
    values: dict[str, float] = {}
    for key, value in (given or {}).items():
        name = parameter_name(key, dimension)
        if name in values:
            raise ModelError(f"parameters: '{name}' is given twice. Keep one.")
        values[name] = parse_number(value, f"parameters.{name}")
    return values


@lru_cache(maxsize=128)
def _program(formulas: Formulas, parameters: tuple[str, ...], d: int) -> Program:
    names = {"t": TIME, **dict(zip(parameters, symbols("p", len(parameters)), strict=True))}
    for letter in "xX":
        names |= {f"{letter}{i + 1}": symbol for i, symbol in enumerate(symbols(letter, d))}
    expressions = []
    for where, node in formulas:
        try:
            expressions.append(to_sympy(node, names))
        except ModelError as fault:
            raise ModelError(f"{where}: {fault}") from None
    return Program(expressions, d, len(parameters))


def _require_symmetric(matrices: Array) -> None:
    gaps = np.nan_to_num(np.abs(matrices - matrices.transpose(0, 2, 1)), posinf=0)
    if gaps.max() > 1e-12 * np.nan_to_num(np.abs(matrices), posinf=0).max():
        _, i, j = np.unravel_index(gaps.argmax(), gaps.shape)
        raise ModelError(
            f"covariance: not symmetric. Make entries [{i + 1}][{j + 1}] and [{j + 1}][{i + 1}] "
            "equal, or give 'sigma' if you meant a square root."
        )
