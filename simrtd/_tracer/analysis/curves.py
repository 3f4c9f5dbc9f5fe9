"""The curves of a tracer test: as measured where they can be, else from the vessel's distribution."""

import numpy as np
from scipy.integrate import cumulative_trapezoid

from simrtd._arrays import Array
from simrtd._curves.variables import curve_values
from simrtd._records.vessel.response import Vessel
from simrtd._records.vessel.smoothing import FEW_SAMPLES, THIN_PANEL

_DECONVOLVED_POINTS = 401
# Below this W, the intensity would be mostly noise.
_LEAST_WASHOUT = 0.01
# A time times this lies in the panel that ends at that time, whatever the rounding.
_JUST_BEFORE = 1 - 1e-9


def common_ages(vessels: list[Vessel]) -> Array:
    """The samples' own ages. Those of a deconvolved curve have nothing to do with the samples."""
    if not vessels[0].is_deconvolved:
        return np.unique(np.concatenate([vessel.trace.times for vessel in vessels]))
    edges = np.concatenate([vessel.distribution.edges for vessel in vessels])
    return np.union1d(edges, np.linspace(0, edges.max(), _DECONVOLVED_POINTS))


def curves_of(vessel: Vessel, ages: Array) -> dict[str, Array]:
    """E, F, W, I and the intensity, which is NaN where too little tracer is left to divide by."""
    if not vessel.is_deconvolved:
        density, washout = _as_measured(vessel, ages)
    else:
        smooth = curve_values(vessel.distribution, ages)
        density, washout = smooth["E"], smooth["W"]
    left = np.where(washout > _LEAST_WASHOUT, washout, np.nan)
    return {
        "E": density,
        "F": 1 - washout,
        "W": washout,
        "I": washout / vessel.moments.mean,
        "intensity": density / left,
    }


def _as_measured(vessel: Vessel, ages: Array) -> tuple[Array, Array]:
    trace = vessel.trace
    times, remainder = trace.curve[0], trace.curve[1] / vessel.moments.area
    if trace.test == "pulse":
        washout = 1 - cumulative_trapezoid(remainder, times, initial=0)
        return np.interp(ages, times, remainder, left=0.0, right=0.0), np.interp(ages, times, washout)
    washout = np.interp(ages, times, remainder, left=1.0, right=0.0)
    if len(times) > FEW_SAMPLES:
        # The thin panels that hold the jumps of F at its ends are no part of E.
        inner = 2 * THIN_PANEL * vessel.moments.mean, times[-1] * _JUST_BEFORE
        return vessel.distribution.density(np.clip(ages, *inner)) * (ages <= times[-1]), washout
    return np.interp(ages, times, np.gradient(1 - remainder, times), left=0.0, right=0.0), washout
