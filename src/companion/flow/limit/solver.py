"""The law of the McKean-Vlasov equation (1.1), from its Fokker-Planck equation."""

import bisect
import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from companion.errors import AccuracyError, UnsupportedError
from companion.flow.base import Flow, bad_coefficients
from companion.flow.law import GridLaw, Law
from companion.flow.limit.fokker_planck import Box, FokkerPlanck
from companion.flow.limit.regridding import fit_box, odd_count
from companion.flow.limit.runge_kutta import Stepper
from companion.flow.refinement import Goal, refine
from companion.measure import Array, Measure
from companion.models.model import Model, require_model

GOALS = {1: Goal(2e-10, 1e-7), 2: Goal(4e-8, 1e-7)}
MOST_WORK = 25.0
FALLBACK = 1e-5


def limit_flow(model: Model, tolerance: float | None = None) -> "LimitFlow":
    """Compute the law of the equation (1.1), by a method that shares nothing with the scheme.

    The nonlinear Fokker-Planck equation is solved by Fourier collocation and an eighth-order
    Runge-Kutta method, on a grid that follows the law and is refitted as it changes. The run is
    repeated with tighter settings to estimate its error.

    Parameters
    ----------
    model : Model
        In dimension 1 or 2.
    tolerance : float, optional
        The error to reach, or else to warn of. By default the solver aims at about 1e-10 in
        d = 1 and 1e-7 in d = 2, and warns above 1e-7.

    Returns
    -------
    LimitFlow
        With ``density(y)``, ``law(t)``, ``error`` and ``lost_mass``.
    """
    d = require_model(model).dimension
    if d > 2:
        raise UnsupportedError(
            f"limit_flow works in d = 1 and 2; in d = {d} its grid would need about "
            f"{1e-6 * 100.0 ** min(d, 100):.0e} GB. Use particle_flow with many steps."
        )
    goal = GOALS[d].within(tolerance)
    cause = "the coefficients or the initial law are rough, or the law has heavy tails or spikes."

    def solve(aim: float) -> tuple[LimitFlow, float]:
        # A rough density is never resolved, so each run has a finest spacing in xi.
        spacings = iter(
            0.02 / 3.0 ** np.arange(9) if model.smooth else 0.125 / 2.0 ** np.arange(12)
        )
        runs = list[LimitFlow]()

        def run(level: int) -> LimitFlow:
            resolved = sum(not earlier.unresolved for earlier in runs)
            small = aim / 3 / 30**resolved
            allowance = (MOST_WORK / 2 if level == 0 else MOST_WORK) * d**2
            for finest in spacings:
                try:
                    runs.append(LimitFlow(model, small, finest, allowance))
                    return runs[-1]
                except _TooCoarseError as attempt:
                    allowance -= 4 * attempt.args[1]  # the next attempt will cost more
            raise AccuracyError(f"The limit density could not be resolved: {cause}")

        def target(flow: LimitFlow) -> float:
            return max(aim * max(1, flow.peak), flow.rounding)

        return refine(run, LimitFlow.distance, target, model.smooth or model.program is None, 9)

    try:
        flow, gap = solve(goal.aim)
    except AccuracyError:  # heavy tails may still allow a few digits
        if goal.aim >= FALLBACK:
            raise
        flow, gap = solve(FALLBACK)
    start_error = model.initial.error if model.initial else 0.0
    flow.error = gap + flow.rounding + (3 * abs(flow.lost_mass) + start_error) * flow.peak
    goal.check(flow.error, flow.peak, "The limit density", cause)
    return flow


class _TooCoarseError(AccuracyError):
    """The finest spacing of a run leaves it without a correct digit."""


class Checkpoint(NamedTuple):
    """A state from which any time up to the next one is a few steps away."""

    clock: float
    state: Array
    equation: FokkerPlanck


class LimitFlow(Flow):
    """One run of the solver. `limit_flow` compares several, and sets ``error``."""

    def __init__(
        self,
        model: Model,
        small: float,
        finest: float,
        most_work: float,
        until: float | None = None,
    ) -> None:
        super().__init__(model)
        floor = min(3e-15 + 3e-16 * np.abs(model.x0).max(), 1e-9)  # rounding in the coefficients
        self._aim, self._small = small, small + floor
        self._finest, self._most_work = finest, most_work
        self._end = until or model.horizon
        self.unresolved = 0.0
        self._at = lru_cache(maxsize=4096 // 16 ** (model.dimension - 1))(self._at)  # type: ignore[method-assign]
        with np.errstate(all="ignore"):
            self.checkpoints = [self._start()]
            self._integrate()
        self._final = self._law(self._end)
        assert isinstance(self._final, GridLaw)
        grid = self._final.grid
        self.peak = float(self._final.weights.max() / grid.cell)
        self.lost_mass = 1 - float(self._final.weights.sum())
        blur = np.abs(np.linalg.solve(grid.basis, grid.origin)).max()
        self.rounding = self.peak * (2e-16 * blur + 10 * floor)

    def distance(self, other: "LimitFlow") -> float:
        """Return the largest difference from another run's density, on and between the nodes."""
        assert isinstance(self._final, GridLaw)
        nodes = self._final.grid.refined(3 if self.model.dimension == 1 else 1).nodes()
        return float(np.abs(self._final.density(nodes) - other._final.density(nodes)).max())

    def measure(self, t: float) -> Measure:
        """Return the probability measure that the coefficients see at time t."""
        if t == 0 and self.model.initial is None:
            return self.law(0)
        clock, state, equation = self._at(t)
        return equation.law(clock, state)

    def _law(self, t: float) -> Law:
        if t == 0 and self.model.initial:
            law = self.measure(0)
            assert isinstance(law, GridLaw)
            return GridLaw(law.grid, law.weights, self.model.initial.density)
        if t < 1e-3 * self._end and self.model.initial is None:  # the start is not yet forgotten
            return LimitFlow(self.model, self._aim, self._finest, MOST_WORK, t)._final
        clock, state, equation = self._at(t)
        return equation.law(clock, state, normalised=False)

    def _at(self, t: float) -> Checkpoint:
        clock = math.log(t + self._delay)
        index = bisect.bisect_right(self.checkpoints, clock, key=lambda point: point.clock)
        start = self.checkpoints[max(index - 1, 0)]
        if clock <= start.clock:
            return start._replace(clock=clock)
        stepper = self._stepper(start, clock - start.clock)
        while stepper.clock < clock:
            self._step(stepper, clock)
        return Checkpoint(clock, stepper.state, start.equation)

    def _start(self) -> Checkpoint:
        model, d = self.model, self.model.dimension
        radius = math.sqrt(-2 * math.log(self._small)) + 1
        spacing = np.full(d, math.pi / radius)
        if model.initial is None:
            self._delay = 0.0
            drift, covariance = model.coefficients(0.0, model.x0[None], self.law(0))
            sizes = np.linalg.eigvalsh(covariance[0])
            if not sizes[0] > 1e-13 * sizes[-1]:
                raise bad_coefficients(0.0, model.x0, drift[0], covariance[0])
            frame = np.linalg.cholesky(covariance[0])
            u = self._first_time(drift[0], covariance[0], frame)
            shift, low, high = u * drift[0], np.full(d, -radius), np.full(d, radius)
        else:
            u = self._delay = self._end / 10
            shift, frame = np.zeros(d), np.linalg.cholesky(model.initial.covariance / u)
            reach = np.abs(np.linalg.inv(frame * u**0.5)) @ np.abs(
                model.initial.box - model.x0
            ).max(0)
            low, high = -1.1 * reach, 1.1 * reach
        while True:
            box = Box(low, spacing, tuple(odd_count(count) for count in (high - low) / spacing + 1))
            xi = box.nodes()
            if model.initial is None:
                q = np.exp(-(xi * xi).sum(1) / 2)
            else:
                q = model.initial.density(model.x0 + u**0.5 * xi @ frame.T)
            q = q.reshape(box.shape) / (q.sum() * spacing.prod())
            modes = np.abs(np.fft.fftshift(np.fft.fftn(q)))
            highest = max(modes.take([0, 1], axis).max() for axis in range(d)) / modes.max()
            if model.initial is None or highest < self._small or spacing[0] <= self._finest:
                break
            spacing = np.maximum(spacing / 1.3, self._finest)
        state = np.concatenate([q.ravel(), shift, frame.ravel()])
        return Checkpoint(math.log(u), state, self._equation(box))

    def _first_time(self, drift: Array, covariance: Array, frame: Array) -> float:
        """Return when to start from one Gaussian, which costs about (t / time scale)^2."""
        t, x0 = self._end * math.sqrt(self._aim), self.model.x0
        inverse, cross = np.linalg.inv(frame), np.concatenate([frame.T, -frame.T])
        for _ in range(8):
            nodes = x0 + t * drift + math.sqrt(t) * cross
            law = Measure(nodes, np.full(len(nodes), 1 / len(nodes)))
            b, sigma = self.model.coefficients(t, nodes, law)
            change = np.abs(inverse @ (sigma - covariance) @ inverse.T).max()
            change += math.sqrt(t) * np.abs((b - drift) @ inverse.T).max()
            if not change > self._small**0.25:
                break
            t /= 10
        return t

    def _equation(self, box: Box) -> FokkerPlanck:
        return FokkerPlanck(self.model, box, self._delay, 1e3 * max(self._small, self.unresolved))

    def _stepper(self, start: Checkpoint, first_step: float) -> Stepper:
        clock, state, equation = start
        width = np.abs(state[equation.size + self.model.dimension :]).max()
        scale = np.full(len(state), width / 10)
        scale[: equation.size] = state[: equation.size].max()
        scale[equation.size : -(self.model.dimension**2)] *= math.exp(clock / 2)
        accuracy = max(self._small, 1e-3 * self.unresolved)
        return Stepper(equation, clock, state, accuracy * scale, first_step)

    def _step(self, stepper: Stepper, end: float) -> None:
        if not stepper.advance(end):
            t = math.exp(stepper.clock) - self._delay
            raise AccuracyError(f"The solution blows up, or its noise vanishes, near t = {t:.3g}.")

    def _integrate(self) -> None:
        end, equation = math.log(self._end + self._delay), self.checkpoints[0].equation
        stepper, steps = self._stepper(self.checkpoints[0], 0.05), 0
        fitted: Array = np.ones(1)  # q when the box was last fitted; early on it hardly moves
        while stepper.clock < end:
            calls = equation.calls
            self._step(stepper, end)
            clock, state, size, steps = stepper.clock, stepper.state, equation.size, steps + 1
            self.work += (equation.calls - calls) * equation.cost
            ahead = 12 * equation.cost * (end - clock) / stepper.stable_step
            if self.work + ahead / 4 > self._most_work:
                raise AccuracyError(
                    f"The limit density needs {size} grid points and too many time steps at "
                    f"t = {math.exp(clock) - self._delay:.3g}: the law has heavy tails or "
                    "spikes, or the drift is very stiff. Shorten the horizon, or use particle_flow."
                )
            box, q, unresolved = equation.box, state[:size].reshape(equation.box.shape), 0.0
            if steps % 8 == 1 or np.abs(q - fitted).max() > 1e-3:
                box, q, unresolved = fit_box(box, q, self._small, self._finest)
                fitted = q
            self.unresolved = max(self.unresolved, unresolved)
            if unresolved > 0.02:
                raise _TooCoarseError("The limit density is too rough to resolve.", self.work)
            if box is not equation.box and clock < end:
                equation, state = self._equation(box), np.concatenate([q.ravel(), state[size:]])
                self.checkpoints.append(Checkpoint(clock, state, equation))
                stepper = self._stepper(self.checkpoints[-1], stepper.length)
            elif steps % (1 + steps * size // 2**20) == 0 or clock == end:
                self.checkpoints.append(Checkpoint(clock, state, equation))
