"""What the processes make of each channel, per volume and time.

The solvers may undershoot zero by their tolerance. A rate then changes its sign, which pulls the species back.
"""

from functools import reduce

import casadi
import numpy as np

from simrtd._arithmetic.factors import split_factors
from simrtd._arrays import Array
from simrtd._system.formulation.form import Operand, Power, PowerRate, Process, WrittenRate
from simrtd._system.symbolic.symbols import Symbolic, gated, picked, summing
from simrtd._system.symbolic.values import Place, Values

# In a Jacobian, a written law is taken at no less than this share of the rounding.
_FLOOR_SHARE = 1e-3
# The two ways of a reaction are in equilibrium once they differ by less than this share, as the solvers see it.
_BALANCED = 1e-6
# A mesh holds too little reactant beside a front of order 0, by a share of r·Δx²/D. A rounding that is this share of
# it holds as much too much. In trials at Peclet numbers of 20 and 100 that left a fifth of the error, or less.
_ROUNDING_OF_A_NODE = 0.025
# A solver's trial step may fall below 0 K, where Arrhenius's law would overflow.
_LEAST_TEMPERATURE = 1.0


def positive_part(value: Symbolic) -> Symbolic:
    """Unlike fmax, it has the slope 1 at zero, which is the one that tells whether a trace would grow."""
    return (value >= 0) * value


class Reactions:
    """`contents` and `made` have a row for each channel, and a column for each of the `sites`.

    If some of these are nodes of a mesh, `diffusion_times` is the first slot of each one's Δx²/D.
    """

    def __init__(self, values: Values, sites: Array, contents: Symbolic, diffusion_times: int | None = None) -> None:
        self._values, self._symbols = values, values.symbols
        self._rates: list[tuple[Process, Array, Symbolic, Symbolic]] = []
        self.made = self._symbols.kind(*contents.shape)
        groups: dict[tuple[int, ...] | None, list[Process]] = {}
        for process in values.form.processes:
            groups.setdefault(process.sites, []).append(process)
        for own_sites, processes in groups.items():
            columns = np.arange(len(sites)) if own_sites is None else np.flatnonzero(np.isin(sites, own_sites))
            if not len(columns):
                continue
            time_slots = None if diffusion_times is None else diffusion_times + columns
            if len(columns) == len(sites):
                self.made += self._made_by(processes, _RateLaws(values, sites, contents, time_slots))
            else:
                laws = _RateLaws(values, sites[columns], contents[:, columns.tolist()], time_slots)
                self.made += casadi.mtimes(self._made_by(processes, laws), summing(columns, len(sites)).T)

    def speeds(self) -> Symbolic:
        """How fast each process goes in each site, unless in equilibrium, over the sizes of what it changes."""
        speeds = []
        for process, sites, forward, backward in self._rates:
            net = casadi.fabs(forward - backward)
            shares = [casadi.fabs(self._values.of(by)) / self._symbols.sizes[at] for at, by in process.effects]
            unbalanced = gated(net > _BALANCED * casadi.fabs(backward), net)
            _, site_of, cells = np.unique(sites, return_inverse=True, return_counts=True)
            by_cell = casadi.vec(unbalanced * reduce(casadi.fmax, shares, 0.0)) / cells[site_of]
            speeds.append(casadi.mtimes(summing(site_of, len(cells)), by_cell))
        return self._symbols.column(speeds)

    def _made_by(self, processes: list[Process], laws: "_RateLaws") -> Symbolic:
        terms: list[list[Symbolic]] = [[] for _ in self._values.form.channels]
        for process in processes:
            forward = _total([laws.rate(each) for each in process.forward])
            backward = _total([laws.rate(each) for each in process.backward])
            net = forward - backward
            self._rates.append((process, laws.sites, forward, backward))
            for channel, effect in process.effects:
                terms[channel].append(self._values.of(effect) * net)
        nothing = self._symbols.kind(1, len(laws.sites))
        return casadi.vertcat(*(_total(each) + nothing for each in terms))


class _RateLaws:
    """Rates as rows, with an entry for each of the `sites`. On a mesh, `time_slots` hold the Δx²/D of each."""

    def __init__(self, values: Values, sites: Array, contents: Symbolic, time_slots: Array | None) -> None:
        self._values, self._symbols, self.sites, self._time_slots = values, values.symbols, sites, time_slots
        self._rows = casadi.vertsplit(contents)
        self._lifted: dict[int, tuple[Symbolic, Symbolic]] = {}

    def rate(self, rate: PowerRate | WrittenRate) -> Symbolic:
        if isinstance(rate, PowerRate):
            return self._power_rate(rate)
        return self._written_rate(rate)

    def _power_rate(self, rate: PowerRate) -> Symbolic:
        place = Place(self.sites, dict(enumerate(self._rows)))
        constant = self._symbols.running[rate.direction] * self._values.of(rate.factor, place)
        if rate.activation and rate.temperature:
            temperature = casadi.fmax(self._values.of(rate.temperature, place), _LEAST_TEMPERATURE)
            constant = constant * casadi.exp(-self._values.of(rate.activation, place) / temperature)
        if _is_fixed(rate.temperature):
            constant = self._symbols.hoisted(constant.T).T
        factors = {power: self._power(power) for power in rate.powers if power.order != ("number", 0)}
        full_rate = reduce(casadi.times, factors.values(), constant)
        factors |= {power: self._running_out(power.channel, full_rate) for power in rate.powers if power not in factors}
        consumed = [factors[power] for power in rate.powers if power.consumed]
        others = [factors[power] for power in rate.powers if not power.consumed]
        signed = [reduce(_negative_if_either_is, consumed)] if consumed else []
        return reduce(casadi.times, signed + others, constant)

    def _running_out(self, channel: int, full_rate: Symbolic) -> Symbolic:
        """The order 0 levels off as tanh: a feed that just matches the rate would come to rest on a kink."""
        rounding = self._values.rounding(channel)
        if self._time_slots is not None:
            times = picked(self._symbols.slots, self._time_slots).T
            rounding = casadi.fmax(rounding, _ROUNDING_OF_A_NODE * times * casadi.fabs(full_rate))
        x = self._rows[channel] * (2 / rounding)
        return casadi.tanh(casadi.fmax(x, 0)) + casadi.fmin(x, 0)

    def _power(self, power: Power) -> Symbolic:
        """Below the rounding, an order under 1 becomes a parabola through 0 with a finite slope."""
        c = self._rows[power.channel] if power.consumed else positive_part(self._rows[power.channel])
        if power.order == ("number", 1):
            return c
        if power.order == ("number", 2):
            return c * casadi.fabs(c)
        order, rounding = self._values.of(power.order), self._values.rounding(power.channel)
        if not power.below_one:
            return casadi.sign(c) * casadi.fabs(c) ** order
        # A mesh ripples about 0 beside a sharp front. Filling the troughs faster than the crests react would make mass.
        magnitude = casadi.fabs(c) if self._values.form.is_transient_on_a_mesh else casadi.fmax(c, 0)
        level = casadi.fmax(magnitude, rounding)
        rate_over_c = 1 / casadi.sqrt(level) if power.order == ("number", 0.5) else level ** (order - 1)
        return c * (2 - order - (1 - order) * magnitude / level) * rate_over_c

    def _written_rate(self, rate: WrittenRate) -> Symbolic:
        """The law holds at concentrations of 0 or more. Below 0 it is mirrored through its value there."""
        named = [operand[1] for _, operand in rate.formula[2] if operand[0] == "channel"]
        positive = {channel: self._from_zero(channel)[0] for channel in named}
        mirrored = positive | {channel: self._from_zero(channel)[1] for channel in rate.reactants}
        value = self._values.of(rate.formula, Place(self.sites, mirrored))
        running = 1 if rate.direction is None else self._symbols.running[rate.direction]
        if not named:
            return running * value
        least = reduce(casadi.fmin, [self._rows[channel] for channel in rate.reactants or named])
        if rate.reactants and _stops_without_any(rate):
            value = casadi.copysign(1, reduce(casadi.fmin, map(self._lifted_by_floors, rate.reactants))) * value
        elif rate.reactants:
            value = 2 * self._values.of(rate.formula, Place(self.sites, positive)) - value
        if rate.direction is None:
            return value
        # A law such as A/(A + B) is 0/0 in an empty vessel, where nothing reacts.
        defined = gated(casadi.logic_or(least > 0, value <= np.inf), value)
        # The sum changes nothing, but keeps CasADi from copying the condition into every product that the rate is in.
        return running * (defined + (1 - running))

    def _from_zero(self, channel: int) -> tuple[Symbolic, Symbolic]:
        """The channel's positive part, and its magnitude."""
        if channel not in self._lifted:
            lifted = self._lifted_by_floors(channel)
            self._lifted[channel] = casadi.fmax(lifted, self._floor(channel)), casadi.fabs(lifted)
        return self._lifted[channel]

    def _floor(self, channel: int) -> Symbolic:
        return self._symbols.floor * _FLOOR_SHARE * self._values.rounding(channel)

    def _lifted_by_floors(self, channel: int) -> Symbolic:
        """In a Jacobian the kinks lie a floor below zero, so that the slope at zero is 1."""
        return self._rows[channel] + 2 * self._floor(channel)


def _stops_without_any(rate: WrittenRate) -> bool:
    """Whether each reactant is a factor of the law. Its value at 0 then need not be worked out."""
    _, tree, bindings, _ = rate.formula
    factors = {dict(bindings)[name] for name in split_factors(tree, dict(bindings))[0]}
    return all(("channel", channel) in factors for channel in rate.reactants)


def _total(terms: list[Symbolic]) -> Symbolic:
    return reduce(casadi.plus, terms) if terms else 0.0


def _negative_if_either_is(left: Symbolic, right: Symbolic) -> Symbolic:
    """Their product, but two undershoots do not multiply into a forward rate. On arrays, fmin and fmax are slow."""
    return left * right - (left - casadi.fabs(left)) * (right - casadi.fabs(right)) * 0.5


def _is_fixed(operand: Operand | None) -> bool:
    return operand is None or operand[0] in ("slot", "by_site")
