"""Loading a scenario, which is then read and checked, and takes parameter values cheaply."""

import math
import os
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any, SupportsFloat

from simrtd._errors import DataError, Origin, ScenarioError, gathered_warnings, offer, quoted
from simrtd._files.paths import expanded, stored_path
from simrtd._files.text import read_text
from simrtd._limits import MAX_FILE_BYTES
from simrtd._model.case import Case
from simrtd._scenario.binder import Binder
from simrtd._scenario.input_files import InputFiles
from simrtd._scenario.readers.sweep import read_sweep
from simrtd._scenario.scope import Scope, as_difference
from simrtd._scenario.yaml.from_python import from_mapping, from_value
from simrtd._scenario.yaml.from_text import parse_yaml
from simrtd._scenario.yaml.nodes import Node
from simrtd._units.dimensions import Dimension
from simrtd._units.quantities import Quantity

# A number, a pint quantity, or text such as "25 m^3".
NumberOrQuantity = SupportsFloat | str
GivenParameters = Mapping[str, NumberOrQuantity]


class Scenario:
    """A checked scenario, as `simrtd.load` returns it. It can be pickled, with the blocks and tables that it uses.

    `text` is its YAML, `name` its file's stem, `path` its file or None, `files` all the files that it is made from,
    and `sweep` the values under `sweep:` by parameter, or None.
    """

    def __init__(self, root: Node, text: str, path: Path | None, folder: Path, files: InputFiles) -> None:
        self._made_from = root, text, path, folder, files
        self._origin = Origin(root.source.label)
        self._binder = binder = Binder(root, text, files, folder)
        self.text, self.path = text, path
        self.name = Path(root.source.label).stem if path else "scenario"
        self.files = (path, *files.paths) if path else files.paths
        self.parameter_names = tuple(binder.parameters.nodes)
        self.sweep = read_sweep(
            binder.section("sweep"), Scope(binder.units, binder.parameters.defaults), self._quantity
        )

    def bind(self, parameters: Mapping[str, Any] | None = None) -> Case:
        """The scenario with some parameters replaced by numbers, quantities or arithmetic."""
        known = self._binder.parameters
        if parameters is None:
            return self._binder.bind(known.given({}))
        if not isinstance(parameters, dict | Mapping):
            raise self._origin.error("parameters must be given as a mapping.", "Write them like {'k': 2}.")
        # Plain floats, as a sweep gives them, need no reading.
        numbers = {
            name: Quantity(float(value))
            for name, value in parameters.items()
            if isinstance(value, float) and math.isfinite(value) and name in known.nodes
        }
        if len(numbers) == len(parameters):
            return self._binder.bind(known.given(numbers))
        nodes = {self.parameter_name(name): self._node(name, value) for name, value in parameters.items()}
        values = known.rewritten(nodes)
        for name, node in nodes.items():
            # A new order calls for a rate constant of a new dimension.
            if len(nodes) == 1 or not self._binder.is_kinetic(name):
                self._check_like_default(name, values.quantities[name], node)
        return self._binder.bind(values)

    def accepts(self, parameters: Mapping[str, Any]) -> bool:
        """Whether the scenario passes its checks with these values."""
        with gathered_warnings(repeat=False):
            try:
                self.bind(parameters)
            except ScenarioError:
                return False
        return True

    def parameter_name(self, written: Any) -> str:
        """As the scenario spells it. An unknown one is an error that offers the nearest."""
        name = unicodedata.normalize("NFC", str(written))
        if name not in self.parameter_names:
            remedy = offer(name, self.parameter_names) if self.parameter_names else "Name it under 'parameters' first."
            raise self._origin.error(f"there is no parameter {quoted(name)}.", remedy)
        return name

    def number(self, parameter_name: str, value: Any) -> float:
        """A number, a quantity or arithmetic as a value of this parameter, in the scenario's units."""
        name = self.parameter_name(parameter_name)
        return self._quantity(name, self._node(name, value)).value

    def difference(self, parameter_name: str, value: Any, what: str) -> float:
        """Like `number`, for a difference between two values of the parameter: 2 degC is 2 K, not 275 K."""
        name = self.parameter_name(parameter_name)
        node = self._node(name, value)
        return as_difference(self._quantity(name, node), node, what)

    def unit_of(self, parameter_name: str) -> str:
        """Empty for a parameter that is written as a bare number."""
        known = self._binder.parameters
        default = known.defaults[parameter_name]
        if default.firm_dimension is None:
            return ""
        return "J/mol" if parameter_name in known.per_mol else self._binder.units.describe(default.firm_dimension)

    def variable_dimensions(self) -> Mapping[str, Dimension | None]:
        """None for a variable whose bare numbers leave it open."""
        return self._binder.variable_dimensions()

    def __reduce__(self) -> tuple[Any, ...]:
        return Scenario, self._made_from

    def __repr__(self) -> str:
        return f"<Scenario {self.name!r}, parameters: {', '.join(self.parameter_names) or 'none'}>"

    def _quantity(self, name: str, node: Node) -> Quantity:
        known = self._binder.parameters
        quantity = known.value_of(name, node)
        if quantity.dimension is not None:
            self._check_like_default(name, quantity, node)
            # The dimension is lost in a bare number, so try it now, on a value that is known to be in range.
            with gathered_warnings(repeat=False):
                try:
                    self._binder.bind(known.given({name: quantity._replace(value=known.defaults[name].value)}))
                except ScenarioError as error:
                    raise node.error(f"{quoted(node.text)} does not suit the parameter '{name}'.", str(error)) from None
        return quantity

    def _check_like_default(self, name: str, quantity: Quantity, node: Node) -> None:
        if dimension := self._binder.parameters.defaults[name].firm_dimension:
            Scope(self._binder.units, {}).check_dimension(quantity, node, f"parameter '{name}'", dimension)

    def _node(self, name: str, value: Any) -> Node:
        try:
            return from_value(value, self._origin.file)
        except ScenarioError:
            raise self._origin.error(
                f"parameter '{name}' cannot take this value of type {type(value).__name__}.",
                "Give a number, or a quantity or arithmetic as text.",
            ) from None


# A file, a mapping with the same keys, or what `load` returns.
ScenarioSource = str | os.PathLike[str] | Mapping[str, Any] | Scenario


def load(source: ScenarioSource) -> Scenario:
    """Read and check a scenario once, so that it can be run many times without being read again.

    Parameters
    ----------
    source
        The path of a YAML file, or a mapping with the same keys. Paths in a file are relative to that file, and those
        in a mapping to the current directory. A scenario that is already loaded is returned as it is.

    Returns
    -------
    Scenario
        What every function that takes a scenario accepts. It can be pickled, with the blocks, kinetics and tables
        that it uses. Its `parameter_names` are those that a run may change.

    Raises
    ------
    ScenarioError
        If the file cannot be read, or has a mistake. The message gives the file, the line and a remedy.

    Examples
    --------
    >>> import simrtd
    >>> scenario = simrtd.load({
    ...     "parameters": {"V": 10},
    ...     "feeds": {"feed": {"flow": 2}},
    ...     "compartments": {"tank": {"type": "cstr", "volume": "V"}},
    ...     "flows": ["feed -> tank -> outlet"],
    ... })
    >>> scenario.parameter_names
    ('V',)
    >>> float(simrtd.run(scenario, {"V": 30}).space_time)
    15.0
    """
    if isinstance(source, Scenario):
        return source
    if isinstance(source, Mapping):
        return Scenario(*from_mapping(source, "scenario"), None, Path.cwd(), InputFiles())
    if not isinstance(source, str | os.PathLike):
        raise ScenarioError(
            f"A scenario is a path, a mapping or what simrtd.load returns, not {type(source).__name__}."
        )
    label = os.fsdecode(source)
    if "\n" in label:
        raise ScenarioError("This is a scenario's text, not its path.\nSave it to a file, or give a mapping.")
    path = stored_path(expanded(label))
    try:
        text = read_text(path, MAX_FILE_BYTES)
    except DataError as error:
        raise ScenarioError(str(error)) from None
    path = path.resolve()
    return Scenario(parse_yaml(text, label), text, path, path.parent, InputFiles())
