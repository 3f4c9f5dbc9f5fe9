"""Stoichiometry, terms, includes, a compartment's own parameters, the shipped kinetics, and likely slips."""

import pickle

import numpy as np
import pytest
from small_scenarios import UNITS

from simrtd import load
from simrtd._model.case import PowerLaw

GROWTH = """\
parameters: {mu: 2, Y: 0.5, need: 1 / Y}
species: [X, A]
terms: {limit: A / (1 + A)}
reactions: [{stoichiometry: {A: -need, X: 1}, rate: mu * limit * X}]
"""
TWO_TANKS = (
    "flows: [feed -> a -> b -> outlet]\ncompartments: {a: {type: cstr, volume: 1}, b: {type: cstr, volume: 1}}\n"
)


def sources(reactions, **concentrations):
    """The rate at which each species is made."""
    made = dict.fromkeys(concentrations, 0.0)
    for reaction in reactions:
        law = reaction.forward
        if isinstance(law, PowerLaw):
            rate = law.factor * np.prod([concentrations[name] ** order for name, order in law.orders.items()])
        else:
            rate = law.expression.evaluate({**concentrations, **law.constants})
        for name in made:
            made[name] += rate * (reaction.products.get(name, 0) - reaction.reactants.get(name, 0))
    return made


def test_stoichiometry_is_split_by_sign(folder):
    scenario = folder.load(
        "parameters: {y: 2}\nreactions: [{stoichiometry: {A: -1/y, B: 1, C: y - 3}, k: 4}]\ninitial: {C: 1}"
    )
    first, second, third = (scenario.bind({"y": y}).reactions[0] for y in (2, 3, 4))
    assert (first.reactants, first.products, first.equation) == ({"A": 0.5, "C": 1}, {"B": 1}, "0.5 A + C -> B")
    assert first.forward.orders == first.reactants
    assert (second.equation, third.equation) == ("0.3333 A -> B", "0.25 A -> B + C")


def test_terms_are_written_out(folder):
    case = folder.case(
        "parameters: {K: 3}\ntemperature: 300\nterms: {both: half * warm, half: A / (K + A), warm: T / 100, two: 2}\n"
        "reactions: [{equation: A -> B, rate: two * both}]"
    )
    law = case.reactions[0].forward
    assert law.expression.evaluate({"A": 1, "T": 300, **law.constants}) == 1.5


def test_an_include_brings_kinetics_and_the_scenario_wins(folder):
    included = folder.write("growth.yaml", GROWTH)
    scenario = folder.load(
        TWO_TANKS
        + "parameters: {Y: 0.25}\ninclude: [{file: growth.yaml, in: b}]\nreactions: [{equation: X ->, rate: limit}]"
    )
    assert included.resolve() in scenario.files
    included.unlink()
    case = pickle.loads(pickle.dumps(scenario)).bind({"mu": 6})
    assert (case.species, case.parameters) == (("X", "A"), {"Y": 0.25, "mu": 6, "need": 4})
    assert [reaction.places for reaction in case.reactions] == [{"b"}, None]
    assert sources(case.reactions, A=1, X=1) == {"A": -12, "X": 2.5}


def test_includes_nest_and_their_places_narrow(folder):
    folder.write("growth.yaml", GROWTH)
    folder.write("site.yaml", "parameters: {mu: 9}\ninclude: [{file: growth.yaml, in: [a, b]}]")
    case = folder.case(TWO_TANKS + "include: [{file: site.yaml, in: a}]")
    assert (case.parameters["mu"], case.reactions[0].places) == (9, {"a"})


def test_bad_includes(folder):
    folder.write("growth.yaml", GROWTH)
    folder.write("loop.yaml", "include: [again.yaml]")
    folder.write("again.yaml", "include: [loop.yaml]")
    folder.write("other.yaml", "parameters: {mu: 3}")
    folder.write("hours.yaml", "units: {time: h}")
    folder.write("minutes.yaml", "units: {time: minutes}")
    folder.refuses("include: [growht.yaml]", "Did you mean 'growth.yaml'")
    folder.refuses("include: [asm2]", "Did you mean 'asm1'")
    folder.refuses("include: [case.yaml]", "is a scenario or a block")
    folder.refuses("include: [loop.yaml]", "loop.yaml includes again.yaml includes loop.yaml", "again.yaml:1:")
    folder.refuses("include: [growth.yaml, other.yaml]", "'mu' clashes with the one at growth.yaml:1", "other.yaml:1:")
    folder.refuses("include: [growth.yaml]\nterms: {limit: A}", "'limit' clashes", "growth.yaml:3:")
    folder.refuses("include: [growth.yaml, {file: growth.yaml, in: tank}]", "would run twice")
    folder.refuses("include: [hours.yaml]\n" + UNITS, "not those of the scenario", "hours.yaml:1:")
    folder.refuses("include: [" + "other.yaml, " * 101 + "]", "limit of 100 includes")
    assert (
        folder.case("include: [growth.yaml, other.yaml, minutes.yaml]\nparameters: {mu: 4}\n" + UNITS).parameters["mu"]
        == 4
    )


def test_a_compartments_parameters_hold_for_its_reactions(folder):
    folder.write("growth.yaml", GROWTH)
    scenario = folder.load(
        "include: growth.yaml\nparameters: {low: 0.1}\nflows: [feed -> a -> b -> c -> outlet]\ncompartments:\n"
        "  a: {type: cstr, volume: 1, parameters: {Y: low}}\n"
        "  b: {type: delayed_tanks, volume: 1, repeat: 2, parameters: {mu: 2 * mu}}\n"
        "  c: {type: cstr, volume: 1}"
    )
    case = scenario.bind({"mu": 4.0, "low": 0.2})
    assert list(case.local_reactions) == ["a", "b.1.pipe", "b.1.tanks", "b.2.pipe", "b.2.tanks"]
    assert sources(case.reactions, A=1, X=1) == {"A": -4, "X": 2}
    assert sources(case.local_reactions["a"], A=1, X=1) == {"A": -10, "X": 2}
    assert sources(case.local_reactions["b.2.pipe"], A=1, X=1) == {"A": -8, "X": 4}
    assert case.layout is scenario.bind().layout
    for need, used in ((3.0, 3), ("3 / Y", 30)):
        assert sources(scenario.bind({"need": need}).local_reactions["a"], A=1, X=1)["A"] == pytest.approx(-used)


def test_a_table_gives_each_tank_its_parameters(folder):
    folder.write("cells.csv", "name,volume,speed (1/s)\na,1,2\nb,1,\nc,1,3\n")
    case = folder.case(
        UNITS
        + "parameters: {k: 7 1/min}\nreactions: [{equation: A -> B, k: k}]\nflows: [feed -> a -> b -> c -> outlet]\n"
        "tables: {compartments: {file: cells.csv, parameters: {k: speed}}}\ncompartments: {c: {parameters: {k: 5}}}"
    )
    assert {name: each[0].forward.factor for name, each in case.local_reactions.items()} == {"a": 120, "c": 5}


DOUBLING = ", ".join(f"t{n + 1}: t{n} * t{n}" for n in range(40))
WITH_K = "\nparameters: {k: 1 1/s}\n" + UNITS


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ("reactions: [{k: 1}]", "needs 'equation' or 'stoichiometry'"),
        ("reactions: [{equation: A -> B, stoichiometry: {A: -1}, k: 1}]", "has both"),
        ("terms: {a: b, b: a}", "circle"),
        ("terms: {a: 2 * Z}", "'Z' is neither"),
        ("terms: {A: 2}", "both a term and a species"),
        (f"terms: {{t0: A, {DOUBLING}}}", "10,000"),
        ("reactions: [{equation: A -> B, rate: A * t}]", "Write 'time'"),
        ("compartments: {tank: {type: cstr, tau: 5}}", r"volume: tau \* Q"),
        ("compartments: {tank: {type: pfr, length: 5, diameter: 1}}", r"pi / 4 \* diameter\^2 \* length"),
        ("compartments: {tank: {type: delayed_tanks, diameter: 1}}", r"pi / 4 \* diameter"),
        ("compartments: {tank: {type: cstr, volume: 1, parameters: {kk: 1}}}" + WITH_K, "Did you mean 'k'"),
        ("compartments: {tank: {type: cstr, volume: 1, parameters: {k: 1 L}}}" + WITH_K, "must be in 1/min"),
        ("compartments: {tank: {type: cstr, volume: 1, parameters: {k: time}}}" + WITH_K, "reaction of its own"),
    ],
)
def test_mistakes(folder, changes, words):
    folder.refuses(changes, words)


def reacting(reaction, more="temperature: 288"):
    return f"reactions: [{{equation: {reaction}}}]\n{more}"


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (reacting("S -> P, rate: 2 * S / (1 + S) * exp(-1 / T)"), "needs 'S'"),
        ("reactions: [{stoichiometry: {S: -1, P: 1}, rate: S}]", "needs 'S'"),
        (reacting("S -> P, rate: 'max(0, S - 1)'"), "needs 'S'"),
        (reacting("A -> B, k: {factor: 1, activation_energy: 50}"), "write 50000, or with 'units', 50 kJ/mol"),
        (reacting("A -> B, rate: 1.05^(T - 20) * A"), "Write 293.15"),
        (reacting("A -> B, rate: 1.05^(T - Tref) * A", "temperature: 288\nparameters: {Tref: 15}"), "Write 288.15"),
        ("temperature: 300\nstudies: {transient: {stop_when: tank.T > 80}}", "Write 353.15"),
        (UNITS + "temperature: 300\nvariables: {u: {type: pi, measure: tank.T, setpoint: 80, gain: 1}}", "write degC"),
        ("parameters: {k: 1}\ncompartments: {tank: {type: cstr, volume: 1, parameters: {k: 2}}}", "no effect"),
    ],
)
def test_likely_slips_are_warned_of(folder, changes, words):
    (message,) = folder.warnings(changes)
    assert words in message


@pytest.mark.parametrize(
    "changes",
    [
        reacting("S -> A, rate: S - A / 2"),
        reacting("S -> A, rate: k * A", "parameters: {k: -1}"),
        reacting("A -> B, k: {factor: 1, activation_energy: 50000}"),
        reacting("A -> B, k: {factor: 1, activation_energy: 500 J/mol}", UNITS + "temperature: 300"),
        reacting("A -> B, rate: 1.05^(T - 293.15) * A"),
        reacting("A -> B, rate: 1.05^(T - 20) * A", "temperature: 15"),
        reacting("A -> B, rate: exp(-3800 / (T - 46)) * A"),
        reacting("A -> B, rate: 1.05^((T - T0) / 1) * A", UNITS + "temperature: 288\nparameters: {T0: 20 degC}"),
    ],
)
def test_what_is_meant_passes_quietly(folder, changes):
    assert folder.warnings(changes) == []


def shipped(name, time, concentration, species):
    units = {"time": time, "volume": "L", "concentration": concentration}
    tank = {"tank": {"type": "cstr", "volume": 1}}
    return load({"units": units, "include": [name], "compartments": tank, "initial": species}).bind()


SLUDGE = {"SI": 30, "SS": 3, "XI": 900, "XS": 80, "XBH": 2500, "XBA": 150, "XP": 450, "SO": 0.4, "SNO": 5, "SNH": 8}
SLUDGE |= {"SND": 1.2, "XND": 5, "SALK": 5}


@pytest.mark.parametrize(
    ("name", "state", "expected"),
    [
        ("monod", {"S": 20, "X": 10}, {"S": -40, "X": 19}),
        ("bod_oxygen.yaml", {"BOD": 10, "DO": 7.1}, {"BOD": -3, "DO": -1.6}),
        ("chlorine", {"Cl2": 2, "CT": 0}, {"Cl2": -24, "CT": 2880}),
        ("asm1", SLUDGE, {"SI": 0, "XP": 0.08 * (750 + 7.5), "XBA": 0.5 * 8 / 9 * 0.5 * 150 - 7.5}),
    ],
)
def test_shipped_kinetics_hold_in_any_units(name, state, expected):
    per_day = sources(shipped(name, "d", "g/m^3", state).reactions, **state)
    assert {key: per_day[key] for key in expected} == pytest.approx(expected, rel=3e-4)
    in_grams = {key: value / 1000 for key, value in state.items()}
    per_hour = sources(shipped(name, "h", "g/L", in_grams).reactions, **in_grams)
    assert {key: 24_000 * value for key, value in per_hour.items()} == pytest.approx(per_day)


def test_asm1_conserves_oxygen_demand_nitrogen_and_charge():
    reactions = shipped("asm1", "d", "g/m^3", SLUDGE).reactions
    demand = dict.fromkeys(["SS", "XS", "XBH", "XBA", "XP"], 1) | {"SO": -1, "SNO": -4.57}
    nitrogen = dict.fromkeys(["SNO", "SNH", "SND", "XND"], 1) | {"XBH": 0.08, "XBA": 0.08, "XP": 0.06}
    charge = {"SNH": 1 / 14, "SNO": -1 / 14, "SALK": -1}
    for reaction in reactions:
        change = sources([reaction], **SLUDGE)
        gas = max(-change["SNO"], 0)
        totals = [sum(weight * change[name] for name, weight in each.items()) for each in (demand, nitrogen, charge)]
        assert totals == pytest.approx([(4.57 - 2.86) * gas, -gas, 0], abs=1e-9)
    assert set(sources(reactions, **dict.fromkeys(SLUDGE, 0.0)).values()) == {0}
