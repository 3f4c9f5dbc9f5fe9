"""How far a fitted model is from the data, and what that does to the moments."""

import math
from dataclasses import dataclass

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import roughly
from simrtd._estimation.serial_correlation import is_noise, widening
from simrtd._records.signals.noise import DENSE
from simrtd._records.vessel.moments import curve_moments
from simrtd._tracer.fitting.problem import FitProblem

# Residuals below this share of the signal's range are the rounding of a table.
_ROUNDING = 3e-4
# A model that explains less of the variation than this does not describe the data.
_POOR_R_SQUARED = 0.9
# A misfit matters to a design from these shares on: of the signal's range, of the mean, and of the variance. Field
# tests seldom repeat more closely than that.
_LARGE_MISFIT, _LARGE_MEAN_ERROR, _LARGE_VARIANCE_ERROR = 0.03, 0.05, 0.25


@dataclass(frozen=True)
class Misfit:
    """`typical` (the root mean square while tracer passes) and `worst` are shares of the signal's range.

    `of_mean` and `of_variance` are the model's moment less the record's, over the same samples, as shares of the
    vessel's. It `moves_moments` if either is large, and beyond the record's own error.
    `widening` is the factor on the errors for residuals that are not noise.
    """

    typical: float
    worst: float
    worst_time: str
    of_mean: float
    of_variance: float
    moves_moments: bool
    is_systematic: bool
    is_poor: bool
    widening: float

    @property
    def is_noise(self) -> bool:
        """Neither systematic, nor too small to judge."""
        return not self.is_systematic and self.typical >= _ROUNDING

    @property
    def matters(self) -> bool:
        return self.is_poor or (self.is_systematic and (self.typical > _LARGE_MISFIT or self.moves_moments))

    @property
    def size(self) -> str:
        return (
            f"misses the data by {_percent(self.typical)} of the signal's range, "
            f"and by {_percent(self.worst)} at most, at {self.worst_time}"
        )

    @property
    def sentence(self) -> str:
        if self.typical < _ROUNDING:
            return f"The model follows the data to within {_percent(_ROUNDING)} of the signal's range."
        if not self.is_systematic and not self.is_poor:
            return f"The model {self.size}. The residuals look like noise."
        parts = [f"The model {self.size}."]
        if math.isfinite(self.of_mean + self.of_variance):
            parts.append(
                f"Over the same samples its mean is {_compared(self.of_mean)} the record's, "
                f"and its variance {_compared(self.of_variance)}."
            )
        if self.widening > 1:
            parts.append(
                f"As the residuals run in stretches, the errors are widened by a factor of {self.widening:.2g}."
            )
        return " ".join(parts)

    @property
    def warning(self) -> str:
        if self.is_poor:
            remedy = "Try another, and check the options 'test', 'start' and 'baseline'."
            return f"The model does not describe the data. {self.sentence} {remedy}"
        return f"The misfit is large enough to matter. {self.sentence} Try another model, or check the baseline."


def misfit_of(problem: FitProblem, fitted: Array, amplitude: float) -> Misfit:
    trace = problem.trace
    residuals, span = trace.values - fitted, float(np.ptp(trace.values))
    typical = float(np.sqrt(np.mean(residuals[trace.tracer_span] ** 2))) / span
    worst = int(np.abs(residuals).argmax())
    is_systematic = typical >= _ROUNDING and not is_noise(residuals)
    # A dense record that is all noise has a low R² with the right model.
    is_poor = problem.r_squared(residuals @ residuals) < _POOR_R_SQUARED and (is_systematic or problem.count < DENSE)
    of_mean, of_variance, moves_moments = _moment_errors(problem, fitted / amplitude)
    return Misfit(
        typical=typical,
        worst=abs(float(residuals[worst])) / span,
        worst_time=problem.record.show(trace.times[worst]),
        of_mean=of_mean,
        of_variance=of_variance,
        moves_moments=moves_moments,
        is_systematic=is_systematic,
        is_poor=is_poor,
        widening=widening(residuals) if is_systematic else 1.0,
    )


def _moment_errors(problem: FitProblem, response: Array) -> tuple[float, float, bool]:
    """An inlet or a duration adds the same to the moments of both curves, so their difference is the vessel's."""
    trace = problem.trace
    times, measured = trace.tracer_times, trace.remainder[trace.tracer_span]
    modelled = 1 - response[trace.tracer_span] if trace.test == "step" else response[trace.tracer_span]
    of_record, of_model = (curve_moments(times, each, trace.test) for each in (measured, modelled))
    is_spread_before = problem.record.inlet or problem.record.duration
    vessel = problem.moments if is_spread_before else of_record
    differences = np.array([of_model.mean - of_record.mean, of_model.variance - of_record.variance])
    shares = differences / [vessel.mean, vessel.variance if vessel.variance > 0 else np.nan]
    is_large = np.abs(shares) > [_LARGE_MEAN_ERROR, _LARGE_VARIANCE_ERROR]
    is_real = np.abs(differences) > 2 * np.array([problem.moments.mean_error, problem.moments.variance_error])
    return float(shares[0]), float(shares[1]), bool((is_large & is_real).any())


def _percent(share: float) -> str:
    return f"{roughly(100 * share, 2)} %"


def _compared(share: float) -> str:
    return f"{_percent(abs(share))} {'above' if share > 0 else 'below'}"
