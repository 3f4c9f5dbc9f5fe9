"""Takes names, text and variables out of a result."""

from collections.abc import Iterable

import numpy as np
import xarray as xr


def labels(result: xr.Dataset | xr.DataArray, name: str) -> list[str]:
    return [str(label) for label in result[name].values.tolist()]


def present(result: xr.Dataset, names: Iterable[str]) -> dict[str, xr.DataArray]:
    """Those of the variables that the result has, as a section's values."""
    return {name: result[name] for name in names if name in result.variables}


def title_of(result: xr.Dataset) -> str:
    return str(result.attrs.get("title", ""))


def sentences(result: xr.Dataset, attribute: str) -> list[str]:
    return [line for line in str(result.attrs.get(attribute, "")).split("\n") if line]


def description_of(result: xr.Dataset) -> list[str]:
    """As a paragraph, or none."""
    description = str(result.attrs.get("description", "")).strip()
    return [description] if description else []


def spread(count: int, most: int) -> list[int]:
    """Places from the first to the last of so many things, where not all of them fit."""
    return [int(at) for at in np.unique(np.linspace(0, count - 1, min(count, most)).round())]
