"""Which modules report on each kind of result."""

from collections.abc import Callable
from importlib import import_module
from typing import Any, NamedTuple

import xarray as xr

from simrtd._errors import DataError
from simrtd._report.contents import sentences, title_of
from simrtd._report.sections import Report


class ReportModules(NamedTuple):
    """Modules under `simrtd._report`, each imported only when it is needed.

    `summary` has `sections(result) -> list[Section]`, and `figures` has `draw(result) -> dict[str, Figure]`.
    """

    summary: str
    figures: str


KINDS = {
    "run": ReportModules("run.summary", "run.figures"),
    "compare": ReportModules("compare.summary", "compare.figures"),
    "sweep": ReportModules("sweep.summary", "sweep.figures"),
    "solve": ReportModules("solve.summary", "run.figures"),
    "optimize": ReportModules("optimize.summary", "optimize.figures"),
    "uncertainty": ReportModules("uncertainty.summary", "uncertainty.figures"),
    "analyze": ReportModules("analyze.summary", "analyze.figures"),
    "fit": ReportModules("fit.summary", "fit.figures"),
    "calibrate": ReportModules("calibrate.summary", "calibrate.figures"),
}


def kind_of(result: xr.Dataset) -> ReportModules:
    if not isinstance(result, xr.Dataset) or str(result.attrs.get("kind")) not in KINDS:
        raise DataError(
            "This is not a result of simrtd.\n"
            "Give the whole dataset that a call returned, or that xarray.open_dataset read from result.nc."
        )
    return KINDS[result.attrs["kind"]]


def function_in(module: str, name: str) -> Callable[[xr.Dataset], Any]:
    return getattr(import_module(f"simrtd._report.{module}"), name)


def report_of(result: xr.Dataset) -> Report:
    sections = function_in(kind_of(result).summary, "sections")(result)
    return Report(result.attrs["kind"], title_of(result), sections, sentences(result, "warnings"))
