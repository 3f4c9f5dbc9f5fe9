"""Where breakpoints crowd, many steps are taken at once: up to one delay, all that leaves the pipes is known."""

from collections.abc import Iterator

import numpy as np

from simrtd._arrays import Array
from simrtd._model.transport import chosen
from simrtd._solvers.passages.pipe import Pipe
from simrtd._solvers.polynomials import DEGREE, NODES, SAME_INSTANT, inside
from simrtd._solvers.stepping.collocation import step_error
from simrtd._solvers.stepping.picard import LEAST_STEPS, Backoff, leading, picard
from simrtd._solvers.transient.problem import Problem

# So many single steps come before the first try.
_FIRST_WAIT = 30
# Joints in a pipe's history are stepped over if that errs by less than this share of the tolerance.
_SHARE_FOR_JOINTS = 0.3
# A step that misses the tolerance is cut into the parts that its error calls for, times a margin and at most so many.
# That is repeated for up to so many rounds, which is enough to close in on a kink.
_MARGIN, _MOST_PARTS, _MOST_ROUNDS = 1.5, 8, 16


class Strides:
    """It applies only where all passages are pipes with flows known beforehand, and no event can cut a step short."""

    def __init__(self, problem: Problem, breakpoints: Array) -> None:
        self._problem, self._system, self._breakpoints = problem, problem.system, breakpoints
        self._pipes = [each for each in problem.delays if isinstance(each, Pipe) and not each.follows_state]
        applies = len(self._pipes) == len(problem.delays) > 0 and not self._system.events
        self.backoff = Backoff(self._system.width, _FIRST_WAIT if applies else np.inf)

    def take(self, start: float, state: Array, limit: float) -> tuple[Array, Array]:
        """The edges of the steps, and the states by step and node. There may be none."""
        system, self._atol = self._system, self._problem.accuracy.atol_at(state)
        edges = self._edges(start, limit)
        ends, states = [edges[:1]], [np.empty((0, len(NODES), len(state)))]
        if len(edges) > LEAST_STEPS:
            jacobian = (*system.pattern, system.jacobian(start - system.origin, state))
            self._jacobian = chosen(jacobian, self._problem.among_rates)
            for round_ends, round_states in self._rounds(edges, state):
                ends.append(round_ends)
                states.append(round_states)
        reached = np.concatenate(ends)
        self.backoff.note(int(edges.searchsorted(reached[-1], side="right")) - 1)
        return reached, np.concatenate(states)

    def _edges(self, start: float, limit: float) -> Array:
        most = self.backoff.steps
        end = min(limit, *(pipe.exit_of(start) for pipe in self._pipes))
        known = self._breakpoints[self._breakpoints.searchsorted(start) :][: most + 1]
        if len(known) > most:
            end = min(end, known[-1])
        atol = _SHARE_FOR_JOINTS * self._atol[: self._system.channels]
        rtol = _SHARE_FOR_JOINTS * self._problem.accuracy.rtol
        joints = [pipe.joints_leaving(start, end, atol, rtol) for pipe in self._pipes]
        edges = np.sort(np.concatenate([[start], known, *joints]))
        edges = edges[(edges >= start) & (edges <= end)]
        return edges[np.append(True, edges[1:] > edges[:-1] * SAME_INSTANT)][: most + 1]

    def _rounds(self, edges: Array, state: Array) -> Iterator[tuple[Array, Array]]:
        """The ends and states of the first steps that meet the tolerances; then the same with the others cut up."""
        exits = self._exits(_times_in(edges))
        for _ in range(_MOST_ROUNDS):
            states, inlets, errors = self._solved(edges, exits, state)
            count = leading(errors <= 1)
            if count:
                self._keep(edges[1 : count + 1], inlets[:count])
                state = states[count - 1, -1]
                yield edges[1 : count + 1], states[:count]
            if count == len(errors):
                return
            wanted = np.fmin(np.ceil(_MARGIN * errors[count:] ** (1 / DEGREE)), _MOST_PARTS)
            parts = np.where(errors[count:] <= 1, 1, wanted).astype(int)
            knots = np.append(0, np.cumsum(parts))
            owners = np.arange(len(parts)).repeat(parts)[: self.backoff.most_steps]
            edges = np.interp(np.arange(len(owners) + 1), knots, edges[count : len(errors) + 1])
            if (edges[1:] <= edges[:-1] * SAME_INSTANT).any():
                return
            exits, is_new = exits[count + owners], parts[owners] > 1
            exits[is_new] = self._exits(_times_in(edges)[is_new])

    def _exits(self, times: Array) -> Array:
        return np.concatenate([pipe.outlets_at(times) for pipe in self._pipes], axis=-1)

    def _solved(self, edges: Array, exits: Array, state: Array) -> tuple[Array, Array, Array]:
        """The states, the pipes' inlets and the errors of those steps for which the iteration converges."""
        system, size, rtol = self._system, self._system.size, self._problem.accuracy.rtol
        states = np.concatenate([np.zeros((*exits.shape[:2], size)), exits], axis=-1)
        rates_of, atol, spans = system.rates_over(_times_in(edges)), self._atol[system.quantities], np.diff(edges)

        def rate(values: Array) -> Array:
            states[..., :size] = values.swapaxes(0, 1)
            return rates_of(states)[..., :size].swapaxes(0, 1)

        guess = state[:size] * np.ones((len(NODES), len(spans), 1))
        values = picard(rate, guess, spans, self._jacobian, atol[:size], rtol)
        count = values.shape[1]
        states[:count, :, :size] = values.swapaxes(0, 1)
        inlets = rates_of(states)[:count, :, size:]
        curves = np.ascontiguousarray(np.concatenate([states[:count], inlets], axis=-1).swapaxes(0, 1))
        tolerance = np.append(atol, atol[size:]) + rtol * abs(curves).max(axis=0)
        return states[:count], inlets, step_error(curves, tolerance, (edges[1:] / spans)[:count, None])

    def _keep(self, ends: Array, inlets: Array) -> None:
        channels = self._system.channels
        for index, pipe in enumerate(self._pipes):
            pipe.history.extend(ends, inlets[..., index * channels : (index + 1) * channels])
            pipe.keep()


def _times_in(edges: Array) -> Array:
    """The NODES of each step, just off its ends."""
    starts, ends = edges[:-1, None], edges[1:, None]
    return inside(starts + (ends - starts) * NODES, starts, ends)
