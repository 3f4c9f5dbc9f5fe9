"""The Peclet numbers whose curves have a given variance over mean squared. NaN where no such curve exists."""

import math

from scipy.optimize import brentq

# Below this the formula for a closed vessel cancels, and its series is exact to rounding.
_SERIES_BELOW = 1e-3
# A dimensionless variance this near to 1 is that of a stirred tank, and one below the second that of plug flow.
_ROUNDING = 1e-12
_NO_VARIANCE = 1e-100
_PECLET_TOLERANCE = 1e-14


def closed_variance(peclet: float) -> float:
    """2/Pe − 2(1 − exp(−Pe))/Pe²"""
    if peclet < _SERIES_BELOW:
        return 1 - peclet / 3 + peclet**2 / 12 - peclet**3 / 60
    return 2 * (peclet + math.expm1(-peclet)) / peclet**2


def peclet_closed(dimensionless_variance: float) -> float:
    if abs(dimensionless_variance - 1) < _ROUNDING:
        return 0.0
    if not 0 <= dimensionless_variance < 1:
        return math.nan
    if dimensionless_variance < _NO_VARIANCE:
        return math.inf
    highest = 3 / dimensionless_variance
    return brentq(lambda peclet: closed_variance(peclet) - dimensionless_variance, 0, highest, xtol=_PECLET_TOLERANCE)


def peclet_open(dimensionless_variance: float) -> float:
    """Solves (2/Pe + 8/Pe²)/(1 + 2/Pe)² = σ²/t̄²."""
    if not 0 <= dimensionless_variance <= 2:
        return math.nan
    if dimensionless_variance < _NO_VARIANCE:
        return math.inf
    return (1 + math.sqrt(1 + 4 * dimensionless_variance)) / dimensionless_variance - 2
