import copy
import pickle

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from simrtd import ScenarioError, SimrtdWarning, load
from simrtd._errors import gathered_warnings
from simrtd._model.flows.field import solve_flows
from simrtd._model.variables import Formula

TANK = """\
units: {time: min, volume: L, concentration: mol/L}
parameters: {V: 2 m^3, k: 2, half: V / 2}
feeds:
  feed: {flow: 1, concentration: {A: 1}}
compartments:
  tank: {type: cstr, volume: half}
flows:
  - feed -> tank -> outlet
reactions:
  - {equation: A -> B, k: k}
studies:
  rtd:
  transient: {times: [3, 60 s]}
"""
STAGE = """\
parameters: {size: 2}
compartments:
  pipe: {type: pfr, volume: size / 2}
  tank: {type: cstr, volume: size, initial: {dye: 1}}
flows: [inlet -> pipe -> tank -> outlet]
"""


@pytest.fixture
def written(tmp_path):
    def write(text, name="case.yaml", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return write


def tank(**changes):
    return yaml.safe_load(TANK) | changes


def feed_signal(signal):
    case = load(tank(feeds={"feed": {"flow": 1, "concentration": {"A": signal}}})).bind()
    return case.layout.feeds[0].concentration["A"]


def reaction(entry, **changes):
    return load(tank(reactions=[entry], **changes)).bind().reactions[0]


def test_a_file_binds_to_numbers(written):
    scenario = load(written(TANK))
    case = scenario.bind()
    assert (scenario.name, scenario.parameter_names, scenario.text) == ("case", ("V", "k", "half"), TANK)
    assert case.parameters == {"V": 2000, "k": 2, "half": 1000}
    assert case.species == ("A", "B")
    assert case.studies["transient"].times.values.tolist() == [1, 3]
    assert case.studies["rtd"].ages.values is None


def test_binding_reuses_what_did_not_change():
    scenario = load(tank())
    first, faster, larger = scenario.bind(), scenario.bind({"k": 3.0}), scenario.bind({"V": np.int64(10)})
    assert faster.layout is first.layout is scenario.bind().layout
    assert faster.reactions[0].forward.factor == 3
    assert larger.reactions is first.reactions
    assert larger.studies["transient"] is first.studies["transient"]
    assert larger.layout.compartments[0].volume == 5


def test_overrides_are_quantities_or_arithmetic():
    scenario = load(tank())
    assert scenario.bind({"V": "3 * half", "half": "2 dL", "k": "6 1/h"}).parameters == pytest.approx(
        {"V": 0.6, "k": 0.1, "half": 0.2}
    )
    assert scenario.bind({"V": "2 * V"}).parameters["half"] == 2000
    assert scenario.number("V", "3 m3") == 3000
    for name, value in [("V", "3 min"), ("k", "3 L"), ("V", float("nan")), ("V", [1]), ("V", True)]:
        with pytest.raises(ScenarioError, match=name):
            scenario.number(name, value)
    with pytest.raises(ScenarioError, match="Did you mean 'half'"):
        scenario.bind({"halve": 1})


def test_a_mapping_has_text_that_loads_the_same(written):
    mapping = tank(title="null", description='a: "b"\n# c', species=["B", "A"])
    case = load(written(load(mapping).text)).bind()
    assert (case.title, case.description, case.species) == ("null", mapping["description"], ("B", "A"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_windows_files(written, encoding):
    text = TANK.replace("2 m^3", "2 m³").replace("A: 1", "A: 5 µmol/L") + "temperature: 25 °C\n"
    layout = load(written(text.replace("\n", "\r\n"), encoding=encoding)).bind().layout
    assert (layout.compartments[0].volume, layout.compartments[0].temperature) == (1000, 298.15)
    assert layout.feeds[0].concentration["A"].long_run == 5e-6


def test_scalars_follow_yaml_1_2(written):
    case = load(
        written(TANK.replace("{A: 1}", "{NO: 1e-3, on: 010}").replace("A ->", "NO ->").replace("tank", "007"))
    ).bind()
    assert {name: each.long_run for name, each in case.layout.feeds[0].concentration.items()} == {"NO": 1e-3, "on": 10}
    assert case.layout.compartments[0].name == "007"


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("volume: half", "volum: 1", 6, "Did you mean 'volume'"),
        ("volume: half", "volume: -1", 6, "0 or more"),
        ("volume: half", "volume: 2 min", 6, "wrong dimension"),
        ("volume: half", "volume: V * V", 6, "wrong dimension"),
        ("volume: half", "volume: 1,5", 6, "decimal comma"),
        ("volume: half", "volume: '1,5 L'", 6, "decimal comma"),
        ("volume: half", "volume: max(V, 2)", 6, "quotes"),
        ("volume: half", "volume: 2 V", 6, r"2 \* V"),
        ("volume: half", "volume: 1 / 0", 6, "finite"),
        ("volume: half", "volume: 1, volume: 2", 6, "repeated"),
        ("volume: half", "volume: !!python/name:os.system x", 6, "tag"),
        ("volume: half", "volume: 1, repeat: 1e9", 6, "500,000"),
        ("volume: half", "volume: 1, cooling: {UA: 1, temperature: 300}", 6, "heat_capacity"),
        ("type: cstr", "type: CSTR", 6, "Did you mean 'cstr'"),
        ("type: cstr", "type: plug_flow", 6, "Did you mean 'pfr'"),
        ("type: cstr", "type: cascade, tanks: 2.5", 6, "whole number"),
        ("type: cstr", "type: bypass_dead_volume, bypass: 1.2", 6, "'bypass' of 'tank' must be from 0 to 1"),
        ("type: cstr", "type: delayed_tanks, tanks: 2.5", 6, "whole number"),
        ("  tank:", "\ttank:", 6, "tab"),
        ("  tank:", "  feed:", 6, "twice"),
        ("[3, 60 s]", "[0,5, 1,5]", 13, "decimal comma"),
        ("[3, 60 s]", "[3, 4", 13, "closed"),
        ("-> tank", "-> tnak", 8, "Did you mean 'tank'"),
        ("k: 2,", "k: 2 L/(mol*s),", 10, "must be in 1/min"),
        ("k: k}", "k: 2 1/s, order: 2}", 10, r"must be in L/\(mol\*min\)"),
        ("k: k}", "k: k, K: 2}", 10, "<=>"),
        ("k: k}", "rate: k * C}", 10, "neither a species nor a parameter"),
        ("k: k}", "rate: V * A}", 10, "wrong dimension"),
        ("k: k}", "rate: A / T}", 10, "temperature"),
        ("k: k}", "k: {factor: 1, activation_temperature: 5}}", 10, "temperature"),
        ("k: k}", "k: k, in: [pipe]}", 10, "no compartment"),
        ("A -> B", "A + -> B", 10, "lacks a species"),
        ("V: 2 m^3", "V: 2 * half", 2, "circle"),
        ("{time: min, volume: L, concentration: mol/L}", "{time: s}", 2, "units: {time: s, volume: L"),
        ("time: min", "time: L", 1, "not a unit of time"),
        ("{A: 1}", "{A: {type: sine, mean: 1, amplitude: 2, period: 1}}", 4, "reaches -1"),
        ("{A: 1}", "{A: {type: pulse, at: 1e6, width: 1e-6, height: 1}}", 4, "floating point"),
        ("{A: 1}", "{A: {type: table, times: [2, 1], values: [1, 2]}}", 4, "must rise"),
        ("studies:", "heat_capacity: 4000\ntemperature: 300\nstudies:", 4, "needs a 'temperature'"),
    ],
)
def test_mistakes_name_line_cause_and_remedy(written, old, new, line, words):
    assert old in TANK
    with pytest.raises(ScenarioError, match=words) as caught:
        load(written(TANK.replace(old, new)))
    assert f"case.yaml:{line}:" in str(caught.value)
    assert len(str(caught.value).splitlines()) >= 3


@pytest.mark.parametrize(
    ("text", "words"), [("# nothing\n", "empty"), ("t,c\n0,1\n", "'analyze'"), (f"```yaml\n{TANK}```\n", "Markdown")]
)
def test_what_is_no_scenario(written, text, words):
    with pytest.raises(ScenarioError, match=words):
        load(written(text))


def test_limits_act_at_once(written):
    laughs = "a0: &a0 [1, 1]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(28))
    for text, words in [(laughs, "aliases"), ("a: " + "[" * 100_000, "nested"), ("a: &a [*a]", "anchor")]:
        with pytest.raises(ScenarioError, match=words):
            load(written(text))
    with pytest.raises(ScenarioError, match=r"case\.yaml: .* 5,000,000 values"):
        load(written("a: [" + "1," * 5_000_000 + "1]"))
    endless = {}
    endless["feeds"] = endless
    with pytest.raises(ScenarioError, match="hold itself"):
        load(endless)


@pytest.mark.parametrize("concentration", ["mol/L", "mmol/L", "mg/L"])
@pytest.mark.parametrize("energy", ["70 kJ/mol", 70000, "E", "share * E"])
def test_activation_energy_is_per_mol(concentration, energy):
    entry = {"equation": "A -> B", "k": {"factor": 1, "activation_energy": energy}}
    units = {"time": "s", "volume": "mL", "concentration": concentration}
    changes = {"units": units, "temperature": 300, "parameters": {"E": "70 kJ/mol", "share": 1, "half": 1}}
    assert reaction(entry, **changes).forward.activation_temperature == pytest.approx(70000 / 8.314462618)


def test_heat_in_the_scenarios_units():
    pulse = {"type": "pulse", "base": "20 degC", "height": "5 degC", "width": 1}
    mapping = tank(
        units={"time": "min", "volume": "m^3", "concentration": "mmol/L"},
        parameters={"rho": "1000 kg/m3", "cp": "4 kJ/(kg*degC)"},
        heat_capacity="rho * cp",
        temperature="68 degF",
        feeds={"feed": {"flow": 1, "concentration": {"A": 1}, "temperature": pulse}},
        compartments={
            "tank": {"type": "parallel_tanks", "volume": 4, "volume_split": "25 %"}
            | {"cooling": {"UA": "2 W/K", "temperature": 280}}
        },
        reactions=[{"equation": "A -> B", "k": 1, "enthalpy": "-50 kJ/mol"}],
    )
    case = load(mapping).bind()
    assert (case.heat_capacity, case.reactions[0].enthalpy) == pytest.approx((4e6, -5e4))
    assert case.layout.feeds[0].temperature.high == pytest.approx(298.15)
    cooled = [each for each in case.layout.compartments if each.cooling]
    assert [each.cooling.conductance for each in cooled] == pytest.approx([30, 90])
    assert cooled[0].temperature == pytest.approx(293.15)


def test_likely_slips_are_not_passed_silently():
    with pytest.raises(ScenarioError, match="difference of temperature in K"):
        load(tank(parameters={"a": "20 degC", "b": "5 degC", "half": 1, "k": 1}, temperature="a + b"))
    with pytest.warns(SimrtdWarning, match="degC"):
        load(tank(temperature=25)).bind()
    with pytest.warns(SimrtdWarning, match="bare number"):
        load(tank(parameters={"t": "2 min", "half": "2 * t", "k": 1})).bind()
    with pytest.raises(ScenarioError, match="gas constant"):
        reaction(
            {"equation": "A -> B", "rate": "exp(-E / (8.314 * T)) * A"},
            units={"time": "s", "volume": "L", "concentration": "mM"},
            parameters={"E": "5 kJ/mol", "half": 1},
            temperature=300,
        )


def test_a_length_is_not_taken_for_a_volume_behind_a_bare_parameter():
    parameters = {"V": "25 m", "share": 0.5, "half": "share * V", "k": 1}
    with pytest.warns(SimrtdWarning, match="volume of 'tank' must be in L"):
        load(tank(parameters=parameters)).bind()
    in_metres = tank(parameters=parameters, units={"time": "s", "volume": "m3"})
    assert load(in_metres).bind().layout.compartments[0].volume == 12.5


def test_a_reactant_that_is_never_there_is_warned_of():
    with pytest.warns(SimrtdWarning, match="needs 'a', which is not fed"):
        reaction({"equation": "a -> B", "k": 1})
    assert reaction({"equation": "B <=> A", "k": 1, "K": 1}).reactants == {"B": 1}


@pytest.mark.parametrize(
    "text",
    [
        "TIME (H),Q (M3/H)\n0,6\n1,12\n",
        "Q (L/min),time (min)\n100,0\n200,60\n",
        "t,Q,remarks\n0,100,start\n60,200,\n",
    ],
)
def test_a_logged_flow_in_its_usual_forms(written, text):
    feeds = {"feed": {"flow": {"type": "table", "file": str(written(text, "log.csv"))}, "concentration": {"A": 1}}}
    assert load(tank(feeds=feeds)).bind().layout.feeds[0].flow.at(np.array([30.0])) == pytest.approx(150)


def test_a_table_names_a_tank_however_its_accents_are_composed(written):
    tables = {"compartments": {"file": str(written("name,volume\nZu\u0308rich,2\nb,3\n", "zones.csv"))}}
    case = load({"tables": tables, "compartments": {"Z\u00fcrich": {"initial": {"A": 1}}}}).bind()
    assert [dict(each.initial) for each in case.layout.compartments] == [{"A": 1}, {}]


def test_reactions():
    both_ways = reaction({"equation": "A + A <=> C", "k": "2 m3/(kmol*s)", "K": "4 L/mol"})
    assert (both_ways.reactants, both_ways.forward.factor, both_ways.reverse.factor) == ({"A": 2}, 120, 30)
    fractional = reaction({"equation": "A + 2 B -> C", "k": "1 (L/mol)^0.5/s", "orders": {"B": 0.5}}, initial={"B": 1})
    assert (fractional.forward.orders, fractional.forward.factor) == ({"A": 1, "B": 0.5}, 60)
    law = reaction({"equation": "A -> k B", "rate": "k * A / (1 + A)"})
    assert (law.products, law.forward.constants) == ({"B": 2}, {"k": 2})


def test_signals():
    table = feed_signal({"type": "table", "times": [-2, 2, 2, 4, 6], "values": [0, 4, 1, 1, 1]})
    assert (table.before, table.long_run, table.breakpoints.tolist()) == (0, 1, [0, 2])
    assert table.at(np.array([0, 1, 2, 9])).tolist() == [2, 3, 1, 1]
    steps = feed_signal({"type": "table", "times": [1, 3], "values": [5, 2], "interpolation": "previous"})
    assert steps.at(np.array([0, 2.9, 3])).tolist() == [5, 5, 2]
    pulse = feed_signal({"type": "pulse", "at": 1, "width": "30 s", "height": 4, "base": 1})
    assert pulse.integral(10.0) == 12


def test_a_pickled_scenario_carries_its_files(written):
    table, block = written("t (s);c [mmol/L]\n0;1,5\n120;3,5\n", "feed.csv"), written(STAGE, "stage.yaml")
    text = TANK.replace("{A: 1}", "{A: {type: table, file: feed.csv}}").replace("cstr, volume", "stage.yaml, size")
    scenario = load(written(text))
    assert set(scenario.files) == {scenario.path, table.resolve(), block.resolve()}
    for path in scenario.files:
        path.unlink()
    layout = pickle.loads(pickle.dumps(scenario)).bind({"V": 8}).layout
    assert layout.feeds[0].concentration["A"].at(1.0) == pytest.approx(2.5e-3)
    assert sum(each.volume for each in layout.compartments) == 6


def test_nested_and_repeated_blocks(written):
    written(STAGE, "stage.yaml")
    written("compartments: {s: {type: stage.yaml, repeat: 2}}\nflows: [inlet -> s -> outlet]", "pair.yaml")
    text = TANK.replace("cstr, volume: half", "pair.yaml, repeat: k").replace("k: k}", "k: 1, in: tank.2.s.1}")
    scenario = load(written(text))
    case = scenario.bind({"k": 3})
    vessels = [each.name for each in case.layout.compartments if each.volume]
    assert vessels == [f"tank.{a}.s.{b}.{part}" for a in (1, 2, 3) for b in (1, 2) for part in ("pipe", "tank")]
    assert case.reactions[0].places & set(vessels) == {"tank.2.s.1.pipe", "tank.2.s.1.tank"}
    assert case.species == ("A", "dye", "B")
    assert set(solve_flows(case.layout).long_run) == {1}


def test_a_block_that_includes_itself(written):
    written("compartments: {s: {type: loop.yaml}}\nflows: [inlet -> s -> outlet]", "loop.yaml")
    with pytest.raises(ScenarioError, match=r"(?s)case.yaml:6:.*includes itself"):
        load(written(TANK.replace("cstr, volume: half", "loop.yaml")))


def test_sweep():
    sweep = {"V": ["1 m3", 5], "k": {"from": 0.01, "to": "1 1/min", "points": 3, "scale": "log"}}
    assert load(tank(sweep=sweep)).sweep == {"V": [1000, 5], "k": [0.01, 0.1, 1]}
    assert load(tank()).sweep is None


RICH = {
    "units": {"time": "min", "volume": "L", "concentration": "mg/L"},
    "parameters": {"V": "2 m^3", "n": 2, "E": "5 kJ/mol"},
    "heat_capacity": 4000,
    "temperature": "20 degC",
    "initial": {"A": 1},
    "outlets": ["outlet"],
    "species": ["B"],
    "feeds": {
        "feed": {
            "flow": {"type": "sine", "mean": 2, "amplitude": 1, "period": 3},
            "temperature": {"type": "table", "times": [0, 1], "values": [300, 310]},
            "concentration": {"A": {"type": "pulse", "width": 1, "height": 2}},
        }
    },
    "compartments": {
        "a": {"type": "cascade", "volume": "V", "tanks": "n", "cooling": {"UA": 1, "temperature": 300}},
        "b": {"type": "stagnant_exchange", "volume": 1, "repeat": 2},
        "c": {"type": "pfr", "volume": 1},
    },
    "flows": [
        "feed -> a -> b -> outlet",
        {"from": "a", "to": "outlet", "fraction": 0.1},
        {"between": ["a", "b"], "ratio": 1},
    ],
    "recycles": [{"from": "b", "to": "a", "ratio": 2, "via": ["c"]}],
    "reactions": [
        {"equation": "A <=> 2 B", "k": {"factor": 1, "activation_energy": "E"}, "K": 2, "in": ["b"], "order": 2},
        {"equation": "B -> C", "rate": "n * B / T", "enthalpy": 1},
    ],
    "solver": {"method": "BDF", "rtol": 1e-6},
    "studies": {
        "rtd": {"until": 5, "points": 9, "between": [1, 2], "inlet": "feed"},
        "transient": {"times": [1], "record": ["a"], "additions": [{"at": 1, "into": "a.1", "amount": {"A": 1}}]},
    },
    "sweep": {"n": {"from": 1, "to": 3, "points": 3}},
}
ODD = [None, True, 0, -1, 2.5, 1e308, 1e-320, float("nan"), 10**400, "", " ", "a", "V", "outlet", "1/0", "5 degC"]
ODD += ["x.yaml", ".", "\0", "->", [], [[]], [None], ["a", "a"], {}, {"type": None}, {"a": {}}, {1: 2}, b"x", 1j]


def paths(value, path=()):
    yield path
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield from paths(value[key], (*path, key))


PLANT = yaml.safe_load("""
units: {time: d, volume: m^3, concentration: mg/L}
parameters: {kla: 1}
include: [{file: monod, in: [tank]}]
heat_capacity: 4e6
temperature: 290
immobile: [M]
terms: {lack: 8 - S}
feeds: {feed: {flow: {type: table, times: [0, 1], values: [1, 2], period: 3}, concentration: {S: u}, temperature: 290}}
outlets: [outlet, weir]
compartments:
  basin: {type: variable_volume, volume: 1, capacity: 2, overflow: weir, duty: x}
  tank: {type: cstr, volume: 1, retardation: {S: 2}, parameters: {kla: 2}, initial: {X: 1}}
  split: {type: junction}
  clear: {type: settler, area: 1, height: 1, layers: 2, solids: [X], duty: 2 * time}
flows: [feed -> basin, {from: basin, to: tank, rate: pump}, tank -> split -> clear -> outlet]
recycles: [{from: split, to: tank, ratio: 1, recovery: {X: 0.5}}]
transfers: [{from: tank, to: basin, species: [X], flow: "where(x < 1, 1, 2)"}]
variables:
  x: {type: state, initial: 0, rate: tank.T - x}
  u: {type: pi, measure: tank.S, setpoint: 1, gain: 1, integral_time: 1, limits: [0, 1]}
  pump: {type: switch, measure: basin.volume, low: 1, high: 2, below: 0, above: 1}
reactions: [{stoichiometry: {S: -1, M: 1}, rate: kla * lack * x}]
studies: {transient: {stop_when: tank.S > 1 mg/L}, rtd: {species: X}}
""")


def spoilt(scenario, path, odd):
    parent = mapping = copy.deepcopy(scenario)
    for key in path[:-1]:
        parent = parent[key]
    parent[path[-1]] = odd
    if odd == "delete":
        del parent[path[-1]]
    return mapping


@settings(max_examples=200, deadline=None, derandomize=True, database=None)
@given(st.sampled_from(list(paths(PLANT))[1:]), st.sampled_from([*ODD, "delete", "time", "tank.S", "a.b"]))
def test_any_value_in_a_plant_is_read_or_refused_with_a_remedy(path, odd):
    with gathered_warnings(repeat=False):
        try:
            layout = load(spoilt(PLANT, path, odd)).bind().layout
        except ScenarioError as error:
            assert str(error).startswith(("scenario:", "monod:")) and "\n" in str(error)
            return
    assert all(0 <= each.volume <= each.capacity for each in layout.compartments)
    for formula in [each for each in layout.variables.values() if isinstance(each, Formula)]:
        assert formula.meanings.keys() == formula.expression.names


def works_or_is_refused(source):
    with gathered_warnings(repeat=False):
        try:
            field = solve_flows(load(source).bind().layout)
            field.check_until(10.0)
        except ScenarioError:
            return False
    assert np.isfinite(field.long_run).all()
    return True


def test_the_scenario_to_be_spoilt_works():
    assert works_or_is_refused(RICH)
    assert len(load(PLANT).bind().layout.variables) == 9


@settings(max_examples=200, deadline=None, derandomize=True, database=None)
@given(st.sampled_from(list(paths(RICH))[1:]), st.sampled_from([*ODD, "delete"]))
def test_any_value_anywhere_works_or_is_refused(path, odd):
    works_or_is_refused(spoilt(RICH, path, odd))


@settings(max_examples=200, deadline=None, derandomize=True, database=None)
@given(st.integers(0, len(TANK)), st.integers(0, 5), st.text("\t\n ,:-{}[]&*!|>'\"\\#%?<1aé\0\x85", max_size=4))
def test_any_edit_of_the_text_works_or_is_refused(tmp_path_factory, start, length, insert):
    path = tmp_path_factory.getbasetemp() / "edited.yaml"
    path.write_text(TANK[:start] + insert + TANK[start + length :], encoding="utf-8")
    works_or_is_refused(path)
