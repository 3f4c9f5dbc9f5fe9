"""What the scenario gives for each measurement, at any values of the free parameters."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import ScenarioError, SimrtdError, gathered_warnings
from simrtd._estimation.calibration.experiments import MeasuredRun, Measurements
from simrtd._model.case import Case, Grid, SteadyOptions, TransientOptions
from simrtd._progress import listening
from simrtd._scenario.loading import Scenario
from simrtd._studies.many.stacking import study_many
from simrtd._studies.many.targets import Target
from simrtd._studies.results import Results

Settings = Mapping[str, float]


class Prediction:
    """Of one experiment: `values` by time and observable, or the `error` that stopped it.

    A steady state has one row. `results` holds what each observable was read from.
    """

    def __init__(self, times: int, observables: int) -> None:
        self.values = np.full((times, observables), np.nan)
        self.error: SimrtdError | None = None
        self.results: dict[int, tuple[Results, Case]] = {}

    @property
    def warnings(self) -> list[str]:
        return [line for results, _ in self.results.values() for line in results.sentences.get("warnings", [])]


class _Job(NamedTuple):
    """A case to run for an experiment, and the prediction that it fills in."""

    case: Case
    experiment: MeasuredRun
    prediction: Prediction


# By the target whose study they need, and under None for a transient or a steady state.
_Jobs = dict[Target | None, list[_Job]]


class Predictor:
    """All runs of one call go to `study_many` together, which shares what work it can."""

    def __init__(self, scenario: Scenario, fixed: Mapping[str, Any], measurements: Measurements) -> None:
        self._scenario, self._fixed, self._measurements = scenario, fixed, measurements
        # Cases share work only if they have the very same options.
        self._studies: dict[Hashable, dict[str, Any]] = {}
        self._steady = {"steady": SteadyOptions(origin=scenario.bind().origin)}

    def case(self, experiment: MeasuredRun, settings: Settings) -> Case:
        with gathered_warnings(repeat=False):
            return self._scenario.bind({**self._fixed, **experiment.conditions, **settings})

    def predictions(self, all_settings: Sequence[Settings], experiments: list[MeasuredRun]) -> list[list[Prediction]]:
        """By settings and experiment."""
        jobs: _Jobs = defaultdict(list)
        table = [[self._queued(experiment, settings, jobs) for experiment in experiments] for settings in all_settings]
        with listening(None), gathered_warnings(repeat=False):
            for target, queued in jobs.items():
                cases = [job.case for job in queued]
                outcomes = target.results_of_many(cases) if target else study_many(cases)
                for job, outcome in zip(queued, outcomes, strict=True):
                    self._read(target, job, outcome)
        return table

    def by_row(self, predictions: list[Prediction]) -> Array:
        """Laid out as the measured values are."""
        measurements = self._measurements
        values = np.full(measurements.values.shape, np.nan)
        for experiment, prediction in zip(measurements.experiments, predictions, strict=True):
            times = experiment.times
            places = 0 if times is None else times.searchsorted(measurements.times[experiment.rows])
            values[experiment.rows] = prediction.values[places]
        return values

    def _target_of(self, experiment: MeasuredRun, index: int) -> Target | None:
        return self._measurements.observables[index].target if experiment.times is None else None

    def _queued(self, experiment: MeasuredRun, settings: Settings, jobs: _Jobs) -> Prediction:
        times = 1 if experiment.times is None else len(experiment.times)
        prediction = Prediction(times, len(self._measurements.observables))
        try:
            case = self.case(experiment, settings)
        except ScenarioError as error:
            prediction.error = error
            return prediction
        for target in dict.fromkeys(self._target_of(experiment, index) for index in experiment.observed):
            to_run = case if target else replace(case, studies=self._studies_for(experiment, case))
            jobs[target].append(_Job(to_run, experiment, prediction))
        return prediction

    def _studies_for(self, experiment: MeasuredRun, case: Case) -> dict[str, Any]:
        """A transient keeps the scenario's start and doses, but runs to the last measurement in any case."""
        if experiment.times is None:
            return self._steady
        own = (case.studies or {}).get("transient")
        if (experiment, own) not in self._studies:
            locations = {self._measurements.observables[index].location for index in experiment.observed}
            record = tuple(sorted(filter(None, locations))) or None
            options = own or TransientOptions(origin=case.origin)
            options = replace(options, times=Grid(experiment.times), record=record, stop_when=None)
            self._studies[experiment, own] = {"transient": options}
        return self._studies[experiment, own]

    def _read(self, target: Target | None, job: _Job, outcome: Results | SimrtdError) -> None:
        case, experiment, prediction = job
        if isinstance(outcome, SimrtdError):
            prediction.error = outcome
            return
        for index in experiment.observed:
            if self._target_of(experiment, index) is not target:
                continue
            observable = self._measurements.observables[index]
            is_steady = experiment.times is None
            values = observable.in_the_long_run(outcome) if is_steady else observable.over_time(outcome, case)
            prediction.values[:, index] = values
            prediction.results[index] = outcome, case
            if not np.isfinite(values).all():
                prediction.error = ScenarioError(
                    f"'{observable.name}' has no finite value in this scenario.\n"
                    "A conversion needs a species that is fed, and a yield or a selectivity a product."
                )
