"""A vessel known by its distribution, in time: its outlet is its inlet, reacted, and averaged over ages."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from simrtd._arrays import Array
from simrtd._curves.distribution import VesselDistribution, gauss_rule
from simrtd._solvers.passages.batch import Batch
from simrtd._solvers.passages.clocks import Clock, SteadyClock
from simrtd._solvers.passages.delays import Delay, Sensitivity
from simrtd._solvers.passages.tiles import Cohorts, Tiles
from simrtd._solvers.polynomials import NODES, PiecewisePolynomial, roughness
from simrtd._system.accuracy import Accuracy

# Sharp features come out after the first age and the median, unless these are below this share of the mean.
_SHORTEST_LAG = 1e-6
# Only this share of a cohort's roughness counts: its errors alternate in sign, and it is a small part of the outflow.
_ROUGHNESS_THAT_SHOWS = 0.01
# Past this many, the echoes of the inlet's breakpoints are left to the control of the step size.
_MOST_BREAKPOINTS = 2000
# A reactant has run out at this share of what entered. That matters unless less than this share of the fluid is as old.
_USED_UP, _NEGLIGIBLE_TAIL = 1e-6, 1e-3
_FOREVER = 1e300


class _Reacted(NamedTuple):
    """The batch curves of the `parcels` that enter in a step. These are at NODES, unless they are all alike."""

    parcels: Array
    curves: PiecewisePolynomial


class DistributedDelay(Delay):
    """`flowed_in` says whether the prior entered over all earlier time, rather than being put in at time 0.

    `batch` is None if nothing reacts.
    """

    def __init__(
        self,
        batch: Batch | None,
        prior: Array,
        distribution: VesselDistribution,
        accuracy: Accuracy,
        flowed_in: bool = False,
        horizon: float = np.inf,
    ) -> None:
        lags = np.union1d(distribution.breakpoints[:1], distribution.age_with_washout(np.array([0.5])))
        clocks: list[Clock] = [SteadyClock(lag, 0.0) for lag in lags if lag > _SHORTEST_LAG * distribution.mean]
        super().__init__(prior, clocks, batch is not None)
        self._batch, self._distribution = batch, distribution
        self._oldest = min(distribution.end, horizon)
        self._cohorts = Cohorts(distribution, accuracy, len(prior))
        self._last: _Reacted | None = None
        self._trial: _Reacted | None = None
        self._has_moving_front = np.zeros(len(prior), bool)
        # The prior's own curve, unless it is a cohort like any other.
        self._contents = None if flowed_in else self._curves(prior[None], self._oldest)
        if flowed_in:
            self._last = _Reacted(prior[None], self._curves(prior[None], distribution.end))
            self._cohorts.add(Tiles.of_cohort(-distribution.end, 0.0, self._last.curves, 1, len(prior)))

    def _curves(self, parcels: Array, oldest: float) -> PiecewisePolynomial:
        if self._batch:
            return self._batch.curves(parcels, oldest)
        unchanged = PiecewisePolynomial(parcels.size)
        unchanged.append(_FOREVER, np.tile(parcels.ravel(), (len(NODES), 1)))
        return unchanged

    def begin(self, times: Array, start: float, end: float) -> bool:
        self._times, self._span, distribution = times, (start, end), self._distribution
        self._from_the_past = self._cohorts.outflow(times)
        if self._contents:
            self._from_the_past += distribution.washout(times)[:, None] * self._contents.at(times)
        self._coupling = np.zeros((len(NODES), len(NODES)))
        if distribution.washout(np.array([end - start]))[0] < 1:
            entering = Tiles(np.array([start]), np.array([end]), np.zeros(1), np.array([_FOREVER]), np.empty(0))
            rule = entering.rule(distribution, times)
            np.add.at(self._coupling, rule.times, rule.by_entry.sum(axis=1))
        return bool(self._coupling.any())

    def try_inlet(self, end: float, values: Array, states: Array) -> None:
        super().try_inlet(end, values, states)
        self._values = values

    def _reacted(self, oldest: float) -> _Reacted:
        """The trial inlet, with the curves of an earlier one if it is the same."""
        parcels = self._values[:1] if (self._values == self._values[0]).all() else self._values
        is_same = self._batch.are_alike if self._batch else np.array_equal
        for known in filter(None, (self._last, self._trial)):
            if is_same(parcels, known.parcels) and known.curves.edges[-1] >= oldest:
                return known
        self._trial = _Reacted(parcels, self._curves(parcels, oldest))
        return self._trial

    def _tiles(self, oldest: float) -> Tiles:
        reacted = self._reacted(oldest)
        return Tiles.of_cohort(*self._span, reacted.curves, *reacted.parcels.shape)

    def outlet(self, sensitive: bool) -> tuple[Array, Sensitivity | None]:
        batch, distribution = self._batch, self._distribution
        if not self._coupling.any():
            return self._from_the_past, None
        if batch is None:
            return self._from_the_past + self._coupling @ self._values, (self._coupling, np.eye(len(self._prior)))
        span = min(self._span[1] - self._span[0], self._oldest)
        outlet = self._from_the_past + self._tiles(span).outflow(distribution, self._times)
        if not sensitive:
            return outlet, None
        age = float(distribution.age_with_washout((1 + distribution.washout(np.array([span]))) / 2)[0])
        _, sensitivity = batch.with_sensitivity(
            lambda parcels: batch.react(parcels, np.full(len(parcels), min(age, span))), self._values[-1:]
        )
        return outlet, (self._coupling, sensitivity)

    def hidden_error(self, tolerance: Array) -> float:
        """Reacted parcels may vary less smoothly with their entry time than they did on entering."""
        if not self.reacts or len(self._reacted(self._oldest).parcels) == 1:
            return 0.0
        tiles, washout = self._tiles(self._oldest), self._distribution.washout
        shares = washout(tiles.youngest) - washout(tiles.oldest)
        by_channel = shares @ roughness(np.moveaxis(tiles.values, 2, 0)).mean(axis=1)
        return _ROUGHNESS_THAT_SHOWS * float((by_channel / tolerance).max())

    def keep(self) -> None:
        super().keep()
        reacted = self._reacted(self._oldest)
        if reacted is self._last and len(reacted.parcels) == 1:
            self._cohorts.prolong_last(self._span[1])
        else:
            self._cohorts.add(self._tiles(self._oldest))
        self._last = reacted
        if self.reacts:
            entered = reacted.parcels
            left = reacted.curves.at(self._last_age_that_matters).reshape(entered.shape)
            changes = np.ptp(entered, axis=0) > _USED_UP * entered.max(axis=0)
            self._has_moving_front |= changes & (left < _USED_UP * entered).any(axis=0)

    @cached_property
    def _last_age_that_matters(self) -> Array:
        return np.minimum(self._oldest, self._distribution.age_with_washout(np.array([_NEGLIGIBLE_TAIL])))

    def runs_out_at_a_changing_age(self, channels: Array) -> bool:
        """Whether any of the `channels` has. The cohorts' polynomials round off the kink that order 0 then makes."""
        return bool(self._has_moving_front[channels].any())

    def breakpoints(self, inlet_breakpoints: Array) -> Array:
        own = self._distribution.breakpoints
        if len(inlet_breakpoints) * len(own) >= _MOST_BREAKPOINTS:
            return own
        return np.add.outer(np.append(0.0, inlet_breakpoints), own).ravel()

    def unreacted_content(self, time: float) -> Array:
        edges = np.unique(np.clip(np.concatenate([self._distribution.edges, time - self.history.edges]), 0.0, time))
        ages, weights = (each.ravel() for each in gauss_rule(edges))
        shares = weights * self._distribution.washout(ages) / self._distribution.mean
        return self._prior + shares @ (self._inlet_at(np.maximum(time - ages, 0.0)) - self._prior)
