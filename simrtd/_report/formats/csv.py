"""A dataset as CSV tables: a row for each combination of its dimensions, and a column for each variable and species."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from simrtd._errors import warn
from simrtd._report.contents import labels
from simrtd._report.spelling import with_unit
from simrtd._studies.many.sweep.values import RENAMED

MOST_CELLS = 10_000_000
# A variable goes to the table of the first of these dimensions that it has. Its other dimensions add rows.
_TABLES = {
    "sample": "samples",
    "uncertain": "distributions",
    "slice_point": "slices",
    "varied": "optimum",
    "constraint": "constraints",
    "age": "rtd",
    "impulse": "impulses",
    "span": "spans",
    "feed": "feed_flows",
    "branch": "branches",
    "tube": "profiles",
    "mixing_time": "partial_mixing",
    "mixing": "mixing",
    "ideal": "ideal",
    "period": "frequency",
    "duration": "funnel",
    "curve_time": "fitted_curve",
    "candidate": "ranking",
    "row": "measurements",
    "curve_point": "fitted_curve",
    "condition": "conditions",
    "quantity": "quantities",
    "other_parameter": "correlations",
    "time": "transient",
    "variable": "variables",
    "vessel": "levels",
    "controller": "controllers",
    "link": "links",
    "location": "locations",
    "node": "nodes",
    "stream": "streams",
    "parameter": "parameters",
}
# Against time, what has one of these dimensions goes to a table of its own, with a column for each label.
_TIME_TABLES = {"variable": "transient_variables", "vessel": "transient_levels", "controller": "transient_control"}


def as_csv(result: xr.Dataset) -> Iterator[tuple[str, bytes]]:
    """Each table's name and contents. The byte-order mark makes Excel read names in any script."""
    groups: dict[str, list[str]] = defaultdict(list)
    swept = result.attrs.get("swept", "").split()
    for name, variable in result.data_vars.items():
        dims = [str(dim).removeprefix(RENAMED) for dim in variable.dims if dim not in swept]
        table = next((table for dim, table in _TABLES.items() if dim in dims), "results")
        if table == "transient":
            table = "record" if "test" in result.attrs else _TIME_TABLES.get(dims[-1], table)
        if variable.size:
            groups[table].append(str(name))
    for table, names in groups.items():
        if (frame := _frame(result[names], table)) is not None:
            yield table, frame.to_csv(index=False, lineterminator="\n").encode("utf-8-sig", "replace")


def _frame(group: xr.Dataset, table: str) -> pd.DataFrame | None:
    across = next((dim for dim, name in _TIME_TABLES.items() if name == table), "species")
    by_rank = sorted(group.data_vars.values(), key=lambda variable: -len(set(variable.dims) - {across}))
    sizes = {dim: group.sizes[dim] for variable in by_rank for dim in variable.dims if dim != across}
    places = {str(dim): group[dim] for dim in sizes}
    places |= {str(name): each for name, each in group.coords.items() if name not in group.dims and each.dims}
    columns = [(with_unit(name, each), each.variable) for name, each in places.items()]
    for name, each in group.data_vars.items():
        if across in each.dims:
            for index, label in enumerate(labels(each, across)):
                columns.append((with_unit(f"{name}.{label}", each), each.variable.isel({across: index})))
        else:
            columns.append((with_unit(str(name), each), each.variable))
    if math.prod(sizes.values()) * len(columns) > MOST_CELLS:
        warn(f"{table}.csv is left out, as it would have over {MOST_CELLS:,} cells. Its values are in result.nc.")
        return None
    frame = pd.DataFrame({at: _cells(each.set_dims(sizes).values.ravel()) for at, (_, each) in enumerate(columns)})
    frame = frame.dropna(how="all", subset=frame.columns[len(places) :])
    return frame.set_axis([_inert(heading) for heading, _ in columns], axis="columns")


def _cells(values: np.ndarray) -> Any:
    return [_inert(str(text)) for text in values.tolist()] if values.dtype.kind in "OU" else values


def _inert(text: str) -> str:
    """A spreadsheet would take text that starts with one of these signs for a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
