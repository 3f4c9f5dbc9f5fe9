"""A vessel known by its distribution, in time: its outlet is its inlet, reacted, and averaged over ages."""

from dataclasses import dataclass

import numpy as np

from simrtd._arrays import Array
from simrtd._curves.distribution import GAUSS_NODES, GAUSS_WEIGHTS, VesselDistribution
from simrtd._curves.polynomials import NODES, interpolation, roughness
from simrtd._solvers.passages.batch import Batch
from simrtd._solvers.passages.clocks import Clock, SteadyClock
from simrtd._solvers.passages.delays import Delay, Passing
from simrtd._solvers.passages.panels import BatchCurves

# As a share of the mean.
_SHORTEST_LAG = 1e-6
# The errors of a cohort alternate in sign, and each cohort is a small part of the outflow.
_ROUGHNESS_THAT_SHOWS = 0.01
# Past this many, the echoes of the inlet's breakpoints are left to the control of the step size.
_MOST_BREAKPOINTS = 2000
# A reactant has run out at this share of what entered. That matters unless less than this share of the fluid is as old.
_USED_UP, _NEGLIGIBLE_TAIL = 1e-6, 1e-3


@dataclass
class _Cohort:
    """What entered from `start` to `end`: the batch curves of its `parcels`, which are at NODES unless all alike."""

    start: float
    end: float
    parcels: Array
    curves: BatchCurves


class Spread(Delay):
    """`flowed_in` says whether the prior entered over all earlier time, rather than being put in at time 0.

    `batch` is None if nothing reacts.
    """

    def __init__(
        self, batch: Batch | None, prior: Array, distribution: VesselDistribution, flowed_in: bool, horizon: float
    ) -> None:
        lags = np.union1d(distribution.breakpoints[:1], distribution.age_with_washout(np.array([0.5])))
        clocks: list[Clock] = [SteadyClock(lag, 0.0) for lag in lags if lag > _SHORTEST_LAG * distribution.mean]
        super().__init__(prior, clocks, batch is not None)
        self._batch = batch
        self._distribution, self._flowed_in = distribution, flowed_in
        self._oldest = min(distribution.end, horizon)
        self._cohorts: list[_Cohort] = []
        self._trial: _Cohort | None = None
        if batch:
            self._contents = _Cohort(
                -distribution.end,
                0.0,
                prior[None],
                batch.curves(prior[None], distribution.end if flowed_in else self._oldest),
            )
            self._cohorts += [self._contents] * flowed_in

    def begin(self, times: Array, start: float, end: float) -> bool:
        self._times, self._span = times, (start, end)
        self._from_the_past = self._past_outlet()
        ages, weights = self._quadrature(start, end, np.empty(0))
        shares = np.clip((times[:, None] - ages - start) / (end - start), 0.0, 1.0)
        self._coupling = np.einsum("ta,tan->tn", weights, interpolation(shares))
        return True

    def _quadrature(
        self, start: float, end: float, cuts: Array, entry_cuts: Array | None = None
    ) -> tuple[Array, Array]:
        """For each of the step's times, a rule over the ages of what entered from `start` to `end`."""
        youngest, oldest = np.maximum(self._times - end, 0.0)[:, None], np.maximum(self._times - start, 0.0)[:, None]
        cuts = np.concatenate([self._distribution.edges, cuts])
        cuts = cuts[(cuts > youngest[0]) & (cuts < oldest[-1])]
        edges = [youngest, oldest, np.broadcast_to(cuts, (len(NODES), len(cuts)))]
        if entry_cuts is not None:
            edges.append(self._times[:, None] - entry_cuts)
        ages, weights = self._distribution.quadrature(np.sort(np.clip(np.hstack(edges), youngest, oldest), axis=1))
        return ages.reshape(len(NODES), -1), weights.reshape(len(NODES), -1)

    def _past_outlet(self) -> Array:
        start, remaining = self._span[0], self._distribution.washout(self._times)[:, None]
        recent = start - self._distribution.end
        if not self.reacts:
            edges = self.history.edges
            ages, weights = self._quadrature(0.0, start, np.empty(0), edges[edges > recent - self._distribution.end])
            entries = np.clip(self._times[:, None] - ages, 0.0, start)
            return remaining * self._prior + np.einsum("ta,tac->tc", weights, self._inlet_at(entries))
        outlet = np.zeros((len(NODES), len(self._prior)))
        if not self._flowed_in:
            outlet += remaining * self._contents.curves.at(self._times)
        return outlet + sum(self._share_of(cohort) for cohort in self._cohorts if cohort.end > recent)

    def _share_of(self, cohort: _Cohort) -> Array:
        ages, weights = self._quadrature(cohort.start, cohort.end, np.array(cohort.curves.cuts))
        reacted = cohort.curves.at(ages).reshape(*ages.shape, *cohort.parcels.shape)
        if len(cohort.parcels) == 1:
            return np.einsum("ta,tac->tc", weights, reacted[:, :, 0])
        shares = np.clip((self._times[:, None] - ages - cohort.start) / (cohort.end - cohort.start), 0.0, 1.0)
        return np.einsum("tan,tanc->tc", weights[..., None] * interpolation(shares), reacted)

    def try_inlet(self, end: float, values: Array, states: Array) -> None:
        super().try_inlet(end, values, states)
        self._values = values

    def _cohort(self, oldest: float) -> _Cohort:
        """The trial inlet's cohort, with the curves of an earlier one if it is the same."""
        parcels = self._values[:1] if (self._values == self._values[0]).all() else self._values
        assert self._batch
        for known in [*self._cohorts[-1:], self._trial]:
            if known and self._batch.are_alike(parcels, known.parcels) and known.curves.edges[-1] >= oldest:
                return _Cohort(*self._span, known.parcels, known.curves)
        self._trial = _Cohort(*self._span, parcels, self._batch.curves(parcels, oldest))
        return self._trial

    def outlet(self, sensitive: bool) -> tuple[Array, Passing | None]:
        batch = self._batch
        if batch is None:
            return self._from_the_past + self._coupling @ self._values, (self._coupling, np.eye(len(self._prior)))
        if not self._coupling.any():
            return self._from_the_past, (self._coupling, np.eye(len(self._prior)))
        span = min(self._span[1] - self._span[0], self._oldest)
        outlet = self._from_the_past + self._share_of(self._cohort(span if sensitive else self._oldest))
        if not sensitive:
            return outlet, None
        age = float(self._distribution.age_with_washout((1 + self._distribution.washout(np.array([span]))) / 2)[0])
        _, sensitivity = batch.with_sensitivity(
            lambda parcels: batch.react(parcels, np.full(len(parcels), min(age, span))), self._values[-1:]
        )
        return outlet, (self._coupling, sensitivity)

    def hidden_roughness(self) -> Array | float:
        """Reacted parcels may vary less smoothly with their entry time than they did on entering."""
        if not self.reacts or len((cohort := self._cohort(self._oldest)).parcels) == 1:
            return 0.0
        edges = np.union1d(self._distribution.edges, cohort.curves.cuts)
        ages, weights = self._distribution.quadrature(edges[edges <= self._oldest])
        reacted = cohort.curves.at(ages.ravel()).reshape(ages.size, *cohort.parcels.shape)
        return _ROUGHNESS_THAT_SHOWS * weights.ravel() @ roughness(reacted.transpose(1, 0, 2))

    def keep(self) -> None:
        super().keep()
        if self.reacts:
            cohort = self._cohort(self._oldest)
            if self._cohorts and len(cohort.parcels) == 1 and cohort.curves is self._cohorts[-1].curves:
                self._cohorts[-1].end = cohort.end
            else:
                self._cohorts.append(cohort)

    def runs_out_at_a_changing_age(self, channels: Array) -> bool:
        """Whether any of the `channels` has. The cohorts' polynomials round off the kink that order 0 then makes."""
        age = min(self._oldest, float(self._distribution.age_with_washout(np.array([_NEGLIGIBLE_TAIL]))[0]))
        for cohort in self._cohorts:
            if len(cohort.parcels) > 1:
                entered = cohort.parcels[:, channels]
                left = cohort.curves.at(np.array([age])).reshape(cohort.parcels.shape)[:, channels]
                changes = np.ptp(entered, axis=0) > _USED_UP * entered.max(axis=0)
                if (changes & (left < _USED_UP * entered)).any():
                    return True
        return False

    def breakpoints(self, inlet_breakpoints: Array) -> Array:
        own = self._distribution.breakpoints
        inlet_breakpoints = np.append(
            0.0, inlet_breakpoints if len(inlet_breakpoints) * len(own) < _MOST_BREAKPOINTS else []
        )
        return np.add.outer(inlet_breakpoints, own).ravel()

    def unreacted_content(self, time: float) -> Array:
        edges = np.unique(np.clip(np.concatenate([self._distribution.edges, time - self.history.edges]), 0.0, time))
        widths = np.diff(edges)[:, None]
        ages = (edges[:-1, None] + widths * (GAUSS_NODES + 1) / 2).ravel()
        shares = (widths * GAUSS_WEIGHTS / 2).ravel() * self._distribution.washout(ages) / self._distribution.mean
        return self._prior + shares @ (self._inlet_at(np.maximum(time - ages, 0.0)) - self._prior)
