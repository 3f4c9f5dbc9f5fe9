"""A model beside a signal: the misfit for any values of the unknowns."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import ScenarioError, SolverError
from simrtd._records.record import Record
from simrtd._records.signals.trace import Trace
from simrtd._records.vessel.moments import Moments
from simrtd._solvers.tracer_response import RTOL
from simrtd._tracer.fitting.model import Curve, Model, Values
from simrtd._tracer.fitting.response import Inflow, Samples

# The search uses this many groups of samples at most, and curves to this tolerance.
_SEARCHED_SAMPLES = 2000
_SEARCH_RTOL = 1e-6
_OVERLAP = np.array([1, 2, 3, 2, 1]) / 9


class View(NamedTuple):
    """How closely the misfit is worked out. `step` is for differences, in search coordinates."""

    samples: Samples
    rtol: float
    step: float


class Problem:
    """The curve is scaled by an amplitude: a pulse's area, or the plateau. Unless it is known, it is solved for."""

    def __init__(self, model: Model, record: Record, trace: Trace, moments: Moments, plateau_given: bool) -> None:
        self.model, self.record, self.trace, self.moments = model, record, trace, moments
        self.known_amplitude = _known_amplitude(model, record, trace, plateau_given)
        self.inflow = inflow = Inflow(record.inlet, float(trace.times[-1])) if record.inlet else None
        self.exact = View(Samples(trace, inflow), RTOL, 1e-5)
        self.rough = View(Samples(trace, inflow, _SEARCHED_SAMPLES), _SEARCH_RTOL, 3e-4)
        self.count = len(trace.times)
        # Misfits below this sum of squares are the solver's, and tell no model from another.
        self.least_squares = self.count * (1e-5 * float(np.abs(trace.values).max())) ** 2

    @property
    def unknown_count(self) -> int:
        return len(self.model.unknowns) + (self.known_amplitude is None)

    def blurred(self, groups: int) -> View:
        return self.rough._replace(samples=Samples(self.trace, self.inflow, groups, blurred=True))

    def parts(self, values: Values, view: View) -> tuple[float, Array]:
        """The amplitude, and the response that it multiplies."""
        curve, samples = self.model.curve(values, view.rtol), view.samples
        response = samples.response(curve)
        if self.known_amplitude:
            return self.known_amplitude(curve), response
        weighted = response * samples.weights**2
        return max(float(weighted @ samples.values / (weighted @ response or np.inf)), 0.0), response

    def misfit(self, view: View, values: Values) -> Array | None:
        """None where the model does not hold."""
        try:
            amplitude, response = self.parts(values, view)
        except (ScenarioError, SolverError):
            return None
        misfit = (amplitude * response - view.samples.values) * view.samples.weights
        if view.samples.blurred:
            # Groups that do not overlap would let a jump rest on the edge between two.
            misfit = np.convolve(misfit, _OVERLAP)
        return misfit if np.isfinite(misfit).all() else None

    def squares(self, view: View, values: Values) -> float:
        misfit = self.misfit(view, values)
        return np.inf if misfit is None else float(misfit @ misfit)

    def jumps(self, values: Values) -> int:
        return self.rough.samples.jumps(self.model.curve(values, self.rough.rtol))

    def aic(self, squares: float) -> float:
        return float(self.count * np.log(max(squares, self.least_squares) / self.count) + 2 * self.unknown_count)

    def r_squared(self, squares: float) -> float:
        return float(1 - squares / (self.count * self.trace.values.var()))


def _known_amplitude(
    model: Model, record: Record, trace: Trace, plateau_given: bool
) -> Callable[[Curve], float] | None:
    if trace.test != "pulse":
        # The samples before a washout show its plateau.
        shown = trace.test == "washout" and len(trace.all_times) - len(trace.times) > 2
        return (lambda curve: trace.scale) if plateau_given or shown else None
    amount, flow = trace.amount, record.flow
    if amount and model.flow_factor and (flow is None or model.tracer_path.inlet or model.tracer_path.outlet):
        return lambda curve: amount * curve.dilution
    return (lambda curve: amount / flow) if amount and flow else None
