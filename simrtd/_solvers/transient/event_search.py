"""Finds the instant at which an event's margin first falls below zero, also if it is above again by the step's end.

Near its lowest point a margin is convex, and so stays above the line through any two earlier values. Only where that
line reaches zero is there a dip to look for.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from simrtd._arrays import Array

# The line is followed this many times as far as the step goes, for a margin that is not yet convex.
_FORESIGHT = 2.0
# A tangent is the difference over this share of a span.
_TANGENT_SHARE = 1e-7
# The lowest point is found to this share of the span, and so its depth to the square of that.
_DIP_SHARE = 1e-5

Margins = Callable[[float], Array]


class EventMonitor:
    """Is shown the end of each step, and says whether an event is due there or may have been within the step."""

    def __init__(self, margins: Callable[[float, Array], Array], rates: Callable[[float, Array], Array]) -> None:
        self._margins, self._rates = margins, rates

    def start(self, state: Array, span: float) -> None:
        """At time 0 of a stretch with this typical `span`. For the first step, the line is the margins' tangent."""
        self._time, self._span, self._is_alarmed = 0.0, _TANGENT_SHARE * span, False
        self._last = self._margins(0.0, state).copy()
        self._fall = self._last - self._margins(self._span, state + self._span * self._rates(0.0, state))

    def is_due(self, time: float, state: Array) -> bool:
        return bool(np.fmin.reduce(self._margins(time, state)) < 0)

    def __call__(self, time: float, state: Array) -> bool:
        if time <= self._time:
            return self._is_alarmed
        margins, span = self._margins(time, state).copy(), time - self._time
        least = np.fmin(margins, self._last - self._fall * (_FORESIGHT * span / self._span))
        self._time, self._span, self._last, self._fall = time, span, margins, self._last - margins
        self._is_alarmed = bool(np.fmin.reduce(least) < 0)
        return self._is_alarmed


def first_event(margins: Margins, times: Array) -> float | None:
    """Within the span of `times`, of which there are at least three."""
    values = np.array([margins(time).copy() for time in times])
    due = np.flatnonzero((values < 0).any(axis=1))
    if len(due) and due[0] == 0:
        return float(times[0])
    late = min([*times[due[:1]], *_dips(margins, times, values)], default=None)
    return None if late is None else _crossing(margins, times[times < late][-1], late)


def _dips(margins: Margins, times: Array, values: Array) -> list[float]:
    """The lowest points of the margins that are below zero only between the `times`."""
    steepest = abs(np.diff(values, axis=0) / np.diff(times)[:, None]).max(axis=0)
    least, dips = values.min(axis=0), []
    for event in np.flatnonzero((least >= 0) & (least < steepest * np.diff(times).max())).tolist():
        lowest = int(values[:, event].argmin())
        early, span = times[max(lowest - 1, 0)], np.ptp(times[max(lowest - 1, 0) : lowest + 2])
        found = minimize_scalar(
            lambda share, early, span, event: margins(early + share * span)[event],
            bounds=(0, 1),
            args=(early, span, event),
            options={"xatol": _DIP_SHARE},
        )
        if found.fun < 0 and early + found.x * span > times[0]:
            dips.append(early + found.x * span)
    return dips


def _crossing(margins: Margins, early: float, late: float) -> float:
    """The first time at which an event is due. None is at `early`, and one is at `late`."""
    rounding = 4 * np.spacing(late)
    for event in np.flatnonzero(margins(late) < 0).tolist():
        if margins(late)[event] < 0 <= margins(early)[event]:
            root = brentq(lambda time, event=event: margins(time)[event], early, late, xtol=rounding, disp=False)
            nudge = rounding
            while root < late and not margins(root)[event] < 0:
                root, nudge = root + nudge, 2 * nudge
            late = min(late, root)
    return float(late)
