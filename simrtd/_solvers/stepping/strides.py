"""Where breakpoints crowd, many steps are taken at once: up to one delay, all that leaves the pipes is known."""

import numpy as np

from simrtd._arrays import Array
from simrtd._curves.polynomials import NODES, NUDGE, roughness
from simrtd._solvers.passages.pipe import Pipe
from simrtd._solvers.stepping.picard import REACH, leading, picard
from simrtd._solvers.transient.problem import Problem

# A stride costs as much as so many single steps. It has no more steps than these, nor more values at each node.
_LEAST_STEPS, _MOST_STEPS, _MOST_VALUES = 4, 512, 50_000
# So many single steps come before the first try. Each try that does not pay doubles the wait, up to the second number.
_FIRST_WAIT, _LONGEST_WAIT = 30, 500
# Joints in a pipe's history are stepped over if that errs by less than this share of the tolerance.
_SHARE_FOR_JOINTS = 0.3
SAME_INSTANT = 1 + 4 * NUDGE


class Strides:
    """`steps_to_wait` counts down the single steps until a stride is worth a try."""

    def __init__(self, problem: Problem, breakpoints: Array) -> None:
        self._problem, self._system, self._breakpoints = problem, problem.system, breakpoints
        self._pipes = [each for each in problem.delays if isinstance(each, Pipe) and not each.follows_state]
        applies = len(self._pipes) == len(problem.delays) > 0 and not self._system.events
        self._wait, self.steps_to_wait = 0, _FIRST_WAIT if applies else np.inf
        self._most_steps = min(_MOST_STEPS, _MOST_VALUES // max(self._system.width, 1))

    def take(self, start: float, state: Array, limit: float) -> tuple[Array, Array]:
        """The edges of the steps, and the states by step and node. There may be none."""
        accuracy = self._problem.accuracy
        self._atol = accuracy.atol + accuracy.rtol * accuracy.share_of_largest * abs(state).max()
        edges, states = self._edges(start, state, limit), np.empty(0)
        if len(edges) > _LEAST_STEPS:
            states = self._solved(edges, state)
        self._wait = 0 if len(states) >= _LEAST_STEPS else min(2 * self._wait + 1, _LONGEST_WAIT)
        self.steps_to_wait = self._wait
        return edges[: len(states) + 1], states

    def _edges(self, start: float, state: Array, limit: float) -> Array:
        system, (rows, columns) = self._system, self._system.pattern
        own_rates = system.jacobian(start - system.origin, state)[(rows == columns) & (rows < system.size)]
        fastest = abs(own_rates).max(initial=0.0)
        end = min(limit, start + REACH / fastest if fastest else np.inf, *(pipe.exit_of(start) for pipe in self._pipes))
        known = self._breakpoints[self._breakpoints.searchsorted(start) :][: self._most_steps + 1]
        if len(known) > self._most_steps:
            end = min(end, known[-1])
        atol, rtol = _SHARE_FOR_JOINTS * self._atol[: system.channels], _SHARE_FOR_JOINTS * self._problem.accuracy.rtol
        joints = [pipe.joints_leaving(start, end, atol, rtol) for pipe in self._pipes]
        edges = np.sort(np.concatenate([[start], known, *joints]))
        edges = edges[(edges >= start) & (edges <= end)]
        return edges[np.append(True, edges[1:] > edges[:-1] * SAME_INSTANT)][: self._most_steps + 1]

    def _solved(self, edges: Array, state: Array) -> Array:
        """As far as the steps meet the tolerances. The pipes keep what enters them in these."""
        system, size, rtol = self._system, self._system.size, self._problem.accuracy.rtol
        starts, ends, spans = edges[:-1, None], edges[1:, None], np.diff(edges)
        times = np.clip(starts + (ends - starts) * NODES, starts + NUDGE * ends, ends * (1 - NUDGE))
        exits = [pipe.outlets_at(times) for pipe in self._pipes]
        states = np.concatenate([np.empty((*times.shape, size)), *exits], axis=-1)
        rates_of, atol = system.rates_over(times), self._atol[system.quantities]

        def rate(values: Array) -> Array:
            states[..., :size] = values
            return rates_of(states)[..., :size]

        states[..., :size] = picard(rate, state[:size], spans, atol[:size], rtol)
        inlets = rates_of(states)[..., size:]
        curves = np.concatenate([states, inlets], axis=-1).swapaxes(0, 1)
        tolerance = np.append(atol, atol[size:]) + rtol * abs(curves).max(axis=0)
        # Times are only known to NUDGE, which no step can make up for.
        tolerance += 3 * NUDGE * ends / (ends - starts) * abs(curves[-1] - curves[0])
        count = leading((roughness(curves) <= tolerance).all(axis=1))
        for pipe, inlet in zip(self._pipes, np.split(inlets[:count], len(self._pipes), axis=-1), strict=True):
            pipe.history.extend(edges[1 : count + 1], inlet)
            pipe.keep()
        return states[:count]
