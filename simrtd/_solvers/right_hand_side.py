"""The rate of change of a network of cells between two breakpoints, made cheap to call."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from simrtd._arrays import Array
from simrtd._curves.polynomials import NUDGE, inside
from simrtd._model.rate_terms import PowerTerm, Term
from simrtd._model.signals import Signal
from simrtd._model.transport import Transport, chosen, joined, operator
from simrtd._solvers.equations import Equations
from simrtd._solvers.linear import for_each_channel

Function = Callable[[float, Array], Array]


def _factors(term: Term) -> list[int] | None:
    """The channels whose product is the term's rate, if it is one or two."""
    if not isinstance(term, PowerTerm) or term.heat is not None:
        return None
    if not all(power.consumed and power.order in (1, 2) for power in term.powers):
        return None
    channels = [power.channel for power in term.powers for _ in range(int(power.order))]
    return channels if len(channels) in (1, 2) else None


def _is_constant(signal: Signal, start: float, end: float) -> bool:
    first, last = signal.at(inside(np.array([start, end]), start, end))
    return bool(signal.period == np.inf and first == last)


class RightHandSide:
    """Transport and mass action are one product: matrix·(state, inputs, products of pairs). Other terms are added."""

    def __init__(self, equations: Equations) -> None:
        self._equations, kinetics, transport = equations, equations.kinetics, equations.transport
        channels, entries = equations.channels, transport.sources * equations.channels
        self._size, firsts = transport.cells * channels, np.arange(transport.cells) * channels
        factors = [_factors(term) for term in kinetics.terms]
        left, right, parts = [np.zeros(0, int)], [np.zeros(0, int)], []
        for term, effect, pair in zip(kinetics.terms, kinetics.effects, factors, strict=True):
            if pair is None:
                continue
            columns = firsts + pair[0]
            if len(pair) == 2:
                columns = entries + sum(map(len, left)) + np.arange(len(firsts))
                left.append(firsts + pair[0])
                right.append(firsts + pair[1])
            parts += [(firsts + each, columns, effect[each] * kinetics.table[term.row]) for each in effect.nonzero()[0]]
        self._reacting = [chosen(part, part[2] != 0) for part in parts]
        self._left, self._right = np.concatenate(left), np.concatenate(right)
        self._vector = np.zeros(entries + len(self._left))
        self._sources, self._products = self._vector[:entries].reshape(-1, channels), self._vector[entries:]
        others = [index for index, pair in enumerate(factors) if pair is None]
        terms = tuple(kinetics.terms[index] for index in others)
        self._others = replace(kinetics, terms=terms, effects=kinetics.effects[others])
        self._matrix = lru_cache(maxsize=1)(self._assemble)

    def _assemble(self, transport: Transport | None) -> Array:
        """With no transport, of the reactions alone."""
        rates = transport.rates if transport else chosen(self._equations.transport.rates, slice(0))
        triplets = joined(for_each_channel(rates, self._equations.channels), *self._reacting)
        return operator(triplets, (self._size, len(self._vector)))

    def between(self, start: float, end: float) -> tuple[Function, Function]:
        """The rate and the Jacobian's entries, against the time since `start`."""
        equations, others, size = self._equations, self._others, self._size
        vector, sources, products, left, right = self._vector, self._sources, self._products, self._left, self._right
        count, middle = equations.transport.cells, (start + end) / 2
        cells = sources[:count]
        sources[count:] = equations.inputs.at(np.array([middle]))[0]
        changing = [each for each in equations.inputs.signals if not _is_constant(each[2], start, end)]
        flows_change = not all(_is_constant(signal, start, end) for signal in equations.flow_signals)
        transport = None if flows_change else equations.transport_when(middle)
        matrix, pairs = self._matrix(transport), len(left) > 0
        plain = others.inert and not flows_change and not changing

        def clock(elapsed: float) -> float:
            return min(max(start + elapsed, start * (1 + 5 * NUDGE)), end * (1 - NUDGE))

        def rate(elapsed: float, state: Array) -> Array:
            vector[:size] = state
            if pairs:
                # The sign keeps two undershoots from multiplying into a forward rate.
                first, second = state[left], state[right]
                np.copysign(first * second, np.minimum(first, second), out=products)
            if plain:
                return matrix @ vector
            time = clock(elapsed)
            for row, channel, signal in changing:
                sources[count + row, channel] = signal.at(time)
            rates = matrix @ vector
            if flows_change:
                rates += (equations.transport_when(time).to_rates @ sources).ravel()
            if not others.inert:
                rates += others.source(cells, time).ravel()
            return rates

        def entries(elapsed: float, state: Array) -> Array:
            return equations.jacobian(transport or equations.transport_when(clock(elapsed)), state.reshape(cells.shape))

        return rate, entries
