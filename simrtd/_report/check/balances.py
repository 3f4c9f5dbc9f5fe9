"""The balance equations of a network's nodes, with the solved flows in them."""

from collections.abc import Callable, Iterator

import numpy as np

from simrtd._model.case import Case, Compartment
from simrtd._model.elements import Cells, Dead, Junction, Parcels
from simrtd._model.plant import Plant
from simrtd._report.check.formulas import number, total, varying_formula
from simrtd._report.check.variables import stream_symbol, transfer_symbol


class NodeEquations:
    """Flows that change in time stand at their long-run values."""

    def __init__(self, case: Case, plant: Plant) -> None:
        self._case, self._plant = case, plant
        self._passages = {passage.site: passage for passage in plant.network().passages}

    def of_compartment(self, site: int) -> list[str]:
        compartment, element = self._case.layout.compartments[site], self._plant.elements[site]
        node, name = site + len(self._case.layout.feeds), compartment.name
        if isinstance(element, Dead):
            return ["no flow reaches it"]
        if isinstance(element, Junction):
            return self.of_mixing_point(node)
        flow, inlet = float(self._plant.through[node]), self._mixture(node)
        if compartment.type == "variable_volume":
            lines = list(self._filling_tank(compartment))
        elif isinstance(element, Parcels):
            lines = list(self._parcels(site, name, flow, inlet))
        elif element.refined:
            lines = list(self._dispersion(compartment, flow, inlet))
        else:
            lines = list(self._tanks(compartment, element, node))
        return lines + self._conditions(compartment, float(self._plant.volumes[site]))

    def of_mixing_point(self, node: int) -> list[str]:
        if not self._plant.through[node]:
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

    def _filling_tank(self, tank: Compartment) -> Iterator[str]:
        name, streams = tank.name, dict.fromkeys((flow.source, flow.target) for flow in self._case.layout.flows)
        flows = [(1 if ends[1] == name else -1, ends) for ends in streams if ends.count(name) == 1]
        flows.sort(key=lambda flow: -flow[0])
        change = total((sign, stream_symbol(*ends)) for sign, ends in flows)
        limit = f", up to {number(tank.capacity)}" if np.isfinite(tank.capacity) else ""
        yield f"dV/dt = {change},  from V = {number(tank.volume)}{limit}"
        carried = [(sign, f"{stream_symbol(*ends)}·c[{ends[0]}]") for sign, ends in flows]
        reacting = [(1.0, f"V·R(c[{name}])")] * self._has_source(tank)
        yield f"d(V·c[{name}])/dt = {total([*carried, *self._transfers(name), *reacting])}"

    def _inflows(self, node: int) -> list[tuple[float, str]]:
        flows = self._plant.flows
        streams = np.flatnonzero(flows.targets == node)
        return [(float(flows.long_run[each]), f"c[{flows.nodes[flows.sources[each]]}]") for each in streams]

    def _mixture(self, node: int) -> str:
        through = self._plant.through[node]
        return total((flow / through, source) for flow, source in self._inflows(node) if flow)

    def _has_source(self, compartment: Compartment) -> bool:
        reacts = any(each.places is None or compartment.name in each.places for each in self._case.reactions)
        return reacts or compartment.cooling is not None or compartment.duty is not None

    def _source(self, compartment: Compartment, of: str, factor: float = 1.0) -> list[tuple[float, str]]:
        return [(factor, f"R({of})")] if self._has_source(compartment) else []

    def _tanks(self, compartment: Compartment, cells: Cells, node: int) -> Iterator[str]:
        """From the cells' own transport matrix. Of the middle tanks, which are alike, one stands for all."""
        name, count, flow = compartment.name, len(cells.shares), float(self._plant.through[node])
        rows, columns, values = cells.transport
        for tank in sorted({0, min(1, count - 1), count - 1}):
            typical = count > 3 and tank == 1
            symbol: Callable[[int], str] = (
                (lambda at: f"c[{name}.{('i−1', 'i', 'i+1')[at]}]")
                if typical
                else (lambda at: f"c[{name}.{at + 1}]" if cells.numbered else f"c[{name}]")
            )
            volume = compartment.volume * cells.shares[tank]
            entries = sorted(zip(values[rows == tank], columns[rows == tank], strict=True), reverse=True)
            terms = [*(self._inflows(node) if tank == 0 else []), *((flow * each, symbol(at)) for each, at in entries)]
            terms += [] if cells.numbered else self._transfers(name)
            right = total([*terms, *self._source(compartment, symbol(tank), volume)])
            yield f"{total([(volume, f'd{symbol(tank)}/dt')])} = {right}" + f",  i = 2 to {count - 1}" * typical
        if cells.numbered:
            yield f"c[{name}] = c[{name}.{count}]"
            yield from self._transfers_in_cascade(name, count)

    def _transfers_in_cascade(self, name: str, count: int) -> Iterator[str]:
        ends = {end for each in self._case.layout.transfers for end in (each.source, each.target)}
        for tank in (f"{name}.{at}" for at in range(1, count + 1)):
            if tank in ends:
                yield f"the right side of {tank} also has {total(self._transfers(tank))}"

    def _dispersion(self, compartment: Compartment, flow: float, inlet: str) -> Iterator[str]:
        volume, peclet = compartment.volume, compartment.shape["peclet"]
        stored = volume * compartment.shape.get("stagnant", 0.0)
        exchanged = flow * compartment.shape["exchange"] if stored else 0.0
        terms = [(flow / peclet, "∂²c/∂x²"), (-flow, "∂c/∂x"), *[(exchanged, "(z − c)")] * bool(exchanged)]
        right = total([*terms, *self._source(compartment, "c", volume - stored)])
        yield f"{total([(volume - stored, '∂c/∂t')])} = {right},  0 < x < 1"
        if stored:
            right = total([(exchanged, "(c − z)"), *self._source(compartment, "z", stored)])
            yield f"{total([(stored, '∂z/∂t')])} = {right},  where z is the stagnant zone"
        yield f"at x = 0:  {total([(1, 'c'), (-1 / peclet, '∂c/∂x')])} = {inlet}"
        yield f"at x = 1:  ∂c/∂x = 0,  c[{compartment.name}] = c"

    def _parcels(self, site: int, name: str, flow: float, inlet: str) -> Iterator[str]:
        passage, reacts = self._passages[site], self._has_source(self._case.layout.compartments[site])
        age = "a" if passage.distribution else number(passage.mean_time(flow))
        parcel = f"batch(c_in(t − {age}), {age})" if reacts else f"c_in(t − {age})"
        if not flow:
            yield "nothing flows here in the long run"
        elif passage.distribution:
            mean, variance = number(passage.distribution.mean), number(passage.distribution.variance)
            yield f"c[{name}](t) = ∫E(a)·{parcel} da,  where E has the mean {mean} and the variance {variance}"
        else:
            yield f"c[{name}](t) = {parcel}"
        if flow:
            yield f"c_in = {inlet}"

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
        return lines + [f"initial contents: {', '.join(start)}"] * bool(start)


def _heating(compartment: Compartment, volume: float, heat_capacity: float) -> Iterator[str]:
    volume, per_volume = (1.0, "/V") if compartment.type == "variable_volume" else (volume, "")
    if compartment.cooling:
        speed = number(compartment.cooling.conductance / (volume * heat_capacity))
        coolant = varying_formula(compartment.cooling.temperature)
        yield f"cooling adds {speed}·(T_cool − T){per_volume} to R(T);  T_cool = {coolant}"
    if compartment.duty:
        duty = varying_formula(compartment.duty, True)
        yield f"the duty adds {duty}/{number(volume * heat_capacity)}{per_volume} to R(T)"
