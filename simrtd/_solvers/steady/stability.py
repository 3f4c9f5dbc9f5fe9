"""Whether small disturbances of a steady state die out."""

import numpy as np

from simrtd._arrays import Array
from simrtd._model.network import Passage
from simrtd._model.transport import loop_groups
from simrtd._solvers.steady.problem import SteadyProblem
from simrtd._solvers.stepping.stage_system import DIFFERENTIATION
from simrtd._system.states import Kind

MOST_FOR_EIGENVALUES = 1500
_MOST_TANKS = 16
# A growth rate is noise below these shares: of the turnover, and of the fastest rate.
_SLOW, _ROUNDING = 1e-9, 1e-14
# These give the mean of a pipe's stages over its length.
_RADAU_WEIGHTS = np.linalg.inv(DIFFERENTIATION)[-1]


def _lag(passage: Passage, mean_time: float) -> Array:
    """A few linear states in place of a passage: a Padé approximant for plug flow, else tanks of the same spread.

    dv/dt = lag·(v − inlet), and the last state is the exit.
    """
    if vessel := passage.distribution:
        tanks = int(np.clip(round(vessel.mean**2 / vessel.variance), 1, _MOST_TANKS))
        return tanks * (np.eye(tanks, k=-1) - np.eye(tanks)) / mean_time
    return -DIFFERENTIATION / mean_time


def is_stable(problem: SteadyProblem, state: Array) -> bool | None:
    """None if the network is too large to tell. What no feed reaches is left out."""
    system, size, channels = problem.system, problem.layout.size, problem.layout.channels
    lags = [_lag(*each) for each in zip(system.network.passages, problem.mean_times(state), strict=True)]
    if size + channels * sum(map(len, lags)) > MOST_FOR_EIGENVALUES:
        return None
    jacobian = np.zeros((system.width, system.width))
    np.add.at(jacobian, system.pattern, system.jacobian(0.0, state))
    matrix, is_free = _with_lags(problem, state, jacobian, lags) if lags else (jacobian, problem.free)
    eigenvalues = _eigenvalues(matrix[np.ix_(is_free, is_free)])
    noise = _SLOW / system.timescale + _ROUNDING * abs(eigenvalues).max(initial=0)
    return bool(eigenvalues.real.max(initial=-np.inf) <= noise)


def _eigenvalues(matrix: Array) -> Array:
    """Of each group of entries that act on each other. Vessels in series, and species in a chain, are such groups."""
    rows, columns = np.nonzero(matrix)
    groups = loop_groups(rows, columns, len(matrix))
    blocks = (matrix[np.ix_(groups == group, groups == group)] for group in np.unique(groups))
    return np.concatenate([np.empty(0), *map(np.linalg.eigvals, blocks)])


def _with_lags(problem: SteadyProblem, state: Array, jacobian: Array, lags: list[Array]) -> tuple[Array, Array]:
    """The Jacobian with each exit replaced by lags, and which of its states are free.

    A pipe whose flow follows the plant also has lags of that flow: their mean gives the time that a parcel was inside.
    """
    layout, crossing = problem.layout, problem.crossing(state)
    size, channels = layout.size, layout.channels
    clocks = [layout.index.get((Kind.THROUGHPUT, passage)) for passage in range(len(lags))]
    counts = [len(lag) * (channels + (clock is not None)) for lag, clock in zip(lags, clocks, strict=True)]
    starts = size + np.cumsum([0, *counts])
    original = np.eye(layout.width, starts[-1]) * (np.arange(layout.width) < size)[:, None]
    own, drives = np.zeros((starts[-1], starts[-1])), np.eye(starts[-1], layout.width)
    drives[size:] = 0.0
    for passage, (lag, clock, start) in enumerate(zip(lags, clocks, starts, strict=False)):
        exits, end = slice(size + passage * channels, size + (passage + 1) * channels), start + len(lag) * channels
        original[exits, end - channels : end] = np.eye(channels)
        own[start:end, start:end] = np.kron(lag, np.eye(channels))
        drives[start:end, exits] = -np.kron(lag.sum(axis=1)[:, None], crossing.by_inlet[passage])
        if clock is not None and np.isfinite(crossing.times[passage]):
            flows = slice(end, end + len(lag))
            own[flows, flows], drives[flows, clock] = lag, -lag.sum(axis=1)
            original[exits, flows] = -np.outer(crossing.by_time[passage], _RADAU_WEIGHTS) * crossing.times[passage] ** 2
    is_free = np.append(problem.free[:size], problem.fed[layout.cells :].repeat(counts))
    return own + drives @ jacobian @ original, is_free
