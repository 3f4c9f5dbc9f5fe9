"""A result in words and small tables."""

from dataclasses import replace

import xarray as xr

from simrtd._report.formats.text import as_text
from simrtd._report.kinds import report_of
from simrtd._report.sections import Section


def summary(result: xr.Dataset) -> str:
    """The text that the command prints for a result, followed by its warnings.

    Parameters
    ----------
    result
        The whole dataset that a call such as `run`, `analyze` or `sweep` returned, or that `xarray.open_dataset`
        read from a saved `result.nc`.

    Returns
    -------
    str
        A section for each study. Numbers have five digits, and long tables are cut short.

    Raises
    ------
    DataError
        If the dataset is not a result of simrtd.

    Examples
    --------
    >>> import simrtd
    >>> text = simrtd.summary(simrtd.run("bypass_and_dead_volume.yaml"))
    >>> print(text)
    Stirred tank with a bypass and a dead corner
    ...
      mean residence time (min)   14.25
    ...
    """
    report = report_of(result)
    return as_text(replace(report, sections=[*report.sections, Section("Warnings", report.warnings)]))
