"""A run beside the one that is pinned."""

import math

import xarray as xr

from simrtd._report.contents import labels
from simrtd._report.key_numbers import key_numbers
from simrtd._report.sections import SummaryTable

# A difference below this share of the numbers is within the accuracy of a run.
_ROUNDING = 1e-9


def parameter_values(result: xr.Dataset) -> dict[str, float]:
    return dict(zip(labels(result, "parameter"), result.parameter_value.values.tolist(), strict=True))


def differences(pinned: xr.Dataset, result: xr.Dataset) -> SummaryTable:
    """The parameters that differ, and then all key numbers. A number in another unit gets a row of its own."""
    before, now = parameter_values(pinned), parameter_values(result)
    rows = [_row(name, before, now) for name in now | before if before.get(name) != now.get(name)]
    before, now = (
        {f"{label} ({unit})" if unit else label: value for label, value, unit, _ in key_numbers(each)}
        for each in (pinned, result)
    )
    rows += [_row(label, before, now) for label in now | before]
    return SummaryTable(["", "pinned", "now", "difference"], rows)


def _row(label: str, before: dict[str, float], now: dict[str, float]) -> list[str | float]:
    old = before.get(label, math.nan)
    new = now.get(label, math.nan)
    return [label, old, new, 0.0 if math.isclose(old, new, rel_tol=_ROUNDING) else new - old]
