"""Setting a baseline by the whole curve, where it was read from samples that may already hold tracer."""

from dataclasses import replace

import numpy as np

from simrtd._estimation.serial_correlation import is_noise
from simrtd._records.signals.trace import Trace
from simrtd._tracer.fitting.outcomes import Fit

_ENOUGH_BEFORE_START = 5
# The fitted level is taken unless it is this many times less certain than the one that was read.
_LESS_CERTAIN = 3


def with_fitted_baseline(fit: Fit) -> Trace | None:
    """The trace with the level that least squares give. None if the model is too far off to be trusted with it."""
    trace, levels = fit.problem.trace, fit.problem.trace.levels
    is_washout = trace.test == "washout"
    read_before_start = not is_washout and trace.samples_before >= _ENOUGH_BEFORE_START
    old_error = levels.closing_error if is_washout else levels.opening_error
    if read_before_start or not trace.noise_floor or not old_error:
        return None

    effect = np.ones(len(trace.times)) if trace.test == "pulse" else 1 - fit.fitted / fit.amplitude
    # Only what the parameters cannot imitate tells of the baseline.
    effect = fit.linear.beyond_the_unknowns(effect)
    residuals = fit.linear.beyond_the_unknowns(trace.values - fit.fitted)
    shift = float(effect @ residuals / (effect @ effect))
    residuals -= shift * effect
    error = float(residuals.std(ddof=fit.problem.unknown_count + 1) / np.linalg.norm(effect))
    is_certain = error < _LESS_CERTAIN * old_error + trace.noise_floor * trace.scale
    if not is_certain or not is_noise(residuals):
        return None

    moved = levels._replace(
        baseline=levels.baseline + levels.sign * shift, height=levels.height and levels.height - shift
    )
    moved = moved._replace(closing_error=error) if is_washout else moved._replace(opening_error=error)
    return replace(trace, levels=moved)
