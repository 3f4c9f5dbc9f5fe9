"""The summary of a sweep."""

import math
from itertools import product

import numpy as np
import xarray as xr

from simrtd._report.contents import description_of, labels, present, spread
from simrtd._report.many_runs import NUMBERS, Headline, headlines
from simrtd._report.sections import Section, SummaryTable, column_width, said
from simrtd._report.spelling import counted, cut_short, parameters_line, spelled
from simrtd._report.sweep.axes import SweptParameter, point_name, with_plain_names

# What fits on a screen: of the table of runs, of the tables for several parameters, and of the lists below them.
_MOST_ROWS, _MOST_COLUMNS = 25, 5
_MOST_CROSSED, _MOST_CROSSED_ROWS = 3, 15
_MOST_EXTREMES, _MOST_FAILURES = 16, 5
# In characters: a line, less its indent.
_WIDTH = 96


def sections(result: xr.Dataset) -> list[Section]:
    result, swept = with_plain_names(result)
    shown = headlines(result)
    varying = [each for each in shown if each.varies]
    if "branch_stable" in result:
        states = result.branch_concentration.notnull().any(["location", "species"])
        counts = {"steady states": states.sum("branch"), "stable": result.branch_stable.sum("branch")}
        states_found = [Headline(name, each.where(~result.failed).values, {}) for name, each in counts.items()]
    else:
        states_found = []
    values = {"swept": {each.name: each.values for each in swept}} | present(result, NUMBERS)
    return [
        Section("", _introduction(result, swept), values),
        Section("Runs", _runs(result, swept, states_found + (varying or shown))),
        Section("Extremes", _extremes(swept, varying, shown)),
        Section("Diagnosis of the first and last runs", _diagnoses(result, swept)),
        Section("Failed runs", _failures(result, swept)),
        said(result, "notes", "Notes"),
    ]


def _introduction(result: xr.Dataset, swept: list[SweptParameter]) -> list[str]:
    ranges = [
        f"{each.label} from {spelled(each.values.min())} to {spelled(each.values.max())} ({len(each.values):,} values)"
        if len(each.values) > 1
        else each.at(0)
        for each in swept
    ]
    count = result.failed.size
    table = result.parameter_value.values.reshape(count, -1)[~result.failed.values.ravel()]
    fixed = [
        f"{name}={spelled(values[0])}"
        for name, values in zip(labels(result, "parameter"), table.T, strict=True)
        if len(values) and not np.ptp(values) and all(name != each.name for each in swept)
    ]
    return [*description_of(result), f"{counted(count, 'run')}: {'; '.join(ranges)}.", *parameters_line(fixed)]


def _runs(result: xr.Dataset, swept: list[SweptParameter], shown: list[Headline]) -> list[str | SummaryTable]:
    shape, count = result.failed.shape, result.failed.size
    if len(swept) > 1 and count > _MOST_ROWS:
        return _crossed(swept, shown)
    headings = [each.label for each in swept] + [each.label for each in shown[:_MOST_COLUMNS]]
    while len(headings) > len(swept) + 1 and sum(map(column_width, headings)) > _WIDTH:
        headings.pop()
    rows = []
    for member in spread(count, _MOST_ROWS):
        index = np.unravel_index(member, shape)
        point = [each.values[at] for each, at in zip(swept, index, strict=True)]
        rows.append([*point, *(each.values[index] for each in shown)][: len(headings)])
    parts: list[str | SummaryTable] = [SummaryTable(headings, rows, most=len(rows))]
    if len(rows) < count:
        parts.append(f"These are {len(rows)} of the {count:,} runs; --json and --out give them all.")
    return parts


def _crossed(swept: list[SweptParameter], shown: list[Headline]) -> list[str | SummaryTable]:
    """A column for some values of the last parameter, and a row for some combinations of the others."""
    *down, across = swept
    columns = spread(len(across.values), _MOST_COLUMNS)
    sizes = [min(len(each.values), _MOST_CROSSED_ROWS) for each in down]
    while math.prod(sizes) > _MOST_CROSSED_ROWS:
        sizes[sizes.index(max(sizes))] -= 1
    places = list(product(*(spread(len(each.values), size) for each, size in zip(down, sizes, strict=True))))
    headings = [*(each.label for each in down), *(f"{across.name} = {spelled(across.values[at], 4)}" for at in columns)]
    parts: list[str | SummaryTable] = []
    for label, values, _ in shown[:_MOST_CROSSED]:
        rows = [
            [*(each.values[at] for each, at in zip(down, place, strict=True)), *values[place][columns]]
            for place in places
        ]
        parts += [f"{label}:", SummaryTable(headings, rows, most=len(rows))]
    if len(places) * len(columns) < math.prod(len(each.values) for each in swept) or len(shown) > _MOST_CROSSED:
        parts.append("This is a selection; --json and --out give all runs.")
    return parts


def _extremes(swept: list[SweptParameter], varying: list[Headline], shown: list[Headline]) -> list[str | SummaryTable]:
    rows = []
    for label, values, _ in varying:
        ends = [np.unravel_index(find(values), values.shape) for find in (np.nanargmin, np.nanargmax)]
        for word, index in zip(("least", "greatest"), ends, strict=True):
            rows.append([f"{word} {label}", values[index], f"at {point_name(swept, tuple(map(int, index)))}"])
    alike = [f"{each.label} {spelled(np.nanmax(each.values))}" for each in shown if not each.varies]
    if not rows:
        return []
    table = SummaryTable([], rows, most=_MOST_EXTREMES)
    return [table, f"Alike in all runs: {'; '.join(alike)}."] if alike else [table]


def _diagnoses(result: xr.Dataset, swept: list[SweptParameter]) -> list[str]:
    if "diagnosis" not in result:
        return []
    done = np.argwhere(~result.failed.values)
    texts = {point_name(swept, tuple(at)): result.diagnosis.values[tuple(at)] for at in (*done[:1], *done[-1:])}
    return [f"{name}: {' '.join(text.splitlines())}" for name, text in texts.items() if text]


def _failures(result: xr.Dataset, swept: list[SweptParameter]) -> list[str]:
    failed = np.argwhere(result.failed.values)
    places = map(tuple, failed[:_MOST_FAILURES])
    lines = [f"{point_name(swept, at)}: {result.failure.values[at].splitlines()[0]}" for at in places]
    return cut_short(lines, len(failed), ", under 'failure' in the result.")
