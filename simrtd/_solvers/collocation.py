"""A method for `solve_ivp` that takes delays: Radau collocation with eight stages.

The cells and the passages' exits are polynomials over each step. A step may be longer than a delay: what both
enters and leaves within the step is then solved for with the rest, so a short delay costs no step for each pass.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.integrate import DenseOutput, OdeSolver
from scipy.linalg import lu_factor, lu_solve

from simrtd._arrays import Array
from simrtd._curves.polynomials import DEGREE, NODES, NUDGE, inside, interpolation, roughness
from simrtd._model.transport import Transport, apply
from simrtd._solvers.equations import Equations
from simrtd._solvers.linear import Solve


def _differentiation() -> Array:
    gaps = NODES[:, None] - NODES + np.eye(len(NODES))
    products = gaps.prod(axis=1)
    matrix = products[:, None] / products / gaps
    return (matrix - np.diag(matrix.sum(axis=1)))[1:, 1:]


# The stages decouple in the eigenvectors of the differentiation matrix, which come in conjugate pairs.
SLOPES = _differentiation()
_EIGENVALUES, _VECTORS = np.linalg.eig(SLOPES)
_UPPER = _EIGENVALUES.imag > 0
_SHIFTS, _TO_STAGES, _TO_MODES = _EIGENVALUES[_UPPER], 2 * _VECTORS[:, _UPPER], np.linalg.inv(_VECTORS)[_UPPER]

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
                # A delay shorter than the step still carries a corner round: go pass by pass for a while.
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
    ) -> "_Newton":
        equations, middle = self._equations, len(NODES) // 2
        transport = self._transports[middle] if self._transports else equations.transport
        if not (self._linear and self._factored and abs(self._factored[0] - span) <= 1e-12 * span):
            jacobian = equations.jacobian(transport, values[middle + 1, : self._cells])
            self._factored = span, equations.pattern.factor(jacobian, _SHIFTS / span)
        identity = np.eye(equations.channels)
        passing = [
            (couplings[index], identity if each is None else each)
            for index, each in zip(coupled, sensitivities, strict=True)
        ]
        return _Newton(self._factored[1], transport, equations.channels, coupled, passing)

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


class _Newton:
    """The linearised step. The cells are eliminated, which leaves a small dense system for the coupled exits.

    `passing` holds, for each coupled passage, the weights of its inlet in its outlet by node and by channel.
    """

    def __init__(
        self, solve: Solve, transport: Transport, channels: int, coupled: list[int], passing: list[tuple[Array, Array]]
    ) -> None:
        self._solve, self._shape, self._coupled = solve, (DEGREE, transport.cells, channels), bool(coupled)
        if not coupled:
            return
        count, identity, nodes = len(coupled), np.eye(channels), len(NODES)
        exits = transport.cells + np.array(coupled)
        inlets = _dense(transport.to_inlets[coupled])
        self._into_cells, self._from_cells = _dense(transport.to_rates[:, exits]), inlets[:, : transport.cells]
        width = count * channels
        pushes = np.kron(self._into_cells, identity).astype(complex)
        responses = np.kron(self._from_cells, identity) @ solve(np.broadcast_to(pushes, (len(_SHIFTS), *pushes.shape)))
        entering = np.kron(np.eye(nodes), np.kron(inlets[:, exits], identity)).reshape(nodes, width, nodes, width)
        entering[1:, :, 1:] += np.einsum("ik,kab,kj->iajb", _TO_STAGES, responses, _TO_MODES).real
        passes = np.zeros((nodes, count, channels) * 2)
        for place, (by_node, by_channel) in enumerate(passing):
            passes[:, place, :, :, place] = by_node[:, None, :, None] * by_channel[:, None]
        size = nodes * width
        self._passes = passes.reshape(size, size)
        self._factors = lu_factor(np.eye(size) - self._passes @ entering.reshape(size, size), check_finite=False)

    def _cells(self, residual: Array) -> Array:
        return (_TO_STAGES @ self._solve(_TO_MODES @ residual)).real.reshape(self._shape)

    def changes(self, cell_residual: Array, exit_residual: Array) -> tuple[Array, Array]:
        cell_change = self._cells(cell_residual)
        if not self._coupled:
            return cell_change, exit_residual
        entering = np.zeros_like(exit_residual)
        entering[1:] = self._from_cells @ cell_change
        right = exit_residual.ravel() + self._passes @ entering.ravel()
        exit_change = lu_solve(self._factors, right, check_finite=False).reshape(exit_residual.shape)
        return cell_change + self._cells((self._into_cells @ exit_change[1:]).reshape(DEGREE, -1)), exit_change


def _dense(matrix: Any) -> Array:
    return matrix.toarray() if sparse.issparse(matrix) else matrix
