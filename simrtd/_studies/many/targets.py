"""What a study of many runs aims at: one number of a result, and the least work that gives it."""

import math
import unicodedata
from collections.abc import Container, Hashable, Iterator, Sequence
from dataclasses import replace
from itertools import islice, product
from numbers import Real
from typing import Any

import numpy as np

from simrtd._arrays import Array
from simrtd._curves.variables import attributes, moment_values
from simrtd._errors import ScenarioError, SimrtdError, offer, quoted
from simrtd._model.case import Case, Grid, MicromixingOptions, RtdOptions, SteadyOptions, TransientOptions
from simrtd._model.plant import Plant
from simrtd._scenario.loading import Scenario
from simrtd._scenario.yaml.from_python import from_value
from simrtd._studies.many.ensemble.common_grids import studies_of
from simrtd._studies.many.ensemble.members import stated_horizon
from simrtd._studies.many.rtd_stacks import is_few_tanks
from simrtd._studies.many.single_runs import one_by_one
from simrtd._studies.many.stacking import study_many
from simrtd._studies.results import ResultArray, Results
from simrtd._studies.run import study
from simrtd._studies.simulation import Simulation
from simrtd._units.units import convert, is_stated, parse_quantity

# The moments of so many networks of tanks are quicker in a stack, although that also gives their quantiles.
_MOMENTS_TO_STACK = 16
_MOMENTS = tuple(moment_values(1.0, 1.0, 0.0))
_FROM_THE_CURVE = ("t10", "t50", "t90", "baffling_factor", "morrill_index", "space_time", "mean_age", "share_between")
_PERFORMANCE = ("conversion", "product_yield", "selectivity")
_OF_A_STREAM = ("concentration", "temperature")
_OF_A_PLANT = (*_OF_A_STREAM, "variable_value", "liquid_volume")
# With this before it, the name of a transient's curve stands for its last value.
_FINAL = "final_"
# The variables that can be targets, and the study that gives each.
STUDY_OF = {
    **dict.fromkeys((*_MOMENTS, *_FROM_THE_CURVE), "rtd"),
    **dict.fromkeys(_PERFORMANCE, "steady"),
    **{f"steady_{name}": "steady" for name in _OF_A_PLANT},
    **{f"{kind}_{name}": "micromixing" for kind in ("mixing", "ideal") for name in _PERFORMANCE + _OF_A_STREAM},
    **dict.fromkeys(("mixing_time_95", "stop_time"), "transient"),
    **{_FINAL + name: "transient" for name in (*_OF_A_PLANT, "location_flow")},
}
_DEFAULT_OPTIONS = {
    "rtd": RtdOptions,
    "steady": SteadyOptions,
    "micromixing": MicromixingOptions,
    "transient": TransientOptions,
}
# Enough names to find the nearest among, however large the network.
_MOST_CHOICES = 5000


class Target:
    """`name` is a variable and then a label on each of its dimensions, joined by dots.

    With `or_parameter` it may also be a parameter, which then goes before a variable of the same name.
    `study` is None for a parameter.
    """

    def __init__(self, name: Any, scenario: Scenario, or_parameter: bool = True) -> None:
        if not isinstance(name, str):
            raise ScenarioError(f"A target is a name, not {type(name).__name__}.\nWrite it like 'conversion.A'.")
        self.name = unicodedata.normalize("NFC", name).strip()
        self._scenario = scenario
        self._variable = self.name.partition(".")[0]
        parameters = scenario.parameter_names if or_parameter else ()
        if self.name not in parameters and self._variable not in STUDY_OF:
            raise ScenarioError(f"{quoted(self.name)} cannot be a target.\n{self._remedy(parameters)}")
        self.study = None if self.name in parameters else STUDY_OF[self._variable]

    def _remedy(self, parameters: Sequence[str]) -> str:
        case = self._scenario.bind()
        location, _, quantity = self.name.rpartition(".")
        locations = [*case.layout.outlets, *(each.name for each in case.layout.compartments)]
        if self._variable in _OF_A_PLANT:
            meant = self.name
        elif self.name in case.layout.variables:
            meant = f"variable_value.{self.name}"
        elif location in locations and quantity in case.species:
            meant = f"concentration.{self.name}"
        elif location in locations and quantity in ("volume", "T"):
            meant = f"{'temperature' if quantity == 'T' else 'liquid_volume'}.{location}"
        else:
            return offer(self._variable, [*STUDY_OF, *parameters])
        return f"Did you mean 'steady_{meant}'? For the end of a transient, write '{_FINAL}{meant}'."

    @property
    def calculation(self) -> Hashable:
        """Equal for targets that the same calculation gives."""
        if self.study == "transient":
            return _FINAL if self._variable.startswith(_FINAL) else self._variable
        return "moments" if self.study and self._variable in _MOMENTS else self.study

    def with_study(self, case: Case) -> Case:
        """The case, with the target's study added if it would not be run."""
        studies = studies_of(case)
        if self.study is None or self.study in studies:
            return case
        return replace(case, studies={**studies, self.study: self._options(case)})

    def minimal_case(self, case: Case) -> Case:
        """With no more studies, curves and extras than the target needs. What the studies rule out is refused."""
        return replace(case, studies={self.study: self._minimal_options(case)} if self.study else {})

    def results(self, case: Case) -> Results:
        if self.study is None:
            return _parameters(case)
        if self.calculation == "moments":
            return _moments(case, self._options(case))
        return study(self.minimal_case(case))

    def results_of_many(self, cases: Sequence[Case]) -> list[Results | SimrtdError]:
        """The same for each case, or why it fails. Cases share what work they can."""
        if self.study is None:
            return [_parameters(case) for case in cases]
        if self.calculation == "moments" and not (len(cases) >= _MOMENTS_TO_STACK and is_few_tanks(cases[0])):
            return one_by_one(self.results, cases)
        # Cases share their work only if they share the very object of their options.
        shared: dict[Hashable, dict[str, Any]] = {}
        reduced = []
        for case in cases:
            own = (case.studies or {}).get(self.study)
            if own not in shared:
                shared[own] = {self.study: self._minimal_options(case)}
            reduced.append(replace(case, studies=shared[own]))
        return study_many(reduced)

    def _options(self, case: Case) -> Any:
        name = str(self.study)
        return (case.studies or {}).get(name) or _DEFAULT_OPTIONS[name](origin=case.origin)

    def _minimal_options(self, case: Case) -> Any:
        options = self._options(case)
        if self.study == "rtd":
            return _without_curve(options)
        if self.study != "transient":
            return type(options)(origin=options.origin)
        if self._variable == "mixing_time_95":
            return options
        horizon = stated_horizon(case)
        if options.stop_when is not None:
            # A grid that is the program's to choose ends at the stop.
            return replace(options, times=Grid(until=horizon), record=None)
        if self._variable == "stop_time" or horizon is None:
            wanting = "'stop_when'" if self._variable == "stop_time" else "'until' or 'stop_when'"
            raise options.origin.error(
                f"the target '{self.name}' needs a transient that has an end.", f"Give the study 'transient' {wanting}."
            )
        return replace(options, times=Grid(np.array([horizon])), record=None)

    def is_among(self, variables: Container[str]) -> bool:
        return self.study is None or self._variable in variables

    def value_in(self, results: Results) -> float:
        return float(self.values_in(results))

    def values_in(self, results: Results) -> Array:
        """The variables may have a first axis beyond their dimensions, for the members of a group."""
        if self.study is None:
            names = results.coordinates["parameter"].values.tolist()
            return results.variables["parameter_value"].values[..., names.index(self.name)]
        variable = self._variable_in(results)
        if variable.dims == ("span",):
            if variable.values.shape[-1] > 1:
                raise ScenarioError("As a target, 'share_between' needs one span of ages.\nKeep one under 'between'.")
            return variable.values[..., 0]
        last = (-1,) if self.calculation == _FINAL else ()
        dims = variable.dims[len(last) :]
        labels = [results.coordinates[dim].values.tolist() for dim in dims]
        index = next(_matches(self.name.removeprefix(self._variable), labels), None)
        if index is not None:
            return variable.values[(..., *last, *index)]
        choices = (".".join((self._variable, *each)) for each in islice(product(*labels), _MOST_CHOICES))
        form = ".".join((self._variable, *(dim.upper() for dim in dims)))
        # A name without labels is about as near to one as to another, so all are listed.
        near = self.name if "." in self.name else ""
        raise ScenarioError(f"There is no {quoted(self.name)}; the form is {form}.\n{offer(near, choices)}")

    def _variable_in(self, results: Results) -> ResultArray:
        name = self._variable.removeprefix(_FINAL)
        if name not in results.variables:
            prefix = self._variable.removesuffix(name)
            choices = (prefix + each for each in results.variables if prefix + each in STUDY_OF)
            raise ScenarioError(f"This scenario gives no '{self._variable}'.\n{offer('', choices)}")
        return results.variables[name]

    def unit_in(self, results: Results) -> str:
        if self.study is None:
            return self._scenario.unit_of(self.name) or "1"
        dimension = self._scenario.variable_dimensions().get(self._named_variable)
        if dimension is not None:
            return self._scenario.bind().units.describe(dimension)
        return str(self._variable_in(results).attrs["units"])

    @property
    def _named_variable(self) -> str:
        """The one of the scenario's `variables` that the target is the value of, if any."""
        return self.name.partition(".")[2] if self._variable.endswith("variable_value") else ""

    def number(self, written: Any, unit: str) -> float:
        """A value that the target is to have, or not to pass, in its `unit`."""
        if self.study is None:
            return self._scenario.number(self.name, written)
        given = written if isinstance(written, str | Real) else from_value(written, "target").value
        if isinstance(given, str):
            number, given_unit = parse_quantity(given)
            is_known = not self._named_variable or self._scenario.variable_dimensions().get(self._named_variable)
            if given_unit and not (is_known and is_stated(unit)):
                raise ScenarioError(
                    f"{quoted(given)} cannot be converted, "
                    f"as the scenario does not say which units '{self.name}' is in.\n"
                    "Give a bare number, or give the scenario 'units' and its variables' numbers their units."
                )
            given = convert(number, given_unit, unit) if given_unit else number
        if isinstance(given, bool) or not isinstance(given, Real) or not math.isfinite(given):
            raise ScenarioError(f"The target for '{self.name}' must be a number or a quantity.\nWrite it like 0.96.")
        return float(given)

    def no_value_error(self) -> ScenarioError:
        if self._variable == "stop_time":
            reason = "The condition of 'stop_when' is never met. Change it, or give the transient a later 'until'."
        else:
            reason = "A conversion needs a species that is fed, and a yield or a selectivity a product."
        return ScenarioError(f"'{self.name}' has no value in this scenario.\n{reason}")


def _matches(text: str, labels: list[list[str]]) -> Iterator[tuple[int, ...]]:
    """Labels may hold dots themselves, so every way of cutting the text is tried."""
    if not labels:
        if not text:
            yield ()
        return
    for index, label in enumerate(labels[0]):
        if text.startswith(f".{label}"):
            yield from ((index, *rest) for rest in _matches(text[len(label) + 1 :], labels[1:]))


def _without_curve(options: RtdOptions) -> RtdOptions:
    return replace(options, ages=Grid(np.zeros(1)))


def _parameters(case: Case) -> Results:
    results = Results()
    results.label("parameter", list(case.parameters), "parameter")
    results.add("parameter_value", ("parameter",), list(case.parameters.values()), "value of a parameter")
    return results


def _moments(case: Case, options: RtdOptions) -> Results:
    """They need no curve, unless a species is traced or the flows follow the state."""
    plant = Plant.of(case.layout)
    if options.species is not None or plant.flows.dynamic:
        return study(replace(case, studies={"rtd": _without_curve(options)}))
    with np.errstate(all="ignore"):
        simulation = Simulation(case, plant)
        simulation.require_flow("rtd", options.origin)
        weights = simulation.outflow(options.inlet, options.outlet, options.origin)
        moments = simulation.ages(options.inlet).of_mixture(weights)
    for name, number in moment_values(*moments).items():
        simulation.results.add(name, (), number, **attributes(name, case.units))
    return simulation.results
