"""The weighted residuals of a calibration, as a function of the free parameters."""

from collections.abc import Sequence

import numpy as np

from simrtd._arrays import Array
from simrtd._estimation.calibration.experiments import Measurements
from simrtd._estimation.calibration.predictions import Predictor
from simrtd._estimation.unknowns import Values
from simrtd._progress import advance

# A calibration takes about this many points for each parameter. How many is not known beforehand.
_USUAL_POINTS = 15
# Points that agree to this many digits are one, reached by different sums.
_DIGITS = 13


class Objective:
    """Residuals are sorted by observable, experiment and time, so that their serial correlation can be read.

    `deviations` are the standard deviations by observable, if they are known.
    """

    def __init__(
        self, predictor: Predictor, measurements: Measurements, names: list[str], deviations: Array | None
    ) -> None:
        self._predictor, self._measurements, self._names = predictor, measurements, names
        self.is_weighted = deviations is not None
        in_order = np.concatenate(
            [each.rows[np.argsort(measurements.times[each.rows], kind="stable")] for each in measurements.experiments]
        )
        self.observable_of, places = np.nonzero(measurements.is_measured[in_order].T)
        self._rows = in_order[places]
        self._weights = 1.0 if deviations is None else 1 / deviations[self.observable_of]
        self.measured = self._weighted(measurements.values)
        # The squares about each observable's own mean, which is what a model has to explain.
        means = np.bincount(self.observable_of, self.measured) / np.bincount(self.observable_of)
        self.variation = float(np.sum((self.measured - means[self.observable_of]) ** 2))
        self.data_norm = float(np.linalg.norm(self.measured))
        self._known: dict[tuple[str, ...], Array | None] = {}

    @property
    def failures(self) -> int:
        return sum(residuals is None for residuals in self._known.values())

    @property
    def points_tried(self) -> int:
        return len(self._known)

    def __call__(self, points: Sequence[Values]) -> list[Array | None]:
        keys = [_key(values) for values in points]
        new = {key: values for key, values in zip(keys, points, strict=True) if key not in self._known}
        settings = [dict(zip(self._names, values, strict=True)) for values in new.values()]
        outcomes = self._predictor.predictions(settings, self._measurements.experiments)
        for key, predictions in zip(new, outcomes, strict=True):
            if any(prediction.error for prediction in predictions):
                self._known[key] = None
            else:
                self._known[key] = self._weighted(self._predictor.by_row(predictions)) - self.measured
        advance("Calibrating", self.points_tried / (self.points_tried + _USUAL_POINTS * len(self._names)))
        return [self._known[key] for key in keys]

    def _weighted(self, values: Array) -> Array:
        return values[self._rows, self.observable_of] * self._weights


def _key(values: Values) -> tuple[str, ...]:
    return tuple(f"{value:.{_DIGITS}g}" for value in values)
