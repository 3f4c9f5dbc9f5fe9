"""The balance equations of a network's nodes, with the solved flows in them."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from simrtd._model.case import Case, Compartment
from simrtd._model.elements import Cells, Dead, Junction, Parcels
from simrtd._model.plant import Plant
from simrtd._report.check.flows import FlowTerms
from simrtd._report.check.formulas import number, total, varying_formula
from simrtd._report.check.variables import transfer_symbol

# Longer initial contents are written out only once.
_MOST_REPEATED = 3


class NodeEquations:
    """Each is a list of lines. The compartments are asked for in their order."""

    def __init__(self, case: Case, plant: Plant) -> None:
        self._case, self._plant, self._flows = case, plant, FlowTerms(plant)
        self._first_with_contents: dict[str, str] = {}
        self._passages = {passage.site: passage for passage in plant.network().passages}

    def of_compartment(self, site: int) -> list[str]:
        compartment, element = self._case.layout.compartments[site], self._plant.elements[site]
        node, name = site + len(self._case.layout.feeds), compartment.name
        if isinstance(element, Dead):
            return ["no flow reaches it"]
        if isinstance(element, Junction):
            return self.of_mixing_point(node)
        if compartment.type == "variable_volume":
            lines = list(self._filling_tank(compartment, node))
        elif isinstance(element, Parcels):
            lines = list(self._parcels(site, name, node))
        elif element.refined:
            lines = list(self._dispersion(compartment, node))
        else:
            lines = list(self._tanks(compartment, element, node))
        return lines + self._conditions(compartment, float(self._plant.volumes[site]))

    def of_mixing_point(self, node: int) -> list[str]:
        if self._flows.sum_of(self._flows.entering(node)) == 0:
            return ["nothing flows here in the long run"]
        name = self._plant.flows.nodes[node]
        return [f"c[{name}] = {self._mixture(node)}", *self._separation(name)]

    def _separation(self, junction: str) -> Iterator[str]:
        flows = [flow for flow in self._case.layout.flows if flow.source == junction and flow.recovery]
        for flow in flows:
            for species, recovery in flow.recovery.items():
                share = varying_formula(recovery, True)
                yield f"but the stream to {flow.target} takes {share} of the {species} that enters"
        if flows:
            yield "and the other streams share the rest by their flows"

    def _transfers(self, *names: str) -> list[tuple[float, str]]:
        """The terms of those that enter or leave a tank with these names."""
        transfers = enumerate(self._case.layout.transfers)
        return [((each.target in names) - (each.source in names), transfer_symbol(at)) for at, each in transfers]

    def _filling_tank(self, tank: Compartment, node: int) -> Iterator[str]:
        name, flows = tank.name, self._flows
        streams = [(1, each) for each in flows.entering(node)] + [(-1, each) for each in flows.leaving(node)]
        change = total((sign, flows.symbol(stream)) for sign, stream in streams)
        limit = f", up to {number(tank.capacity)}" if np.isfinite(tank.capacity) else ""
        yield f"dV/dt = {change},  from V = {number(tank.volume)}{limit}"
        carried = [flows.carried(stream, sign) for sign, stream in streams]
        reacting = [(1.0, f"V·R(c[{name}])")] if self._has_source(tank) else []
        yield f"d(V·c[{name}])/dt = {total([*carried, *self._transfers(name), *reacting])}"

    def _mixture(self, node: int) -> str:
        streams = self._flows.entering(node)
        carried, through = [self._flows.carried(stream) for stream in streams], self._flows.sum_of(streams)
        if len(streams) == 1:
            return f"c[{self._plant.flows.nodes[self._plant.flows.sources[streams[0]]]}]"
        if through is None:
            return f"({total(carried)})/Q[{self._plant.flows.nodes[node]}]"
        return total((flow / through, source) for flow, source in carried if flow)

    def _has_source(self, compartment: Compartment) -> bool:
        reacts = any(each.places is None or compartment.name in each.places for each in self._case.reactions)
        return reacts or compartment.cooling is not None or compartment.duty is not None

    def _source(self, compartment: Compartment, of: str, factor: float = 1.0) -> list[tuple[float, str]]:
        return [(factor, f"R({of})")] if self._has_source(compartment) else []

    def _tanks(self, compartment: Compartment, cells: Cells, node: int) -> Iterator[str]:
        """From the cells' own transport matrix. Of the middle tanks, which are alike, one stands for all."""
        name, count = compartment.name, len(cells.shares)
        rows, columns, values = cells.transport
        for tank in sorted({0, min(1, count - 1), count - 1}):
            typical = count > 3 and tank == 1
            symbol = partial(_tank_symbol, name, cells.numbered, typical)
            volume = compartment.volume * cells.shares[tank]
            entries = sorted(zip(values[rows == tank], columns[rows == tank], strict=True), reverse=True)
            terms = [self._flows.carried(stream) for stream in self._flows.entering(node) if tank == 0]
            terms += [self._flows.times_through(node, each, symbol(at)) for each, at in entries]
            terms += [] if cells.numbered else self._transfers(name)
            right = total([*terms, *self._source(compartment, symbol(tank), volume)])
            which = f",  i = 2 to {count - 1}" if typical else ""
            yield f"{total([(volume, f'd{symbol(tank)}/dt')])} = {right}{which}"
        if cells.numbered:
            yield f"c[{name}] = c[{name}.{count}]"
            yield from self._transfers_in_cascade(name, count)

    def _transfers_in_cascade(self, name: str, count: int) -> Iterator[str]:
        ends = {end for each in self._case.layout.transfers for end in (each.source, each.target)}
        for tank in (f"{name}.{at}" for at in range(1, count + 1)):
            if tank in ends:
                yield f"the right side of {tank} also has {total(self._transfers(tank))}"

    def _dispersion(self, compartment: Compartment, node: int) -> Iterator[str]:
        volume, peclet = compartment.volume, compartment.shape["peclet"]
        stored = volume * compartment.shape.get("stagnant", 0.0)
        exchange = compartment.shape["exchange"] if stored else 0.0
        with_flow = partial(self._flows.times_through, node)
        terms = [with_flow(1 / peclet, "∂²c/∂x²"), with_flow(-1, "∂c/∂x"), with_flow(exchange, "(z − c)")]
        right = total([*terms, *self._source(compartment, "c", volume - stored)])
        yield f"{total([(volume - stored, '∂c/∂t')])} = {right},  0 < x < 1"
        if stored:
            right = total([with_flow(exchange, "(c − z)"), *self._source(compartment, "z", stored)])
            yield f"{total([(stored, '∂z/∂t')])} = {right},  where z is the stagnant zone"
        yield f"at x = 0:  {total([(1, 'c'), (-1 / peclet, '∂c/∂x')])} = {self._mixture(node)}"
        yield f"at x = 1:  ∂c/∂x = 0,  c[{compartment.name}] = c"

    def _parcels(self, site: int, name: str, node: int) -> Iterator[str]:
        passage, reacts = self._passages[site], self._has_source(self._case.layout.compartments[site])
        flow = self._flows.sum_of(self._flows.entering(node))
        age = "a" if passage.distribution or not flow else number(passage.mean_time(flow))
        parcel = f"batch(c_in(t − {age}), {age})" if reacts else f"c_in(t − {age})"
        if flow == 0:
            yield "nothing flows here in the long run"
            return
        if passage.distribution:
            mean, variance = number(passage.distribution.mean), number(passage.distribution.variance)
            yield f"c[{name}](t) = ∫E(a)·{parcel} da,  where E has the mean {mean} and the variance {variance}"
        elif flow is None:
            yield f"c[{name}](t) = {parcel},  where ∫Q[{name}] dt from t − a to t is {number(passage.volume)}"
        else:
            yield f"c[{name}](t) = {parcel}"
        yield f"c_in = {self._mixture(node)}"

    def _conditions(self, compartment: Compartment, volume: float) -> list[str]:
        heat_capacity, lines = self._case.heat_capacity, []
        for species, factor in compartment.retardation.items():
            lines.append(f"for {species}, which is retarded, the left side is {number(factor)} times as large")
        if heat_capacity and (volume or compartment.type == "variable_volume"):
            lines += _heating(compartment, volume, heat_capacity)
        if compartment.temperature_programme:
            lines.append(f"T = {varying_formula(compartment.temperature_programme)}")
        start = [f"{name} = {number(value)}" for name, value in compartment.initial.items() if value]
        if compartment.temperature is not None and heat_capacity:
            start.append(f"T = {number(compartment.temperature)}")
        elif compartment.temperature is not None:
            lines.append(f"T = {number(compartment.temperature)}, held fixed")
        contents = ", ".join(start)
        first = self._first_with_contents.setdefault(contents, compartment.name)
        if len(start) > _MOST_REPEATED and first != compartment.name:
            contents = f"as in {first}"
        return [*lines, f"initial contents: {contents}"] if start else lines


def _tank_symbol(name: str, numbered: bool, typical: bool, place: int) -> str:
    """Where the second tank is `typical` of all middle ones, it is tank i."""
    if typical:
        return f"c[{name}.{('i−1', 'i', 'i+1')[place]}]"
    return f"c[{name}.{place + 1}]" if numbered else f"c[{name}]"


def _heating(compartment: Compartment, volume: float, heat_capacity: float) -> Iterator[str]:
    volume, per_volume = (1.0, "/V") if compartment.type == "variable_volume" else (volume, "")
    if compartment.cooling:
        speed = number(compartment.cooling.conductance / (volume * heat_capacity))
        coolant = varying_formula(compartment.cooling.temperature)
        yield f"cooling adds {speed}·(T_cool − T){per_volume} to R(T);  T_cool = {coolant}"
    if compartment.duty:
        duty = varying_formula(compartment.duty, True)
        yield f"the duty adds {duty}/{number(volume * heat_capacity)}{per_volume} to R(T)"
