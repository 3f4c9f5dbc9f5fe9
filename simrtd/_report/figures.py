"""A result as pictures."""

import xarray as xr
from matplotlib.figure import Figure

from simrtd._report.kinds import function_in, kind_of
from simrtd._report.plotting.style import styled


def figures(result: xr.Dataset) -> dict[str, Figure]:
    """The figures that `--out` writes, by the stems of their files. They belong to no pyplot window."""
    draw = function_in(kind_of(result).figures, "draw")
    with styled():
        return draw(result)
