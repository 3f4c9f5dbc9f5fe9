"""Parcels that react by themselves, many in one solve."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.integrate import OdeSolver

from simrtd._arrays import Array
from simrtd._curves.distribution import Distribution
from simrtd._curves.polynomials import NODES, PiecewisePolynomial, inside
from simrtd._model.kinetics import Kinetics
from simrtd._solvers.accuracy import Accuracy
from simrtd._solvers.linear import Pattern, from_blocks
from simrtd._solvers.methods import Banded
from simrtd._solvers.stepping import Watcher, breakdown, first_step, overdrawn, step_through, went_negative

_MOST_STEPS = 100_000
_EXPLICIT_STEPS = 12


def _runge_kutta(rate: Callable[[float, Array], Array], state: Array, step: float) -> tuple[Array, Array]:
    """A step by the 3/8 rule, and its difference from an embedded rule of third order."""
    first = rate(0.0, state)
    second = rate(step / 3, state + step / 3 * first)
    third = rate(2 * step / 3, state + step * (second - first / 3))
    fourth = rate(step, state + step * (first - second + third))
    reached = state + step / 8 * (first + 3 * (second + third) + fourth)
    return reached, step / 24 * (first - 3 * (second - third) + 3 * fourth - 4 * rate(step, reached))


class Batch:
    """The kinetics of one compartment, `place`. States are (parcels, channels)."""

    def __init__(self, kinetics: Kinetics, accuracy: Accuracy, place: str) -> None:
        self.kinetics, self.accuracy, self.place = kinetics, accuracy, place
        # Tighter than the whole, so that the outer solver sees a smooth function.
        self._rtol = max(accuracy.rtol / 30, 1e-13)
        self._brief = self._mild = accuracy.method is None
        self.kinked = kinetics.exhaustible.any()

    def react(self, parcels: Array, durations: Array, starts: Array | None = None) -> Array:
        """Each parcel after its own duration. `starts` are the times at which they begin, for a changing coolant."""
        if self.kinetics.inert:
            return parcels
        if starts is None or not self.kinetics.signals:
            return self._react_smoothly(parcels, durations, lambda share: 0.0)
        ends = starts + durations
        breakpoints = np.concatenate([[0.0], *(signal.breakpoints for signal in self.kinetics.signals)])
        cuts = np.union1d(
            [starts.min(), ends.max()], breakpoints[(breakpoints > starts.min()) & (breakpoints < ends.max())]
        )
        for early, late in pairwise(cuts):
            begins = np.clip(starts, early, late)
            spans = np.clip(ends, early, late) - begins

            def clock(share: float, begins: Array = begins, spans: Array = spans, cut: tuple = (early, late)) -> Array:
                return inside(begins + share * spans, *cut) if cut[1] else np.minimum(begins + share * spans, -1e-300)

            parcels = self._react_smoothly(parcels, spans, clock)
        return parcels

    def _react_smoothly(self, parcels: Array, durations: Array, clock: Callable[[float], Array | float]) -> Array:
        spans = durations[:, None]
        if not self.kinetics.signals and not (self.kinetics.source(parcels) * spans).any():
            return parcels
        period = min((signal.period for signal in self.kinetics.signals), default=np.inf)
        return self.solve(
            lambda share, state: self.kinetics.source(state, clock(share)) * spans,
            lambda share, state: self.kinetics.jacobian(state) * spans[..., None],
            parcels,
            1.0,
            time_unit=float(durations.max()),
            longest_step=period / 4 / max(float(durations.max()), 1e-300),
        )

    def curves(self, parcels: Array, horizon: float) -> PiecewisePolynomial:
        """The parcels against their age, side by side."""
        curves = PiecewisePolynomial(parcels.size)

        def record(solver: OdeSolver) -> bool:
            if solver.t > solver.t_old:
                curves.append(solver.t, solver.dense_output()(solver.t_old + (solver.t - solver.t_old) * NODES).T)
            return False

        source, jacobian = self.kinetics.source, self.kinetics.jacobian
        self.solve(lambda _, state: source(state), lambda _, state: jacobian(state), parcels, horizon, watcher=record)
        return curves

    def averaged(self, parcels: Array, distribution: Distribution) -> Array:
        """The mean of each parcel's batch curve over a distribution of ages: segregated flow."""
        if self.kinetics.inert or distribution.end == 0:
            return parcels
        curves = self.curves(parcels, distribution.end)
        mean = distribution.impulse_weights @ curves.at(distribution.impulse_ages)
        ages, weights = distribution.quadrature(np.union1d(distribution.edges, curves.edges))
        mean = mean + weights.ravel() @ curves.at(ages.ravel())
        return mean.reshape(parcels.shape) / (weights.sum() + distribution.impulse_weights.sum())

    def with_sensitivity(self, change: Callable[[Array], Array], parcels: Array) -> tuple[Array, Array]:
        """`change` of the parcels, and its derivative at the last one, from disturbed copies in the same solve."""
        last = parcels[-1]
        steps = 1e-7 * np.maximum(abs(last), 1e-6 * self.accuracy.sizes)
        changed = change(np.concatenate([parcels, last + np.diag(steps)]))
        count = len(parcels)
        return changed[:count], (changed[count:] - changed[count - 1]).T / steps

    def solve(
        self,
        rate: Callable[[float, Array], Array],
        jacobian: Callable[[float, Array], Array],
        parcels: Array,
        end: float,
        watcher: Watcher | None = None,
        time_unit: float = 1.0,
        longest_step: float = np.inf,
        weight: float = 1.0,
    ) -> Array:
        """Integrate any equation that keeps the parcels apart, from 0 to `end`. `jacobian` gives a block for each.

        A result that will count only with a small `weight` is computed less closely.
        """
        shape, state = parcels.shape, parcels.ravel()
        atol = np.tile(self.accuracy.atol, len(parcels))
        rtol = min(self._rtol / weight, max(self._rtol, 1e-4))
        options: dict[str, Any] = {"rtol": rtol, "atol": atol, "max_step": longest_step}
        steps, most = 0, _EXPLICIT_STEPS

        def flat_rate(time: float, state: Array) -> Array:
            return rate(time, state.reshape(shape)).ravel()

        def watch(solver: OdeSolver) -> bool:
            nonlocal steps
            steps += 1
            if self.kinetics.has_laws:
                self._check_signs(solver.y.reshape(shape), solver.t * time_unit)
            return (watcher is not None and watcher(solver)) or steps >= most

        if self._brief and watcher is None and end <= longest_step:
            # One step of Runge and Kutta does for a pass through a short loop, without the cost of setting up a solver.
            reached, error = _runge_kutta(rate, parcels, end)
            self._brief = bool((abs(error) <= self.accuracy.atol + rtol * abs(reached)).all() and reached.min() >= 0)
            if self._brief:
                return reached
        if self._mild and watcher is None:
            # A short, mild reaction takes one or two steps of high order, where LSODA starts from order 1.
            solver = step_through("DOP853", flat_rate, 0.0, end, state, watch, first_step=end, **options)
            if solver.status == "finished" and solver.t == end:
                return solver.y.reshape(shape)
            self._mild = False
        sites, blocks = np.arange(len(parcels)), jacobian(0.0, parcels)
        pattern = Pattern(*from_blocks(sites, sites, blocks)[:2], state.size, self.accuracy.sizes)
        steps, most = 0, _MOST_STEPS
        step = first_step(flat_rate(0.0, state), atol + rtol * abs(state), abs(blocks).max(), end)

        def entries(time: float, state: Array) -> Array:
            return jacobian(time, state.reshape(shape)).ravel()

        options |= {"entries": entries, "pattern": pattern, "first_step": step, "kinked": self.kinked}
        solver = step_through(Banded, flat_rate, 0.0, end, state, watch, **options)
        if solver.status == "failed" or steps >= most:
            speeds = np.nan_to_num(abs(flat_rate(solver.t, solver.y)) / (atol + abs(solver.y)), nan=np.inf)
            worst = int(speeds.argmax())
            channel = worst % shape[1]
            when = f"At an age of {solver.t * time_unit:.6g}"
            raise breakdown(
                when, self.place, self.kinetics.channels[channel], solver.y[worst], self.accuracy.sizes[channel]
            )
        return solver.y.reshape(shape)

    def _check_signs(self, parcels: Array, age: float) -> None:
        if found := overdrawn(self.kinetics.source, parcels, self.accuracy.sizes):
            raise went_negative(f"At an age of {age:.6g}", self.place, self.kinetics.channels[found[1]])
