"""The steady balances, and Newton's method for them."""

from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import SolverError
from simrtd._model.chemistry import TEMPERATURE
from simrtd._model.transport import Transport, Triplets, chosen, joined
from simrtd._progress import advance
from simrtd._solvers.linear.pattern import Pattern
from simrtd._solvers.passages.batch import Batch
from simrtd._solvers.passages.handing_on import can_hand_outlets_on
from simrtd._solvers.transient.problem import check_distribution
from simrtd._system.accuracy import Accuracy
from simrtd._system.states import Kind
from simrtd._system.system import System

NEWTON = "Newton's method"
# A wild trial may make a parcel's reaction fail; if that keeps happening, the reaction is at fault.
_MOST_FAILURES = 3
_RTOL, _TRACE_ATOL = 1e-9, 1e-18
# What no flow washes out may have a whole line of steady states. A pull this weak, per timescale, keeps its place.
_ANCHOR = 1e-6
# Newton's method is done at a correction of this share of each value, down to traces of this share of its size.
_EXACT, _LEAST_TRACE = 1e-9, 1e-24
# Rounding may forbid that. So many corrections in a row below this share, with larger traces, then do.
_NEARLY, _NEARLY_TRACE, _TIMES_NEARLY = 3e-8, 1e-6, 4
_ROUGHLY = 1e-3
_DIVERGED = 1e30
# A correction moves no temperature by more than this share. It cuts a value that would turn negative to this share,
# and a trace below this share of its size to zero.
_MOST_WARMING, _SHRUNK, _GONE = 0.1, 0.01, 1e-12
# Pseudo-time steps, in timescales: the first, the least, and that from which Newton's method may finish.
_FIRST_STEP, _LEAST_STEP, _LONG_STEP = 1e-3, 1e-16, 100
_GROWTH, _SHRINKING, _MOST_STEPS, _ITERATIONS_A_STEP = 3, 5, 400, 12


def steady_accuracy(system: System) -> Accuracy:
    """Tight enough that a trace at the end of a pipe keeps its digits."""
    accuracy, count = system.accuracy, system.form.species
    atol = np.minimum(accuracy.atol, _TRACE_ATOL * accuracy.sizes)
    atol[:count] = np.where(system.kinetics.exhaustible, accuracy.atol[:count], atol[:count])
    return replace(accuracy, rtol=min(accuracy.rtol, _RTOL), atol=atol)


class Crossing(NamedTuple):
    """By passage: what leaves it, the derivatives of that by what enters and by the time inside, and that time."""

    exits: Array
    by_inlet: Array
    by_time: Array
    times: Array


class SteadyProblem:
    """States are flat, as in the System. What is not `free` keeps the value that it is given.

    That is what takes no part in a steady state, and what is `closed`: no feed reaches it, so that its state depends
    on what it started with.
    """

    def __init__(self, system: System) -> None:
        self.system, self.layout = system, system.layout
        system.enter(0.0, 0.0)
        self.sizes = system.accuracy.sizes[system.quantities]
        accuracy = steady_accuracy(system)
        self.batches = [Batch(system.parcels(passage.site), accuracy) for passage in system.network.passages]
        # A reactant that runs out in a passage leaves it as the noise of the parcel's own integration.
        self._noise = accuracy.atol[system.quantities] if self.batches else 0.0
        for index in range(self.layout.passages):
            check_distribution(system, index, self.turnover(system.initial)[index])
        self.fed = self.transport.fed
        self.closed = self._for_each_channel(~self.fed[:, None])
        self.free = system.takes_part_in_steady_state & ~self.closed
        is_mobile = ~np.isin(np.arange(system.channels), system.form.immobile)
        self.washed_out = self._for_each_channel(self.fed[:, None] & is_mobile & (not system.form.flows.dynamic))
        self.failure: SolverError | None = None
        self.method = NEWTON
        self._failures = 0
        self._pattern: Pattern | None = None

    def _for_each_channel(self, flags: Array) -> Array:
        """From flags by cell or passage and channel, to those of all entries."""
        entries = np.zeros(self.layout.width, bool)
        entries[self.layout.fluid] = flags
        return np.tile(entries, len(self.system.members))

    @cached_property
    def transport(self) -> Transport:
        """For what the flows connect."""
        system, flows = self.system, self.system.plant.flows
        if system.when != "before" or not flows.signals:
            return system.network.transport
        rates = system.value_of(("flows",), system.initial)[0]
        return system.plant.held_at(rates, {}).network(system.refinements).transport

    @property
    def is_plain(self) -> bool:
        """Whether all of it is washed out, and nothing but the flows and the reactions acts on it."""
        form = self.system.form
        return bool(self.washed_out.all()) and not (form.transfers or self.system.events)

    @cached_property
    def _must_be_positive(self) -> Array:
        """A mesh undershoots beside a sharp front, and so may whatever it feeds."""
        mesh = np.flatnonzero(self.system.form.topology.in_mesh)
        may_undershoot = self.transport.reached_from(mesh)[: len(self.fed), None] if len(mesh) else np.zeros(1, bool)
        entries = self._for_each_channel(~may_undershoot)
        entries[self.layout.of_kind(Kind.VOLUME)] = True
        return entries

    def turnover(self, state: Array) -> Array:
        return self.system.value_of(("turnover",), state)[0]

    def inlets(self, state: Array) -> Array:
        return (
            self.system.rates(0.0, state)[self.layout.size :].reshape(self.layout.passages, self.layout.channels).copy()
        )

    def mean_times(self, state: Array) -> Array:
        """Of the passages."""
        turnover = self.turnover(state) if self.batches else np.empty(0)
        passages = zip(self.system.network.passages, turnover, strict=True)
        return np.array([each.mean_time(rate * each.volume) for each, rate in passages])

    def crossing(self, state: Array) -> Crossing:
        exits, times, channels = self.inlets(state), self.mean_times(state), self.layout.channels
        by_inlet, by_time = np.tile(np.eye(channels), (len(exits), 1, 1)), np.zeros_like(exits)
        for index, (passage, batch) in enumerate(zip(self.system.network.passages, self.batches, strict=True)):
            if batch.kinetics.inert or not self.fed[self.layout.cells + index] or np.isinf(times[index]):
                continue
            count = 1 if can_hand_outlets_on(self.system) else channels + 1
            if passage.distribution:
                cross = partial(batch.averaged, distribution=passage.distribution)
            else:
                cross = partial(batch.react, durations=np.full(count, times[index]))
            if count == 1:
                (exits[index],), by_inlet[index] = cross(exits[index : index + 1]), 0.0
            else:
                (exits[index],), by_inlet[index] = batch.with_sensitivity(cross, exits[index : index + 1])
            by_time[index] = batch.kinetics.made(exits[index : index + 1])[0]
        return Crossing(exits, by_inlet, by_time, times)

    def linearised(self, state: Array) -> tuple[Array, Triplets]:
        """Each entry's rate of change and its Jacobian, with a passage as a lag of its mean time."""
        rates = self.system.rates(0.0, state).copy()
        jacobian = (*self.system.pattern, self.system.jacobian(0.0, state))
        return self._with_passages(state, rates, jacobian) if self.batches else (rates, jacobian)

    def _with_passages(self, state: Array, rates: Array, jacobian: Triplets) -> tuple[Array, Triplets]:
        size, channels, crossing = self.layout.size, self.layout.channels, self.crossing(state)
        turnover = (1 / crossing.times).repeat(channels)
        rates[size:] = (crossing.exits.ravel() - state[size:]) * turnover
        exits, own = np.arange(size, len(state)), np.arange(channels)
        parts = [chosen(jacobian, jacobian[0] < size), (exits, exits, -turnover)]

        rows, columns, values = chosen(jacobian, jacobian[0] >= size)
        passages, entering = np.divmod(rows - size, channels)
        passed_on = crossing.by_inlet[passages, :, entering] * (values / crossing.times[passages])[:, None]
        parts.append(((size + passages[:, None] * channels + own).ravel(), columns.repeat(channels), passed_on.ravel()))

        for entry in self.layout.of_kind(Kind.THROUGHPUT):
            passage = self.layout.extras[entry - self.layout.first_extra].owner
            _, columns, values = chosen(jacobian, jacobian[0] == entry)
            by_turnover = -crossing.by_time[passage] * np.nan_to_num(crossing.times[passage], posinf=0.0)
            rows = np.tile(size + passage * channels + own, len(columns))
            parts.append((rows, columns.repeat(channels), np.outer(values, by_turnover).ravel()))
        return rates, joined(*parts)

    def _correction(self, state: Array, pull: Array | float, shift: float) -> Array:
        rates, (rows, columns, values) = self.linearised(state)
        everyone = np.arange(len(state))
        anchor = np.where(self.washed_out, 0.0, _ANCHOR / self.system.timescale)
        diagonal = (everyone, everyone, np.where(self.free, -anchor, -1.0))
        rows, columns, values = joined((rows, columns, values * self.free[rows]), diagonal)
        self._pattern = self._pattern or Pattern(rows, columns, len(state), self.layout.channels)
        residual = np.where(self.free, rates - pull, 0.0)
        return self._pattern.factor(values, np.array([shift]), self.sizes)(residual[None])[0]

    def newton(self, guess: Array, shift: float = 0.0, most_iterations: int = 60) -> Array | None:
        """The steady state near `guess`; with a `shift`, an implicit Euler step of 1/shift from it."""
        state, times_nearly = guess, 0
        for _ in range(most_iterations):
            try:
                change = self._correction(state, shift * (state - guess), shift)
            except SolverError as failure:
                self._failures += 1
                if self._failures > _MOST_FAILURES:
                    raise
                self.failure = failure
                return None
            if not abs(change).max(initial=0) < _DIVERGED * self.sizes.max(initial=1.0):
                return None
            state = self._moved(state, change)
            allowed = (_ROUGHLY if shift else _NEARLY) * (abs(state) + _NEARLY_TRACE * self.sizes)
            is_near = abs(change) <= allowed + self._noise
            times_nearly = times_nearly + 1 if is_near.all() else 0
            is_exact = abs(change) <= _EXACT * abs(state) + _LEAST_TRACE * self.sizes
            if times_nearly >= (1 if shift else _TIMES_NEARLY) or is_exact.all():
                return state
        return None

    def _moved(self, state: Array, change: Array) -> Array:
        """A step that keeps concentrations positive, and temperatures from leaping."""
        if TEMPERATURE in self.system.form.channels:
            temperatures, warmings = (
                self.system.fluid(each)[..., self.system.form.species] for each in (state, change)
            )
            change = change / max(1.0, float((abs(warmings) / (_MOST_WARMING * temperatures + 1)).max(initial=0)))
        moved = state + change
        shrunk = np.where(state > _GONE * self.sizes, _SHRUNK * state, 0.0)
        return np.where(self._must_be_positive & self.free & (moved < 0), shrunk, moved)

    def continued(self, state: Array) -> Array | None:
        """Pseudo-time continuation: implicit Euler steps that grow until Newton's method can finish."""
        timescale = self.system.timescale
        step = _FIRST_STEP * timescale
        for _ in range(_MOST_STEPS):
            advance("Closing in", np.log(step / (_FIRST_STEP * timescale)) / np.log(_LONG_STEP / _FIRST_STEP))
            later = self.newton(state, 1 / step, _ITERATIONS_A_STEP)
            if later is None:
                step /= _SHRINKING
                if step < _LEAST_STEP * timescale:
                    return None
                continue
            state, step = later, _GROWTH * step
            if step > _LONG_STEP * timescale and (found := self.newton(state)) is not None:
                return found
        return None

    def solved_from(self, guess: Array) -> Array | None:
        state = self.newton(guess, most_iterations=60 + 2 * self.layout.passages)
        return self.continued(guess) if state is None else state
