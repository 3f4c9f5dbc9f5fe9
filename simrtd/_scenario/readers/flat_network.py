"""The compartments, flows, transfers and variables of a scenario and all its blocks, under their flattened names."""

import dataclasses
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from itertools import product
from operator import attrgetter
from typing import NamedTuple

from simrtd._errors import Origin, ScenarioError
from simrtd._limits import MAX_CELLS, MAX_FLOWS
from simrtd._model.case import Compartment, Flow, Transfer
from simrtd._model.compartments.types import COMPARTMENT_TYPES
from simrtd._scenario.readers.compartments import (
    holds_fluid,
    is_tank_number,
    tanks_in,
)
from simrtd._scenario.readers.context import Context
from simrtd._scenario.readers.flows import ARROW
from simrtd._scenario.readers.variables import Definition, check_variable_count
from simrtd._units.quantities import Quantity

# Quicker than dataclasses.replace, which counts for a long row of copies.
_ALL_BUT_THE_NAME = attrgetter(*[each.name for each in dataclasses.fields(Compartment)[1:]])


class NetworkSize(NamedTuple):
    """How much a network held at some point. What was added since then begins at these positions."""

    compartments: int
    flows: int
    cells: int
    variables_and_transfers: int


class FlatNetwork:
    """`entrances` gives, for every name in use, the node at which flows enter it.

    `local_parameters` holds the values that a compartment's reactions take in place of the scenario's.
    `has_level` says whether any tank fills and empties.
    """

    def __init__(self) -> None:
        self.compartments: list[Compartment] = []
        self.flows: list[Flow] = []
        self.transfers: list[Transfer] = []
        self.variables: dict[str, Definition] = {}
        self.local_parameters: dict[str, Mapping[str, Quantity]] = {}
        self.entrances: dict[str, str] = {}
        self.has_level = False
        self._cells = 0

    def claim(self, name: str, origin: Origin) -> None:
        if name in self.entrances:
            remedy = "Rename one of them."
            if name == "outlet":
                remedy = "The outlet is called 'outlet' unless 'outlets' says otherwise; rename this one."
            raise origin.error(f"the name '{name}' is used twice.", remedy)
        if (">" in name or "→" in name) and ARROW.search(name):
            raise origin.error(f"the name '{name}' holds an arrow.", "Rename it; chains belong under 'flows'.")
        self.entrances[name] = name

    def add(self, compartment: Compartment) -> None:
        self.claim(compartment.name, compartment.origin)
        self.compartments.append(compartment)
        self.has_level |= COMPARTMENT_TYPES[compartment.type].has_level
        self._cells += tanks_in(compartment) or 1
        if self._cells > MAX_CELLS:
            raise too_large(compartment.origin)

    def add_local_parameters(self, values: Mapping[str, Quantity], start: int) -> None:
        """To the compartments from `start` on. A value that one of them has already wins."""
        for compartment in self.compartments[start:]:
            if values and holds_fluid(compartment):
                self.local_parameters[compartment.name] = {**values, **self.local_parameters.get(compartment.name, {})}

    def add_variable(self, name: str, definition: Definition) -> None:
        if name in self.variables:
            raise definition.origin.error(f"there are two variables called '{name}'.", "Rename one of them.")
        self.variables[name] = definition
        check_variable_count(len(self.variables), definition.origin)

    def add_copies(self, names: list[str], before: NetworkSize, context: Context) -> None:
        """What was added since `before` is the first of `names`. Copying it is much quicker than reading it again."""
        first, others = names[0], names[1:]
        compartments = tuple(self.compartments[before.compartments :])
        flows = tuple(self.flows[before.flows :])
        copied = partial(_copied_compartments, compartments, len(first), others)
        copies = context.cached(("copied compartments", first), copied, (compartments, len(names)))
        originals = [each.name for each in compartments]
        for (prefix, original), copy in zip(product(others, originals), copies, strict=True):
            self.add(copy)
            self.entrances[copy.name] = prefix + self.entrances[original][len(first) :]
            if original in self.local_parameters:
                self.local_parameters[copy.name] = self.local_parameters[original]
        copied_flows = partial(_copied_flows, flows, len(first), others)
        self.flows += context.cached(("copied flows", first), copied_flows, (flows, len(names)))

    def size(self) -> NetworkSize:
        others = len(self.variables) + len(self.transfers)
        return NetworkSize(len(self.compartments), len(self.flows), self._cells, others)

    def check_tank_names(self) -> None:
        """Tanks inside a cascade are locations too."""
        cascades = {each.name: each for each in self.compartments if each.shape and tanks_in(each)}
        if not cascades:
            return
        for name in self.entrances:
            stem, _, number = name.rpartition(".")
            if stem in cascades and is_tank_number(number, cascades[stem]):
                cause = f"the name '{name}' is also that of a tank in '{stem}'."
                raise cascades[stem].origin.error(cause, "Rename one of them.")


def _copied_compartments(originals: tuple[Compartment, ...], cut: int, prefixes: list[str]) -> list[Compartment]:
    return [
        Compartment(prefix + each.name[cut:], *_ALL_BUT_THE_NAME(each)) for prefix in prefixes for each in originals
    ]


def _copied_flows(originals: tuple[Flow, ...], cut: int, prefixes: list[str]) -> list[Flow]:
    return [
        replace(
            flow,
            source=prefix + flow.source[cut:],
            target=prefix + flow.target[cut:],
            reference=flow.reference and prefix + flow.reference[cut:],
        )
        for prefix in prefixes
        for flow in originals
    ]


def too_large(origin: Origin) -> ScenarioError:
    return origin.error(
        f"the network passes the limits of {MAX_CELLS:,} cells and {MAX_FLOWS:,} flows.",
        "Use fewer tanks or copies; a long row of tanks is close to a 'dispersion' or a 'pfr'.",
    )
