"""Dormand and Prince's explicit method of order 8 for parcels. A step and the choice of the next are one compiled call.

A reactant that is used up is set to exactly zero. It then no longer makes the reaction stiff, however fast that is.
"""

from functools import partial

import casadi
import numpy as np
from scipy.integrate import DOP853

from simrtd._arrays import Array
from simrtd._solvers.polynomials import NODES, PiecewisePolynomial
from simrtd._system.parcels import ParcelKinetics

# The next step is the one that the error calls for, times a margin and within these factors of the last.
_MARGIN, _MOST_SHRINKING, _MOST_GROWTH = 0.85, 0.2, 6.0
_ORDER = 8
# The method's estimate of order 3 tempers that of order 5 with this weight. That holds for smooth rates only.
_WEIGHT_OF_ORDER_3 = 0.01
# The last term of a step's curve may be so many tolerances, which bends it by a hundredth of that. Without this limit,
# a step that is barely stable has a good end and a wild middle.
_LAST_TERM = 1000
_NOTHING = 1e-100
# A reaction that takes more steps than this is stiff. A curve keeps each of its steps, and so may take fewer, but has
# so many more for each parcel in which a reactant may run out.
_MOST_STEPS, _MOST_PIECES, _STEPS_TO_RUN_OUT = 250, 160, 40
# A step goes at most this share of the way to where a reactant would run out at its present rate.
_TOWARDS_RUNNING_OUT = 0.99
# A value below its absolute tolerance is used up if it falls so fast that its age is worth so many powers of e.
_USED_UP = 60

# The stages of the step, the rate at its end, and three more for the curve in between.
_SHARES, _END = np.concatenate([DOP853.C, [1.0], DOP853.C_EXTRA]), len(DOP853.C)
# A parcel's record has its contents, the share of its duration that is done, and the share that it will try next.
_DONE, _NEXT = -2, -1


def _table(*columns: Array) -> casadi.DM:
    """Of weights by stage."""
    return casadi.sparsify(casadi.DM([np.pad(each, (0, len(_SHARES) - len(each))).tolist() for each in columns]).T)


def _weights_at_nodes() -> Array:
    """By node and stage, in the method's own polynomial of degree 7."""
    first, last = np.eye(len(_SHARES))[[0, _END]]
    whole = np.pad(DOP853.B, (0, len(_SHARES) - _END))
    terms = [whole, first - whole, 2 * whole - first - last, *DOP853.D]
    factors = np.cumprod([1 - NODES if index % 2 else NODES for index in range(len(terms))], axis=0)
    return factors.T @ terms


_TO_STAGES, _TO_NODES = _table(*DOP853.A, DOP853.B, *DOP853.A_EXTRA), _table(*_weights_at_nodes())
_TO_ERRORS = _table(DOP853.E5, DOP853.E3, DOP853.D[-1])


def _step_function(made: casadi.Function, with_nodes: bool, has_kinks: bool) -> casadi.Function:
    """It gives a parcel's next record, and before that its contents at the step's NODES if they are wanted."""
    begin, state, *given = made.sx_in()
    done, step, duration, longest, rtol = casadi.vertsplit(casadi.SX.sym("scalars", 5))
    atol, nearly_out = casadi.horzsplit(casadi.SX.sym("by_channel", state.shape[0], 2))
    span, rates = step * duration, casadi.SX.zeros(state.shape[0], len(_SHARES))
    times = casadi.vertsplit(begin + done * duration + span * casadi.DM(_SHARES))
    for stage, weights in enumerate(casadi.horzsplit(span * _TO_STAGES)[: None if with_nodes else _END + 1]):
        parcel = state + rates @ weights
        rates[:, stage] = made(times[stage], parcel, *given)
        if stage == _END:
            after = parcel
    tolerance = atol + rtol * casadi.fmax(casadi.fabs(state), casadi.fabs(after))
    errors = span * (rates @ _TO_ERRORS) / tolerance
    fifth, third, last_term = casadi.horzsplit(casadi.sum1(errors**2))
    weight_of_third = 0.0 if has_kinks else _WEIGHT_OF_ORDER_3
    error = fifth / casadi.sqrt((fifth + weight_of_third * third) * state.shape[0] + _NOTHING)
    if with_nodes:
        error = casadi.fmax(error, casadi.sqrt(last_term) / _LAST_TERM)
    is_good = casadi.logic_and(error <= 1, third < np.inf)

    contents, rate = casadi.if_else(is_good, after, state), casadi.if_else(is_good, rates[:, _END], rates[:, 0])
    now_done = casadi.if_else(is_good, casadi.if_else(step < 1 - done, done + step, 1), done)
    decay, is_trace = -rate * duration / contents, casadi.fabs(contents) < atol
    is_used_up = is_trace * (contents != 0) * (decay * (now_done if with_nodes else 1) > _USED_UP)
    growth = casadi.fmin(casadi.fmax(_MARGIN * error ** (-1 / _ORDER), _MOST_SHRINKING), _MOST_GROWTH)
    wanted = casadi.fmax(step * growth, casadi.mmax(is_used_up) * now_done * is_good)
    fastest = casadi.mmax(casadi.if_else(contents > nearly_out, decay, 0))
    limits = [wanted, _TOWARDS_RUNNING_OUT / casadi.fmax(fastest, _NOTHING), longest, 1 - now_done]
    results = [casadi.if_else(is_used_up, 0, contents), now_done, casadi.mmin(casadi.vertcat(*limits))]
    if with_nodes:
        results.insert(0, casadi.vec(state + span * (rates @ _TO_NODES)))
    arguments = [begin, casadi.vertcat(state, done, step), duration, longest, rtol, atol, nearly_out, *given]
    return casadi.Function("step", arguments, [casadi.densify(casadi.vertcat(*results))])


class ExplicitSteps:
    """For `count` parcels, with an `atol` for each channel. Its methods give None if the reaction is stiff."""

    def __init__(self, kinetics: ParcelKinetics, count: int, rtol: float, atol: Array, with_nodes: bool) -> None:
        self._durations, self._longest = np.zeros(count), np.ones(1)
        self._rtol, self._first_span = rtol, np.inf
        system, nearly_out = kinetics.system, np.full(len(atol), np.inf)
        exhaustible = np.flatnonzero(system.kinetics.exhaustible)
        nearly_out[exhaustible] = np.maximum(atol[exhaustible], system.rounding[exhaustible])
        self._most_pieces = _MOST_PIECES + _STEPS_TO_RUN_OUT * count * bool(len(exhaustible))
        own = [self._durations, self._longest, np.array([rtol]), atol, nearly_out]
        build = partial(_step_function, with_nodes=with_nodes, has_kinks=kinetics.has_kinks)
        self._step = kinetics.derived(("step", with_nodes), count, build, own)

    def _first_records(self, parcels: Array, longest_stay: float) -> Array:
        records = np.zeros((len(parcels), parcels.shape[1] + 2))
        records[:, :_DONE] = parcels
        records[:, _NEXT] = min(self._first_span / longest_stay, self._longest[0])
        return records

    def react(self, parcels: Array, durations: Array, begins: Array, longest: float) -> Array | None:
        """Each parcel takes its own steps, none of which is over the share `longest` of its duration."""
        self._durations[:], self._longest[:] = durations, longest
        longest_stay = float(durations.max()) or 1.0
        records = self._first_records(parcels, longest_stay)
        for taken in range(_MOST_STEPS):
            records = self._step.at(begins, records.ravel()).reshape(records.shape)
            if records[:, _DONE].min() == 1:
                return records[:, :_DONE].copy()
            if not taken:
                self._first_span = float(records[records[:, _DONE] < 1, _NEXT].min(initial=np.inf)) * longest_stay
        return None

    def curves(self, parcels: Array, horizon: float) -> PiecewisePolynomial | None:
        """The parcels side by side against their age. They keep in step."""
        self._durations[:] = horizon
        records, done = self._first_records(parcels, horizon), 0.0
        width, edges, values = records.shape[1], [0.0], []
        results, flat = self._step.result.reshape(len(parcels), -1), records.ravel()
        for _ in range(self._most_pieces):
            self._step.at(0.0, flat)
            reached, steps = results[:, _DONE:].T.tolist()
            if min(reached) <= done:
                records[:, _NEXT] = min(step for step, at in zip(steps, reached, strict=True) if at <= done)
                continue
            if not done and reached[0] < 1:
                self._first_span = min(steps) * horizon
            records[:], done = results[:, -width:], reached[0]
            records[:, _NEXT] = min(steps)
            # The slivers at a kink go into the next piece.
            if done - edges[-1] > self._rtol * done or done == 1:
                edges.append(done)
                values.append(results[:, :-width].copy())
            if done == 1:
                curves = PiecewisePolynomial(parcels.size)
                by_node = np.reshape(values, (len(values), len(parcels), len(NODES), -1)).swapaxes(1, 2)
                curves.extend(horizon * np.array(edges[1:]), by_node.reshape(len(values), len(NODES), -1))
                return curves
        return None
