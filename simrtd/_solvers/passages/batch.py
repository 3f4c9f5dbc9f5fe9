"""Parcels that react by themselves, many in one solve."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from simrtd._arrays import Array
from simrtd._curves.distribution import Distribution
from simrtd._solvers.linear.pattern import Pattern
from simrtd._solvers.passages.explicit_steps import ExplicitSteps
from simrtd._solvers.polynomials import PiecewisePolynomial
from simrtd._solvers.stepping.failures import below_zero, breakdown, went_negative
from simrtd._solvers.stepping.many_steps import Function
from simrtd._solvers.stepping.piecewise_vode import PiecewiseVode
from simrtd._solvers.stepping.stepping import step_through
from simrtd._solvers.stepping.vode import Vode
from simrtd._system.accuracy import TIGHTEST_RTOL, Accuracy
from simrtd._system.parcels import ParcelKinetics

_MOST_STEPS = 100_000
_STEPS_AT_ONCE = 64
# Many parcels react in lots of up to so many. A lot takes as many steps as its hardest parcel.
_LOT = 128
# A parcel is followed this much more closely than the whole, so that the outer solver sees a smooth function.
_TIGHTER = 30
_LOOSEST_RTOL = 1e-4
# A parcel is disturbed by this share of its value, or of this share of the channel's size.
_DISTURBANCE, _LEAST_DISTURBED = 1e-7, 1e-6
# No step is longer than this share of a sine's period, or of the stay of a parcel whose rates name the time.
_SHARE_OF_PERIOD, _SHARE_OF_STAY = 1 / 4, 1 / 16


def loosened(rtol: float, weight: float) -> float:
    """For a result that will count only with a small `weight`."""
    return min(rtol / weight, max(rtol, _LOOSEST_RTOL))


class ParcelEquations(NamedTuple):
    """Any equations that keep the parcels apart, on flat states.

    `jacobian` gives, parcel by parcel, the entries at `rows` and `columns`.
    """

    rate: Function
    jacobian: Function
    rows: Array
    columns: Array


class Batch:
    """Parcels are rows. `place` names where they are, and `accuracy` has an entry for each column, or more."""

    def __init__(self, kinetics: ParcelKinetics, accuracy: Accuracy, place: str = "") -> None:
        self.kinetics, self.accuracy, self.place = kinetics, accuracy, place or kinetics.name
        self._system = kinetics.system
        self._rtol = max(accuracy.rtol / _TIGHTER, TIGHTEST_RTOL)
        # Explicit steps are tried until they fail once. VODE then takes over for good.
        self._is_mild = self._has_mild_curves = accuracy.method is None
        self._last_mean: tuple[Array, Distribution, Array] | None = None
        self._explicit: dict[tuple[int, bool], ExplicitSteps] = {}

    def react(self, parcels: Array, durations: Array, starts: Array | None = None) -> Array:
        """Each parcel after its own duration. `starts` are the times at which they begin, for changing conditions."""
        if self.kinetics.inert:
            return parcels
        if starts is None or not self.kinetics.changes_in_time:
            if len(parcels) > 1 and (parcels == parcels[0]).all() and (durations == durations[0]).all():
                return self.react(parcels[:1], durations[:1]).repeat(len(parcels), axis=0)
            is_at_rest = not self._is_mild and not (self.kinetics.made(parcels) * durations[:, None]).any()
            return parcels if is_at_rest else self._react_smoothly(parcels, durations, np.zeros(len(parcels)))
        ends, breakpoints = starts + durations, self.breakpoints()
        within = breakpoints[(breakpoints > starts.min()) & (breakpoints < ends.max())]
        for early, late in pairwise(np.union1d([starts.min(), ends.max()], within)):
            self.kinetics.enter(early, (early + late) / 2)
            begins = np.clip(starts, early, late)
            parcels = self._react_smoothly(parcels, np.clip(ends, early, late) - begins, begins - early)
        return parcels

    def react_many(self, parcels: Array, durations: Array, starts: Array) -> Array:
        """The same for any number of parcels. One that is just like the one before it is not solved again."""
        differs = (parcels[1:] != parcels[:-1]).any(axis=1) | (durations[1:] != durations[:-1])
        is_new = np.append(True, differs | self.kinetics.changes_in_time)
        new = np.flatnonzero(is_new)
        # Lots are powers of two, so that few functions have to be made. The last is filled up with its last parcel.
        size = min(_LOT, 1 << (len(new) - 1).bit_length())
        lots = new.take(np.arange(len(new) + -len(new) % size), mode="clip").reshape(-1, size)
        reacted = np.concatenate([self.react(parcels[lot], durations[lot], starts[lot]) for lot in lots])
        return reacted[np.cumsum(is_new) - 1]

    def are_alike(self, parcels: Array, others: Array) -> bool:
        """Whether they differ by less than a step of the reaction may err."""
        allowed = self._rtol * abs(parcels) + self.accuracy.atol[: parcels.shape[1]] / _TIGHTER
        return parcels.shape == others.shape and bool((abs(parcels - others) <= allowed).all())

    def breakpoints(self) -> Array:
        timetable, kinetics = self._system.current_timetable, self.kinetics
        of_signals = [timetable.signals[0][each].breakpoints for each in kinetics.signals]
        return np.concatenate([[0.0], timetable.of_programmes if kinetics.changes_in_time else [], *of_signals])

    def _react_smoothly(self, parcels: Array, durations: Array, begins: Array) -> Array:
        """Against the share of its duration that each parcel has had."""
        kinetics, longest = self.kinetics, float(durations.max())
        steps = [_SHARE_OF_PERIOD * self._system.signals[each].period / (longest or 1.0) for each in kinetics.signals]
        longest_step = min([_SHARE_OF_STAY if kinetics.uses_time else 1.0, *steps])
        if self._is_mild:
            reacted = self._explicit_steps(parcels).react(parcels, durations, begins, longest_step)
            if reacted is not None and not self._overdrawn(reacted).size:
                return reacted
            self._is_mild = False
        made, spans = kinetics.call("made", len(parcels)).at, durations.repeat(parcels.shape[1])

        def rate(share: float, state: Array) -> Array:
            return made(begins + share * durations if kinetics.changes_in_time else 0.0, state) * spans

        def jacobian(share: float, state: Array) -> Array:
            return kinetics.jacobian(state.reshape(parcels.shape), begins + share * durations) * durations[:, None]

        equations = ParcelEquations(rate, jacobian, kinetics.rows, kinetics.columns)
        return self.solve(equations, parcels, 1.0, time_unit=longest, longest_step=longest_step)

    def _explicit_steps(self, parcels: Array, with_nodes: bool = False) -> ExplicitSteps:
        count, width = parcels.shape
        if (count, with_nodes) not in self._explicit:
            atol = self.accuracy.atol[:width] / _TIGHTER
            self._explicit[count, with_nodes] = ExplicitSteps(self.kinetics, count, self._rtol, atol, with_nodes)
        return self._explicit[count, with_nodes]

    def curves(self, parcels: Array, horizon: float) -> PiecewisePolynomial:
        """The parcels side by side, against their age."""
        if self._has_mild_curves:
            curves = self._explicit_steps(parcels, with_nodes=True).curves(parcels, horizon)
            if curves and not self._overdrawn(curves.at(curves.edges[-1:]).reshape(parcels.shape)).size:
                return curves
            self._has_mild_curves = False
        kinetics, curves = self.kinetics, PiecewisePolynomial(parcels.size)

        def jacobian(age: float, state: Array) -> Array:
            return kinetics.jacobian(state.reshape(parcels.shape))

        made = kinetics.call("made", len(parcels)).at
        self.solve(ParcelEquations(made, jacobian, kinetics.rows, kinetics.columns), parcels, horizon, curves)
        return curves

    def averaged(self, parcels: Array, distribution: Distribution) -> Array:
        """The mean of each parcel's batch curve over a distribution of ages: segregated flow."""
        if self.kinetics.inert or distribution.end == 0:
            return parcels
        if self._last_mean and self._last_mean[1] is distribution and self.are_alike(parcels, self._last_mean[0]):
            return self._last_mean[2]
        curves = self.curves(parcels, distribution.end)
        mean = distribution.impulse_weights @ curves.at(distribution.impulse_ages)
        ages, weights = distribution.quadrature(np.union1d(distribution.edges, curves.edges))
        mean = mean + weights.ravel() @ curves.at(ages.ravel())
        mean = mean.reshape(parcels.shape) / (weights.sum() + distribution.impulse_weights.sum())
        self._last_mean = parcels.copy(), distribution, mean
        return mean

    def with_sensitivity(self, change: Callable[[Array], Array], parcels: Array) -> tuple[Array, Array]:
        """`change` of the parcels, and its derivative at the last one, from disturbed copies in the same solve."""
        last, count = parcels[-1], len(parcels)
        steps = _DISTURBANCE * np.maximum(abs(last), _LEAST_DISTURBED * self.accuracy.sizes[: len(last)])
        changed = change(np.concatenate([parcels, last + np.diag(steps)]))
        return changed[:count], (changed[count:] - changed[count - 1]).T / steps

    def solve(
        self,
        equations: ParcelEquations,
        parcels: Array,
        end: float,
        curves: PiecewisePolynomial | None = None,
        time_unit: float = 1.0,
        longest_step: float = np.inf,
        weight: float = 1.0,
    ) -> Array:
        """By VODE, from 0 to `end`. The `curves`, if given, are filled on the way."""
        rtol = loosened(self._rtol, weight)
        atol = np.tile(self.accuracy.atol[: parcels.shape[1]], len(parcels))
        options = self._stiff_options(equations, parcels) | {"rtol": rtol, "atol": atol, "timescale": end}
        options |= {"max_step": min(longest_step, end), "steps_at_once": 1 if curves else _STEPS_AT_ONCE}

        names = self._system.form.channels

        def age_of(solver: Any) -> str:
            return f"At an age of {solver.t * time_unit:.6g}"

        def watch(solver: Any) -> bool:
            for species in self._overdrawn(solver.y.reshape(parcels.shape))[:1]:
                raise went_negative(age_of(solver), names[species], self.place)
            if curves and solver.t > solver.t_old:
                curves.append(solver.t, solver.values)
            return bool(solver.steps >= _MOST_STEPS)

        method = PiecewiseVode if curves else Vode
        solver = step_through(method, equations.rate, 0.0, end, parcels.ravel(), watch, **options)
        if solver.status == "failed" or solver.t < end:
            speeds = np.nan_to_num(abs(equations.rate(solver.t, solver.y)) / (atol + abs(solver.y)), nan=np.inf)
            worst = int(speeds.argmax())
            column = worst % parcels.shape[1]
            what = f"{names[column % len(names)]} in '{self.place}'"
            raise breakdown(age_of(solver), what, solver.y[worst], self.accuracy.sizes[column])
        return solver.y.reshape(parcels.shape)

    def _stiff_options(self, equations: ParcelEquations, parcels: Array) -> dict:
        shifts = parcels.shape[1] * np.arange(len(parcels))[:, None]
        rows, columns = (equations.rows + shifts).ravel(), (equations.columns + shifts).ravel()
        diagonal = rows == columns

        def jacobian(time: float, state: Array) -> Array:
            return equations.jacobian(time, state).ravel()

        def stiffness(time: float, state: Array) -> Array:
            return abs(jacobian(time, state)[diagonal])

        return {
            "jacobian": jacobian,
            "pattern": Pattern(rows, columns, parcels.size, parcels.shape[1]),
            "stiffness": stiffness if self._system.kinetics.exhaustible.any() else None,
        }

    def _overdrawn(self, parcels: Array) -> Array:
        """The species that a written law goes on consuming below zero."""
        system, count = self._system, self._system.form.species
        if not system.kinetics.has_written_laws or parcels.shape[1] != system.channels:
            return np.empty(0, int)
        negative = below_zero(parcels[:, :count], self.accuracy.sizes[:count])
        if negative.any():
            negative &= self.kinetics.made(np.maximum(parcels, 0.0))[:, :count] < 0
        return negative.nonzero()[1]
