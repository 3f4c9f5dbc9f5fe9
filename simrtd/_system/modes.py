"""Which way each switch stands, which tanks are empty or full, and which branch of each `where` holds."""

from collections import Counter
from typing import TYPE_CHECKING

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import SolverError
from simrtd._system.states import Event

if TYPE_CHECKING:
    from simrtd._system.system import System

# A mode chatters if it flips quickly so many times in a row.
_MOST_QUICK_FLIPS = 50
# Flips are quick at a pace that would give so many in the run. As a share of the plant's timescale, a gap between two
# is always quick below the first of these, and never above the second.
_MOST_FLIPS_A_RUN = 1e5
_ALWAYS_QUICK, _NEVER_QUICK = 1e-6, 1e-3


class LimitPassed(SolverError):
    """The plant has come to a state in which it cannot be."""


class Modes:
    """`values` are 0 or 1. `flips` counts by event, and `first_empty` holds the time at which each tank ran empty."""

    def __init__(self, system: "System", values: Array) -> None:
        self._system, self.values = system, values
        self.flips: Counter[Event] = Counter()
        self.first_empty: dict[str, float] = {}
        self._quick_flips: dict[Event, tuple[float, int]] = {}

    def start(self, state: Array) -> None:
        """Take the modes that a state has by itself at the system's origin, and forget earlier runs."""
        self.values[:] = 0.0
        for event in self._system.events:
            if event.volume is not None:
                beyond = state[event.volume] - self._bound(event)
                self.values[event.mode] = beyond >= 0 if event.kind == "full" else beyond <= 0
        self.resume(self.values, state)

    def resume(self, values: Array, state: Array) -> None:
        """Start from the modes that another run ended in."""
        self.values[:] = values
        self._quick_flips.clear()
        self.settle(self._system.origin, state, checks_limits=False)
        self.flips.clear()
        empty = [each.subject for each in self._system.events if each.kind == "empty" and self.is_on(each)]
        self.first_empty = dict.fromkeys(empty, 0.0)

    def take_over(self, other: "Modes", state: Array) -> None:
        """Start from the switches and levels of another system of the same plant."""
        events = [each for each in other._system.events if each.mode is not None]
        were_on = {(each.kind, each.subject) for each in events if other.is_on(each)}
        values = np.zeros_like(self.values)
        for event in self._system.events:
            if (event.kind, event.subject) in were_on:
                values[event.mode] = 1.0
        self.resume(values, state)

    def is_on(self, event: Event) -> bool:
        return bool(self.values[event.mode])

    def _bound(self, event: Event) -> float:
        """The volume of its tank when that is empty or full."""
        site = self._system.form.topology.site_names.index(event.subject)
        return self._system.case.layout.compartments[site].capacity if event.kind == "full" else 0.0

    def settle(self, time: float, state: Array, checks_limits: bool = True) -> bool:
        """Flip the modes until they agree with the state, which may be changed. Returns whether the run is to stop."""
        system = self._system
        while system.events:
            margins = system.function("events")(time - system.origin, state)
            due = [system.events[at] for at in np.flatnonzero(margins < 0).tolist()]
            # A switch remembers, so it must not act on a value that is about to change: the branches of `where` flip
            # first, and then the other modes one at a time.
            branches = [each for each in due if each.kind == "where"]
            flipping = branches or [each for each in due if each.mode is not None][:1]
            if not flipping:
                return checks_limits and self._must_stop(due, time)
            for event in flipping:
                self._flip(event, time, state)
        return False

    def _must_stop(self, due: list[Event], time: float) -> bool:
        stops = any(event.kind == "stop" for event in due)
        if due and not stops:
            raise LimitPassed(self._message(due[0], time, f"{due[0].subject}.", due[0].remedy))
        return stops

    def _flip(self, event: Event, time: float, state: Array) -> None:
        self.values[event.mode] = 1 - self.values[event.mode]
        self.flips[event] += 1
        if event.volume is not None:
            self._set_level(event, state)
        if event.kind == "empty" and self.is_on(event):
            self.first_empty.setdefault(event.subject, time)
        self._check_chatter(event, time)

    def _check_chatter(self, event: Event, time: float) -> None:
        last_time, count = self._quick_flips.get(event, (-np.inf, 0))
        goes_on = count and self._is_quick(time - last_time)
        self._quick_flips[event] = time, count + 1 if goes_on else 1
        if count < _MOST_QUICK_FLIPS:
            return
        subject = event.subject if event.volume is None else f"the level of '{event.subject}'"
        if event.kind == "switch":
            remedy = "Move 'low' and 'high' further apart, or measure something that takes time to follow the switch."
        else:
            remedy = "Use a variable of type switch, with a gap between 'low' and 'high', or a smooth law."
        raise SolverError(self._message(event, time, f"{subject} chatters: it flips to and fro without end.", remedy))

    def _set_level(self, event: Event, state: Array) -> None:
        """To exactly empty or full. What is immobile keeps its amount."""
        system, before = self._system, state.copy()
        state[event.volume] = self._bound(event)
        if system.form.immobile:
            entries = system.layout.fluid[: system.layout.cells, list(system.form.immobile)]
            old, new = (system.value_of(("capacities",), each)[0, entries] for each in (before, state))
            state[entries] *= old / new

    def _is_quick(self, gap: float) -> bool:
        if not gap:
            return True
        timescale, duration = self._system.timescale, self._system.duration or 0.0
        return gap <= np.clip(duration / _MOST_FLIPS_A_RUN, _ALWAYS_QUICK * timescale, _NEVER_QUICK * timescale)

    def _message(self, event: Event, time: float, cause: str, remedy: str) -> str:
        when = f"{time:.6g} {self._system.case.units.time or ''}".strip()
        text = f"At time {when}, {cause}"
        return str(event.origin.error(text, remedy)) if event.origin.line else f"{text}\n{remedy}"
