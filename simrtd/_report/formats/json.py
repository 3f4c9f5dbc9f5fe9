"""A report as strict JSON."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from simrtd._report.sections import Report
from simrtd._version import __version__


def as_json(report: Report) -> str:
    values = {key: value for section in report.sections for key, value in section.values.items()}
    units = {
        key: value.attrs["units"]
        for key, value in values.items()
        if isinstance(value, xr.DataArray) and value.attrs.get("units", "1") != "1"
    }
    head = {"kind": report.kind, "title": report.title, "simrtd_version": __version__}
    return json.dumps(_plain(head | values | {"units": units, "warnings": report.warnings}), indent=2, allow_nan=False)


def _plain(value: Any) -> Any:
    """A dimension of names becomes an object, and any other a list."""
    if isinstance(value, xr.DataArray):
        names = [value[dim].values.tolist() if value[dim].dtype.kind in "OU" else None for dim in value.dims]
        return _nested(value.values.tolist(), names)
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, float) and not math.isfinite(value):
        # JSON has no such numbers. These words are the ones that Python's float() and JavaScript's Number() read.
        return None if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
    return value


def _nested(values: Any, names: list[list[str] | None]) -> Any:
    if not names:
        return _plain(values)
    inner = [_nested(each, names[1:]) for each in values]
    return inner if names[0] is None else dict(zip(names[0], inner, strict=True))
