"""The optimum and what holds it, and the summary of the run there."""

import math

import xarray as xr

from simrtd._report.contents import labels, present
from simrtd._report.run import summary as run_summary
from simrtd._report.sections import Section, SummaryTable
from simrtd._report.spelling import quantity, with_unit

_BOUNDS = {"low": "its lower bound", "high": "its upper bound", "": ""}
_LIMITS = {"low": "its lower limit", "high": "its upper limit", "": ""}
_MOST_ROWS = 30


def sections(result: xr.Dataset) -> list[Section]:
    extreme = "greatest" if result.attrs["goal"] == "maximize" else "least"
    best = quantity(result.objective_value, digits=6)
    parts: list[str | SummaryTable] = [
        f"The {extreme} {result.attrs['objective']} found is {best}. {_what_holds(result)}",
        _table(result, "varied", "parameter", _BOUNDS),
    ]
    if "constraint" in result.dims:
        parts.append(_table(result, "constraint", "constraint", _LIMITS))
    names = [f"{dim}_{part}" for dim in ("varied", "constraint") for part in ("value", "low", "high", "active", "unit")]
    values = {name: result.attrs[name] for name in ("goal", "objective", "trials")}
    values |= {"varied": labels(result, "varied")} | present(result, ["objective_value", *names])
    return [Section("Optimum", parts, values), *run_summary.sections(result)]


def _what_holds(result: xr.Dataset) -> str:
    holding = [
        f"{name} at {words[active]}"
        for dim, words in (("varied", _BOUNDS), ("constraint", _LIMITS))
        if dim in result.dims
        for name, active in zip(labels(result, dim), labels(result, f"{dim}_active"), strict=True)
        if active
    ]
    return f"It is held by {' and by '.join(holding)}." if holding else "No bound or constraint holds it."


def _table(result: xr.Dataset, dim: str, heading: str, words: dict[str, str]) -> SummaryTable:
    rows = []
    for name in labels(result, dim):
        own = {
            part: result[f"{dim}_{part}"].sel({dim: name}).item() for part in ("unit", "value", "low", "high", "active")
        }
        ends = [end if math.isfinite(end) else None for end in (own["low"], own["high"])]
        rows.append([with_unit(name, own["unit"]), own["value"], *ends, words[own["active"]]])
    return SummaryTable([heading, "value", "from", "to", "held at"], rows, most=_MOST_ROWS)
