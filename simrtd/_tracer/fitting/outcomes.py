"""What a search comes to: a candidate in a ranking, or a whole fit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simrtd._arrays import Array
from simrtd._curves.distribution import Distribution
from simrtd._estimation.estimate import Estimate
from simrtd._estimation.unknowns import Values
from simrtd._tracer.fitting.intervals import LinearFit
from simrtd._tracer.fitting.misfit import Misfit
from simrtd._tracer.fitting.problem import FitProblem


@dataclass(frozen=True, eq=False)
class Candidate:
    """A model at the values that fit best."""

    problem: FitProblem
    values: Values

    @cached_property
    def curve(self) -> Distribution:
        return self.problem.model.curve(self.values)

    @cached_property
    def _amplitude_and_response(self) -> tuple[float, Array]:
        return self.problem.amplitude_and_response(self.values, self.problem.exact)

    @property
    def amplitude(self) -> float:
        return self._amplitude_and_response[0]

    @property
    def fitted(self) -> Array:
        """At the samples."""
        amplitude, response = self._amplitude_and_response
        return amplitude * response

    @property
    def squares(self) -> float:
        return float(np.sum((self.problem.trace.values - self.fitted) ** 2))

    @property
    def aic(self) -> float:
        return self.problem.aic(self.squares)

    @property
    def r_squared(self) -> float:
        return self.problem.r_squared(self.squares)

    def at(self, times: Array) -> Array:
        return self.amplitude * self.problem.exact.between(self.curve, times)


@dataclass(frozen=True, eq=False)
class Fit(Candidate):
    linear: LinearFit
    estimate: Estimate
    misfit: Misfit
    diagnosis: list[str]
    warnings: list[str]
