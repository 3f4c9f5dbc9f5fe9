"""The value that was found, and the summary of the run at that value."""

import xarray as xr

from simrtd._report.run import summary as run_summary
from simrtd._report.sections import Section
from simrtd._report.spelling import quantity

_DIGITS = 6


def sections(result: xr.Dataset) -> list[Section]:
    varied, target = str(result.attrs["varied"]), str(result.attrs["target"])
    found = xr.DataArray(result.parameter_value.sel(parameter=varied), attrs={"units": result.attrs["varied_units"]})
    wanted, reached = (
        xr.DataArray(result.attrs[name], attrs={"units": result.attrs["target_units"]})
        for name in ("target_value", "target_reached")
    )
    setting, aim, outcome = (quantity(each, digits=_DIGITS) for each in (found, wanted, reached))
    answer = f"{varied} = {setting} gives {target} = {outcome}"
    answer += "." if aim == outcome else f", for a target of {aim}."
    values = {"varied": varied, "value": found, "target": target, "target_value": wanted, "target_reached": reached}
    return [Section("Solution", [answer], values), *run_summary.sections(result)]
