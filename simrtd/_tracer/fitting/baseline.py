"""Simulation a baseline by the whole curve, where it was read from samples that may already hold tracer."""

from dataclasses import replace

import numpy as np

from simrtd._records.signals.trace import Trace
from simrtd._tracer.fitting.checks import is_noise
from simrtd._tracer.fitting.dataset import Fit

_ENOUGH_BEFORE_START = 5


def with_fitted_baseline(fit: Fit) -> Trace | None:
    """The trace with the level that least squares give. None if the model is too far off to be trusted with it."""
    trace, levels = fit.problem.trace, fit.problem.trace.levels
    read_before_start = trace.test != "washout" and len(trace.all_times) - len(trace.times) >= _ENOUGH_BEFORE_START
    error_name = "closing_error" if trace.test == "washout" else "opening_error"
    if read_before_start or not trace.noise_floor or not getattr(levels, error_name):
        return None
    effect = np.ones(len(trace.times)) if trace.test == "pulse" else 1 - fit.fitted / fit.amplitude
    # Only what the parameters cannot imitate tells of the baseline.
    both, basis = np.column_stack([effect, trace.values - fit.fitted]), fit.estimate.changes
    effect, residuals = (both - basis @ (basis.T @ both)).T
    shift = float(effect @ residuals / (effect @ effect))
    residuals = residuals - shift * effect
    error = float(residuals.std(ddof=fit.problem.unknown_count + 1) / np.linalg.norm(effect))
    if not (error < 3 * getattr(levels, error_name) + trace.noise_floor * trace.scale and is_noise(residuals)):
        return None
    errors = {"opening_error": levels.opening_error, "closing_error": levels.closing_error} | {error_name: error}
    refined = levels._replace(
        baseline=levels.baseline + levels.sign * shift,
        height=levels.height and levels.height - shift,
        opening_error=errors["opening_error"],
        closing_error=errors["closing_error"],
    )
    return replace(trace, levels=refined)
