"""A method for `solve_ivp` that takes delays: Radau collocation with eight stages.

The cells and the passages' exits are polynomials over each step. A step may be longer than a delay: what both
enters and leaves within the step is then solved for with the rest, so a short delay costs no step for each pass.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.integrate import DenseOutput, OdeSolver

from simrtd._arrays import Array
from simrtd._curves.polynomials import DEGREE, NODES, NUDGE, inside, interpolation, roughness
from simrtd._model.transport import apply
from simrtd._solvers.equations import Equations
from simrtd._solvers.linear import Solve
from simrtd._solvers.stage_system import SHIFTS, SLOPES, StageSystem

_MOST_ITERATIONS = 14
_MOST_COUPLED = 1200
_MOST_GROWTH = 4.0


@dataclass
class Pace:
    """What one stretch of a run has learnt about step sizes, for the next."""

    step: float
    steps_to_wait: int = 0  # before a step longer than a delay is tried again
    patience: int = 1


class _Polynomial(DenseOutput):
    def __init__(self, start: float, end: float, values: Array) -> None:
        super().__init__(start, end)
        self._values = values.reshape(len(NODES), -1)

    def _call_impl(self, t: Array) -> Array:
        first = self._values[0]
        return (first + interpolation((t - self.t_old) / (self.t - self.t_old)) @ (self._values - first)).T


class Collocation(OdeSolver):
    """It evaluates the `equations` at all stages at once, and so makes no use of `fun`."""

    t: float
    y: Array
    _values: Array

    def __init__(
        self, fun: Any, t0: float, y0: Array, t_bound: float, vectorized: bool, *, equations: Equations, pace: Pace
    ) -> None:
        super().__init__(fun, t0, y0, t_bound, vectorized)
        self._equations, self._pace = equations, pace
        self._cells = equations.transport.cells
        linear = equations.kinetics.linear and all(delay.batch.kinetics.inert for delay in equations.delays)
        self._linear = linear and not equations.transport_at and not equations.pattern.iterative
        self._factored: tuple[float, Solve] | None = None
        self._forced_steps = 0

    def _dense_output_impl(self) -> DenseOutput:
        return _Polynomial(self.t_old, self.t, self._values)

    def _step_impl(self) -> tuple[bool, str | None]:
        equations, pace, start = self._equations, self._pace, self.t
        state = self.y.reshape(-1, equations.channels)
        self._atol = equations.accuracy.atol
        if equations.accuracy.share_of_largest:
            self._atol = self._atol + equations.accuracy.rtol * equations.accuracy.share_of_largest * abs(state).max()
        shortest = 30 * NUDGE * max(start, 1e-4 * equations.timescale)
        limit = np.inf
        while True:
            wanted = max(min(pace.step, equations.shortest_period / 2), shortest)
            end = self.t_bound if start + 1.05 * wanted >= self.t_bound else start + wanted
            end = self._smooth_until(min(end, limit))
            span, forced = end - start, end - start <= 1.1 * shortest
            error, coupled = self._attempt(state, end)
            reach = self._smooth_until(end) if coupled and np.isfinite(error) else end
            if coupled and (reach < end or not error <= 1):
                # A delay shorter than the step still carries a breakpoint round: go pass by pass for a while.
                pace.steps_to_wait, pace.patience = pace.patience // 4, min(2 * pace.patience, 200)
            if (error <= 1 and reach == end) or (forced and np.isfinite(error)):
                break
            for delay in equations.delays:
                delay.forget_trial()
            if forced:
                return False, "no step succeeds"
            if reach < end:
                limit = reach
            else:
                pace.step = span * (max(0.2, 0.8 * error ** (-1 / DEGREE)) if error < 1e5 else 0.25)
        self._forced_steps = self._forced_steps + 1 if error > 1 else 0
        if self._forced_steps > 200:
            return False, "the steps stay at their shortest"
        for delay in equations.delays:
            delay.keep()
        self._plan(span, error, coupled)
        self.t, self.y = end, self._values[-1].ravel()
        return True, None

    def _plan(self, span: float, error: float, coupled: bool) -> None:
        pace = self._pace
        growth = min(_MOST_GROWTH, 0.85 * max(error, 1e-12) ** (-1 / DEGREE))
        if self._iterations > 9:
            growth = min(growth, 1.0)
        if self._linear and 0.95 <= growth <= 1.25:
            growth = 1.0  # keeps the factors
        pace.step = span * growth if growth < 1 or span > 0.9 * pace.step else max(span * growth, pace.step)
        pace.steps_to_wait -= 1
        if coupled and error <= 1:
            pace.patience = max(1, pace.patience // 2)

    def _smooth_until(self, end: float) -> float:
        delays = self._equations.delays
        for delay in delays:
            end = delay.smooth_until(self.t, end, self._atol, self._equations.accuracy.rtol)
        if self._pace.steps_to_wait > 0 or len(delays) * self._equations.channels * len(NODES) > _MOST_COUPLED:
            end = min([end, *(delay.exit_of(self.t) for delay in delays)])
        return end

    def _attempt(self, state: Array, end: float) -> tuple[float, bool]:
        """Solve for the step's values by Newton's method. Returns its error, where 1 is the tolerance."""
        equations, cells, start = self._equations, self._cells, self.t
        span, rtol = end - start, equations.accuracy.rtol
        times = inside(start + span * NODES, start, end)
        sources = equations.sources(times, np.broadcast_to(state, (len(NODES), *state.shape)))
        self._values = values = sources[:, : len(state)]
        self._transports = [equations.transport_at(time) for time in times] if equations.transport_at else []
        couplings = [delay.begin(times, start, end) for delay in equations.delays]
        coupled = [index for index, coupling in enumerate(couplings) if coupling is not None]
        long_step = any(equations.delays[index].exit_of(start) < end for index in coupled)
        for index, delay in enumerate(equations.delays):
            if index not in coupled:
                values[:, cells + index] = delay.outlet(sensitive=False)[0]
        exits = cells + np.array(coupled, int)
        last = np.inf
        for self._iterations in range(_MOST_ITERATIONS):
            fresh = self._iterations < 2
            outlets, sensitivities = self._coupled_outlets(sources, coupled, end, fresh)
            if fresh:
                newton = self._linearised(values, span, coupled, couplings, sensitivities)
            rates = self._carried(sources, "to_rates")[1:]
            if not equations.kinetics.inert:
                rates = rates + equations.kinetics.source(values[1:, :cells], times[1:, None])
            flat = (values[1:, :cells] - state[:cells]).reshape(DEGREE, -1)
            cell_change, exit_change = newton.changes(
                rates.reshape(DEGREE, -1) - SLOPES @ flat / span, outlets - values[:, exits]
            )
            values[1:, :cells] += cell_change
            values[:, exits] += exit_change
            tolerance = self._atol + rtol * abs(values).max(axis=0)
            if self._linear:
                break
            size = max(
                (abs(cell_change) / tolerance[:cells]).max(initial=0),
                (abs(exit_change) / tolerance[exits]).max(initial=0),
            )
            if size < 1e-3 or (size < 0.1 and not fresh) or (size < 0.03 * last and size**2 < 0.003 * last < np.inf):
                break
            if not np.isfinite(size) or (not fresh and size > 0.7 * last):
                return np.inf, long_step
            last = size
        else:
            return np.inf, long_step
        return self._error(sources, tolerance, end), long_step

    def _carried(self, sources: Array, matrix: str) -> Array:
        if self._transports:
            return np.array([getattr(each, matrix) @ at for each, at in zip(self._transports, sources, strict=True)])
        return apply(getattr(self._equations.transport, matrix), sources)

    def _coupled_outlets(
        self, sources: Array, coupled: list[int], end: float, fresh: bool
    ) -> tuple[Array, list[Array | None]]:
        outlets, sensitivities = np.empty((len(NODES), len(coupled), self._equations.channels)), []
        inlets = self._carried(sources, "to_inlets") if coupled else outlets
        for place, index in enumerate(coupled):
            delay = self._equations.delays[index]
            delay.try_inlet(end, inlets[:, index])
            outlets[:, place], sensitivity = delay.outlet(sensitive=fresh)
            sensitivities.append(sensitivity)
        return outlets, sensitivities

    def _linearised(
        self, values: Array, span: float, coupled: list[int], couplings: list[Any], sensitivities: list[Array | None]
    ) -> StageSystem:
        equations, middle = self._equations, len(NODES) // 2
        transport = self._transports[middle] if self._transports else equations.transport
        if not (self._linear and self._factored and abs(self._factored[0] - span) <= 1e-12 * span):
            jacobian = equations.jacobian(transport, values[middle + 1, : self._cells])
            self._factored = span, equations.pattern.factor(jacobian, SHIFTS / span)
        identity = np.eye(equations.channels)
        passing = [
            (couplings[index], identity if each is None else each)
            for index, each in zip(coupled, sensitivities, strict=True)
        ]
        return StageSystem(self._factored[1], transport, equations.channels, coupled, passing)

    def _error(self, sources: Array, tolerance: Array, end: float) -> float:
        equations, curves = self._equations, self._values
        hidden = 0.0
        if equations.delays:
            inlets = self._carried(sources, "to_inlets")
            inlet_tolerance = self._atol + equations.accuracy.rtol * abs(inlets).max(axis=0)
            curves, tolerance = np.concatenate([curves, inlets], axis=1), np.concatenate([tolerance, inlet_tolerance])
            for index, delay in enumerate(equations.delays):
                delay.try_inlet(end, inlets[:, index])
        # Times are only known to NUDGE, which no step can make up for.
        tolerance = tolerance + 3 * NUDGE * end / (end - self.t) * abs(curves[-1] - curves[0])
        error = float((roughness(curves) / tolerance).max(initial=0))
        if error <= 1 and equations.delays:
            sizes = equations.accuracy.rtol * equations.accuracy.sizes
            hidden = max(float(np.max(delay.hidden_roughness() / sizes)) for delay in equations.delays)
        return max(error, hidden) if np.isfinite(error) else np.inf
