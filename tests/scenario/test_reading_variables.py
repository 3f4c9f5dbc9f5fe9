"""Variables, and the values that may change in time."""

import math
import pickle

import numpy as np
import pytest
from small_scenarios import UNITS, evaluate

from simrtd._model.variables import Reading, Reference, Time

HEAT = "heat_capacity: 4000\ntemperature: 300\nfeeds: {feed: {flow: 1, temperature: 300}}\n"


def test_each_kind_of_variable(folder):
    case = folder.case(
        UNITS
        + """\
parameters: {k: 3, top: 120 L/h}
variables:
  drain: k * sqrt(tank.volume) + light * time
  light: {type: sine, mean: -1, amplitude: 2, period: 1 h}
  total: {type: state, rate: outlet.flow * total}
  air: {type: pi, measure: tank.A, setpoint: 2 mM, gain: -5, integral_time: 30 s, limits: [0, top]}
  plain: {type: pi, measure: drain, setpoint: light, gain: 1, bias: 4, limits: [null, .inf]}
  pump: {type: switch, measure: tank.volume, low: 1 dL, high: 1 m^3, below: 0, above: top}
  fixed: 2 * k"""
    )
    variables = case.layout.variables
    assert list(variables) == ["light", "drain", "total", "air", "plain", "pump", "fixed"]
    light, drain, total, air, plain, pump, fixed = variables.values()
    assert drain.meanings == {
        "k": 3,
        "tank.volume": Reading("tank", "volume"),
        "light": Reference("light"),
        "time": Time(),
    }
    assert (light.low, light.high, light.period) == (-3, 1, 60)
    assert (total.initial, evaluate(total.rate, {"outlet.flow": 2, "total": 4})) == (0, 8)
    assert (air.setpoint.long_run, air.gain, air.bias, air.limits) == (0.002, -5, 0, (0, 2))
    assert air.integral_time == air.tracking_time == 0.5
    assert (plain.integral_time, plain.bias, plain.limits) == (None, 4, (-math.inf, math.inf))
    assert (pump.low, pump.high, pump.below, pump.above) == (0.1, 1000, 0, 2)
    assert (fixed.varies, fixed.long_run) == (False, 6)


def test_a_controller_may_unwind_at_its_own_pace(folder):
    controller = folder.case(f"variables: {{u: {{{PI}, integral_time: 4, tracking_time: 1}}}}").layout.variables["u"]
    assert (controller.integral_time, controller.tracking_time) == (4, 1)


def test_every_value_that_may_change(folder):
    layout = folder.case(
        """\
heat_capacity: 1
temperature: 300
variables: {x: time}
feeds: {feed: {flow: x, concentration: {A: 2 * x}, temperature: 3 * x}}
compartments:
  tank: {type: cstr, volume: 1, duty: -4 * x, cooling: {UA: 1, temperature: 5 * x}}
  side: {type: cstr, volume: 1, duty: -7}
  split: {type: junction}
flows:
  - feed -> tank -> split -> outlet
  - {from: split, to: side, fraction: 6 * x, recovery: {A: 7 * x}}
  - {from: side, to: outlet, rate: {type: step, before: 2, after: 2}}
  - {between: [tank, side], rate: {type: step, at: 1, after: 2}}
recycles: [{from: split, to: tank, ratio: 8 * x}]
transfers: [{from: tank, to: side, species: A, rate: -9 * x}]"""
    ).layout
    (feed,), (tank, side, _), flows = layout.feeds, layout.compartments, layout.flows
    formulas = [feed.flow, feed.concentration["A"], feed.temperature, tank.duty, tank.cooling.temperature]
    formulas += [flows[3].value, flows[3].recovery["A"], flows[-1].value, layout.transfers[0].value]
    assert [evaluate(formula, {"x": 1}) for formula in formulas] == [1, 2, 3, -4, 5, 6, 7, 8, -9]
    assert (side.duty.long_run, flows[4].value, type(flows[4].value)) == (-7, 2, float)
    assert flows[5].value.at(np.array([0, 1])).tolist() == [0, 2]


def test_a_temperature_programme_is_inherited(folder):
    compartments = "{tank: {type: parallel_tanks, volume: 2}, cold: {type: dead, volume: 1, temperature: 280}}"
    *heated, cold = folder.case(f"temperature: 300 + 2 * time\ncompartments: {compartments}").layout.compartments
    assert {(each.temperature, evaluate(each.temperature_programme, {"time": 5})) for each in heated} == {(None, 310)}
    assert (cold.temperature, cold.temperature_programme) == (280, None)


def test_time_and_where_keep_their_old_meanings(folder):
    case = folder.case(
        "parameters: {time: 3, where: 4}\nfeeds: {feed: {flow: time * where, concentration: {A: 1}}}\n"
        "reactions: [{equation: A -> B, rate: time * A}]"
    )
    assert case.layout.feeds[0].flow.long_run == 12
    assert (case.reactions[0].forward.constants, case.reactions[0].forward.varying) == ({"time": 3}, {})
    law = folder.case("reactions: [{equation: A -> time + where, rate: time * where}]").reactions[0].forward
    assert (law.constants, law.varying) == ({}, {})


def test_a_rate_may_use_variables_and_time(folder):
    law = folder.case("variables: {light: 2}\nreactions: [{equation: A -> B, rate: light * time * A}]").reactions[0]
    assert law.forward.varying == {"light": Reference("light"), "time": Time()}


@pytest.mark.parametrize(
    ("rows", "at", "values", "mean"),
    [
        ("times: [0, 6], values: [8, 0], interpolation: previous", [0, 5.9, 6, 23, 24], [8, 8, 0, 0, 8], 2),
        ("times: [6, 12], values: [8, 0], interpolation: previous", [0, 6, 12, 29], [0, 8, 0, 0], 2),
        ("times: [0, 12], values: [0, 4]", [6, 12, 18, 27], [2, 4, 2, 1], 2),
        ("times: [0, 24], values: [0, 4]", [0, 18, 24, 30], [0, 3, 0, 1], 2),
        ("times: [54, 66], values: [0, 4]", [0, 6, 18, 21], [2, 0, 4, 3], 2),
    ],
)
def test_a_table_repeats(folder, rows, at, values, mean):
    signal = folder.case(f"variables: {{x: {{type: table, {rows}, period: 24}}}}").layout.variables["x"]
    assert signal.at(np.array(at)) == pytest.approx(values)
    assert signal.long_run == pytest.approx(mean)


def test_a_logged_variable_is_converted_by_its_heading(folder):
    folder.write("log.csv", "t (h),Q (m3/h)\n0,-6\n1,6\n")
    logged = UNITS + "variables: {q: {type: table, file: log.csv}}\n"
    assert folder.case(logged).layout.variables["q"].at(45.0) == pytest.approx(50)
    folder.refuses(logged + "feeds: {feed: {flow: 1, concentration: {A: q}}}", "is in L/min", "case.yaml:3:")


@pytest.mark.parametrize(
    ("condition", "met", "unmet"),
    [("tank.A < 10 mM", 0.009, 0.01), ("2 * tank.A >= limit", 2, 1.9), ("max(tank.A, 1) ≤ 3", 3, 3.1)],
)
def test_stop_when(folder, condition, met, unmet):
    case = folder.case(
        UNITS + f"parameters: {{limit: 1}}\nstudies: {{transient: {{stop_when: '{condition}'}}}}", limit=4.0
    )
    stop = case.studies["transient"].stop_when
    assert [evaluate(stop, {"tank.A": value}) for value in (met, unmet)] == [True, False]


def test_each_copy_of_a_block_has_its_own_variables_and_readings(folder):
    folder.write(
        "stage.yaml",
        """\
parameters: {target: 2}
compartments: {mix: {type: cstr, volume: 1}, film: {type: cascade, volume: 1, tanks: 2}}
variables: {seen: inlet.A + film.2.A + error, error: target - outlet.A}
flows: [inlet -> mix -> film -> outlet]
transfers: [{from: mix, to: film.1, species: A, flow: seen}]""",
    )
    scenario = folder.load(
        "parameters: {n: 2, goal: 5}\ncompartments: {tank: {type: stage.yaml, target: goal, repeat: n}}\n"
        "variables: {last: tank.2.error + tank.2.mix.A}"
    )
    (folder.path / "stage.yaml").unlink()
    layout = pickle.loads(pickle.dumps(scenario)).bind({"n": 3, "goal": 7}).layout
    assert list(layout.variables) == [f"tank.{n}.{name}" for n in (1, 2, 3) for name in ("error", "seen")] + ["last"]
    assert evaluate(layout.variables["tank.3.error"], {"tank.3.A": 1}) == 6
    assert (
        evaluate(layout.variables["tank.2.seen"], {"tank.2.inlet.A": 1, "tank.2.film.2.A": 2, "tank.2.error": 4}) == 7
    )
    assert evaluate(layout.variables["last"], {"tank.2.error": 1, "tank.2.mix.A": 2}) == 3
    third = layout.transfers[2]
    assert (third.source, third.target, evaluate(third.value, {"tank.3.seen": 9})) == ("tank.3.mix", "tank.3.film.1", 9)


def test_a_blocks_parameter_may_be_given_a_variable(folder):
    folder.write(
        "valve.yaml",
        "parameters: {open: 1, shut: 1 - open}\ncompartments: {mix: {type: cstr, volume: 1}}\n"
        "flows: [inlet -> mix -> outlet, {from: inlet, to: outlet, fraction: shut}]",
    )
    layout = folder.case("variables: {u: tank.A}\ncompartments: {tank: {type: valve.yaml, open: u / 2}}").layout
    known = {"tank.A": 0.5}
    for name, variable in layout.variables.items():
        known[name] = evaluate(variable, known)
    assert evaluate(layout.flows[-1].value, known) == 0.75


def test_a_blocks_duty_is_shared_by_volume(folder):
    def duties(duty):
        vessel = f"{{type: parallel_tanks, volume: 4, volume_split: 0.25, duty: {duty}}}"
        layout = folder.case(HEAT + f"compartments: {{tank: {vessel}}}").layout
        return [each.duty for each in layout.compartments if each.duty], layout.variables

    assert [each.long_run for each in duties("8")[0]] == [2, 6]
    shares, variables = duties("2 * time")
    known = {"tank.duty": evaluate(variables["tank.duty"], {"time": 4})}
    assert [evaluate(each, known) for each in shares] == [2, 6]


def test_an_old_block_may_have_parameters_named_like_new_fields(folder):
    folder.write(
        "old.yaml",
        "parameters: {duty: 1, retardation: 1, parameters: 1}\nflows: [inlet -> a -> outlet]\n"
        "compartments: {a: {type: pfr, volume: duty * retardation * parameters}}",
    )
    layout = folder.case("compartments: {tank: {type: old.yaml, duty: 2, retardation: 3, parameters: 5}}").layout
    assert [(each.volume, each.duty) for each in layout.compartments if each.volume] == [(30, None)]


PI = "type: pi, measure: tank.A, setpoint: 1, gain: 1"
SWITCH = "type: switch, measure: tank.volume, below: 0, above: 1"


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ("variables: {a: b + 1, b: 2 * c, c: a}", "'a' needs 'b' needs 'c' needs 'a'"),
        ("variables: {u: {type: pi, measure: u, setpoint: 1, gain: 1}}", "'u' needs 'u'"),
        ("variables: {x: tnak.A}", "Did you mean 'tank'"),
        ("variables: {x: tank.B}", "'B' is not a species"),
        ("variables: {x: tank.level}", "Did you mean 'volume'"),
        ("variables: {x: 2 * A}", r"as in tank\.A"),
        ("variables: {x: 2 * t}", "written 'time'"),
        ("variables: {x: tank.T}", "has no temperature"),
        ("variables: {x: outlet.volume}", "no volume"),
        (
            "variables: {x: tank.3.A}\ncompartments: {tank: {type: cascade, volume: 1, tanks: 2}}",
            "no location 'tank.3'",
        ),
        ("variables: {x: tank.flow}\ninitial: {flow: 1}", "ambiguous"),
        ("variables: {time: 1}", "time are taken"),
        ("variables: {k: 1}\nparameters: {k: 1}", "and a parameter"),
        ("variables: {x: {type: pid}}", "Did you mean 'pi'"),
        ("variables: {x: tank.A < 1}", r"where\(a < b"),
        ("variables: {x: 'where(tank.A, 1, 2)'}", "lacks a comparison"),
        (f"variables: {{u: {{{PI}, limits: [5, 0]}}}}", "wrong way round"),
        (f"variables: {{u: {{{PI}, tracking_time: 1}}}}", "no integral"),
        (f"variables: {{u: {{{PI}, integral_time: 0}}}}", "above 0"),
        (f"variables: {{u: {{{SWITCH}, low: 2, high: 2}}}}", "less than 'high'"),
        ("variables: {x: {type: table, times: [0, 30], values: [1, 2], period: 24}}", "more than its period"),
        ("compartments: {tank: {type: cstr, volume: x}}\nvariables: {x: 1}", "cannot change in time"),
        ("compartments: {tank: {type: cstr, volume: 1, duty: 1}}", "heat_capacity"),
        ("compartments: {tank: {type: junction, duty: 1}}\n" + HEAT, "no flowing fluid to heat"),
        ("compartments: {tank: {type: cstr, volume: 1, temperature: 300 + time}}\n" + HEAT, "the initial one"),
        ("reactions: [{equation: A -> B, k: x}]\nvariables: {x: 1}", "only 'rate' may use it"),
        ("reactions: [{equation: A -> B, rate: tank.A}]", "bare name"),
        ("reactions: [{equation: A -> B, rate: A}]\nvariables: {A: 1}", "both a species and a variable"),
        ("parameters: {k: 2 * time}", "belongs under 'variables'"),
        ("flows: [{from: feed, to: outlet, fraction: {type: step, after: 2}}]", "from 0 to 1"),
        (f"feeds: {{feed: {{flow: {{{PI}}}}}}}", "Define it under 'variables'"),
        ("studies: {transient: {stop_when: tank.A}}", "lacks a comparison"),
        ("studies: {transient: {stop_when: tank.C < 1}}", "'C' is not a species"),
        ("studies: {transient: {stop_when: 1 < 2}}", "nothing in 'stop_when' changes"),
    ],
)
def test_mistakes(folder, changes, words):
    folder.refuses(changes, words)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ("variables: {x: tank.A + tank.volume}", "combines mol/L with L"),
        ("feeds: {feed: {flow: tank.volume}}", "must be in L/min"),
        ("variables: {x: {type: step, before: 1 L, after: 1 min}}", "wrong dimension"),
        ("variables: {x: {type: state, initial: 1 L, rate: tank.volume}}", "must be in L/min"),
        ("variables: {u: {type: pi, measure: tank.A, setpoint: 1 L, gain: 1}}", "must be in mol/L"),
        ("variables: {u: {type: pi, measure: tank.volume, setpoint: 1, gain: 1 L, bias: 1 L/s}}", "must be in 1/min"),
        (f"variables: {{u: {{{PI}, bias: 1 L/s, limits: [0, 1 L]}}}}", "must be in L/min"),
        (f"variables: {{u: {{{SWITCH}, low: 1 s, high: 2}}}}", "must be in L"),
        (
            "feeds: {feed: {flow: u}}\nvariables: {u: {type: pi, measure: tank.volume, setpoint: 1, gain: 1 s}}",
            r"is in L\*min",
        ),
        ("reactions: [{equation: A -> B, rate: x * A}]\nvariables: {x: 1 L}", "wrong dimension"),
        ("temperature: T0 + rise * time / 900\nparameters: {T0: 20 degC, rise: 30 degC}", "adds or scales"),
        ("studies: {transient: {stop_when: tank.A < 5 L}}", "combines mol/L with L"),
    ],
)
def test_wrong_dimensions(folder, changes, words):
    folder.refuses(changes + "\n" + UNITS, words)


def test_bare_numbers_fit_any_dimension(folder):
    variables = "{a: 0.4 * sqrt(tank.volume), b: -log10(tank.A), c: exp(-time / 5) + 1}"
    assert not folder.warnings(
        UNITS + f"variables: {variables}\nfeeds: {{feed: {{flow: a * b * c, concentration: {{A: a}}}}}}"
    )


def test_a_programme_between_two_temperatures_in_celsius(folder):
    parameters = "parameters: {T0: 20 degC, T1: 80 degC, span: 1 h}\n"
    layout = folder.case(UNITS + parameters + "temperature: T0 + (T1 - T0) * time / span").layout
    assert evaluate(layout.compartments[0].temperature_programme, {"time": 30}) == pytest.approx(323.15)


def test_the_limit_on_variables_acts_at_once(folder):
    folder.refuses("variables: {" + ", ".join(f"x{n}: 1" for n in range(10_001)) + "}", "limit of 10,000 variables")
