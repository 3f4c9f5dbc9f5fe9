"""A scenario's parameters, species, terms and reactions, with those of the files under `include`."""

import os
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import NamedTuple

from simrtd._errors import listed, offer, quoted
from simrtd._files.paths import stored_path
from simrtd._files.text import read_text
from simrtd._limits import MAX_FILE_BYTES, MAX_INCLUDES
from simrtd._scenario import schema
from simrtd._scenario.input_files import InputFiles, blamed_on, circle_of_files, is_path
from simrtd._scenario.readers.blocks import check_format
from simrtd._scenario.readers.units import read_units
from simrtd._scenario.yaml.from_text import parse_yaml
from simrtd._scenario.yaml.nodes import Node, section
from simrtd._shipped_files import shipped
from simrtd._units.units import Units


class WrittenReaction(NamedTuple):
    """`confinements` are the lists under `in` of the includes that brought it."""

    node: Node
    confinements: tuple[Node, ...]


class _Inclusion(NamedTuple):
    node: Node
    places: frozenset[str] | None


class WrittenKinetics:
    """Included species and parameters come after the scenario's own, and included reactions before."""

    def __init__(self, sections: Mapping[str, Node], units: Units, files: InputFiles, folder: Path) -> None:
        self._units, self._files = units, files
        self._inclusions: dict[Path, list[_Inclusion]] = {}
        self._count = 0
        self.parameters: dict[str, Node] = {}
        self.species: dict[str, None] = {}
        self.terms: dict[str, Node] = {}
        self.reactions: list[WrittenReaction] = []
        self._add(sections, folder, (), (), frozenset())

    def _add(
        self,
        fields: Mapping[str, Node],
        folder: Path,
        outer_files: tuple[Path, ...],
        confinements: tuple[Node, ...],
        overridden: frozenset[str],
    ) -> None:
        """`overridden` are the parameters that the files around this one set, and so win."""
        parameters = section(fields, "parameters").entries("'parameters'")
        for name, node in parameters.items():
            if name not in overridden:
                _add_once(self.parameters, name, node, "parameter", "Give it a value in the scenario, which then wins.")
                if node.value is None and outer_files:
                    raise node.error(f"the parameter '{name}' has no value.", "Give it one in the scenario.")
        for name, node in section(fields, "terms").entries("'terms'").items():
            _add_once(self.terms, name, node, "term", "Rename one of them.")
        self.species |= _listed_species(section(fields, "species"))
        includes = section(fields, "include")
        for node in includes.one_or_more("'include'") if includes.value else ():
            self._include(node, folder, outer_files, confinements, overridden.union(parameters))
        reactions = section(fields, "reactions").items("'reactions'")
        self.reactions += [WrittenReaction(node, confinements) for node in reactions]

    def _include(
        self,
        node: Node,
        folder: Path,
        outer_files: tuple[Path, ...],
        confinements: tuple[Node, ...],
        overridden: frozenset[str],
    ) -> None:
        entry = node.fields("an include", schema.INCLUDE) if isinstance(node.value, dict) else {"file": node}
        written = entry["file"].name("a file to include")
        path = self._locate(entry["file"], written, folder)
        if path in outer_files:
            raise node.error(
                f"'{written}' includes itself: {circle_of_files(path, outer_files)}.", "Remove this entry."
            )
        self._count += 1
        if self._count > MAX_INCLUDES:
            raise node.error(f"there are more than the limit of {MAX_INCLUDES} includes.", "Join some of the files.")
        if "in" in entry:
            confinements = (*confinements, entry["in"])
        with blamed_on(node):
            root = self._files.once(("kinetics", path), lambda: parse_yaml(read_text(path, MAX_FILE_BYTES), written))
        if root.value is None:
            raise node.error(f"'{written}' is empty.", "Give it 'parameters', 'species', 'terms' or 'reactions'.")
        if isinstance(root.value, dict) and "compartments" in root.value:
            raise node.error(
                f"'{written}' has compartments, so it is a scenario or a block, and cannot be included.",
                "An included file holds only 'parameters', 'species', 'terms' and 'reactions'.",
            )
        fields = root.fields("an included file", schema.KINETICS)
        check_format(fields)
        if "units" in fields and not self._units.agree_with(read_units(fields["units"])):
            raise fields["units"].error(
                "the units of this included file are not those of the scenario.",
                "Remove this line and write each parameter with its unit, or use the same units in both.",
            )
        if section(fields, "reactions").value:
            self._check_not_doubled(path, written, node, confinements)
        self._add(fields, path.parent, (*outer_files, path), confinements, overridden)

    def _locate(self, node: Node, written: str, folder: Path) -> Path:
        """A file of the user's comes before shipped kinetics of the same name."""
        stem = written.removesuffix(".yaml")
        if not os.path.isfile(stored_path(folder / written)):
            if stem in _shipped_kinetics_names():
                return shipped("configs") / "kinetics" / f"{stem}.yaml"
            if not is_path(written):
                offered = offer(written, _shipped_kinetics_names())
                raise node.error(
                    f"there is no file {quoted(written)}, and no kinetics of that name come with simrtd.",
                    f"{offered} A file of your own is named by its path, such as kinetics.yaml.",
                )
        return self._files.locate(node, folder, written)

    def _check_not_doubled(self, path: Path, written: str, node: Node, confinements: tuple[Node, ...]) -> None:
        places = frozenset(confinements[-1].names("'in'")) if confinements else None
        for earlier in self._inclusions.setdefault(path, []):
            if places is None or earlier.places is None or places & earlier.places:
                both = f" in {listed(sorted(places & earlier.places))}" if places and earlier.places else ""
                raise node.error(
                    f"'{written}' is also included at {earlier.node.place}, so its reactions would run twice{both}.",
                    "Include it once.",
                )
        self._inclusions[path].append(_Inclusion(node, places))


@cache
def _shipped_kinetics_names() -> tuple[str, ...]:
    return tuple(sorted(path.stem for path in (shipped("configs") / "kinetics").glob("*.yaml")))


def _add_once(known: dict[str, Node], name: str, node: Node, kind: str, remedy: str) -> None:
    """Two files may say the same."""
    earlier = known.setdefault(name, node)
    if earlier is not node and earlier.value != node.value:
        raise node.error(f"the {kind} '{name}' clashes with the one at {earlier.place}.", remedy)


def _listed_species(node: Node) -> dict[str, None]:
    species: dict[str, None] = {}
    for item in node.one_or_more("'species'") if node.value else ():
        name = item.name("a species")
        if name in species:
            raise item.error(f"the species '{name}' is listed twice.", "Remove one.")
        species[name] = None
    return species
