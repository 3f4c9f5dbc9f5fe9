"""Dormand and Prince's explicit method of order 8 for parcels. Each step is one compiled call."""

from functools import partial

import casadi
import numpy as np
from scipy.integrate import DOP853

from simrtd._arrays import Array
from simrtd._system.parcels import ParcelKinetics

# The next step is the one that the error calls for, times a margin and within these factors of the last.
_MARGIN, _MOST_SHRINKING, _MOST_GROWTH = 0.85, 0.2, 6.0
_ORDER = 8
# The method's estimate of order 3 tempers that of order 5 with this weight.
_WEIGHT_OF_ORDER_3 = 0.01
_NOTHING = 1e-100


def _step_function(made: casadi.Function, width: int, count: int) -> casadi.Function:
    """From `made` for `count` parcels. It gives the parcels after the step and then its error, where 1 is allowed."""
    shares, state = casadi.MX.sym("start_and_step", 2), casadi.MX.sym("state", width * count)
    begins, durations = casadi.MX.sym("begins", 1, count), casadi.MX.sym("durations", 1, count)
    atol, rtol, given = casadi.MX.sym("atol", width * count), casadi.MX.sym("rtol"), made.mx_in()[2:]
    spans, changes = shares[1] * casadi.vec(casadi.repmat(durations, width)), casadi.MX(width * count, 0)
    for stage, share in enumerate(DOP853.C):
        times = begins + (shares[0] + share * shares[1]) * durations
        parcels = state + changes @ casadi.sparsify(casadi.DM(DOP853.A[stage, :stage])) if stage else state
        rates = made(times, casadi.reshape(parcels, width, count), *given)
        changes = casadi.horzcat(changes, spans * casadi.vec(rates))
    after = state + changes @ casadi.DM(DOP853.B)
    tolerance = atol + rtol * casadi.fmax(casadi.fabs(state), casadi.fabs(after))
    fifth, third = (casadi.sumsqr(changes @ casadi.DM(each[:-1]) / tolerance) for each in (DOP853.E5, DOP853.E3))
    error = fifth / casadi.sqrt((fifth + _WEIGHT_OF_ORDER_3 * third) * width * count + _NOTHING)
    arguments = [shares, state, begins, durations, atol, rtol, *given]
    return casadi.Function("step", arguments, [casadi.vertcat(after, error)])


class ExplicitSteps:
    """For `count` parcels, with an `atol` for each of their columns. All take the same shares of their durations."""

    def __init__(self, kinetics: ParcelKinetics, count: int, rtol: float, atol: Array) -> None:
        self._begins, self._durations = np.zeros(count), np.zeros(count)
        self._first_step = 1.0
        own = [self._begins, self._durations, np.tile(atol, count), np.array([rtol])]
        self._step = kinetics.derived("step", count, partial(_step_function, width=len(atol), count=count), own)

    def react(self, parcels: Array, durations: Array, begins: Array, longest: float, most_steps: int) -> Array | None:
        """None if it takes more than `most_steps`. No step is over the share `longest`."""
        self._begins[:], self._durations[:] = begins, durations
        state, done, step = parcels.ravel(), 0.0, min(self._first_step, longest)
        for _ in range(most_steps):
            is_last = step >= 1 - done
            step = 1 - done if is_last else step
            result = self._step.at((done, step), state)
            error = float(result[-1])
            growth = _MARGIN * (error + _NOTHING) ** (-1 / _ORDER)
            growth = min(growth, _MOST_GROWTH) if growth > _MOST_SHRINKING else _MOST_SHRINKING
            if error <= 1:
                if not done:
                    self._first_step = step * growth
                state, done = result[:-1].copy(), done + step
                if is_last:
                    return state.reshape(parcels.shape)
            step = min(longest, step * growth)
        return None
