"""Numbers, units and the names of results, as people read them."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

# The words for the single numbers of a result.
WORDS = {
    "space_time": "space time V/Q",
    "mean_residence_time": "mean residence time",
    "variance": "variance",
    "dimensionless_variance": "variance / mean²",
    "skewness": "skewness",
    "t10": "t10",
    "t50": "t50",
    "t90": "t90",
    "baffling_factor": "baffling factor t10/τ",
    "morrill_index": "Morrill index t90/t10",
    "tanks": "equivalent tanks",
    "peclet_closed": "Peclet number, closed ends",
    "peclet_open": "Peclet number, open ends",
    "mixing_time_95": "95 % mixing time",
    "stop_time": "stop time",
    "area": "area under the signal",
    "plateau": "height of the step",
    "recovery": "share of the tracer recovered",
    "flow": "flow",
    "active_volume": "active volume",
    "active_fraction": "active share of the volume",
    "mean_with_tail": "mean residence time",
    "variance_with_tail": "variance",
    "inlet_mean": "mean time",
    "inlet_variance": "variance",
    "r_squared": "R²",
    "aic": "AIC",
}
# A result whose scenario states no units has these words in their place.
_STAND_INS = re.compile(r"\b(time|volume|concentration|signal)\b")
# A number that is a little too long for its digits reads better in full than with an exponent.
_LEAST_WITH_EXPONENT = 1e7
_MOST_PARAMETERS = 24
_WHOLE_POWER = re.compile(r"\^(-?\d+)(?!\.?\d)")
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def spelled(cell: Any, digits: int = 5) -> str:
    """A cell as text. A missing number is a dash."""
    if isinstance(cell, xr.DataArray):
        cell = cell.item()
    if isinstance(cell, str):
        return str(cell)
    if isinstance(cell, bool | np.bool_):
        return "yes" if cell else "no"
    if cell is None or math.isnan(cell):
        return "-"
    if math.isinf(cell):
        return "infinite" if cell > 0 else "-infinite"
    if isinstance(cell, int | np.integer) or 10**digits - 1 <= abs(cell) < _LEAST_WITH_EXPONENT:
        return f"{cell:.0f}"
    return f"{cell + 0.0:.{digits}g}"


def rounded(value: float, digits: int) -> float:
    """To so many significant digits."""
    return float(f"{value:.{digits}g}")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def unit_of(source: xr.DataArray | str) -> str:
    """From a variable, or as it is stored. Empty for a pure number, and where the scenario states no units."""
    unit = str(source.attrs.get("units", "1") if isinstance(source, xr.DataArray) else source)
    return "" if unit == "1" or _STAND_INS.search(unit) else unit


def with_unit(name: str, source: xr.DataArray | str) -> str:
    """A heading or an axis label, such as "age (min)"."""
    return f"{name} ({unit})" if (unit := unit_of(source)) else name


def quantity(value: xr.DataArray | float, unit: xr.DataArray | str | None = None, digits: int = 5) -> str:
    """A single number with its unit, which a variable brings along."""
    if isinstance(value, xr.DataArray):
        return quantity(value.item(), value if unit is None else unit, digits)
    shown = unit_of(unit) if unit is not None and math.isfinite(value) else ""
    return f"{spelled(value, digits)} {shown}".strip()


def with_raised_powers(text: str) -> str:
    """m³ for m^3, where the text is only to be looked at."""
    return _WHOLE_POWER.sub(lambda power: power[1].translate(_SUPERSCRIPTS), text)


def parameters_line(settings: Sequence[str]) -> list[str]:
    """A line for the first of the settings, such as "V=25 L", or no line if there are none."""
    shown = [*settings[:_MOST_PARAMETERS], "..."] if len(settings) > _MOST_PARAMETERS else settings
    return [f"Parameters: {', '.join(shown)}"] if settings else []


def cut_short(lines: Sequence[str], count: int, rest: str = "") -> list[str]:
    """The lines for the first of `count` things, and one more for those that are left out."""
    left_out = count - len(lines)
    return [*lines, f"... and {left_out:,} more{rest}"] if left_out > 0 else list(lines)
