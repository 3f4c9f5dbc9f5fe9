"""The fit of one signal: to a named model, or to the best of the built-in ones."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from simrtd._curves.diagnosis import faults_in
from simrtd._errors import DataError, ScenarioError, SolverError, gathered_warnings
from simrtd._estimation.identifiability import is_determined
from simrtd._estimation.least_squares import Point
from simrtd._estimation.unknowns import Unknown, Values
from simrtd._progress import advance, listening
from simrtd._records.record import Record
from simrtd._records.signals.trace import Trace
from simrtd._records.vessel.moments import Moments, feed_moments, moments_of
from simrtd._records.vessel.reading_checks import check_readings
from simrtd._records.vessel.response import moments_between
from simrtd._records.vessel.tail import tail_of
from simrtd._tracer.fitting.baseline import with_fitted_baseline
from simrtd._tracer.fitting.checks import fit_warnings
from simrtd._tracer.fitting.closed_forms import CLOSED_FORMS
from simrtd._tracer.fitting.intervals import LinearFit, with_whole_numbers
from simrtd._tracer.fitting.misfit import misfit_of
from simrtd._tracer.fitting.model_choice import AMPLITUDES, model_of
from simrtd._tracer.fitting.outcomes import Candidate, Fit
from simrtd._tracer.fitting.problem import FitProblem
from simrtd._tracer.fitting.search import QUICK, THOROUGH, Search
from simrtd._tracer.record_variables import units_of

# The search takes about this share of a fit's time, and the intervals the rest.
_SHARE_OF_SEARCH = 0.7


@dataclass(frozen=True)
class FitRequest:
    """One signal of a record, with what the call says of it."""

    record: Record
    trace: Trace
    free: list[str] | None
    plateau_given: bool
    baseline_given: bool

    def problem(self, written: Any, moments: Moments) -> FitProblem:
        model = model_of(written, self.free, self.record, moments)
        problem = FitProblem(model, self.record, self.trace, moments, self.plateau_given)
        not_in_model = set(self.free or ()) - {unknown.name for unknown in model.unknowns}
        if not_in_model.intersection(AMPLITUDES):
            problem.fits_amplitude = True
        if problem.degrees_of_freedom < 1:
            raise DataError(
                f"'{self.trace.name}' has {problem.count} samples, too few for the {problem.unknown_count} "
                f"parameters of '{model.name}'. Fit a simpler model, or name fewer in 'free'."
            )
        return problem


def fit_signal(request: FitRequest, written: Any) -> tuple[Fit, list[Candidate]]:
    """The fit, and the ranking that it heads if no model is named."""
    moments = _starting_moments(request.record, request.trace)
    found, ranking = _fit_and_ranking(request, written, moments, None, [])
    if not request.baseline_given and (moved := with_fitted_baseline(found)):
        return _fit_and_ranking(replace(request, trace=moved), written, moments, found.values, ranking)
    return found, ranking


def _fit_and_ranking(
    request: FitRequest, written: Any, moments: Moments, known: Values | None, earlier: list[Candidate]
) -> tuple[Fit, list[Candidate]]:
    """A second round starts from the `known` values and the `earlier` ranking of the first."""
    if written is not None:
        return _fitted(request.problem(written, moments), known), []
    best, *others = _ranked(request, moments, earlier)
    found = _fitted(best.problem, best.values)
    simpler = [each.problem for each in others if each.problem.unknown_count < best.problem.unknown_count]
    if simpler and found.estimate.inseparable:
        found.warnings.append(f"The best of the models with fewer parameters is '{simpler[0].model.name}'.")
    return found, [found, *others]


def _starting_moments(record: Record, trace: Trace) -> Moments:
    """The vessel's own, with the tail that the record cuts off."""
    own = leaving = _with_tail(record, trace)
    if record.inlet or record.duration:
        entering = _with_tail(record, record.inlet) if record.inlet else feed_moments(record.duration)
        own = moments_between(record, trace, entering, leaving)
    if own.variance > 0:
        return own
    # The noise hides the spread, so it is taken to be small beside the record's.
    spacing = float(np.interp(leaving.mean, trace.times[1:], np.diff(trace.times)))
    return own._replace(variance=max(spacing**2, leaving.variance) / 12)


def _with_tail(record: Record, trace: Trace) -> Moments:
    check_readings(record, trace)
    moments = moments_of(trace)
    return tail_of(trace, moments).moments or moments


def _ranked(request: FitRequest, moments: Moments, earlier: list[Candidate]) -> list[Candidate]:
    """The built-in models that apply, by rising AIC. An `earlier` ranking gives the models and their starts."""
    starts = {each.problem.model.name: each.values for each in earlier}
    names = list(starts or CLOSED_FORMS)
    candidates, failures = [], []
    for number, name in enumerate(names):
        advance("Fitting the built-in models", number / len(names))
        with listening(None), gathered_warnings(repeat=False):
            try:
                problem = request.problem(name, moments)
                candidate = Candidate(problem, _searched(Search(problem, QUICK), starts.get(name)).values)
            except (DataError, ScenarioError, SolverError) as error:
                failures.append(error)
                continue
            if candidate.fitted.any() and not _model_warnings(candidate):
                candidates.append(candidate)
    advance("Fitting the built-in models", 1.0)
    if not candidates:
        raise failures[0] if failures else SolverError("None of the built-in models fits.")
    return sorted(candidates, key=lambda each: each.aic)


def _searched(search: Search, known: Values | None) -> Point:
    problem, record = search.problem, search.problem.record
    enters_at_once = record.test == "pulse" and not record.inlet and not record.duration
    if enters_at_once and problem.model.has_only_pipes():
        raise DataError(
            f"A pulse leaves '{problem.model.name}' only as impulses, which samples cannot show. "
            "Fit 'dispersion' or 'delayed_tanks', or give the pulse as it entered with the option 'inlet'."
        )
    return search.best(known)


def _model_warnings(candidate: Candidate) -> list[str]:
    """Such as that it is used outside the range in which it holds."""
    return candidate.problem.model.plant(candidate.values).warnings


def _fitted(problem: FitProblem, known: Values | None) -> Fit:
    model, task = problem.model, f"Fitting {problem.model.name}"
    # Values that are only passed on the way are no cause for a warning.
    with gathered_warnings(repeat=False):
        advance(task, 0.0)
        with listening(None):
            search = Search(problem, THOROUGH)
            point = search.polished(_searched(search, known))
        best = Candidate(problem, point.values)
        if not best.fitted.any():
            raise SolverError(
                f"No values were found at which '{model.name}' shows tracer while '{problem.trace.name}' does.\n"
                "Check the units of time, the volume and the flow, or start the scenario nearer to the data."
            )
        advance(task, _SHARE_OF_SEARCH)
        misfit = misfit_of(problem, best.fitted, best.amplitude)
        with listening(None):
            linear = LinearFit(problem, best.values, _amplitude_unknown(best), misfit.widening)
            estimate = with_whole_numbers(linear, search)
        advance(task, 1.0)
        warnings = [*_model_warnings(best), *fit_warnings(problem, linear, estimate, misfit)]
        if not point.converged:
            warnings.append(
                "The search was still gaining when it stopped. The model may have more parameters than it needs."
            )
        # What the data leave open must not be diagnosed, and a model that cannot show a fault does not rule it out.
        faults = faults_in(best.curve, model.space_time(best.values), problem.record.time_unit)
        diagnosis = faults if is_determined(estimate) else []
    return Fit(problem, best.values, linear, estimate, misfit, diagnosis, warnings)


def _amplitude_unknown(best: Candidate) -> Unknown:
    problem = best.problem
    is_pulse = problem.trace.test == "pulse"
    name = "area" if is_pulse else "plateau"
    if any(unknown.name == name for unknown in problem.model.unknowns):
        name = f"signal_{name}"
    return Unknown(name, best.amplitude, units_of(problem.record).label(time=int(is_pulse), concentration=1))
