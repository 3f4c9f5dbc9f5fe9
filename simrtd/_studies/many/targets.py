"""What `solve_for` aims at: one number of a result, and the least work that gives it."""

import math
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import islice, product
from numbers import Real
from typing import Any

import numpy as np

from simrtd._curves.variables import attributes, moment_values
from simrtd._errors import ScenarioError, offer
from simrtd._model.case import Case, Grid, MicromixingOptions, RtdOptions, SteadyOptions, TransientOptions
from simrtd._model.plant import Plant
from simrtd._scenario.yaml.from_python import from_value
from simrtd._studies.results import Results
from simrtd._studies.run import study
from simrtd._studies.simulation import Simulation
from simrtd._units.units import convert, parse_quantity

_MOMENTS = tuple(moment_values(1.0, 1.0, 0.0))
_PERFORMANCE = ("conversion", "product_yield", "selectivity")
_STATE = ("concentration", "temperature")
_FROM_THE_CURVE = ("t10", "t50", "t90", "baffling_factor", "morrill_index", "space_time", "mean_age", "share_between")
_STUDY_OF = (
    dict.fromkeys((*_MOMENTS, *_FROM_THE_CURVE), "rtd")
    | dict.fromkeys((*_PERFORMANCE, *(f"steady_{name}" for name in _STATE)), "steady")
    | dict.fromkeys((kind + name for kind in ("mixing_", "ideal_") for name in _PERFORMANCE + _STATE), "micromixing")
    | {"mixing_time_95": "transient"}
)
_DEFAULTS = {
    "rtd": RtdOptions,
    "steady": SteadyOptions,
    "micromixing": MicromixingOptions,
    "transient": TransientOptions,
}


class Target:
    """`name` is a variable and then a label on each of its dimensions, joined by dots."""

    def __init__(self, target: Any) -> None:
        if not isinstance(target, Mapping) or len(target) != 1:
            raise ScenarioError("One parameter can meet one target.\nWrite it like {'conversion.A': 0.96}.")
        [(name, self._wanted)] = target.items()
        self.name = unicodedata.normalize("NFC", str(name)).strip()
        self._variable = self.name.partition(".")[0]
        if self._variable not in _STUDY_OF:
            near = f"steady_{self._variable}" if self._variable in _STATE else self._variable
            raise ScenarioError(f"'{self._variable[:80]}' cannot be a target.\n{offer(near, _STUDY_OF)}")
        self.study = _STUDY_OF[self._variable]

    def options(self, case: Case) -> Any:
        return (case.studies or {}).get(self.study) or _DEFAULTS[self.study](origin=case.origin)

    def results(self, case: Case) -> Results:
        """From the target's study alone, without its curves and extras."""
        options = self.options(case)
        if self._variable in _MOMENTS:
            return _moments(case, options)
        if self.study == "rtd":
            options = replace(options, ages=Grid(np.zeros(1)))
        elif self.study != "transient":
            options = _DEFAULTS[self.study](origin=options.origin)
        return study(replace(case, studies={self.study: options}))

    def value_in(self, results: Results) -> float:
        if self._variable not in results.variables:
            raise ScenarioError(
                f"This scenario gives no '{self._variable}'.\n"
                f"{offer(self._variable, (name for name in results.variables if name in _STUDY_OF))}"
            )
        dims, values, _ = results.variables[self._variable]
        if dims == ("span",) and len(values) == 1:
            dims, values = (), values[0]
        if "span" in dims:
            raise ScenarioError("As a target, 'share_between' needs one span of ages.\nKeep one under 'between'.")
        labels = [results.coordinates[dim].values.tolist() for dim in dims]
        for index in _matches(self.name[len(self._variable) :], labels):
            return float(values[index])
        choices = (".".join((self._variable, *each)) for each in islice(product(*labels), 5000))
        form = ".".join((self._variable, *(dim.upper() for dim in dims)))
        near = self.name if "." in self.name else ""
        raise ScenarioError(f"There is no '{self.name[:80]}'; the form is {form}.\n{offer(near, choices)}")

    def unit_in(self, results: Results) -> str:
        return str(results.variables[self._variable].attrs["units"])

    def wanted(self, unit: str) -> float:
        """The value to reach, in `unit`."""
        given = self._wanted if isinstance(self._wanted, str | Real) else from_value(self._wanted, "target").value
        if isinstance(given, str):
            number, written = parse_quantity(given)
            if written and any(kind in unit for kind in ("time", "volume", "concentration")):
                raise ScenarioError(
                    f"The target '{given[:80]}' cannot be converted, as the scenario does not say which units it is in."
                    "\nGive a bare number, or add 'units' to the scenario."
                )
            given = convert(number, written, unit) if written else number
        if isinstance(given, bool) or not isinstance(given, Real) or not math.isfinite(given):
            raise ScenarioError(f"The target for '{self.name}' must be a number or a quantity.\nWrite it like 0.96.")
        return float(given)


def _matches(text: str, labels: list[list[str]]) -> Iterator[tuple[int, ...]]:
    """Labels may hold dots themselves, so every way of cutting the text is tried."""
    if not labels:
        if not text:
            yield ()
        return
    for index, label in enumerate(labels[0]):
        if text.startswith(f".{label}"):
            yield from ((index, *rest) for rest in _matches(text[len(label) + 1 :], labels[1:]))


def _moments(case: Case, options: RtdOptions) -> Results:
    with np.errstate(all="ignore"):
        simulation = Simulation(case, Plant(case.layout))
        simulation.require_flow("rtd", options.origin)
        weights = simulation.outflow(options.inlet, options.outlet, options.origin)
        for name, number in moment_values(*simulation.ages(options.inlet).of_mixture(weights)).items():
            simulation.results.add(name, (), number, **attributes(name, case.units))
    return simulation.results
