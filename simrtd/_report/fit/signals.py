"""A fit to several signals as one fit for each."""

import xarray as xr


def each_signal(result: xr.Dataset) -> list[xr.Dataset]:
    if "signal" not in result.dims:
        return [result]
    fits = [result.isel(signal=at) for at in range(result.sizes["signal"])]
    return [each.dropna("time", subset=["measured"]) for each in fits]
