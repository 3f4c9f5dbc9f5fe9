"""A straight line of calibration through standards of known concentration."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import DataError, ScenarioError, warn
from simrtd._records.options import as_number
from simrtd._records.reading.quantities import number_and_unit
from simrtd._records.sums import fitted_line
from simrtd._units.units import convert

# Standards that miss their line by more than this share of their range show a slip, or a probe that is not linear.
_STRAY = 0.03
# A line is trusted this far beyond its standards, in their range.
_REACH = 0.5


class CalibrationLine(NamedTuple):
    """The concentration is `slope`·signal + `offset`, in `unit`. The standards' signals run from `low` to `high`."""

    slope: float
    offset: float
    unit: str | None
    low: float
    high: float

    def concentration(self, signal: Any) -> Any:
        return self.slope * signal + self.offset

    def check_range(self, name: str, signal: Array) -> None:
        reach = _REACH * (self.high - self.low)
        for extreme in (signal.min(), signal.max()):
            if not self.low - reach <= extreme <= self.high + reach:
                warn(
                    f"'{name}' reaches {extreme:.4g}, far outside the standards, which run from {self.low:.4g} to "
                    f"{self.high:.4g}. The probe may not be linear there."
                )


def calibration_line(standards: Sequence[Sequence[Any]], assumptions: list[str]) -> CalibrationLine:
    """The least-squares line through pairs of signal and concentration."""
    signals = np.array([_signal(signal) for signal, _ in standards])
    concentrations, unit = _in_one_unit([_concentration(written) for _, written in standards])
    if len(set(signals)) < 2 or len(set(concentrations)) < 2:
        raise DataError("The option 'standards' needs two or more pairs that differ in signal and in concentration.")
    slope, offset = fitted_line(signals, concentrations)
    if not slope:
        raise DataError("The signal of the standards does not follow their concentration. Check the pairs.")
    line = CalibrationLine(slope, offset, unit, signals.min(), signals.max())
    misses = np.abs(line.concentration(signals) - concentrations) / np.ptp(concentrations)
    if misses.max() > _STRAY:
        warn(
            f"The standards do not lie on a straight line: that at the signal {signals[misses.argmax()]:.6g} misses "
            f"it by {100 * misses.max():.0f} % of their range. Check it, or keep to the range of the test."
        )
    assumptions.append(
        f"By the {len(signals)} standards, the concentration{f' in {unit}' if unit else ''} is {slope:.6g} times the "
        f"signal {'less' if offset < 0 else 'plus'} {abs(offset):.6g}. All levels are given as concentrations."
    )
    return line


def _signal(written: Any) -> float:
    if (number := as_number(written)) is None:
        raise DataError(f"In the option 'standards' each pair starts with the signal, a bare number, not {written!r}.")
    return number


def _concentration(written: Any) -> tuple[float, str]:
    number, unit = number_and_unit("standards", str(written))
    if number is None:
        raise DataError(f"In the option 'standards' a concentration is like '5 mg/L', not {written!r}.")
    return number, unit


def _in_one_unit(quantities: list[tuple[float, str]]) -> tuple[Array, str | None]:
    """In the first unit that is stated. Zero needs none."""
    first = next((unit for _, unit in quantities if unit), None)
    numbers = []
    for number, unit in quantities:
        if first is None or not number:
            numbers.append(number)
            continue
        if not unit:
            raise DataError(f"In the option 'standards', {number:g} has no unit, though others are in {first}.")
        try:
            numbers.append(convert(number, unit, first))
        except ScenarioError:
            raise DataError(f"In the option 'standards', {unit} cannot be converted to {first}.") from None
    return np.array(numbers), first
