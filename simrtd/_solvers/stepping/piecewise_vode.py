"""Stiff batch curves in few pieces: one polynomial stands for many of VODE's steps wherever it can."""

from typing import Any

import numpy as np

from simrtd._arrays import Array
from simrtd._solvers.polynomials import NODES, roughness, step_factor
from simrtd._solvers.stepping.vode import Vode

# A piece may be rough by so many of VODE's relative and absolute tolerances. Its true error is far less.
_RTOLS, _ATOLS = 30, 10
# The next piece is the one that the roughness calls for, times a margin and within these factors of the last.
_MARGIN, _MOST_GROWTH, _SHRINKING = 0.75, 4.0, 0.4
# So many single steps are taken at the start and at a kink, and a piece then tries as many at once.
_SINGLE_STEPS = 4


class PiecewiseVode(Vode):
    """Each of its steps is one of VODE's or many. After it, `values` holds the states at its NODES."""

    values: Array

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._span, self._failures, self._single_steps = 0.0, 0, _SINGLE_STEPS

    def _step_impl(self) -> tuple[bool, str | None]:
        start = self.t
        while not self._single_steps:
            if self._piece(min(start + self._span, self.t_bound)):
                self._failures = 0
                return True, None
            self._start(start, self.y, 0.0)
            self.last_start, self._span = start, _SHRINKING * self._span
            self._single_steps = _SINGLE_STEPS * (2**self._failures - 1)
            self._failures += 1
        succeeded, message = super()._step_impl()
        if succeeded:
            self.values = np.array([self._vode.integrate(at).copy() for at in start + (self.t - start) * NODES])
        self._single_steps -= 1
        self._span = _SINGLE_STEPS * (self.t - start) or self._span
        return succeeded, message

    def _piece(self, end: float) -> bool:
        span, values = end - self.t, np.tile(self.y, (len(NODES), 1))
        for node, time in enumerate((self.t + span * NODES[1:]).tolist(), 1):
            if not self._reaches(time, span):
                return False
            values[node] = self._vode.y
        tolerance = _ATOLS * self._options["atol"] + _RTOLS * self._options["rtol"] * abs(values).max(axis=0)
        error = float((roughness(values) / tolerance).max())
        if not (error <= 1 and span > 0):
            return False
        self._span = span * step_factor(error, _MARGIN, _SHRINKING, _MOST_GROWTH)
        self.t, self.y, self.values = end, values[-1], values
        self.steps += 1
        return True
