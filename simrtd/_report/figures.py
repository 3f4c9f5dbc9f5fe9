"""A result as pictures."""

import xarray as xr
from matplotlib.figure import Figure

from simrtd._report.kinds import function_in, kind_of
from simrtd._report.plotting.style import styled


def figures(result: xr.Dataset) -> dict[str, Figure]:
    """The figures that `--out` writes for a result.

    Parameters
    ----------
    result
        The whole dataset that a call such as `run`, `analyze` or `sweep` returned, or that `xarray.open_dataset`
        read from a saved `result.nc`.

    Returns
    -------
    dict of str to matplotlib.figure.Figure
        The figures by the stems of their files. They belong to no pyplot window: save one with its `savefig`, or
        let a notebook show it.

    Raises
    ------
    DataError
        If the dataset is not a result of simrtd.

    Examples
    --------
    >>> import simrtd
    >>> drawn = simrtd.figures(simrtd.run("bypass_and_dead_volume.yaml"))
    >>> list(drawn)
    ['flow_sheet', 'rtd', 'transient', 'mixing']
    >>> drawn["rtd"].savefig("rtd.pdf")
    """
    draw = function_in(kind_of(result).figures, "draw")
    with styled():
        return draw(result)
