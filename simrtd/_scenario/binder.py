"""From a scenario's nodes and a set of parameter values to a Case."""

from collections.abc import Mapping
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

from simrtd._arithmetic.syntax import ValueTextError
from simrtd._errors import gathered_warnings, warn
from simrtd._limits import MAX_SPECIES
from simrtd._model.case import Case, Layout, Reaction, SolverOptions
from simrtd._ranges import POSITIVE
from simrtd._scenario import schema
from simrtd._scenario.input_files import InputFiles
from simrtd._scenario.memo import Memo
from simrtd._scenario.parameters import Parameters
from simrtd._scenario.readers.blocks import check_format
from simrtd._scenario.readers.layout import outlet_names, read_layout
from simrtd._scenario.readers.reactions import ReactionReader
from simrtd._scenario.readers.studies import read_solver, read_study, written_studies
from simrtd._scenario.scope import Scope
from simrtd._scenario.yaml.nodes import Node
from simrtd._units.dimensions import FLOW, HEAT_CAPACITY, TEMPERATURE, TIME, VOLUME
from simrtd._units.quantities import Quantity
from simrtd._units.syntax import parse_unit
from simrtd._units.units import Units

Places = tuple[frozenset[str] | None, ...]
# Layouts are kept for reuse up to about this many compartments and flows in all.
_KEPT_LAYOUT_SIZE = 50_000


class Binder:
    """Building one checks the whole scenario, with its parameters at their defaults."""

    def __init__(self, root: Node, text: str, files: InputFiles, folder: Path) -> None:
        self._root, self._text, self._files, self._folder = root, text, files, folder
        self._origin = root.origin._replace(line=0, text="")
        if isinstance(root.value, str):
            remedy = "'simrtd examples' lists some to start from. For a tracer test's table, use 'analyze' or 'fit'."
            raise root.error("this is not a scenario, which has lines such as 'compartments:'.", remedy)
        self._sections = root.fields("a scenario", schema.SCENARIO)
        if not self._sections:
            raise self._origin.error("the scenario is empty.", "'simrtd examples' lists some to start from.")
        check_format(self._sections)
        self._title, self._description = (self.section(key).prose(f"'{key}'") for key in ("title", "description"))
        self.units = units = _read_units(self.section("units"))
        has_heat = "heat_capacity" in self._sections
        self._readers = [ReactionReader(node, has_heat) for node in self.section("reactions").items("'reactions'")]
        energies = [node for reader in self._readers for node in reader.activation_energies()]
        self.parameters = Parameters(self.section("parameters").entries("'parameters'"), units, energies)
        self._check_enthalpies()

        self._layout = Memo(units, partial(read_layout, root, files=files, folder=folder))
        self._places = Memo(units, self._read_places)
        self._reactions = Memo(units, self._read_reactions)
        self._settings = Memo(units, self._read_settings)
        feeds, outlets = self.section("feeds").entries("'feeds'"), outlet_names(self._sections)
        self._studies = {
            name: Memo(units, partial(read_study, name, node, feeds=feeds, outlets=outlets))
            for name, node in written_studies(self.section("studies")).items()
        }
        with gathered_warnings(repeat=False):
            defaults = self.parameters.defaults
            supplied = self._supplied_species(self._layout_for(defaults), self._studies_for(defaults) or {})
            self._species = self._name_species(supplied)
            present = set(chain(*supplied.values(), *(reader.made for reader in self._readers)))
            self._doubts = [doubt for reader in self._readers for doubt in reader.doubts(present)]
            for reader in self._readers:
                reader.check_names(self._species, defaults)
            self.bind(defaults)

    def section(self, key: str) -> Node:
        return self._sections.get(key) or Node(None, "", 0, self._root.source)

    def is_kinetic(self, parameter: str) -> bool:
        return parameter in self._reactions.names

    def bind(self, quantities: dict[str, Quantity]) -> Case:
        layout = self._layout_for(quantities)
        reactions = self._reactions.get(quantities, self._places.get(quantities, layout))
        heat_capacity, solver = self._settings.get(quantities)
        for doubt in self._doubts:
            warn(doubt)
        values = {name: quantity.value for name, quantity in quantities.items()}
        return Case(
            layout,
            self._species,
            reactions,
            heat_capacity,
            solver,
            self._studies_for(quantities),
            self.units,
            values,
            self._title,
            self._description,
            self._text,
            self._origin,
        )

    def _layout_for(self, quantities: dict[str, Quantity]) -> Layout:
        layout = self._layout.get(quantities)
        size = len(layout.compartments) + len(layout.flows) + 1
        self._layout.capacity = self._places.capacity = min(self._layout.capacity, _KEPT_LAYOUT_SIZE // size + 1)
        return layout

    def _studies_for(self, quantities: dict[str, Quantity]) -> dict[str, Any] | None:
        return {name: memo.get(quantities) for name, memo in self._studies.items()} or None

    def _read_places(self, scope: Scope, layout: Layout) -> Places:
        return tuple(reader.places(layout, scope) for reader in self._readers)

    def _read_reactions(self, scope: Scope, places: Places) -> tuple[Reaction, ...]:
        return tuple([reader.bind(scope, where) for reader, where in zip(self._readers, places, strict=True)])

    def _read_settings(self, scope: Scope) -> tuple[float | None, SolverOptions]:
        node = self._sections.get("heat_capacity")
        heat_capacity = None if node is None else scope.number(node, "'heat_capacity'", HEAT_CAPACITY, POSITIVE)
        return heat_capacity, read_solver(self.section("solver"), scope)

    def _supplied_species(self, layout: Layout, studies: Mapping[str, Any]) -> dict[str, list[str]]:
        """By the section that gives them a concentration or an amount."""
        inherited = self.section("initial").entries("'initial'")
        doses = studies["transient"].additions if "transient" in studies else ()
        return {
            "feeds": [name for feed in layout.feeds for name in feed.concentration],
            "initial": list(inherited),
            "compartments": [name for each in layout.compartments for name in each.initial if name not in inherited],
            "studies": [name for dose in doses for name in dose.amount],
        }

    def _name_species(self, supplied: dict[str, list[str]]) -> tuple[str, ...]:
        """Those under `species`, then the others as they are first named."""
        named = supplied | {"reactions": [name for reader in self._readers for name in reader.species]}
        node = self.section("species")
        species: dict[str, None] = {}
        for item in node.one_or_more("'species'") if node.value else ():
            if item.name("a species") in species:
                raise item.error(f"the species '{item.text}' is listed twice.", "Remove one.")
            species[item.name("a species")] = None
        species |= dict.fromkeys(name for key in self._sections for name in named.get(key, ()))
        if len(species) > MAX_SPECIES:
            raise node.error(f"there are more than the limit of {MAX_SPECIES:,} species.", "Lump some together.")
        return tuple(species)

    def _check_enthalpies(self) -> None:
        """An activation energy is per mol, and an enthalpy per unit of the concentration's amount."""
        if not self.parameters.per_mol or self.units.concentration is None:
            return
        nodes = [reader.fields["enthalpy"] for reader in self._readers if "enthalpy" in reader.fields]
        for name in sorted(self.parameters.behind(nodes, "'enthalpy'") & self.parameters.per_mol):
            node, defaults = self.parameters.nodes[name], self.parameters.defaults
            if Scope(self.units, defaults).quantity(node, f"parameter '{name}'") != defaults[name]:
                raise node.error(
                    f"'{name}' goes into an activation energy, which is per mol, and an enthalpy, which is not here.",
                    "Give each its own parameter.",
                )


def _read_units(node: Node) -> Units:
    fields, names = node.fields("'units'", schema.UNITS), {}
    for key, field in fields.items():
        names[key] = field.name(f"the unit of {key}")
        try:
            dimension = parse_unit(names[key]).dimension
        except ValueTextError as error:
            raise field.error(f"in the unit of {key}, {error.cause}", error.remedy) from None
        if key == "concentration":
            amount_only = (dimension.amount or dimension.mass) and not dimension.volume and sum(dimension) == 1
            fits = not amount_only and not any(map(dimension.matches, (TIME, VOLUME, FLOW, TEMPERATURE)))
        else:
            fits = dimension.matches(TIME if key == "time" else VOLUME)
        if not fits:
            raise field.error(f"'{names[key]}' is not a unit of {key}.", schema.UNITS["properties"][key]["description"])
    return Units(**names)
