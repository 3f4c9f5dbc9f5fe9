"""The values that a function of one parameter has been found to have."""

import math
from collections.abc import Callable

from simrtd._errors import SimrtdError, SolverError

# Residuals, relative to the target: that of rounding, one that counts as none, and the accuracy of a result.
ROUNDING, NEGLIGIBLE, ACCURACY = 1e-14, 1e-9, 1e-6


class Trials:
    """`function` returns NaN or raises a SimrtdError where it has no value. With `whole`, trials are rounded."""

    def __init__(self, function: Callable[[float], float], target: float, whole: bool) -> None:
        self._function = function
        self._target = target
        self.whole = whole
        self.values: dict[float, float] = {}
        self.errors: dict[float, SimrtdError] = {}

    def rounded(self, trial: float) -> float:
        return float(round(trial)) if self.whole else float(trial)

    def residual(self, trial: float) -> float:
        """The function's value less the target."""
        trial = self.rounded(trial)
        if trial not in self.values:
            try:
                self.values[trial] = self._function(trial)
            except SimrtdError as error:
                self.values[trial] = math.nan
                self.errors[trial] = error
        residual = self.values[trial] - self._target
        return 0.0 if abs(residual) <= ROUNDING * abs(self._target) else residual

    def has_value(self, trial: float) -> bool:
        return not math.isnan(self.residual(trial))

    def fails(self, trial: float) -> bool:
        """Whether a calculation failed there, as against the scenario refusing the value."""
        return isinstance(self.errors.get(self.rounded(trial)), SolverError)

    def meets(self, trial: float, tolerance: float = ACCURACY) -> bool:
        """A target of 0 has no size of its own, and takes that of the first value."""
        residual = self.residual(trial)
        sizes = (abs(value) for value in (self._target, *self.values.values()))
        scale = next((size for size in sizes if 0 < size < math.inf), 0.0)
        return abs(residual) <= tolerance * scale
