"""A model beside a signal: the residuals for any values of the unknowns."""

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import ScenarioError, SolverError
from simrtd._estimation.unknowns import Values
from simrtd._records.record import Record
from simrtd._records.signals.trace import Trace
from simrtd._records.vessel.moments import Moments
from simrtd._solvers.transient.experiment import STATED_ACCURACY
from simrtd._tracer.fitting.inflow import Inflow
from simrtd._tracer.fitting.model import Model
from simrtd._tracer.fitting.sampling import Sampling

# The search uses this many groups of samples at most.
_SEARCHED_SAMPLES = 2000
# Blurred groups that did not overlap would let a jump rest on the edge between two.
_OVERLAP = np.array([1, 2, 3, 2, 1]) / 9
# So many samples before a washout show its plateau.
_SHOWS_PLATEAU = 3


class FitProblem:
    """The curve is scaled by an amplitude: a pulse's area, or the plateau. Unless it is known, it is solved for.

    The `exact` sampling has every sample, and the `coarse` one groups those of a long record.
    """

    def __init__(self, model: Model, record: Record, trace: Trace, moments: Moments, plateau_given: bool) -> None:
        self.model, self.record, self.trace, self.moments = model, record, trace, moments
        self.fits_amplitude = not self._is_amplitude_known(plateau_given)
        self.inflow = Inflow(record.inlet, float(trace.times[-1])) if record.inlet else None
        self.exact = Sampling(trace, self.inflow, record.duration)
        self.coarse = Sampling(trace, self.inflow, record.duration, _SEARCHED_SAMPLES)
        self.count = len(trace.times)
        # A smaller sum of squares is the solver's error, and tells no model from another.
        self.squares_floor = self.count * (STATED_ACCURACY * float(np.abs(trace.values).max())) ** 2

    @property
    def unknown_count(self) -> int:
        return len(self.model.unknowns) + self.fits_amplitude

    @property
    def degrees_of_freedom(self) -> int:
        return self.count - self.unknown_count

    def blurred(self, groups: int) -> Sampling:
        return Sampling(self.trace, self.inflow, self.record.duration, groups, blurred=True)

    def amplitude_and_response(self, values: Values, sampling: Sampling) -> tuple[float, Array]:
        response = sampling.response(self.model.curve(values))
        if not self.fits_amplitude:
            return self._known_amplitude(values), response
        weighted = response * sampling.weights**2
        best = weighted @ sampling.values / (weighted @ response or np.inf)
        return max(float(best), 0.0), response

    def residuals(self, sampling: Sampling, values: Values) -> Array | None:
        """None where the model does not hold."""
        try:
            amplitude, response = self.amplitude_and_response(values, sampling)
        except (ScenarioError, SolverError):
            return None
        residuals = (amplitude * response - sampling.values) * sampling.weights
        if sampling.blurred:
            residuals = np.convolve(residuals, _OVERLAP)
        return residuals if np.isfinite(residuals).all() else None

    def squares(self, sampling: Sampling, values: Values) -> float:
        residuals = self.residuals(sampling, values)
        return np.inf if residuals is None else float(residuals @ residuals)

    def jumps(self, values: Values) -> int:
        return self.coarse.jumps(self.model.curve(values))

    def aic(self, squares: float) -> float:
        mean_square = max(squares, self.squares_floor) / self.count
        return float(self.count * np.log(mean_square) + 2 * self.unknown_count)

    def r_squared(self, squares: float) -> float:
        return float(1 - squares / (self.count * self.trace.values.var()))

    def _is_amplitude_known(self, plateau_given: bool) -> bool:
        trace = self.trace
        if trace.test == "pulse":
            return bool(trace.amount and (self.record.flow or self.model.flow_factor))
        return plateau_given or (trace.test == "washout" and trace.samples_before >= _SHOWS_PLATEAU)

    def _known_amplitude(self, values: Values) -> float:
        trace, model, flow = self.trace, self.model, self.record.flow
        if trace.test != "pulse":
            return trace.scale
        assert trace.amount
        # Tracer in a part of a network is diluted by other flows than the one that is given.
        is_partial = model.flow_factor and (model.tracer_path.inlet or model.tracer_path.outlet)
        return trace.amount / flow if flow and not is_partial else trace.amount * model.dilution(values)
