"""Fitting a flow model to a tracer test."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from simrtd._curves.diagnosis import diagnose
from simrtd._errors import DataError, ScenarioError, SolverError, gathered_warnings, warn
from simrtd._model.plant import Plant
from simrtd._progress import advance, listening
from simrtd._records.record import Record, read_record
from simrtd._records.signals.trace import Trace
from simrtd._records.vessel.checks import check_readings
from simrtd._records.vessel.moments import Moments, moments_of
from simrtd._records.vessel.tail import tail_of
from simrtd._tracer.fitting.baseline import with_fitted_baseline
from simrtd._tracer.fitting.checks import doubts_of, is_determined
from simrtd._tracer.fitting.dataset import Candidate, Fit, amplitude_of, dataset_of
from simrtd._tracer.fitting.descent import Point
from simrtd._tracer.fitting.intervals import estimate
from simrtd._tracer.fitting.model import Values
from simrtd._tracer.fitting.model_choice import AMPLITUDES, built_in_models, free_names, model_of
from simrtd._tracer.fitting.problem import Problem
from simrtd._tracer.fitting.search import Search
from simrtd._tracer.record_variables import record_attributes


def fit(model: Any, data: Any, free: Any = None, **options: Any) -> xr.Dataset:
    """Fit a flow model to a tracer test by least squares, with standard errors and 95 % intervals.

    `model` is the name of a compartment type or a block, a block's file, or a scenario whose parameters to fit are
    named in `free`. With None, the built-in models are ranked by AIC and the best is returned. `data` and the
    options are those of `analyze`. Several signals are fitted one by one.
    """
    names = free_names(free)
    with gathered_warnings() as doubts, np.errstate(all="ignore"):
        record = read_record(data, **options)
        if model is None and names is not None:
            raise ScenarioError("'free' names the parameters of one model.\nName the model too, or leave 'free' out.")
        if model is None and len(record.signals) > 1:
            raise DataError("Models are ranked for one signal at a time. Give one as 'signal', or name a model.")
        if record.test != "pulse" and options.get("amount") is not None:
            warn(f"The option 'amount' is for a pulse, and is not used in a {record.test} test.")
        fits = []
        for trace in record.signals:
            test = _Test(record, trace, _starting_moments(record, trace), names, options.get("plateau") is not None)
            found, candidates = _of_signal(test, model, options.get("baseline") is None)
            fits.append(found)
            for doubt in found.doubts:
                warn(doubt)
        result = dataset_of(record, fits, candidates)
    result.attrs = record_attributes(record, "fit", [line for each in fits for line in each.diagnosis], doubts)
    read = [line for line in record.assumptions if not line.startswith("The moments")]
    said = dict.fromkeys(line for each in fits for line in _assumptions(each))
    result.attrs["assumptions"] = "\n".join(
        [*read, *said, "Every sample from the start on is fitted, with equal weight."]
    )
    result.attrs["model"] = fits[0].problem.model.name
    for number, each in enumerate(fits, 1):
        chosen = each.problem.model
        result.attrs["scenario" + f"_{number}" * (len(fits) > 1)] = chosen.text(chosen.named(each.values))
    return result


@dataclass(frozen=True)
class _Test:
    """One signal of a record, with what the call says of it."""

    record: Record
    trace: Trace
    moments: Moments
    free: list[str] | None
    plateau_given: bool

    def posed(self, written: Any) -> Problem:
        model = model_of(written, self.free, self.record, self.moments)
        problem = Problem(model, self.record, self.trace, self.moments, self.plateau_given)
        if any(name in AMPLITUDES and name not in model.scenario.parameter_names for name in self.free or ()):
            problem.known_amplitude = None
        if problem.count <= problem.unknown_count:
            raise DataError(
                f"'{self.trace.name}' has {problem.count} samples, too few for the {problem.unknown_count} "
                f"parameters of '{model.name}'. Fit a simpler model, or name fewer in 'free'."
            )
        return problem


def _of_signal(test: _Test, written: Any, may_move_baseline: bool) -> tuple[Fit, list[Candidate]]:
    """The fit, and the ranking that it heads if no model is named."""

    def best(test: _Test, ranking: list[Candidate], known: Values | None) -> Fit:
        if written is None:
            return _fitted(test.posed(ranking[0].problem.model.name), ranking[0].values)
        return _fitted(test.posed(written), known)

    ranking = _ranked(test, []) if written is None else []
    found = best(test, ranking, None)
    if may_move_baseline and (refined := with_fitted_baseline(found)):
        test = replace(test, trace=refined)
        ranking = _ranked(test, ranking) if ranking else []
        found = best(test, ranking, found.values)
    return found, [found, *ranking[1:]] if ranking else []


def _starting_moments(record: Record, trace: Trace) -> Moments:
    """The vessel's own, with the tail that the record cuts off."""

    def whole(each: Trace) -> Moments:
        check_readings(record, each)
        moments = moments_of(each)
        return tail_of(each, moments).moments or moments

    own = leaving = whole(trace)
    if record.inlet:
        own = leaving.less(whole(record.inlet))
        if own.mean <= 0:
            raise DataError(
                f"{record.source}: the tracer passes '{trace.name}' no later than the inlet '{record.inlet.name}'. "
                "Swap the options 'signal' and 'inlet', or check 'baseline' and 'window'."
            )
    spacing = float(np.interp(leaving.mean, trace.times[1:], np.diff(trace.times)))
    return own._replace(variance=own.variance if own.variance > 0 else max(spacing**2, leaving.variance) / 12)


def _ranked(test: _Test, earlier: list[Candidate]) -> list[Candidate]:
    """The built-in models that apply, by rising AIC. An `earlier` ranking gives the models and their starts."""
    starts = {each.problem.model.name: each.values for each in earlier}
    names, found, failure = list(starts) or built_in_models(), [], None
    for number, name in enumerate(names):
        advance("Fitting the built-in models", number / len(names))
        with listening(None), gathered_warnings(repeat=False):
            try:
                problem = test.posed(name)
                values = _searched(Search(problem, thorough=False), starts.get(name)).values
            except (DataError, ScenarioError, SolverError) as error:
                failure = failure or error
                continue
            if not _doubts_of_model(problem, values) and (candidate := Candidate(problem, values)).fitted.any():
                found.append(candidate)
    advance("Fitting the built-in models", 1.0)
    if not found:
        raise failure or SolverError("None of the built-in models fits.")
    return sorted(found, key=lambda each: each.problem.aic(each.squares))


def _searched(search: Search, known: Values | None) -> Point:
    problem, model = search.problem, search.problem.model
    only_pipes = all(each.type in ("pfr", "junction", "dead") for each in model.plant(model.starts).layout.compartments)
    if only_pipes and problem.trace.test == "pulse" and problem.inflow is None:
        raise DataError(
            f"A pulse leaves '{model.name}' only as impulses, which samples cannot show. "
            "Fit 'dispersion' or 'delayed_tanks', or give the pulse as it entered with the option 'inlet'."
        )
    return search.best(known)


def _doubts_of_model(problem: Problem, values: Values) -> list[str]:
    """Such as that it is used outside the range in which it holds."""
    return Plant(problem.model.plant(values).layout).doubts


def _fitted(problem: Problem, known: Values | None) -> Fit:
    model, record = problem.model, problem.record
    # Values that are only passed on the way are no cause for a warning.
    with gathered_warnings(repeat=False):
        advance(f"Fitting {model.name}", 0.0)
        with listening(None):
            search = Search(problem, thorough=True)
            point = search.polished(_searched(search, known))
        amplitude, response = problem.parts(point.values, problem.exact)
        if not (amplitude * response).any():
            raise SolverError(
                f"No values were found at which '{model.name}' shows tracer while '{problem.trace.name}' does.\n"
                "Check the units of time, the volume and the flow, or start the scenario nearer to the data."
            )
        advance(f"Fitting {model.name}", 0.7)
        with listening(None):
            found = estimate(search, point, amplitude_of(problem, amplitude))
        advance(f"Fitting {model.name}", 1.0)
        doubts = [*_doubts_of_model(problem, point.values), *doubts_of(problem, found, amplitude * response)]
        # What the data leave open must not be diagnosed.
        diagnosis = _diagnosis(problem, point.values) if is_determined(found) else []
    if not point.settled:
        doubts.append("The search was still gaining when it stopped. The model may have more parameters than it needs.")
    label = f"{problem.trace.name}: " * (len(record.signals) > 1)
    return Fit(problem, point.values, found, *([label + each for each in lines] for lines in (diagnosis, doubts)))


def _diagnosis(problem: Problem, values: Values) -> list[str]:
    """Only faults, as a model that cannot show one proves nothing by not showing it."""
    model = problem.model
    found = diagnose(model.curve(values, problem.exact.rtol), model.space_time(values), problem.record.time_unit)
    return [sentence for sentence in found if not sentence.startswith("No fault")]


def _assumptions(found: Fit) -> list[str]:
    problem, trace, said = found.problem, found.problem.trace, list(found.problem.model.assumptions)
    if problem.known_amplitude and trace.test == "pulse":
        said.append("The area is held at the amount over the flow.")
    elif problem.known_amplitude:
        said.append(f"The plateau of '{trace.name}' is held at {trace.scale:.4g} from the baseline.")
    if all(trace is not each for each in problem.record.signals):
        said.append(f"The fit moves the baseline of '{trace.name}' to {trace.levels.baseline[0]:.6g}.")
    leaps_at_start = not abs(found.at(trace.times[:1])[0] - found.fitted[0]) <= 1e-3 * np.ptp(found.fitted)
    if leaps_at_start and problem.exact.samples.opens_before_tracer:
        said.append(f"The reading of '{trace.name}' at the start counts as taken before the tracer.")
    return said
