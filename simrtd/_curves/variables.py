"""The variables that describe a distribution, alike for a network and for a tracer test."""

import math

import numpy as np

from simrtd._arrays import Array
from simrtd._curves.dispersion_numbers import peclet_closed, peclet_open
from simrtd._curves.distribution import Distribution
from simrtd._units.units import Units

# The long name, and the power of time in the unit.
_DESCRIPTIONS = {
    "age": ("age", 1),
    "theta": ("age over mean residence time", 0),
    "E": ("residence time distribution, without its impulses", -1),
    "F": ("share of the outflow up to this age", 0),
    "W": ("washout: share of the outflow older than this age", 0),
    "I": ("age distribution of the contents", -1),
    "intensity": ("intensity function E/W", -1),
    "impulse_age": ("age of an impulse", 1),
    "impulse_weight": ("share of the outflow in an impulse", 0),
    "mean_residence_time": ("mean residence time", 1),
    "variance": ("variance of the residence time", 2),
    "dimensionless_variance": ("variance over mean squared", 0),
    "skewness": ("skewness of the residence time", 0),
    "space_time": ("volume over flow", 1),
    "mean_internal_age": ("mean age of the contents", 1),
    "mean_age": ("mean age of the fluid at a location", 1),
    "t10": ("age by which 10 % has left", 1),
    "t50": ("age by which 50 % has left", 1),
    "t90": ("age by which 90 % has left", 1),
    "baffling_factor": ("t10 over the space time", 0),
    "morrill_index": ("t90 over t10", 0),
    "tanks": ("number of tanks in series with the same dimensionless variance", 0),
    "peclet_closed": ("Peclet number of a closed vessel with the same dimensionless variance", 0),
    "peclet_open": ("Peclet number of an open vessel with the same dimensionless variance", 0),
    "share_between": ("share of the outflow older than age_from, up to age_to", 0),
    "age_from": ("start of a span of ages", 1),
    "age_to": ("end of a span of ages", 1),
}


def described(unit: str, long_name: str) -> dict[str, str]:
    """The attributes that every variable of a result has."""
    return {"units": unit, "long_name": long_name}


def attributes(name: str, units: Units) -> dict[str, str]:
    long_name, power = _DESCRIPTIONS[name]
    return described(units.label(time=power), long_name)


def _ratio(top: float, bottom: float) -> float:
    return top / bottom if bottom else math.inf


def moment_values(mean: float, variance: float, third_moment: float) -> dict[str, float]:
    """All that follows from the mean and the central moments."""
    spread = variance / mean / mean if mean else 0.0
    skewness = third_moment / variance / math.sqrt(variance) if 0 < variance < math.inf else variance
    return {
        "mean_residence_time": mean,
        "variance": variance,
        "dimensionless_variance": spread,
        "skewness": skewness,
        "mean_internal_age": mean * (1 + spread) / 2,
        "tanks": _ratio(1, spread),
        "peclet_closed": peclet_closed(spread),
        "peclet_open": peclet_open(spread),
    }


def quantile_values(distribution: Distribution, space_time: float | None) -> dict[str, float]:
    t10, t50, t90 = distribution.age_with_washout(np.array([0.9, 0.5, 0.1])).tolist()
    return values_of_quantiles(t10, t50, t90, space_time)


def values_of_quantiles(t10: float, t50: float, t90: float, space_time: float | None) -> dict[str, float]:
    values = {"t10": t10, "t50": t50, "t90": t90, "morrill_index": _ratio(t90, t10)}
    if space_time is not None:
        values |= {"space_time": space_time, "baffling_factor": _ratio(t10, space_time)}
    return values


def curve_values(distribution: Distribution, ages: Array) -> dict[str, Array]:
    density, washout = distribution.density(ages), distribution.washout(ages)
    return curves_from(density, washout, distribution.mean, distribution.least_washout)


def curves_from(density: Array, washout: Array, mean: Array | float, least_washout: float) -> dict[str, Array]:
    """The intensity is NaN where nothing, or too little to compute with, is left."""
    density, washout = np.maximum(density, 0.0), np.clip(washout, 0.0, 1.0)
    left = np.where(washout > least_washout, washout, np.nan)
    internal = washout / np.where(mean, mean, np.inf)
    return {"E": density, "F": 1 - washout, "W": washout, "I": internal, "intensity": density / left}
