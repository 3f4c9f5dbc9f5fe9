"""The Peclet numbers whose curves have a given variance over mean squared. NaN where no such curve exists."""

import math

from scipy.optimize import brentq


def _closed_variance(peclet: float) -> float:
    if peclet < 1e-3:
        return 1 - peclet / 3 + peclet**2 / 12 - peclet**3 / 60
    return 2 * (peclet + math.expm1(-peclet)) / peclet**2


def peclet_closed(dimensionless_variance: float) -> float:
    """Solves 2/Pe − 2(1 − exp(−Pe))/Pe² = σ²/t̄²."""
    if abs(dimensionless_variance - 1) < 1e-12:
        return 0.0
    if not 0 <= dimensionless_variance < 1:
        return math.nan
    if dimensionless_variance < 1e-100:
        return math.inf
    highest = 3 / dimensionless_variance
    return brentq(lambda peclet: _closed_variance(peclet) - dimensionless_variance, 0, highest, xtol=1e-14)


def peclet_open(dimensionless_variance: float) -> float:
    """Solves (2/Pe + 8/Pe²)/(1 + 2/Pe)² = σ²/t̄²."""
    if not 0 <= dimensionless_variance <= 2:
        return math.nan
    if dimensionless_variance < 1e-100:
        return math.inf
    return (1 + math.sqrt(1 + 4 * dimensionless_variance)) / dimensionless_variance - 2
