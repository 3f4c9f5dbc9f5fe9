"""A dataset as a NetCDF file that plain `xarray.open_dataset` reads back."""

from pathlib import Path
from typing import Any

import xarray as xr


def write_netcdf(result: xr.Dataset, path: Path) -> None:
    stored = result.drop_encoding()
    stored.attrs = {name: _storable(value) for name, value in result.attrs.items() if value is not None}
    stored.to_netcdf(path, engine="h5netcdf")


def _storable(value: Any) -> Any:
    """An attribute cannot be a boolean, nor hold a null or half of a surrogate pair."""
    if isinstance(value, str):
        return value.replace("\0", " ").encode("utf-8", "replace").decode()
    return int(value) if isinstance(value, bool) else value
