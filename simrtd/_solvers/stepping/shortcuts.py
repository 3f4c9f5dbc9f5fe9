"""Between the rows of a log the steps are short, and cheaper methods than a fully implicit one will often do."""

from collections.abc import Sequence
from typing import Any, Final

import numpy as np
from scipy.integrate import ode

from simrtd._arrays import Array
from simrtd._solvers.linear.pattern import Pattern
from simrtd._solvers.stepping.diagonal_bdf import DiagonalBdf
from simrtd._solvers.stepping.many_steps import Function, Interrupts
from simrtd._solvers.stepping.vode import STEPS_A_LEAP, advanced
from simrtd._system.accuracy import TIGHTEST_RTOL
from simrtd._system.dynamics import Dynamics

# For each row of a log BDF starts from order 1, and takes about so many steps. Each costs as much as so many
# evaluations of the rates, and this share of a factorisation. An explicit step costs so many evaluations.
_STEPS_A_RESTART, _EVALUATIONS_A_STEP, _FACTORS_A_STEP, _STAGES = 40, 2, 0.25, 6
# That is at this tolerance. Each decade closer takes so many times the steps.
_RTOL_OF_A_RESTART, _STEPS_A_DECADE = 1e-7, 1.25
# An evaluation costs as much as so many operations of a factorisation, and so many more for each entry of the Jacobian.
_OPERATIONS_A_CALL, _OPERATIONS_AN_ENTRY = 20_000, 50
# The explicit method's estimate of its error is less cautious at kinks.
_EXPLICIT_TIGHTER = 3
# It starts afresh at each output time, which costs about so many steps.
_STEPS_A_STOP = 2
_SAME_INSTANT = 1e-12


class Shortcuts:
    """Integrators that are tried in their order. Each failure doubles the wait for its next try.

    Each fails after as many steps as would cost what BDF does with this `band` and these `options`.
    """

    def __init__(
        self, system: Dynamics, rate: Function, band: Pattern, options: dict[str, Any], interrupts: Interrupts
    ) -> None:
        rtol = options["rtol"]
        factorisation = 2 * band.size * band.lower * (band.lower + band.upper)
        evaluation = _OPERATIONS_A_CALL + _OPERATIONS_AN_ENTRY * len(system.pattern[0])
        steps = _STEPS_A_RESTART * _STEPS_A_DECADE ** np.log10(_RTOL_OF_A_RESTART / rtol)
        budget = int(steps * (_EVALUATIONS_A_STEP + _FACTORS_A_STEP * factorisation / evaluation))
        common = {"atol": options["atol"], "max_step": 0.0 if np.isinf(options["max_step"]) else options["max_step"]}
        tighter = max(rtol / _EXPLICIT_TIGHTER, TIGHTEST_RTOL)
        explicit = DormandPrince(rate, budget // _STAGES, interrupts, rtol=tighter, **common)
        self._integrators: list[DormandPrince | DiagonalBdf] = [explicit]
        # The diagonal method shows its steps to nobody, and so could not look out for events.
        if not interrupts and system.size > 1:
            self._integrators.append(DiagonalBdf(rate, system.jacobian, system.pattern, budget, rtol=rtol, **common))
        self._rows_to_wait = [0] * len(self._integrators)
        self._next_tries = [0.0] * len(self._integrators)
        self.names_used: set[str] = set()

    def any_is_due(self, time: float) -> bool:
        return time >= min(self._next_tries)

    def states_at(self, start: float, state: Array, elapsed: list[float]) -> list[Array] | None:
        """The last of the `elapsed` times is the row's end."""
        for place, integrator in enumerate(self._integrators):
            if start < self._next_tries[place]:
                continue
            if states := integrator.states_at(state, elapsed):
                self._rows_to_wait[place] = 0
                self.names_used.add(integrator.name)
                return states
            self._rows_to_wait[place] = 2 * self._rows_to_wait[place] + 1
            self._next_tries[place] = start + (1 + self._rows_to_wait[place]) * elapsed[-1]
        return None


class DormandPrince:
    """Their explicit method of order 5. It fails after `most_steps`, and if `interrupts` says so after a step."""

    name: Final = "dopri5"

    def __init__(self, rate: Function, most_steps: int, interrupts: Interrupts, atol: Array, **options: Any) -> None:
        self._most_steps, self._interrupts = most_steps, interrupts
        # It takes a single absolute tolerance, so each entry is counted in its own.
        self._units = atol
        self._ode = ode(lambda time, counts: rate(time, counts * atol) / atol)
        self._ode.set_integrator(self.name, atol=1.0, nsteps=STEPS_A_LEAP, **options).set_solout(self._look)

    def _look(self, time: float, counts: Array) -> int:
        self._steps_left -= 1
        if self._steps_left < 0 or (self._interrupts and self._interrupts(time, counts * self._units)):
            self._has_failed = True
        return -self._has_failed

    def states_at(self, state: Array, times: Sequence[float]) -> list[Array] | None:
        """From `state` at time 0."""
        self._steps_left, self._has_failed = self._most_steps + _STEPS_A_STOP * (len(times) - 1), False
        self._ode.set_initial_value(state / self._units, 0.0)
        states = []
        for time in times:
            # Over a mere rounding of the time nothing changes.
            if time - self._ode.t > _SAME_INSTANT * times[-1]:
                if not advanced(self._ode, time) or self._has_failed:
                    return None
                state = self._ode.y * self._units
            states.append(state)
        return states
