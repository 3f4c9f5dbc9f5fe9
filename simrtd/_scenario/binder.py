"""From a scenario's nodes and a set of parameter values to a Case."""

from collections.abc import Mapping
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

from simrtd._errors import gathered_warnings, listed, warn
from simrtd._limits import MAX_SPECIES
from simrtd._model.case import Case, Layout, Reaction, SolverOptions
from simrtd._ranges import POSITIVE
from simrtd._scenario import schema
from simrtd._scenario.checks.species import check_immobile, check_species, held_back
from simrtd._scenario.input_files import InputFiles
from simrtd._scenario.memo import Memo
from simrtd._scenario.parameters import Parameters, ParameterValues
from simrtd._scenario.readers.blocks import check_format
from simrtd._scenario.readers.context import Context
from simrtd._scenario.readers.includes import WrittenKinetics
from simrtd._scenario.readers.layout import LayoutReader, WrittenLayout
from simrtd._scenario.readers.rate_laws import RateNames
from simrtd._scenario.readers.reactions import Places, ReactionReader
from simrtd._scenario.readers.studies import read_solver, read_study, written_studies
from simrtd._scenario.readers.units import read_units
from simrtd._scenario.readers.variables import check_variable_names
from simrtd._scenario.scope import Scope
from simrtd._scenario.yaml.nodes import Node, section
from simrtd._units.dimensions import HEAT_CAPACITY, Dimension
from simrtd._units.quantities import Quantity

# Layouts are kept for reuse up to about this many compartments and flows in all.
_KEPT_LAYOUT_SIZE = 50_000


class _Settings(NamedTuple):
    heat_capacity: float | None
    solver: SolverOptions
    studies: dict[str, Any]


class Binder:
    """Building one checks the whole scenario, with its parameters at their defaults."""

    def __init__(self, root: Node, text: str, files: InputFiles, folder: Path) -> None:
        self._text, self._files, self._folder = text, files, folder
        self._origin = root.origin._replace(line=0, text="")
        if isinstance(root.value, str):
            remedy = "'simrtd examples' lists some to start from. For a tracer test's table, use 'analyze' or 'fit'."
            raise root.error("this is not a scenario, which has lines such as 'compartments:'.", remedy)
        self._sections = root.fields("a scenario", schema.SCENARIO)
        if not self._sections:
            raise self._origin.error("the scenario is empty.", "'simrtd examples' lists some to start from.")
        check_format(self._sections)
        self._title = self.section("title").prose("'title'")
        self._description = self.section("description").prose("'description'")
        self.units = read_units(self.section("units"))
        self._has_heat = "heat_capacity" in self._sections
        kinetics = WrittenKinetics(self._sections, self.units, files, folder)
        self._readers = [ReactionReader(*written, self._has_heat) for written in kinetics.reactions]
        energies = [node for reader in self._readers for node in reader.activation_energies()]
        self.parameters = Parameters(kinetics.parameters, self.units, energies)
        self._check_enthalpies()
        self._variables = self.section("variables").entries("'variables'")
        check_variable_names(self._variables, kinetics.parameters)
        self._layout_reader = LayoutReader(root)
        self._written_studies = written_studies(self.section("studies"))
        self._memo = Memo()
        with gathered_warnings(repeat=False):
            self._species, self._warnings = self._settle_names(kinetics)
            self.bind(self.parameters.given({}))

    def section(self, key: str) -> Node:
        return section(self._sections, key)

    def is_kinetic(self, parameter: str) -> bool:
        return parameter in self._memo.parameters_of("reactions")

    def variable_dimensions(self) -> Mapping[str, Dimension | None]:
        with gathered_warnings(repeat=False):
            return self._layout(self._context(self.parameters.defaults)).checker.dimensions

    def bind(self, values: ParameterValues) -> Case:
        context = self._context(values.quantities)
        written = self._layout(context)
        reactions, local_reactions = self._reactions(written, context, values)
        heat_capacity, solver, studies = self._settings(written, context)
        for message in self._warnings:
            warn(message)
        return Case(
            written.layout,
            self._species,
            reactions,
            heat_capacity,
            solver,
            dict(studies) or None,
            self.units,
            {name: quantity.value for name, quantity in values.quantities.items()},
            self._title,
            self._description,
            self._text,
            self._origin,
            local_reactions,
        )

    def _context(self, quantities: dict[str, Quantity]) -> Context:
        scope = Scope(self.units, quantities, self._variables)
        return Context(scope, self._files, self._folder, self._has_heat, self.parameters, self._memo, [])

    def _layout(self, context: Context) -> WrittenLayout:
        written = context.cached("layout", partial(self._layout_reader.read, context))
        size = len(written.layout.compartments) + len(written.layout.flows)
        if size * self._memo.capacity > _KEPT_LAYOUT_SIZE:
            self._memo.capacity = _KEPT_LAYOUT_SIZE // size + 1
        return written

    def _settings(self, written: WrittenLayout, context: Context) -> _Settings:
        """Afterwards `context` holds the formulas of the studies alone."""
        context.formulas.clear()
        outlets = written.layout.outlets
        settings = context.cached("settings", partial(self._read_settings, context, outlets), outlets)
        for formula in context.formulas:
            written.checker.check(formula)
        return settings

    def _reactions(
        self, written: WrittenLayout, context: Context, values: ParameterValues
    ) -> tuple[tuple[Reaction, ...], dict[str, tuple[Reaction, ...]]]:
        """At the scenario's parameters, and at those of each compartment that has its own."""
        layout, scope, dimensions = written.layout, context.scope, written.checker.dimensions
        places = tuple([reader.places(layout, context) for reader in self._readers])
        read = partial(self._read_reactions, scope, places, dimensions)
        reactions = context.cached("reactions", read, (places, *dimensions.values()))
        if layout.immobile:
            check_immobile(layout, reactions)
        if not written.local_parameters:
            return reactions, {}
        return reactions, self._local_reactions(written, values, reactions)

    def _read_reactions(
        self, scope: Scope, places: tuple[Places, ...], variables: Mapping[str, Dimension | None]
    ) -> tuple[Reaction, ...]:
        return tuple(
            [reader.bind(scope, where, variables) for reader, where in zip(self._readers, places, strict=True)]
        )

    def _local_reactions(
        self, written: WrittenLayout, values: ParameterValues, reactions: tuple[Reaction, ...]
    ) -> dict[str, tuple[Reaction, ...]]:
        """Compartments with equal values share their reactions, and those that no value touches stay as they are."""
        by_values: dict[tuple[tuple[str, Quantity], ...], tuple[Reaction, ...]] = {}
        local_reactions, dimensions = {}, written.checker.dimensions
        for name, own in written.local_parameters.items():
            key = tuple(own.items())
            if key not in by_values:
                scope = Scope(self.units, values.with_local(own), self._variables)
                changed = {each for each, quantity in scope.quantities.items() if quantity != values.quantities[each]}
                by_values[key] = tuple(
                    reader.bind(scope, reaction.places, dimensions) if changed & reader.parameters else reaction
                    for reader, reaction in zip(self._readers, reactions, strict=True)
                )
            local_reactions[name] = by_values[key]
        self._warn_of_idle_parameters(written)
        return local_reactions

    def _warn_of_idle_parameters(self, written: WrittenLayout) -> None:
        kinetic = set().union(*(reader.parameters for reader in self._readers))
        for key in dict.fromkeys(chain(*written.local_parameters.values())):
            if kinetic.isdisjoint([key, *self.parameters.following([key])]):
                owners = [name for name, values in written.local_parameters.items() if key in values]
                warn(
                    f"The value of '{key}' in {listed(owners, 3)} has no effect: a compartment's parameters hold "
                    "for its reactions alone, and none uses this one."
                )

    def _read_settings(self, context: Context, outlets: tuple[str, ...]) -> _Settings:
        node, scope = self._sections.get("heat_capacity"), context.scope
        heat_capacity = None if node is None else scope.number(node, "'heat_capacity'", HEAT_CAPACITY, POSITIVE)
        feeds = self.section("feeds").entries("'feeds'")
        studies = {
            name: context.cached(("study", name), partial(read_study, name, node, context, feeds, outlets), outlets)
            for name, node in self._written_studies.items()
        }
        return _Settings(heat_capacity, read_solver(self.section("solver"), scope), studies)

    def _settle_names(self, kinetics: WrittenKinetics) -> tuple[tuple[str, ...], list[str]]:
        """Find the species, and check all that names one. Gives them, and warnings of those that are never there."""
        defaults = self.parameters.defaults
        context = self._context(defaults)
        written = self._layout(context)
        studies = self._settings(written, context).studies
        supplied = self._supplied_species(written.layout, studies)
        species = self._name_species(kinetics, supplied)
        rtd = studies.get("rtd")
        # A tracer needs no concentration.
        if rtd and rtd.species not in species and any(name == rtd.species for name, _, _ in held_back(written.layout)):
            species = (*species, rtd.species)
        check_species(written.layout, species, self.section("immobile").origin, rtd)
        written.checker.check_species(species, context.formulas)
        names = RateNames(species, defaults, written.layout.variables, kinetics.terms)
        for reader in self._readers:
            reader.settle_names(names)
        present = set(chain(*supplied.values(), *(reader.made(context.scope) for reader in self._readers)))
        return species, [message for reader in self._readers for message in reader.missing_reactants(present)]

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

    def _name_species(self, kinetics: WrittenKinetics, supplied: dict[str, list[str]]) -> tuple[str, ...]:
        """Those under `species`, then the others as they are first named."""
        reacting = [name for reader in self._readers for name in reader.species]
        named = supplied | {"reactions": reacting, "include": reacting}
        species = kinetics.species | dict.fromkeys(name for key in self._sections for name in named.get(key, ()))
        if len(species) > MAX_SPECIES:
            origin = self._sections["species"].origin if "species" in self._sections else self._origin
            raise origin.error(f"there are more than the limit of {MAX_SPECIES:,} species.", "Lump some together.")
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
