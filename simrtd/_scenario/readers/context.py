"""Where a value stands: in the scenario or in one use of a block, and so what its names and paths mean."""

import re
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from simrtd._arithmetic.expressions import Expression
from simrtd._arithmetic.syntax import parse_tree
from simrtd._errors import Origin, ScenarioError, ValueTextError, offer, quoted
from simrtd._model.signals import Signal
from simrtd._model.variables import Formula, Meaning, Reference, Time, Varying
from simrtd._ranges import ANY, NOT_NEGATIVE, Range
from simrtd._scenario.input_files import InputFiles
from simrtd._scenario.memo import Memo, Part
from simrtd._scenario.parameters import Parameters
from simrtd._scenario.readers.signals import SignalReader
from simrtd._scenario.scope import Scope, UnknownNameError, as_quantity, interpret
from simrtd._scenario.yaml.nodes import Node
from simrtd._units.dimensions import Dimension
from simrtd._units.quantities import Quantity

_LAST_COMPARISON = re.compile(r"(.*(?:[<>]=?|[≤≥]))([^<>=≤≥]*)", re.DOTALL)


class WrittenFormula(NamedTuple):
    """A formula whose dotted names and dimension can be checked only when the whole plant has been read.

    `meanings` is the formula's own, and still lacks the dotted names. It must have the dimension `wanted`, if any.
    """

    formula: Formula
    meanings: dict[str, Meaning]
    parameters: dict[str, Quantity]
    block: str
    node: Node
    what: str
    wanted: Dimension | None

    def error(self, cause: str, remedy: str) -> ScenarioError:
        return self.formula.origin.error(f"in {self.what}, {cause}", remedy)


class WrittenValue(NamedTuple):
    """A value that may have any dimension. `dimension` is None for bare numbers, and for a formula."""

    value: Varying
    dimension: Dimension | None
    node: Node
    what: str


@dataclass(slots=True)
class Context:
    """`parameters` are the scenario's own. `formulas` gathers those that are read, here and in blocks.

    `block` is the flattened name of the block, and `block_files` are the files of it and of those around it.
    `origin` stands in for the lines of a file that is not the user's. `template` is what the block is built from,
    which for a settler differs with its parameters.
    """

    scope: Scope
    files: InputFiles
    folder: Path
    has_heat: bool
    parameters: Parameters
    memo: Memo
    formulas: list[WrittenFormula] = field(default_factory=list)
    block: str = ""
    block_files: tuple[Path, ...] = ()
    origin: Origin | None = None
    template: Hashable = None

    @property
    def prefix(self) -> str:
        return f"{self.block}." if self.block else ""

    def cached(self, label: Hashable, read: Callable[[], Part], inputs: Hashable = None) -> Part:
        """What `read` gives, or gave before with the same `inputs` and the same values of its parameters."""
        return self.memo.get(label, self.scope, self.formulas, read, (self.template, inputs))

    def default_of(self, name: str, node: Node) -> Quantity:
        """Of a parameter to which a compartment gives a value of its own."""
        defaults = self.parameters.defaults
        if name not in defaults:
            offered = f"{offer(name, defaults)} " if defaults else ""
            remedy = f"{offered}A compartment can only change a value that the scenario has under 'parameters'."
            raise node.error(f"{quoted(name)} is not a parameter of the scenario.", remedy)
        return defaults[name]

    def varies(self, node: Node, what: str) -> bool:
        """Whether a value is written as a signal, or as arithmetic that changes in time."""
        return isinstance(node.value, dict) or self._changing_arithmetic(node, what) is not None

    def varying(self, node: Node, what: str, dimension: Dimension, within: Range = NOT_NEGATIVE) -> Varying:
        """A number, a signal or a formula. Only the first two can be held to a range before they are simulated."""
        return self.written(node, what, dimension, within).value

    def written(self, node: Node, what: str, dimension: Dimension | None = None, within: Range = ANY) -> WrittenValue:
        if expression := self._changing_arithmetic(node, what):
            return WrittenValue(self._formula(expression, node, what, dimension, {}), None, node, what)
        reader = SignalReader(node, what, dimension, within, self.scope, self.files, self.folder)
        signal = reader.read()
        return WrittenValue(signal, reader.dimension, node, what)

    def condition(self, node: Node, what: str) -> Formula:
        """A comparison. Its right side may be a quantity, as in tank.T > 80 degC."""
        if not isinstance(node.value, str):
            raise node.mistaken(what, "a comparison such as tank.A < 0.01")
        sides = _LAST_COMPARISON.fullmatch(node.text)
        quantities = {}
        try:
            if sides and as_quantity(limit := sides[2].strip()):
                quantities[limit] = self.scope.quantity(node.with_value(limit), what)
                sign, left, _ = parse_tree(f"{sides[1]} 0", is_comparison=True)
                tree = (sign, left, ("name", limit))
            else:
                tree = parse_tree(node.text, is_comparison=True)
            expression = Expression(tree, node.text)
            for name in sorted(expression.names - quantities.keys() - self.scope.quantities.keys()):
                if not self.scope.changes_in_time(name):
                    raise UnknownNameError(name, self._names())
        except ValueTextError as error:
            raise _unreadable(error, node, what) from None
        if not any(name not in quantities and self.scope.changes_in_time(name) for name in expression.names):
            raise node.error(f"nothing in {what} changes in time.", "Compare a reading, as in tank.A < 0.01.")
        return self._formula(expression, node, what, None, quantities)

    def _names(self) -> dict[str, None]:
        return dict.fromkeys([*self.scope.quantities, *self.scope.variables, "time"])

    def _changing_arithmetic(self, node: Node, what: str) -> Expression | None:
        if not isinstance(node.value, str) or not node.value.strip() or node.value in self.scope.quantities:
            return None
        try:
            meaning = interpret(node.value, self._names(), dotted=True)
        except ValueTextError as error:
            raise _unreadable(error, node, what) from None
        if isinstance(meaning, Expression) and any(map(self.scope.changes_in_time, meaning.names)):
            return meaning
        return None

    def _formula(
        self, expression: Expression, node: Node, what: str, wanted: Dimension | None, quantities: dict[str, Quantity]
    ) -> Formula:
        scope = self.scope
        used = expression.names & scope.quantities.keys()
        scope.used |= used
        parameters = quantities | {name: scope.quantities[name] for name in sorted(used)}
        meanings: dict[str, Meaning] = {name: quantity.value for name, quantity in parameters.items()}
        for name in sorted(expression.names - parameters.keys()):
            if name in scope.variables:
                meanings[name] = Reference(self.prefix + name)
            elif name == "time":
                meanings[name] = Time()
        formula = Formula(expression, meanings, self.origin or node.origin)
        self.formulas.append(WrittenFormula(formula, meanings, parameters, self.block, node, what, wanted))
        return formula


def _unreadable(error: ValueTextError, node: Node, what: str) -> ScenarioError:
    if not isinstance(error, UnknownNameError):
        return node.unreadable(what, error)
    name, remedy = error.name, error.remedy
    if name == "t":
        remedy = "The time since the start is written 'time'."
    elif not error.is_misspelt:
        remedy += f" Define it under 'parameters' or 'variables', or say where it is read, as in tank.{name}."
    return node.error(f"in {what}, {quoted(name)} is not a parameter or a variable.", remedy)


def constant_value(value: Varying) -> float | None:
    """None for one that changes in time."""
    return value.long_run if isinstance(value, Signal) and not value.varies else None
