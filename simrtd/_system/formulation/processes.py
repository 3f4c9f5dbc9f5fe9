"""Reactions, heating and cooling as the processes of a Form."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property

from simrtd._arithmetic.expressions import parse_expression
from simrtd._errors import Origin
from simrtd._model.case import Case, PowerLaw, RateLaw, Reaction
from simrtd._model.chemistry import HEAT_LEDGER, MASS_LEDGER, TEMPERATURE, changes_by
from simrtd._system.formulation.form import Operand, Power, PowerRate, Process, WrittenRate
from simrtd._system.formulation.slots import Slots, fixed_temperature

Effects = tuple[tuple[int, float], ...]
Sites = tuple[int, ...] | None

# These have expressions of their own, which are cheaper than a power.
_LITERAL_ORDERS = (0, 0.5, 1, 2)
_WARMING = parse_expression("(UA * (coolant - T) + duty) / (heat_capacity * volume)")


def processes_of(case: Case, slots: Slots) -> tuple[Process, ...]:
    builder = _Builder(case, slots)
    for index in range(len(case.reactions)):
        for sites, by_site in builder.variants(index):
            builder.add(index, sites, by_site)
    return (*builder.reactions(), *builder.heating())


def _shape(reaction: Reaction) -> Hashable:
    """Equal for reactions that differ only in the constants of their rates."""
    laws = [
        (*law.orders.items(), bool(law.activation_temperature)) if isinstance(law, PowerLaw) else law.expression.tree
        for law in (reaction.forward, reaction.reverse)
        if law
    ]
    return *changes_by(reaction).items(), reaction.enthalpy, *laws


class _Builder:
    """Rates with the same or opposite effects make one process.

    The two ways of a fast equilibrium then cancel before anything slow is added to them, which keeps its digits.
    """

    def __init__(self, case: Case, slots: Slots) -> None:
        self._case, self._slots, self._channel = case, slots, slots.channel
        self._compartments = case.layout.compartments
        self._rates: dict[tuple[Effects, Sites], tuple[list[PowerRate | WrittenRate], ...]] = {}

    def variants(self, index: int) -> Iterator[tuple[Sites, list[Reaction]]]:
        """The sites at which a reaction has one shape, and the reaction at every site, or once for them all."""
        common, local = self._case.reactions[index], self._case.local_reactions
        if common.places is None and not local:
            yield None, [common]
            return
        by_site = [local[each.name][index] if each.name in local else common for each in self._compartments]
        shapes = {reaction: _shape(reaction) for reaction in set(by_site)}
        sites_of: dict[Hashable, list[int]] = defaultdict(list)
        for site, compartment in enumerate(self._compartments):
            if common.places is None or compartment.name in common.places:
                sites_of[shapes[by_site[site]]].append(site)
        for sites in sites_of.values():
            own, first = set(sites), by_site[sites[0]]
            reactions = [each if at in own else first for at, each in enumerate(by_site)]
            is_everywhere = len(sites) == len(by_site)
            yield None if is_everywhere else tuple(sites), reactions

    def add(self, index: int, sites: Sites, by_site: list[Reaction]) -> None:
        effects = self._effects(by_site[0])
        opposite = tuple([(channel, -change) for channel, change in effects])
        if (opposite, sites) in self._rates:
            backward, forward = self._rates[opposite, sites]
        else:
            forward, backward = self._rates.setdefault((effects, sites), ([], []))
        forward.append(self._rate(2 * index, [each.forward for each in by_site], dict(effects)))
        if reverse := [each.reverse for each in by_site if each.reverse]:
            backward.append(self._rate(2 * index + 1, reverse, dict(opposite)))

    def reactions(self) -> list[Process]:
        return [
            Process(self._operands(effects), sites, tuple(forward), tuple(backward))
            for (effects, sites), (forward, backward) in self._rates.items()
        ]

    def _effects(self, reaction: Reaction) -> Effects:
        effects = {self._channel[name]: change for name, change in changes_by(reaction).items()}
        if MASS_LEDGER in self._channel:
            effects[self._channel[MASS_LEDGER]] = -sum(effects.values())
        if self._case.heat_capacity:
            effects |= self._warming(-reaction.enthalpy / self._case.heat_capacity)
        return tuple(sorted([(channel, change) for channel, change in effects.items() if change]))

    def _warming(self, kelvins: float) -> dict[int, float]:
        changes = {TEMPERATURE: kelvins, HEAT_LEDGER: -kelvins}
        return {self._channel[name]: change for name, change in changes.items() if name in self._channel}

    def _operands(self, effects: Effects) -> tuple[tuple[int, Operand], ...]:
        number = self._slots.number
        return tuple([(at, ("number", change) if abs(change) == 1 else number(change)) for at, change in effects])

    def _rate(
        self, direction: int, laws: Sequence[PowerLaw | RateLaw], effects: dict[int, float]
    ) -> PowerRate | WrittenRate:
        if power_laws := [law for law in laws if isinstance(law, PowerLaw)]:
            return self._power_rate(direction, power_laws, effects)
        return self._written_rate(direction, [law for law in laws if isinstance(law, RateLaw)], effects)

    def _power_rate(self, direction: int, laws: list[PowerLaw], effects: dict[int, float]) -> PowerRate:
        slots, powers = self._slots, []
        for name, order in laws[0].orders.items():
            channel = self._channel[name]
            consumed = effects.get(channel, 0.0) < 0
            if order or consumed:
                operand = ("number", order) if order in _LITERAL_ORDERS else slots.number(order)
                powers.append(Power(channel, operand, order < 1, consumed))
        factor = slots.by_site([law.factor for law in laws])
        if not laws[0].activation_temperature:
            return PowerRate(direction, factor, tuple(powers))
        activation = slots.by_site([law.activation_temperature for law in laws])
        return PowerRate(direction, factor, tuple(powers), activation, self._temperature)

    def _written_rate(self, direction: int, laws: list[RateLaw], effects: dict[int, float]) -> WrittenRate:
        law, bindings, reactants = laws[0], [], []
        for name in sorted(law.expression.names):
            if name in law.constants:
                operand = self._slots.by_site([each.constants[name] for each in laws])
            elif name in law.varying:
                operand = self._slots.meaning(law.varying[name])
            elif name in self._channel:
                operand = ("channel", self._channel[name])
                if effects.get(self._channel[name], 0.0) < 0:
                    reactants.append(self._channel[name])
            else:
                operand = self._temperature
            bindings.append((name, operand))
        origin = self._case.reactions[direction // 2].origin
        return WrittenRate(direction, ("formula", law.expression.tree, tuple(bindings), origin), tuple(reactants))

    @cached_property
    def _temperature(self) -> Operand:
        if TEMPERATURE in self._channel:
            return "channel", self._channel[TEMPERATURE]
        return self._slots.by_site([fixed_temperature(each) for each in self._compartments])

    def heating(self) -> list[Process]:
        """UA and the duty are spread evenly over a compartment."""
        compartments, by_site = self._compartments, self._slots.by_site
        sites = [
            site for site, each in enumerate(compartments) if each.duty or (each.cooling and each.cooling.conductance)
        ]
        if not sites or not self._case.heat_capacity:
            return []
        operands = {
            "UA": by_site([each.cooling.conductance if each.cooling else 0.0 for each in compartments]),
            "coolant": by_site([each.cooling.temperature if each.cooling else 0.0 for each in compartments]),
            "duty": by_site([each.duty or 0.0 for each in compartments]),
            "T": self._temperature,
            "heat_capacity": self._slots.number(self._case.heat_capacity),
            "volume": ("site_volume",),
        }
        rate = WrittenRate(None, ("formula", _WARMING.tree, tuple(operands.items()), Origin()))
        return [Process(self._operands(tuple(self._warming(1.0).items())), tuple(sites), (rate,))]
