"""Fitting a flow model to a tracer test."""

import os
from collections.abc import Iterable, Mapping
from typing import Any, Unpack

import numpy as np
import xarray as xr

from simrtd._errors import DataError, ScenarioError, gathered_warnings, warn
from simrtd._estimation.unknowns import free_names
from simrtd._records.options import TracerOptions, shows_tracer_options
from simrtd._records.reading.sources import Data
from simrtd._records.record import Record, read_record
from simrtd._scenario.loading import Scenario
from simrtd._tracer.fitting.dataset import dataset_of
from simrtd._tracer.fitting.outcomes import Fit
from simrtd._tracer.fitting.signal_fit import FitRequest, fit_signal
from simrtd._tracer.record_variables import record_attributes

# A curve leaps at the start if it does so by this share of its range.
_LEAP = 1e-3
_FORM_OF_FREE = "Write it like ['bypass', 'dead']."


@shows_tracer_options
def fit(
    model: str | os.PathLike[str] | Mapping[str, Any] | Scenario | None,
    data: Data,
    free: str | Iterable[str] | None = None,
    **options: Unpack[TracerOptions],
) -> xr.Dataset:
    """Fit a flow model to a tracer test by least squares, with standard errors and 95 % intervals.

    Several signals are fitted one by one. To fit kinetics to measurements, use `calibrate`.

    Parameters
    ----------
    model
        The name of a compartment type or a shipped block, a block's file, or a scenario. With None, the built-in models
        are ranked by AIC, and the best is returned with the ranking.
    data
        A text file or a workbook, a DataFrame, or a pair of arrays (times, signal).
    free
        The parameters to fit. A scenario needs them; a type or a block has all of its own fitted by default.
    {options}

    Returns
    -------
    xarray.Dataset
        It has `parameter_value`, `parameter_stderr`, `parameter_low`, `parameter_high` and `parameter_correlation`;
        `measured` and `fitted` on `time`; `r_squared`, `aic`, and the model's `mean_residence_time` and `variance`. The
        attribute `scenario` is the fitted model, ready to run, and `misfit` says how far it is from the data.

    Raises
    ------
    DataError
        The data cannot be read, are too few or show no tracer, or an option is unknown or wrong.
    ScenarioError
        The model or a name in `free` is unknown, or cannot be fitted.
    SolverError
        No values were found at which the model gives a curve.

    Warns
    -----
    SimrtdWarning
        The data do not fix a parameter, or the misfit is large enough to matter.

    Examples
    --------
    >>> import simrtd
    >>> known = {"volume": "25 m^3", "flow": "1000 L/min", "amount": "250 g"}
    >>> result = simrtd.fit("bypass_dead_volume", "data/failing_tank.csv", **known)
    >>> result.parameter_value.round(2).to_series().to_dict()
    {'bypass': 0.22, 'dead': 0.44}
    """
    if isinstance(free, Mapping):
        raise ScenarioError(f"'free' names the parameters to fit.\n{_FORM_OF_FREE}")
    names = None if free is None else free_names(free, _FORM_OF_FREE)
    plateau_given, baseline_given = options.get("plateau") is not None, options.get("baseline") is not None
    with gathered_warnings() as warnings, np.errstate(all="ignore"):
        record = read_record(data, **options)
        if model is None and names is not None:
            raise ScenarioError("'free' names the parameters of one model.\nName the model too, or leave 'free' out.")
        if model is None and len(record.signals) > 1:
            raise DataError("Models are ranked for one signal at a time. Give one as 'signal', or name a model.")
        fits = []
        for trace in record.signals:
            found, ranking = fit_signal(FitRequest(record, trace, names, plateau_given, baseline_given), model)
            fits.append(found)
            for warning in _labelled(found, found.warnings):
                warn(warning)
        result = dataset_of(record, fits, ranking)
    diagnosis = [line for each in fits for line in _labelled(each, each.diagnosis)]
    result.attrs = record_attributes(record, "fit", diagnosis, warnings) | _fit_attributes(record, fits)
    return result


def _labelled(found: Fit, sentences: list[str]) -> list[str]:
    return [found.problem.record.label_of(found.problem.trace) + sentence for sentence in sentences]


def _fit_attributes(record: Record, fits: list[Fit]) -> dict[str, str]:
    of_record = [line for line in record.assumptions if not line.startswith("The moments")]
    of_fits = dict.fromkeys(line for each in fits for line in _assumptions(each))
    weighting = "Every sample from the start on is fitted, with equal weight."
    attributes = {
        "assumptions": "\n".join([*of_record, *of_fits, weighting]),
        "model": fits[0].problem.model.name,
        "misfit": "\n".join(line for each in fits for line in _labelled(each, [each.misfit.sentence])),
    }
    for number, each in enumerate(fits, 1):
        model = each.problem.model
        attributes[f"scenario_{number}" if len(fits) > 1 else "scenario"] = model.text(model.named(each.values))
    return attributes


def _assumptions(found: Fit) -> list[str]:
    problem, trace = found.problem, found.problem.trace
    sentences = list(problem.model.assumptions)
    if not problem.fits_amplitude and trace.test == "pulse":
        sentences.append("The area is held at the amount over the flow.")
    elif not problem.fits_amplitude:
        sentences.append(f"The plateau of '{trace.name}' is held at {trace.scale:.4g} from the baseline.")
    if trace not in problem.record.signals:
        sentences.append(f"The fit moves the baseline of '{trace.name}' to {trace.levels.baseline[0]:.6g}.")
    just_after_start = found.at(trace.times[:1])[0]
    is_smooth_at_start = abs(just_after_start - found.fitted[0]) <= _LEAP * np.ptp(found.fitted)
    if problem.exact.opens_before_tracer and not is_smooth_at_start:
        sentences.append(f"The reading of '{trace.name}' at the start counts as taken before the tracer.")
    return sentences
