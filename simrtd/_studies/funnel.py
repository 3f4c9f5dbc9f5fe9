"""The study `funnel`: how far the network damps a passing disturbance in its feed."""

import numpy as np

from simrtd._arrays import Array
from simrtd._curves.distribution import Distribution
from simrtd._curves.grids import JUST_BESIDE
from simrtd._model.case import FunnelOptions
from simrtd._studies.simulation import Simulation

# By default: so many durations, up to this multiple of the time in which the middle 90 % leaves, and sizes in percent.
_DURATIONS, _LONGEST, _SIZES = 60, 1.2, np.linspace(-100, 100, 81)
# The best start is looked for at these shares of a span, which is narrowed round it so many times.
_TRIALS, _NARROWINGS = np.linspace(0, 1, 17), 5
_LEAST_IMPULSE = 1e-9


def funnel(simulation: Simulation, options: FunnelOptions) -> None:
    """A disturbance of length d peaks at the outlet at its size times the greatest F(t) − F(t − d)."""
    simulation.require_flow("funnel", options.origin)
    distribution = simulation.distribution(options.inlet, options.outlet, options.origin)
    width = float(np.ptp(distribution.age_with_washout(np.array([0.95, 0.05])))) or distribution.mean or 1.0
    durations = np.linspace(0, _LONGEST * width, _DURATIONS + 1)[1:] if options.durations is None else options.durations
    sizes = _SIZES.copy() if options.sizes is None else options.sizes
    shares = np.array([_peak_share(distribution, duration) for duration in durations])
    results = simulation.results
    results.label("duration", durations, "length of the disturbance", simulation.units.label(time=1))
    results.label("disturbance", sizes, "size of the disturbance in the feed")
    results.add("funnel_peak", ("duration", "disturbance"), np.outer(shares, sizes), "peak deviation at the outlet")
    if options.limit is not None:
        results.add("funnel_limit", (), options.limit, "greatest deviation allowed at the outlet")
        allowed = options.limit / np.where(shares > 0, shares, 0.0)
        results.add("tolerable_disturbance", ("duration",), allowed, "greatest disturbance that keeps to the limit")


def _peak_share(distribution: Distribution, duration: float) -> float:
    def share_from(starts: Array) -> Array:
        older = np.where(starts < 0, 1.0, distribution.washout(np.maximum(starts, 0.0)))
        return older - distribution.washout(np.maximum(starts + duration, 0.0))

    edges = np.union1d(distribution.edges, distribution.impulse_ages[distribution.impulse_weights > _LEAST_IMPULSE])
    knots = np.unique(np.concatenate([edges, edges - duration, edges * (1 - JUST_BESIDE) - JUST_BESIDE * duration]))
    starts = np.append(knots[:-1, None] + np.diff(knots)[:, None] * _TRIALS[:-1:2], knots[-1])
    best = 0.0
    for _ in range(_NARROWINGS):
        shares = share_from(starts)
        top = int(shares.argmax())
        best = max(best, float(shares[top]))
        low, high = starts[max(top - 1, 0)], starts[min(top + 1, len(starts) - 1)]
        starts = low + (high - low) * _TRIALS
    return best
