"""Passages in time: each remembers what has entered it, and says from that what leaves."""

from abc import ABC, abstractmethod

import numpy as np

from simrtd._arrays import Array
from simrtd._solvers.passages.clocks import Clock
from simrtd._solvers.polynomials import NODES, TIME_ROUNDING, PiecewisePolynomial, inside, interpolation, roughness

# Where, as shares of each piece of the history, a smooth curve through them all is put to the test.
_PROBES = np.array([0.0, 0.3, 0.7, 1.0])

# The weights of a step's own inlet in its outlet: by node, and by channel.
Sensitivity = tuple[Array, Array]


class Delay(ABC):
    """`prior` is what was inside at time 0, or else what entered before then. A step's inlet is tried, then kept.

    `clocks` are the delays with which sharp features of the inlet come out. If the delay `follows_state`, it is known
    only once the step is.
    """

    follows_state = False

    def __init__(self, prior: Array, clocks: list[Clock], reacts: bool) -> None:
        self._prior, self._clocks, self.reacts = prior, clocks, reacts
        self.history = PiecewisePolynomial(len(prior))
        self._kept = 0

    @abstractmethod
    def begin(self, times: Array, start: float, end: float) -> bool:
        """Prepare a step. Returns whether its outlet depends on the step itself."""

    @abstractmethod
    def outlet(self, sensitive: bool) -> tuple[Array, Sensitivity | None]:
        """What leaves at the step's times; if `sensitive`, also its derivative by what entered within the step."""

    @abstractmethod
    def breakpoints(self, inlet_breakpoints: Array) -> Array:
        """Times at which the outlet is known to jump or bend."""

    @abstractmethod
    def unreacted_content(self, time: float) -> Array:
        """The mean content as it entered, which is as good as the real one for what reactions conserve."""

    def hidden_error(self, tolerance: Array) -> float:
        """What the step's inlet will cause later on, where 1 is the `tolerance` by channel."""
        return 0.0

    def exit_of(self, time: float) -> float:
        """The end of the longest step from `time` in which nothing both enters and leaves, if there is such a step."""
        return np.inf

    def try_inlet(self, end: float, values: Array, states: Array) -> None:
        """`values` enter while the system has these `states`, both at NODES."""
        self.history.count = self._kept
        self.history.append(end, values)

    def keep(self) -> None:
        self._kept = self.history.count

    def forget_trial(self) -> None:
        self.history.count = self._kept

    def _inlet_at(self, entries: Array) -> Array:
        if not self.history.count:
            return np.broadcast_to(self._prior, (*entries.shape, len(self._prior)))
        values = self.history.at(entries, self.history.piece_at(entries))
        return np.where(entries[..., None] < 0, self._prior, values)

    def smooth_until(self, start: float, end: float, tolerance: Array, rtol: float) -> float:
        """How far a step may go, so that all it lets out of the history is one smooth curve: none is stepped over."""
        for clock in self._clocks:
            while (joint := self._first_rough_joint(clock, start, end, tolerance, rtol)) is not None:
                if (held := clock.hold_back(joint, start, end)) is not None:
                    end = held
                    break
        return end

    def _first_rough_joint(self, clock: Clock, start: float, end: float, tolerance: Array, rtol: float) -> float | None:
        edges = self.history.edges
        first, last = clock.entries(inside(np.array([start, end]), start, end))[0]
        last = min(last, edges[-1] * (1 - TIME_ROUNDING))
        joints = edges[edges.searchsorted(first, side="right") : edges.searchsorted(last)]
        if not len(joints) or self._is_smooth(first, joints, last, tolerance, rtol):
            return None
        # Bisection, which doubles its way up at first, as the rough joint is most often near.
        good, bad = 0, len(joints)
        while bad - good > 1:
            trial = min(2 * good + 1, (good + bad) // 2)
            smooth = self._is_smooth(first, joints[:trial], joints[trial], tolerance, rtol)
            good, bad = (trial, bad) if smooth else (good, trial)
        return float(joints[good])

    def _is_smooth(self, first: float, joints: Array, last: float, tolerance: Array, rtol: float) -> bool:
        return first >= 0 and is_one_curve(self.history, np.concatenate([[first], joints, [last]]), tolerance, rtol)


def rough_joints(history: PiecewisePolynomial, cuts: Array, tolerance: Array, rtol: float) -> Array:
    """Enough of the inner `cuts` that one polynomial follows all the pieces between each and the next.

    Those at a jump are kept. The stretches between them are halved, all at once, until each is one smooth curve.
    """
    pieces = history.piece_at(cuts[:-1])
    probes = cuts[:-1, None] + np.diff(cuts)[:, None] * _PROBES
    at_probes = history.at(probes, pieces[:, None])
    allowed = tolerance + rtol * np.maximum(abs(at_probes[:, 0]), abs(at_probes[:, -1]))
    is_kept = np.ones(len(cuts), bool)
    is_kept[1:-1] = (abs(at_probes[1:, 0] - at_probes[:-1, -1]) > allowed[1:]).any(axis=1)
    kept = np.flatnonzero(is_kept)
    low, high = kept[:-1], kept[1:]
    while (has_joints := high - low > 1).any():
        low, high = low[has_joints], high[has_joints]
        starts, spans = cuts[low, None], (cuts[high] - cuts[low])[:, None]
        nodes = starts + spans * NODES
        at_nodes = history.at(nodes, np.minimum(history.piece_at(nodes), pieces[high - 1, None]))
        group, firsts = np.arange(len(low)).repeat(high - low), np.cumsum(high - low) - (high - low)
        members = (low - firsts)[group] + np.arange(len(group))
        fitted = interpolation((probes[members] - starts[group]) / spans[group]) @ at_nodes[group]
        misses = (abs(fitted - at_probes[members]) > allowed[members, None]).any(axis=(1, 2))
        is_rough = np.logical_or.reduceat(misses, firsts)
        is_rough |= (roughness(at_nodes.swapaxes(0, 1)) > allowed[low]).any(axis=1)
        low, high = low[is_rough], high[is_rough]
        middle = (low + high) // 2
        is_kept[middle] = True
        low, high = np.append(low, middle), np.append(middle, high)
    return cuts[1:-1][is_kept[1:-1]]


def is_one_curve(history: PiecewisePolynomial, cuts: Array, tolerance: Array | float, rtol: float) -> bool:
    """Whether one polynomial follows all the pieces between the `cuts`."""
    first, span = cuts[0], cuts[-1] - cuts[0]
    probes = (cuts[:-1, None] + np.diff(cuts)[:, None] * _PROBES).ravel()
    probe_pieces = history.piece_at(cuts[:-1]).repeat(len(_PROBES))
    nodes = first + span * NODES
    node_pieces = np.minimum(history.piece_at(nodes), probe_pieces[-1])
    values = history.at(np.concatenate([nodes, probes]), np.concatenate([node_pieces, probe_pieces]))
    at_nodes, at_probes = values[: len(NODES)], values[len(NODES) :]
    misses = abs(interpolation((probes - first) / span) @ at_nodes - at_probes).max(axis=0)
    return bool((np.maximum(misses, roughness(at_nodes)) <= tolerance + rtol * abs(at_nodes).max(axis=0)).all())
