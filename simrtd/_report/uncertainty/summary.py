"""The summary of the ranges that uncertain parameters give."""

import math

import numpy as np
import xarray as xr

from simrtd._report.contents import description_of, labels, present
from simrtd._report.sections import Section, SummaryTable, said
from simrtd._report.spelling import cut_short, rounded, spelled
from simrtd._report.uncertainty.selection import NumberRange, number_ranges, ranked_parameters
from simrtd._studies.many.targets import STUDY_OF
from simrtd._studies.many.uncertainty.quantiles import ERROR_SUFFIX

_MOST_ROWS = 20
_MOST_FAILURES = 3
# A range is told to this many digits of its own width.
_DIGITS_OF_WIDTH = 2


def sections(result: xr.Dataset) -> list[Section]:
    found = number_ranges(result)
    return [
        _introduction(result, found),
        _ranges(result, found),
        _ranking(result),
        _left_out(result),
        said(result, "notes", "Notes"),
    ]


def _introduction(result: xr.Dataset, found: list[NumberRange]) -> Section:
    distributions = dict(zip(labels(result, "uncertain"), labels(result, "distribution"), strict=True))
    parts: list[str | SummaryTable] = [
        *description_of(result),
        *_answer(found),
        f"{result.attrs['samples']:,} samples, with the seed {result.attrs['seed']}, of:",
        SummaryTable([], list(distributions.items()), most=_MOST_ROWS),
    ]
    counts = {name: result.attrs[name] for name in ("samples", "samples_failed", "samples_out_of_range", "seed")}
    return Section("", parts, counts | {"distribution": distributions})


def _answer(found: list[NumberRange]) -> list[str]:
    for label, quantiles, _, varies in found:
        low, _, median, _, high = quantiles
        if varies and np.isfinite(quantiles).all() and low < high:
            size = max(abs(low), abs(high))
            digits = _DIGITS_OF_WIDTH + math.floor(math.log10(size)) - math.floor(math.log10(high - low))
            middle, least, most = (spelled(value, digits) for value in (median, low, high))
            return [f"The {label} is {middle}, and with a chance of 95 % between {least} and {most}."]
    return []


def _ranges(result: xr.Dataset, found: list[NumberRange]) -> Section:
    columns = ["", *(f"{100 * share:g} %" for share in result["quantile"].values), "sampling error"]
    rows = [[each.label, *each.quantiles, rounded(each.error, 1)] for each in found if each.varies]
    parts: list[str | SummaryTable] = [SummaryTable(columns, rows, most=_MOST_ROWS)] if rows else []
    alike = [f"{each.label} {spelled(np.nanmax(each.quantiles))}" for each in found if not each.varies]
    if alike:
        parts.append(f"Alike in all samples: {'; '.join(alike)}.")
    names = [name + suffix for name in (*STUDY_OF, "target_value") for suffix in ("", ERROR_SUFFIX)]
    return Section("Quantiles", parts, present(result, ["quantile", "parameter_value", *names]))


def _ranking(result: xr.Dataset) -> Section:
    if "sobol_first" not in result:
        return Section("", [])
    indices = ranked_parameters(result)
    errors = np.fmax(indices["sobol_first" + ERROR_SUFFIX], indices["sobol_total" + ERROR_SUFFIX])
    numbers = np.column_stack([indices.sobol_first, indices.sobol_total, errors]).round(3)
    rows = [[name, *row] for name, row in zip(labels(indices, "parameter"), numbers, strict=True)]
    parts: list[str | SummaryTable] = [
        SummaryTable(["parameter", "first order", "total", "sampling error"], rows, most=_MOST_ROWS),
        "These are Sobol indices. Knowing a parameter exactly would remove its first-order share of the variance; "
        "knowing all the others would leave its total share.",
    ]
    values = {"target": result.attrs["target"]} | present(indices, map(str, indices.data_vars))
    return Section(f"What matters for {result.attrs['target']}", parts, values)


def _left_out(result: xr.Dataset) -> Section:
    failed = np.flatnonzero(result.sample_failed.values)
    lines = []
    for sample in failed[:_MOST_FAILURES]:
        pairs = zip(labels(result, "uncertain"), result.sample_value.values[sample], strict=True)
        point = ", ".join(f"{name} = {spelled(value, 4)}" for name, value in pairs)
        lines.append(f"{point}: {result.sample_failure.values[sample].splitlines()[0]}")
    lines = cut_short(lines, len(failed), ", under 'sample_failure' in the result.")
    return Section(f"Samples left out: {len(failed):,} of {result.attrs['samples']:,}", lines)
