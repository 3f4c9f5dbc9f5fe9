"""A dataset as a NetCDF file that plain `xarray.open_dataset` reads back."""

from typing import Any

import xarray as xr


def as_netcdf(result: xr.Dataset) -> memoryview:
    """It is made in memory, because HDF5 crashes the process when one of its own writes to a disk fails."""
    stored = result.drop_encoding()
    stored.attrs = {name: _storable(value) for name, value in result.attrs.items() if value is not None}
    return stored.to_netcdf(engine="h5netcdf")


def _storable(value: Any) -> Any:
    """An attribute cannot be a boolean, nor hold a null or half of a surrogate pair."""
    if isinstance(value, str):
        return value.replace("\0", " ").encode("utf-8", "replace").decode()
    return int(value) if isinstance(value, bool) else value
