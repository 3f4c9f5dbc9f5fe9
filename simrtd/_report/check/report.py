"""What `simrtd check` shows: the flows, the space times, the equations and the studies."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from simrtd._errors import listed
from simrtd._model.case import Case, Compartment
from simrtd._model.chemistry import stoichiometry
from simrtd._model.plant import Plant
from simrtd._report.check.balances import NodeEquations
from simrtd._report.check.flows import FlowTerms
from simrtd._report.check.formulas import number, rate_formula, total, varying_formula
from simrtd._report.check.variables import transfer_line, variable_lines
from simrtd._report.sections import Report, Section, SummaryTable, Verbatim
from simrtd._report.spelling import cut_short, with_unit
from simrtd._studies.preflight import preflight

_MOST_ROWS, _MOST_BALANCES, _MOST_NAMED = 40, 24, 12


def check_report(case: Case, name: str) -> Report:
    plant = Plant.of(case.layout)
    studies = preflight(case, plant)
    terms = FlowTerms(plant)
    sections = [
        _units_and_parameters(case),
        _flows(case, plant, terms),
        _compartments(case, plant, terms),
        _feeds(case),
        _variables(case),
        _reactions(case),
        _transfers(case),
        _balances(case, plant),
        _studies(case, studies),
    ]
    return Report("check", case.title or name, sections)


def _flow_unit(case: Case) -> str:
    return case.units.label(volume=1, time=-1) if case.units.time and case.units.volume else ""


def _units_and_parameters(case: Case) -> Section:
    units = [f"{kind} in {unit}" for kind in ("time", "volume", "concentration") if (unit := getattr(case.units, kind))]
    lines = [f"Units: {', '.join(units)}." if units else "No units are stated: all numbers are taken as consistent."]
    if case.parameters:
        lines.append("Parameters: " + ", ".join(f"{name}={number(value)}" for name, value in case.parameters.items()))
    return Section("", lines)


def _flows(case: Case, plant: Plant, terms: FlowTerms) -> Section:
    flows, nodes = plant.flows, np.array(plant.flows.nodes)
    heading = with_unit("flow", _flow_unit(case))
    columns: dict[str, Any] = {"from": nodes[flows.sources], "to": nodes[flows.targets]}
    formulas = [terms.formula(stream) if stream < _MOST_ROWS else "" for stream in range(len(flows.sources))]
    if flows.dynamic:
        columns[heading] = formulas
    elif len(flows.varying):
        columns |= {f"long-run {heading}": flows.long_run, "at any time": formulas}
    else:
        columns[heading] = flows.long_run
    rows = list(zip(*columns.values(), strict=True))
    parts: list[SummaryTable | Verbatim] = [SummaryTable(list(columns), rows, _MOST_ROWS)] if rows else []
    if rules := terms.rules():
        parts.append(Verbatim(_cut(rules)))
    return Section("Flows", parts)


def _kind(compartment: Compartment) -> str:
    fields = [f"{name} {number(value)}" for name, value in compartment.shape.items() if isinstance(value, int | float)]
    return ", ".join([compartment.type, *fields])


def _compartments(case: Case, plant: Plant, terms: FlowTerms) -> Section:
    def row(name: str, kind: str, volume: float, flow: float | None, has_level: bool) -> list[Any]:
        space_time = volume / flow if flow and not has_level else None
        return [
            name,
            kind,
            f"{number(volume)} at first" if has_level else volume,
            "varies" if flow is None else flow,
            space_time,
        ]

    flows, first = plant.flows, len(case.layout.feeds)
    rows = []
    for node, (compartment, volume) in enumerate(zip(case.layout.compartments, plant.volumes, strict=True), first):
        if not compartment.port:
            flow = terms.sum_of(terms.entering(node)) if flows.dynamic else plant.through[node]
            rows.append(row(compartment.name, _kind(compartment), volume, flow, node in flows.graph.levels))
    fed = terms.sum_of(np.flatnonzero(flows.sources < first).tolist())
    if len(rows) > 1:
        rows.insert(0, row("the whole system", "", plant.volumes.sum(), fed, bool(flows.graph.levels)))
    columns = ["name", "type", with_unit("volume", case.units.volume or ""), with_unit("flow", _flow_unit(case))]
    table = SummaryTable([*columns, with_unit("space time", case.units.time or "")], rows, _MOST_ROWS)
    return Section("Compartments", [table])


def _feeds(case: Case) -> Section:
    lines = []
    for feed in case.layout.feeds:
        signals = {"Q": feed.flow, **feed.concentration} | ({"T": feed.temperature} if feed.temperature else {})
        lines += [f"{symbol}[{feed.name}] = {varying_formula(signal)}" for symbol, signal in signals.items()]
    return Section("Feeds", [Verbatim(_cut(lines))] if lines else [])


def _variables(case: Case) -> Section:
    lines = [line for name, variable in case.layout.variables.items() for line in variable_lines(name, variable)]
    return Section("Variables, in the order in which they are worked out", [Verbatim(_cut(lines))] if lines else [])


def _transfers(case: Case) -> Section:
    lines = [transfer_line(index, transfer) for index, transfer in enumerate(case.layout.transfers)]
    return Section("Transfers, as amounts per time", [Verbatim(_cut(lines))] if lines else [])


def _reactions(case: Case) -> Section:
    rates = []
    for index, reaction in enumerate(case.reactions, 1):
        where = "" if reaction.places is None else f", only in {listed(sorted(reaction.places), 4)}"
        rates.append(f"r{index} = {rate_formula(reaction)}    ({reaction.equation}{where})")
    if not rates:
        return Section("Reactions", [])
    rates += _local_rates(case)
    changes = dict(zip(case.species, stoichiometry(case).T.tolist(), strict=True))
    sums = [(name, changes[name]) for name in case.species]
    if case.heat_capacity:
        sums.append(("T", [-reaction.enthalpy / case.heat_capacity for reaction in case.reactions]))
    sources = [f"R({name}) = {total((each, f'r{at}') for at, each in enumerate(row, 1))}" for name, row in sums]
    return Section("Reactions", [Verbatim(_cut(rates)), Verbatim(_cut(sources))])


def _local_rates(case: Case) -> list[str]:
    """The rates that a compartment's own parameters change."""
    places: dict[str, list[str]] = {}
    for place, reactions in case.local_reactions.items():
        for index, (local, common) in enumerate(zip(reactions, case.reactions, strict=True), 1):
            applies = local.places is None or place in local.places
            if applies and rate_formula(local) != rate_formula(common):
                places.setdefault(f"r{index} = {rate_formula(local)}", []).append(place)
    return [f"but {rate} in {listed(names, 4)}" for rate, names in places.items()]


def _balances(case: Case, plant: Plant) -> Section:
    layout, equations, lines = case.layout, NodeEquations(case, plant), []
    for site, compartment in enumerate(layout.compartments[:_MOST_BALANCES]):
        kind = "entrance of a block" if compartment.port else compartment.type
        lines += [f"{compartment.name} ({kind})", *(f"  {line}" for line in equations.of_compartment(site))]
    if (left_out := len(layout.compartments) - _MOST_BALANCES) > 0:
        lines.append(f"... and {left_out:,} more compartments")
    for node, outlet in enumerate(layout.outlets[:_MOST_BALANCES], len(layout.feeds) + len(layout.compartments)):
        lines += [outlet, *(f"  {line}" for line in equations.of_mixing_point(node))]
    return Section("Balances", [_key_to_symbols(case, plant, lines), Verbatim(lines)])


def _key_to_symbols(case: Case, plant: Plant, lines: list[str]) -> str:
    layout, count = case.layout, len(case.species)
    carried = f"the {count} species" if count > _MOST_NAMED else ", ".join(case.species)
    if count > 1:
        carried = f"each of {carried}"
    heat = ", and for the temperature T" if case.heat_capacity else ""
    key = [f"c[x] is what leaves x. It stands for {carried or 'a tracer'}{heat}."]
    if layout.immobile:
        key.append(f"What is immobile ({listed(layout.immobile)}) has no terms of flow or dispersion.")
    if layout.transfers:
        key.append("A transfer M counts only for the species that it moves.")
    if any("batch(" in line for line in lines):
        key.append("batch(c, a) is what dc/da = R(c) makes of c in the time a.")
    if plant.flows.dynamic:
        key.append("Q[x→y] is the flow from x to y, as given above, and Q[x] all that flows through x.")
    elif len(plant.flows.varying):
        key.append("The flows stand at their long-run values; a parcel leaves a pipe when one volume has followed it.")
    return " ".join(key)


def _studies(case: Case, studies: Mapping[str, Any]) -> Section:
    lines = [", ".join(studies) or "none"]
    if case.studies is None:
        lines[0] += " (the scenario names none, so those that apply are chosen)"
    if transient := studies.get("transient"):
        if transient.start == "steady":
            lines.append("The transient starts from the steady state before time 0.")
        if transient.stop_when:
            lines.append(f"The transient stops when {varying_formula(transient.stop_when)}.")
        for dose in transient.additions[:_MOST_BALANCES]:
            amounts = ", ".join(f"{number(amount)} of {name}" for name, amount in dose.amount.items())
            lines.append(f"At t = {number(dose.at)}, '{dose.into}' is dosed with {amounts}.")
    return Section("Studies", lines)


def _cut(lines: list[str]) -> list[str]:
    return cut_short(lines[:_MOST_ROWS], len(lines))
