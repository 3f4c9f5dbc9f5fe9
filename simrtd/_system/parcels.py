"""The kinetics of fluid that is by itself, from the same expressions as those of the cells."""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import TYPE_CHECKING

import casadi
import numpy as np

from simrtd._arrays import Array
from simrtd._system.calls import Call, Routine, finite
from simrtd._system.compilation import floor_of
from simrtd._system.formulation.form import Operand, PowerRate, Process
from simrtd._system.symbolic.values import NeedsThePlant

if TYPE_CHECKING:
    from simrtd._system.system import System

_BY_PLACE = ("by_site", "per_site", "site_volume")


class ParcelKinetics:
    """A parcel is a row with the channels at each of the `sites`; most often there is one site.

    `signals` are those that the kinetics follow, as places in the system's list.
    """

    def __init__(self, system: "System", sites: tuple[int, ...]) -> None:
        self.system, form = system, system.form
        self.name = form.topology.site_names[sites[0]] if sites else ""
        own = [each for each in form.processes if each.sites is None or not set(sites).isdisjoint(each.sites)]
        self.inert = not sites or not any(map(self._can_run, own))
        self.signals: list[int] = []
        self.uses_time = self.has_kinks = False
        if self.inert:
            return
        if len(sites) == 1 and all(each.sites is None and not _differs_by_place(each) for each in form.processes):
            sites = (0,)  # so that all passages share one program
        try:
            self._program = system.program.parcels(sites)
        except NeedsThePlant as need:
            raise system.case.layout.compartments[form.topology.site_names.index(self.name)].origin.error(
                f"what happens in '{self.name}' depends on '{need.variable}', which follows the state of the plant. "
                "That cannot be honoured for fluid that crosses it in parcels.",
                "Model it as dispersion or a cascade, or confine the reaction to other compartments with 'in'.",
            ) from None
        self.signals = [each for each in self._program.signals if system.signals[each].varies]
        self.uses_time, self.has_kinks = self._program.uses_time, self._program.has_kinks
        self.rows, self.columns = self._program.pattern
        self._conditions = np.append(system.conditions[:1, : 1 + 2 * len(system.signals)], [[0.0]], axis=1)
        conditions = self._conditions[0] if self._program.has_mode else self._conditions[0, :-1]
        self._given = [conditions, system.numbers[0], self._program.hoisted(system.numbers[:1])]
        self._calls: dict[tuple[str, int], Call] = {}

    def _can_run(self, process: Process) -> bool:
        return any(rate.direction is None or self.system.running[rate.direction] for rate in process.rates)

    @cached_property
    def changes_in_time(self) -> bool:
        return bool(self.signals) or self.uses_time

    def enter(self, origin: float, within: float) -> None:
        self.system.current_timetable.write(self._conditions, origin, within)
        self._conditions[0, -1] = within - origin

    def call(self, name: str, count: int) -> Call:
        """`made` or its `jacobian`, for so many parcels."""
        if (name, count) not in self._calls:
            self._calls[name, count] = Call(self._program.routine((name,)), [*self._given, floor_of(name)], count)
        return self._calls[name, count]

    def derived(
        self, name: Hashable, count: int, build: Callable[[casadi.Function], casadi.Function], own: list[Array]
    ) -> Call:
        """What `build` makes of `made`, for so many parcels. Its `own` arguments follow the time and the state."""
        routine = self._program.kept(name, lambda: Routine(build(self._program.routine(("made",)).function)))
        return Call(routine, [*own, *self._given, floor_of("made")], count)

    def made(self, parcels: Array, elapsed: Array | float = 0.0) -> Array:
        if self.inert:
            return np.zeros_like(parcels)
        return self.call("made", len(parcels)).at(elapsed, parcels.ravel()).reshape(parcels.shape).copy()

    def jacobian(self, parcels: Array, elapsed: Array | float = 0.0) -> Array:
        """For each parcel, the entries at `rows` and `columns`."""
        values = self.call("jacobian", len(parcels)).at(elapsed, parcels.ravel())
        return finite(values).reshape(len(parcels), -1)


def _differs_by_place(process: Process) -> bool:
    operands: list[Operand | None] = []
    for rate in process.rates:
        if isinstance(rate, PowerRate):
            operands += [rate.factor, rate.activation, rate.temperature]
        else:
            operands += dict(rate.formula[2]).values()
    return any(operand and operand[0] in _BY_PLACE for operand in operands)
