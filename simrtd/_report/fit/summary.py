"""The summary of a fit."""

import numpy as np
import xarray as xr

from simrtd._report.contents import labels, present
from simrtd._report.estimates import ESTIMATES, parameters_table
from simrtd._report.fit.signals import each_signal
from simrtd._report.moments import numbers_table
from simrtd._report.sections import Section, SummaryTable, said
from simrtd._report.spelling import spelled

_OF_MODEL = ("mean_residence_time", "variance", "r_squared", "aic")
_MISFITS = ("signal_misfit", "mean_misfit", "variance_misfit")


def sections(result: xr.Dataset) -> list[Section]:
    fits, model = each_signal(result), str(result.attrs["model"])
    values = {"model": model} | present(
        result, [*ESTIMATES, "parameter_unit", "parameter_correlation", *_OF_MODEL, *_MISFITS]
    )
    headings = [f"Parameters of {model}" + (f" for {each.signal.item()}" if len(fits) > 1 else "") for each in fits]
    return [
        said(result, "assumptions", "What was assumed"),
        *([_ranking(result)] if "candidate" in result.dims else []),
        *(Section(heading, [_parameters(each)]) for heading, each in zip(headings, fits, strict=True)),
        Section("The fitted model", [numbers_table(result, _OF_MODEL)], values),
        said(result, "misfit", "The misfit"),
        said(result, "diagnosis", "Diagnosis of the fitted model"),
    ]


def _parameters(fit: xr.Dataset) -> SummaryTable | str:
    return (
        parameters_table(fit) if fit.sizes["parameter"] else "There are none to fit: the options give the whole curve."
    )


def _ranking(result: xr.Dataset) -> Section:
    names, rows = labels(result, "candidate_parameter"), []
    for at, model in enumerate(labels(result, "candidate")):
        each = result.isel(candidate=at)
        fitted = zip(names, each.candidate_value.values, strict=True)
        values = ", ".join(f"{name} {spelled(value, 3)}" for name, value in fitted if not np.isnan(value))
        behind = round((each.candidate_aic - result.aic).item(), 1) + 0.0
        rows.append([model, behind, round(each.candidate_r_squared.item(), 4), values])
    key = [
        "A model within 2 of the best fits as well; one over 10 behind fits clearly worse.",
        "The data may leave a model's values open. Fit it by name to see their intervals.",
    ]
    return Section(
        "Models by rising AIC",
        [SummaryTable(["model", "AIC over best", "R²", "parameters"], rows, most=len(rows)), *key],
        present(result, ["candidate_aic", "candidate_r_squared", "candidate_value"]),
    )
