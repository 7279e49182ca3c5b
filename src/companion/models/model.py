"""A McKean-Vlasov equation, (1.1)."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from companion.errors import ModelError
from companion.measure import Array
from companion.models.display import coefficient_lines, equation_latex, parameter_lines
from companion.models.edges import find_edges
from companion.models.snapshots import Editable, copied
from companion.models.validation import check_start
from companion.models.work import coefficient_work


class Model(Editable):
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
    define : mapping, optional
        Named formulas, each of which may use those before it.
    period : number, optional
        In d = 1, the length of the circle on which the state lives.
    interpretation : "ito" or "stratonovich", optional
        Of the noise; Ito's by default. A Stratonovich equation needs ``sigma`` as formulas. It is
        turned into its Ito form, which `coefficients` returns and the scheme uses.

    Attributes
    ----------
    edges : list of Edge
        Where the noise vanishes and the drift does not point outwards, as at 0 for ``sigma: x``.
    has_step : bool
        Whether a formula uses ``h``, which is T/n in the scheme and 0 in the equation.

    Notes
    -----
    Assigning to ``horizon``, ``x0``, ``parameters`` or any other argument above changes the model.
    Parameters that are not named keep their values, and earlier flows keep the old model.

    Examples
    --------
    >>> model = mv.Model(x0=0, drift="K*(E[X] - x)", sigma=1, parameters={"K": 2})
    >>> model.coefficients(0, [0.0, 1.0], mv.Law([1.0, 3.0]))
    (array([4., 2.]), array([1., 1.]))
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
        define: Mapping[str, Any] | None = None,
        period: Any = None,
        interpretation: str | None = None,
    ) -> None:
        given = {"name": name, "description": description, "x0": x0, "initial": initial}
        given |= {"horizon": horizon, "period": period, "define": define}
        given |= {"drift": drift, "covariance": covariance, "sigma": sigma}
        given["interpretation"] = interpretation
        definition = _complete_definition(given)
        self.name, self.description = str(name), str(description)

        super().__init__(definition, parameters)  # parses the formulas and the start
        self._definition = copied(definition)
        self._finish()

    def _finish(self) -> None:
        """Check the coefficients' values, and find the edges."""
        check_start(self)
        self._smooth_as_typed = self.formulas.smooth  # clipping brings in min and max
        self.edges = find_edges(self)
        self._clip_at(tuple((e.axis, e.side, e.place) for e in self.edges if e.hard))
        self._take_snapshot()  # from here on, an assignment rebuilds the model

    def with_step(self, step: float) -> Self:
        """Return a snapshot whose formulas read ``h`` as this step, as a scheme's do."""
        model = self.snapshot()
        if not model.has_step or step == model.step:
            return model
        scheme = object.__new__(type(self))
        vars(scheme).update({key: v for key, v in vars(model).items() if key != "_snapshot"})
        scheme._set_step(step)
        scheme._finish()
        return scheme.snapshot()

    def cost(self, points: int) -> float:
        """Return the rough cost, in seconds, of the coefficients at the points of a law."""
        means = [mean.kind for mean in self.program.means] if self.program else None
        return coefficient_work(points, self.dimension, means)

    @property
    def domain(self) -> tuple[float, float]:
        """In d = 1, the interval of the law, which is one period or what the edges enclose."""
        if self.period:
            low = self.initial.box[0, 0] if self.initial else self.x0[0] - self.period / 2
            return low, low + self.period
        ends = {edge.side: edge.place for edge in self.edges if edge.axis == 0}
        return ends.get(-1, -np.inf), ends.get(1, np.inf)

    def fold(self, x: Array) -> Array:
        """Bring points on a circle into `domain`; other points stay as they are."""
        return self.domain[0] + (x - self.domain[0]) % self.period if self.period else x

    @property
    def ignores_law(self) -> bool:
        """True if the coefficients are formulas with no mean, as for an ordinary diffusion."""
        return self.program is not None and not self.program.means

    @property
    def only_moments(self) -> bool:
        """True if the formulas see the law only through means that do not depend on x."""
        return self.program is not None and not self.program.local_means

    @property
    def smooth(self) -> bool:
        """True if the model is given by formulas without abs, step, min, max and their like."""
        start = self.initial is None or self.initial.smooth
        return start and self.program is not None and self._smooth_as_typed

    def latex(self) -> list[tuple[str, str]]:
        """Return the definition as equations: pairs of a left and a right side, in LaTeX."""
        return coefficient_lines(self) + parameter_lines(self)

    def _repr_latex_(self) -> str:
        return f"$$\n{equation_latex(self)}\n$$"

    def __repr__(self) -> str:
        shown = [f"{key}={v!r}" for key, v in self.definition.items() if v or v == 0]
        return f"Model({', '.join(shown)})"


def _complete_definition(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the arguments that were given, or raise if one is missing or two conflict."""
    if (given["x0"] is None) == (given["initial"] is None):
        raise ModelError("give exactly one of 'x0' (a point) and 'initial' (a law).")
    if given["drift"] is None:
        raise ModelError("'drift' is missing. Write 'drift: 0' for none.")
    if (given["covariance"] is None) == (given["sigma"] is None):
        raise ModelError(
            "give exactly one of 'covariance' (Sigma) and 'sigma' (Sigma = sigma sigma^T)."
        )
    definition = {key: value for key, value in given.items() if value is not None}
    for key in ("name", "description"):
        if not isinstance(given[key], str | int | float):
            raise ModelError(f"{key}: expected text. Put quotes around it.")
        definition[key] = str(given[key])
    return definition
