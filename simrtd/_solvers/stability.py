"""Whether small disturbances of a steady state die out."""

import numpy as np

from simrtd._arrays import Array
from simrtd._model.network import Passage
from simrtd._model.transport import chosen
from simrtd._solvers.stage_system import SLOPES
from simrtd._solvers.steady_problem import SteadyProblem

MOST_FOR_EIGENVALUES = 1500


def _lag(passage: Passage, mean_time: float) -> Array:
    """A few linear states in place of a passage: a Padé approximant for plug flow, else tanks of the same spread.

    dv/dt = lag·(v − inlet), and the last state is the exit.
    """
    if vessel := passage.distribution:
        tanks = int(np.clip(round(vessel.mean**2 / vessel.variance), 1, 16))
        return tanks * (np.eye(tanks, k=-1) - np.eye(tanks)) / mean_time
    return -SLOPES / mean_time


def is_stable(problem: SteadyProblem, state: Array) -> bool | None:
    """None if the network is too large to tell. What no feed reaches is left out."""
    transport, channels, cells = problem.transport, len(problem.sizes), problem.transport.cells
    lags = [_lag(*each) for each in zip(problem.balances.network.passages, problem.times, strict=True)]
    counts = np.array([1] * cells + [len(lag) for lag in lags], int)
    if counts.sum() * channels > MOST_FOR_EIGENVALUES:
        return None
    exits, identity = np.cumsum(counts) - 1, np.eye(channels)
    spans = [slice(last + 1 - len(lag), last + 1) for last, lag in zip(exits[cells:], lags, strict=True)]
    matrix = np.zeros((counts.sum(), channels) * 2)
    for row, column, value in zip(*chosen(transport.rates, transport.rates[1] < transport.unknowns), strict=True):
        matrix[row, :, exits[column]] += value * identity
    for cell, block in enumerate(problem.kinetics.jacobian(state[:cells])):
        matrix[cell, :, cell] += block
    for span, lag in zip(spans, lags, strict=True):
        matrix[span, :, span] += lag[:, None, :, None] * identity[:, None]
    _, sensitivities = problem.exits(problem.sources(state))
    for row, column, weight in zip(*chosen(transport.inlets, transport.inlets[1] < transport.unknowns), strict=True):
        matrix[spans[row], :, exits[column]] -= weight * lags[row].sum(axis=1)[:, None, None] * sensitivities[row]
    fed = problem.fed.repeat(counts * channels)
    eigenvalues = np.linalg.eigvals(matrix.reshape(len(fed), len(fed))[np.ix_(fed, fed)])
    noise = 1e-9 / problem.balances.timescale + 1e-14 * abs(eigenvalues).max(initial=0)
    return bool(eigenvalues.real.max(initial=-np.inf) <= noise)
