"""A result in words and small tables."""

from dataclasses import replace

import xarray as xr

from simrtd._report.formats.text import as_text
from simrtd._report.kinds import report_of
from simrtd._report.sections import Section


def summary(result: xr.Dataset) -> str:
    """The text that the command prints for a result, followed by its warnings."""
    report = report_of(result)
    return as_text(replace(report, sections=[*report.sections, Section("Warnings", report.warnings)]))
