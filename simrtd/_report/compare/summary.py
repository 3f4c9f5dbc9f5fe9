"""The table of a comparison."""

from typing import Any

import numpy as np
import xarray as xr

from simrtd._report.contents import labels, present
from simrtd._report.many_runs import NUMBERS, by_configuration, headlines
from simrtd._report.sections import Section, SummaryTable, column_width, said
from simrtd._report.spelling import with_unit

_MOST_ABREAST = 5
# In characters: what a line leaves beside the rows' labels.
_WIDTH = 64


def sections(result: xr.Dataset) -> list[Section]:
    result = by_configuration(result)
    return [
        Section("", _tables(result), present(result, ["parameter_value", *NUMBERS])),
        _sentences(result, "failure", "Failed"),
        _sentences(result, "diagnosis", "Diagnosis"),
        _sentences(result, "mixing_verdict", "Limits of mixing"),
        said(result, "notes", "Notes"),
    ]


def _tables(result: xr.Dataset) -> list[SummaryTable]:
    """A column for each configuration, in as many tables as fit the page."""
    rows: dict[str, Any] = {}
    for name, values in zip(labels(result, "parameter"), result.parameter_value.values.T, strict=True):
        if np.isfinite(values).all() and np.ptp(values):
            rows[f"parameter {name}"] = values
    rows[with_unit("volume", result.node_volume)] = result.node_volume.sum("node", min_count=1).values
    for label, values, limits in headlines(result):
        rows[label] = values
        if not label.startswith("yield"):
            rows |= {f"{label}, {limit}": each for limit, each in limits.items()}
    names = labels(result, "configuration")
    tables = []
    for group in _abreast(names):
        cells = [[name, *row[group]] for name, row in rows.items() if not np.isnan(row[group]).all()]
        tables.append(SummaryTable(["", *(names[at] for at in group)], cells, most=len(cells)))
    return tables


def _abreast(names: list[str]) -> list[list[int]]:
    """The configurations of each table."""
    groups: list[list[int]] = [[0]]
    for at in range(1, len(names)):
        wider = [*groups[-1], at]
        if len(wider) <= _MOST_ABREAST and sum(column_width(names[each]) for each in wider) <= _WIDTH:
            groups[-1] = wider
        else:
            groups.append([at])
    return groups


def _sentences(result: xr.Dataset, name: str, heading: str) -> Section:
    texts = dict(zip(labels(result, "configuration"), labels(result, name), strict=True)) if name in result else {}
    sources: dict[str, list[str]] = {}
    for label, text in texts.items():
        if text:
            sources.setdefault(text.replace("\n", " "), []).append(label)
    parts = [f"{' and '.join(who)}: {text}" for text, who in sources.items()]
    values = {} if name == "failure" else {name: {label: text.splitlines() for label, text in texts.items()}}
    return Section(heading, parts, values)
