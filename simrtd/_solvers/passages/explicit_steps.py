"""Dormand and Prince's explicit method of order 8 for parcels. Each step is one compiled call."""

import math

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


def _step_function(made: casadi.Function) -> casadi.Function:
    """It gives a parcel after the step, and then its squared errors of orders 5 and 3, in tolerances."""
    begin, state, *given = made.sx_in()
    span, atol, rtol = casadi.SX.sym("span"), casadi.SX.sym("atol", state.shape[0]), casadi.SX.sym("rtol")
    changes = casadi.SX(state.shape[0], 0)
    for stage, share in enumerate(DOP853.C):
        parcel = state + changes @ casadi.DM(DOP853.A[stage, :stage]) if stage else state
        changes = casadi.horzcat(changes, span * made(begin + share * span, parcel, *given))
    after = state + changes @ casadi.DM(DOP853.B)
    tolerance = atol + rtol * casadi.fmax(casadi.fabs(state), casadi.fabs(after))
    errors = [casadi.sumsqr(changes @ casadi.DM(each[:-1]) / tolerance) for each in (DOP853.E5, DOP853.E3)]
    return casadi.Function("step", [begin, state, span, atol, rtol, *given], [casadi.vertcat(after, *errors)])


class ExplicitSteps:
    """For `count` parcels, with an `atol` for each of their columns. All take the same shares of their durations."""

    def __init__(self, kinetics: ParcelKinetics, count: int, rtol: float, atol: Array) -> None:
        self._spans, self._first_step = np.zeros(count), 1.0
        self._step = kinetics.derived("step", count, _step_function, [self._spans, atol.copy(), np.array([rtol])])

    def react(self, parcels: Array, durations: Array, begins: Array, longest: float, most_steps: int) -> Array | None:
        """None if it takes more than `most_steps`. No step is over the share `longest`."""
        done, step = 0.0, min(self._first_step, longest)
        for _ in range(most_steps):
            is_last = step >= 1 - done
            step = 1 - done if is_last else step
            self._spans[:] = step * durations
            result = self._step.at(begins + done * durations, parcels.ravel()).reshape(len(parcels), -1)
            fifth, third = result[:, -2:].sum(axis=0).tolist()
            error = fifth / math.sqrt((fifth + _WEIGHT_OF_ORDER_3 * third) * parcels.size + _NOTHING)
            growth = _MARGIN * (error + _NOTHING) ** (-1 / _ORDER)
            growth = min(growth, _MOST_GROWTH) if growth > _MOST_SHRINKING else _MOST_SHRINKING
            if error <= 1:
                if not done:
                    self._first_step = step * growth
                parcels, done = result[:, :-2].copy(), done + step
                if is_last:
                    return parcels
            step = min(longest, step * growth)
        return None
