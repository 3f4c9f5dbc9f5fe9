"""The fitted model as a scenario file."""

import xarray as xr


def texts(result: xr.Dataset) -> dict[str, str]:
    if "signal" not in result.dims:
        return {"fitted.yaml": str(result.attrs["scenario"])}
    numbers = range(1, result.sizes["signal"] + 1)
    return {f"fitted_{number}.yaml": str(result.attrs[f"scenario_{number}"]) for number in numbers}
