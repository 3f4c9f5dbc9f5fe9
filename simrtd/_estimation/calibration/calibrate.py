"""Fitting a scenario's parameters to measurements."""

import os
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from simrtd._errors import DataError, SimrtdError, gathered_warnings, listed, warn
from simrtd._estimation.calibration import dataset
from simrtd._estimation.calibration.checks import calibration_warnings
from simrtd._estimation.calibration.columns import TIME, ColumnRoles, column_roles
from simrtd._estimation.calibration.conversion import UnitConverter
from simrtd._estimation.calibration.experiments import MeasuredRun, measurements_of, tables_of
from simrtd._estimation.calibration.free_parameters import Bounds, read_free, start_within, unknown_of, with_sizes
from simrtd._estimation.calibration.objective import Objective
from simrtd._estimation.calibration.predictions import Prediction, Predictor
from simrtd._estimation.calibration.profile import widen_by_profiles
from simrtd._estimation.calibration.search import best_fit, nearby_starts
from simrtd._estimation.calibration.weights import standard_deviations
from simrtd._estimation.unknowns import Magnitude
from simrtd._model.case import Case
from simrtd._progress import advance
from simrtd._records.reading.sources import Data
from simrtd._scenario.loading import Scenario, load
from simrtd._scenario.text_with_values import with_values
from simrtd._version import __version__


def calibrate(
    scenario: str | os.PathLike[str] | Mapping[str, Any] | Scenario,
    data: Data | Sequence[Data],
    free: str | Iterable[str] | Mapping[str, Sequence[float | str | None] | None],
    *,
    columns: Mapping[Any, str | None] | None = None,
    sigma: Mapping[str, float | str] | None = None,
    parameters: Mapping[str, float | str] | None = None,
) -> xr.Dataset:
    """Fit a scenario's parameters to measurements by least squares, with standard errors and 95 % intervals.

    A column is headed `time`, or by a parameter, which is then a condition of its row, or by what was measured: a
    reading such as `outlet.A`, a variable, or a target such as `conversion.A`. Units in headings are converted. Rows
    of equal conditions are one transient; without `time`, each row is a steady state. Empty cells are skipped.

    Parameters
    ----------
    scenario
        A file, a mapping with the same keys, or what `load` returns.
    data
        A text file or a workbook, a DataFrame or a mapping of columns; or a list of these.
    free
        The parameters to fit, or a mapping from each to `[low, high]`. They start from the scenario's values. Without a
        range, a parameter keeps the sign of its start.
    columns
        What the columns with other headings hold, as in `{"dye": "outlet.A"}`.
    sigma
        The standard deviation of each measured quantity, in the scenario's units or with a unit. Without it all
        residuals weigh alike, and their scatter gives the errors.
    parameters
        Other values for the scenario's parameters. For a free one, this is its start.

    Returns
    -------
    xarray.Dataset
        It has `parameter_value`, `parameter_stderr`, `parameter_low`, `parameter_high` and `parameter_correlation`;
        `measured` and `fitted` on `row` and `quantity`; `residual_sum_of_squares` and `aic`. The attribute `scenario`
        is the scenario with the values found, ready to run.

    Raises
    ------
    DataError
        A table cannot be read, a column or a unit is unknown, or there are too few data.
    ScenarioError
        The scenario is wrong, a free parameter is unknown, or its range is empty.
    SolverError
        The scenario fails at its own values, and at all others that were tried.

    Warns
    -----
    SimrtdWarning
        A parameter has no effect, acts only together with another, is hardly fixed or is on a bound; or the fit does
        not describe the data.

    Examples
    --------
    >>> import simrtd
    >>> batch = {
    ...     "parameters": {"k": 1},
    ...     "compartments": {"flask": {"type": "cstr", "volume": 1}},
    ...     "initial": {"A": 10},
    ...     "reactions": [{"equation": "A -> B", "k": "k"}],
    ... }
    >>> samples = {"time": [1, 2, 4, 8], "flask.A": [8.2, 6.7, 4.5, 2.0]}
    >>> round(simrtd.calibrate(batch, samples, ["k"]).parameter_value.item(), 2)
    0.2
    """
    with gathered_warnings() as warnings, np.errstate(all="ignore"):
        calibration = _Calibration(load(scenario), data, free, columns, parameters)
        result = calibration.result(sigma)
    result.attrs["warnings"] = "\n".join(warning.replace("\n", " ") for warning in warnings)
    return result


class _Calibration:
    def __init__(self, scenario: Scenario, data: Any, free: Any, columns: Any, parameters: Any) -> None:
        self._scenario, self._case = scenario, scenario.bind(parameters)
        self._bounds = read_free(free, scenario)
        self._fixed = _fixed_values(self._case, parameters or {}, self._bounds)
        self._roles = column_roles(tables_of(data), columns, scenario)
        self._converter = UnitConverter(scenario)
        self._measurements = measurements_of(self._roles, self._converter, self._case.units)
        self._predictor = Predictor(scenario, self._fixed, self._measurements)
        self._check_enough_data()
        self._starts = {name: start_within(self._case.parameters[name], each) for name, each in self._bounds.items()}

    def result(self, sigma: Any) -> xr.Dataset:
        measurements, names = self._measurements, list(self._bounds)
        unknowns = [self._unknown(name) for name in names]
        units = self._convert_measurements(self._first_predictions(unknowns))
        deviations = standard_deviations(sigma, measurements, units)
        objective = Objective(self._predictor, measurements, names, deviations)
        unknowns = with_sizes(unknowns, objective)
        found = best_fit(objective, unknowns)
        widen_by_profiles(objective, unknowns, found)

        settings = dict(zip(names, found.best.values, strict=True))
        [predictions] = self._predictor.predictions([settings], measurements.experiments)
        of_runs = [line for each in predictions for line in each.warnings]
        for warning in (*of_runs, *calibration_warnings(objective, found)):
            warn(warning)
        fitted = self._predictor.by_row(predictions)
        time_unit = self._converter.unit_for(self._case.units.label(time=1), TIME)
        conditions = {name: self._unit_of(name) for roles in self._roles for name in roles.conditions}
        result = dataset.fit_variables(found, measurements, objective.is_weighted)
        result = result.merge(dataset.measurement_variables(measurements, fitted, deviations, units, time_unit))
        result = result.merge(dataset.condition_variables(measurements.experiments, self._case.parameters, conditions))
        result = dataset.with_curves(result, self._predictor, settings, measurements.experiments)
        result.attrs = {
            "kind": "calibrate",
            "title": self._case.title or self._scenario.name,
            "simrtd_version": __version__,
            "scenario": with_values(self._scenario, self._fixed | settings),
            "notes": "\n".join(self._notes(objective)),
        }
        advance("Calibrating", 1.0)
        return result

    def _check_enough_data(self) -> None:
        for roles in self._roles:
            if both := [name for name in roles.conditions if name in self._bounds]:
                raise DataError(
                    f"{roles.table.name}: '{both[0]}' is a column of conditions, so it cannot be fitted too.\n"
                    "Leave it out of 'free', or out of the table."
                )
        count = int(self._measurements.is_measured.sum())
        if count <= len(self._bounds):
            raise DataError(
                f"There are too few data: {_counted(count, 'measured value')} for "
                f"{_counted(len(self._bounds), 'free parameter')}.\n"
                f"Give at least {len(self._bounds) + 1}, or name fewer parameters in 'free'."
            )

        if not np.nanmax(np.abs(self._measurements.values)):
            raise DataError("All measured values are 0, which fixes no parameter.\nAdd measurements that are not.")

    def _unit_of(self, parameter: str) -> str:
        return self._scenario.unit_of(parameter) or self._converter.unit_for("", parameter)

    def _unknown(self, name: str) -> Magnitude:
        bind = partial(self._case_with, name)
        return unknown_of(name, self._starts[name], self._bounds[name], self._scenario.unit_of(name), bind)

    def _case_with(self, name: str, value: float) -> Case:
        return self._predictor.case(self._measurements.experiments[0], self._starts | {name: value})

    def _first_predictions(self, unknowns: list[Magnitude]) -> list[Prediction]:
        """At the start, or at the nearest values at which the scenario runs. If there are none, the start's error."""
        experiments, first_error = self._measurements.experiments, None
        for values in [tuple(self._starts.values()), *nearby_starts(unknowns)]:
            [predictions] = self._predictor.predictions([dict(zip(self._starts, values, strict=True))], experiments)
            failed = next((index for index, each in enumerate(predictions) if each.error), None)
            if failed is None:
                return predictions
            first_error = first_error or self._located(predictions[failed], experiments[failed])
        assert first_error
        raise first_error

    def _located(self, prediction: Prediction, experiment: MeasuredRun) -> SimrtdError:
        assert prediction.error
        if not experiment.conditions:
            return prediction.error
        row, measurements = experiment.rows[0], self._measurements
        conditions = ", ".join(f"{name} = {value:g}" for name, value in experiment.conditions.items())
        place = f"{measurements.files[row]}:{measurements.lines[row]}"
        return type(prediction.error)(f"{place}: the scenario fails at {conditions}.\n{prediction.error}")

    def _convert_measurements(self, predictions: list[Prediction]) -> list[str]:
        """Convert the measurements to the scenario's units, and return these."""
        read_from = {index: source for prediction in predictions for index, source in prediction.results.items()}
        observables = self._measurements.observables
        labels = [observable.unit(*read_from[index]) for index, observable in enumerate(observables)]
        self._measurements.convert(self._converter, labels)
        return [self._converter.unit_for(label, each.name) for label, each in zip(labels, observables, strict=True)]

    def _notes(self, objective: Objective) -> list[str]:
        experiments = self._measurements.experiments
        transients = sum(experiment.times is not None for experiment in experiments)
        kinds = [(transients, "transient"), (len(experiments) - transients, "steady state")]
        runs = " and ".join(_counted(count, kind) for count, kind in kinds if count)
        weighing = "each over its sigma" if objective.is_weighted else "with equal weight"
        notes = [f"{_counted(len(objective.measured), 'value')} from {runs} are fitted, {weighing}."]
        notes += [note for roles in self._roles for note in _left_out(roles)]
        notes += self._converter.notes
        for name, start in self._starts.items():
            if start != self._case.parameters[name]:
                notes.append(f"'{name}' starts at {start:.4g}, as the scenario's value is outside its range.")
        if objective.failures:
            notes.append(
                f"The scenario failed at {objective.failures} of the {objective.points_tried} sets of values that were "
                "tried, and the search went round them."
            )
        return notes


def _fixed_values(
    case: Case, parameters: Mapping[str, Any], free: Mapping[str, Bounds | None]
) -> dict[str, float | str]:
    """Texts stay as they are, as arithmetic has to follow the free parameters."""
    names = {written: unicodedata.normalize("NFC", str(written)) for written in parameters}
    return {
        name: parameters[written] if isinstance(parameters[written], str) else case.parameters[name]
        for written, name in names.items()
        if name not in free
    }


def _left_out(roles: ColumnRoles) -> list[str]:
    if not roles.left_out:
        return []
    headings = listed(column.heading for column in roles.left_out)
    return [f"{os.path.basename(roles.table.name)}: left out, as the scenario has nothing of that name: {headings}."]


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
