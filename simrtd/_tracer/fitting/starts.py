"""Where a search starts: points spread over the ranges, and moved to the measured mean and variance."""

from functools import partial

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import ScenarioError
from simrtd._estimation.least_squares import Precision, minimize_squares, one_by_one, spread_points
from simrtd._estimation.unknowns import Unknown, Values
from simrtd._records.vessel.moments import Moments
from simrtd._tracer.fitting.model import Model

# A start need only be near the moments, and these are exact, so that small differences serve.
_MATCHING = Precision(step=1e-6, least_gain=0.01, floor=1e-5, most_steps=14)
# The weights of the logarithms of the mean and the variance. A tail that is cut off or noisy spoils the variance.
_MEAN_WEIGHT, _VARIANCE_WEIGHT = 3.0, 0.25
# Models lose parameters at the ends of their ranges, so starts keep this share of a range away.
_MARGIN = 0.03
# An open range is covered over this span of its logarithm.
_LOG_SPAN = 5.0
# Starts that agree to these decimals, in search coordinates, need one descent between them.
_DECIMALS = 1


def spread_starts(model: Model, moments: Moments, count: int) -> list[Values]:
    """The model's own values, and `count` more."""
    tanks = moments.mean**2 / moments.variance
    # Whole numbers count tanks, and take these values in turn.
    counts = [1, tanks / 3, tanks, 2, tanks / 10, 2 * tanks]
    points = [model.starts]
    for number, shares in enumerate(spread_points(count, len(model.unknowns))):
        whole = round(counts[number % len(counts)])
        pairs = zip(model.unknowns, shares, strict=True)
        points.append(tuple(_start(model, unknown, share, whole) for unknown, share in pairs))
    return points


def _start(model: Model, unknown: Unknown, share: float, whole: int) -> float:
    if unknown.whole:
        value = float(whole)
    elif unknown.is_bounded:
        value = unknown.low + unknown.scale * (_MARGIN + (1 - 2 * _MARGIN) * share)
    elif model.is_shape(unknown):
        value = unknown.from_search(unknown.to_search(unknown.start) + _LOG_SPAN * (share - 1 / 2))
    else:
        value = unknown.start
    return float(np.clip(value, *unknown.limits))


def moved_to_moments(model: Model, start: Values, mean: float, variance: float = np.inf) -> Values:
    """The start, moved until the model has this mean, and this variance if it is finite."""
    residuals = one_by_one(partial(_moment_residuals, model, mean, variance))
    return minimize_squares(residuals, model.unknowns, start, _MATCHING).values


def _moment_residuals(model: Model, mean: float, variance: float, values: Values) -> Array | None:
    try:
        own_mean, own_variance = model.moments(values)
    except ScenarioError:
        return None
    if not own_mean > 0:
        return None
    are_comparable = 0 < own_variance < np.inf and 0 < variance < np.inf
    spread = np.log(own_variance / variance) if are_comparable else 0.0
    return np.array([_MEAN_WEIGHT * np.log(own_mean / mean), _VARIANCE_WEIGHT * spread])


def distinct(model: Model, starts: list[Values]) -> list[Values]:
    def place(values: Values) -> Values:
        pairs = zip(model.unknowns, values, strict=True)
        return tuple(value if each.whole else round(each.to_search(value), _DECIMALS) for each, value in pairs)

    return list({place(values): values for values in starts}.values())
