"""Takes the numbers and signals out of a case, and leaves operands in their place."""

from collections.abc import Iterable, Sequence

from simrtd._model.case import Compartment, Layout
from simrtd._model.chemistry import TEMPERATURE
from simrtd._model.signals import Signal, Sine
from simrtd._model.variables import Formula, Meaning, Reading, Reference, Time, Varying
from simrtd._system.formulation.form import Operand

# Stands for the temperature of a compartment that has none, and where no rate asks for one.
_ANY_TEMPERATURE = 1.0


def fixed_temperature(compartment: Compartment) -> float | Varying:
    return compartment.temperature_programme or compartment.temperature or _ANY_TEMPERATURE


class Slots:
    """`channel` gives the number of each channel by its name."""

    def __init__(self, layout: Layout, channels: tuple[str, ...]) -> None:
        self._layout = layout
        self.channel = {name: index for index, name in enumerate(channels)}
        self.numbers: list[float] = []
        self.signals: list[Signal] = []
        self.periods: list[Operand | None] = []
        self._known: dict[Varying, Operand] = {}

    def copy(self) -> "Slots":
        """To go on from here in more than one way."""
        other = Slots(self._layout, ())
        other.channel, other._known = self.channel, self._known.copy()
        other.numbers, other.signals, other.periods = self.numbers.copy(), self.signals.copy(), self.periods.copy()
        return other

    def number(self, value: float) -> Operand:
        self.numbers.append(value)
        return "slot", len(self.numbers) - 1

    def block(self, values: Iterable[float]) -> int:
        """The first of the slots that the values go into."""
        first = len(self.numbers)
        self.numbers += values
        return first

    def value(self, value: float | Varying) -> Operand:
        if isinstance(value, float | int):
            return self.number(value)
        if isinstance(value, Signal) and not value.varies:
            return self.number(value.long_run)
        if value not in self._known:
            self._known[value] = self._formula(value) if isinstance(value, Formula) else self._signal(value)
        return self._known[value]

    def by_site(self, values: Sequence[float | Varying]) -> Operand:
        """One value for each site."""
        plain = [each.long_run if isinstance(each, Signal) and not each.varies else each for each in values]
        if len(set(plain)) == 1:
            return self.value(plain[0])
        numbers = [each for each in plain if isinstance(each, float | int)]
        if len(numbers) == len(plain):
            return "by_site", self.block(numbers)
        return "per_site", tuple(map(self.value, plain))

    def meaning(self, meaning: Meaning) -> Operand:
        match meaning:
            case Reference():
                return "variable", meaning.variable
            case Time():
                return ("time",)
            case Reading():
                return self._reading(meaning)
        return self.number(meaning)

    def _signal(self, signal: Signal) -> Operand:
        self.periods.append(self.number(signal.period) if isinstance(signal, Sine) else None)
        self.signals.append(signal)
        return "signal", len(self.signals) - 1

    def _formula(self, formula: Formula) -> Operand:
        bindings = tuple((name, self.meaning(formula.meanings[name])) for name in sorted(formula.meanings))
        return "formula", formula.expression.tree, bindings, formula.origin

    def _reading(self, reading: Reading) -> Operand:
        location, quantity = reading.location, reading.quantity
        if quantity in self.channel:
            return "reading", location, self.channel[quantity]
        if quantity != "T":
            return "reading", location, quantity
        if TEMPERATURE in self.channel:
            return "reading", location, self.channel[TEMPERATURE]
        by_name = {each.name: each for each in self._layout.compartments}
        compartment = by_name.get(location) or by_name[location.rpartition(".")[0]]
        return self.value(fixed_temperature(compartment))
