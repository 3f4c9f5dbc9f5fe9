"""The value that was found, and the summary of the run at that value."""

import xarray as xr

from simrtd._report.run import summary as run_summary
from simrtd._report.sections import Section, spelled, unit_of


def sections(result: xr.Dataset) -> list[Section]:
    varied, target = str(result.attrs["varied"]), str(result.attrs["target"])
    found = xr.DataArray(result.parameter_value.sel(parameter=varied), attrs={"units": result.attrs["varied_units"]})
    wanted, reached = (
        xr.DataArray(result.attrs[name], attrs={"units": result.attrs["target_units"]})
        for name in ("target_value", "target_reached")
    )
    answer = f"{varied} = {_exactly(found)} gives {target} = {_exactly(reached)}"
    answer += "." if _exactly(wanted) == _exactly(reached) else f", for a target of {_exactly(wanted)}."
    values = {"varied": varied, "value": found, "target": target, "target_value": wanted, "target_reached": reached}
    return [Section("Solution", [answer], values), *run_summary.sections(result)]


def _exactly(number: xr.DataArray) -> str:
    return f"{spelled(number, 6)} {unit_of(number)}".strip()
