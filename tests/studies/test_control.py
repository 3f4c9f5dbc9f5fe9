"""Controllers, separators and transfers under each study, and the default studies of such plants."""

from math import e, exp

import numpy as np
import pytest
from networks import assert_curve
from plants import DECAY, FEED, PIPE, TANK, at, fed, level, plant, read, steady
from scipy.linalg import expm

import simrtd

DEAD_TIME = "compartments: {tank: {type: cstr, volume: 1}, pipe: {type: pfr, volume: 1}}\n"
DEAD_TIME += "flows: [feed -> tank -> pipe -> outlet]"
TOTAL = "variables: {total: {type: state, initial: 3, rate: outlet.A}}"


def dosing(gain, setpoint=1, measure="outlet.A"):
    """Its integral time cancels the tank's lag, so that with a dead time of 1 it is stable up to a gain of π/2."""
    fields = f"measure: {measure}, setpoint: {setpoint}, gain: {gain}, integral_time: 1, limits: [0, 5]"
    return f"{fed('dose')}\nvariables: {{dose: {{type: pi, {fields}}}}}"


def separated(recovery, rate=0.5):
    return (
        "compartments: {tank: {type: cstr, volume: 2}, clarifier: {type: junction}, back: {type: pfr, volume: 1}}\n"
        "flows: [feed -> tank -> clarifier -> outlet]\n"
        f"recycles: [{{from: clarifier, to: tank, rate: {rate}, via: [back], recovery: {{A: {recovery}}}}}]"
    )


def test_a_loop_with_dead_time_is_stable_below_its_critical_gain():
    assert steady(simrtd.run(plant(dosing(1.5), DEAD_TIME, steady={})), "dose") == pytest.approx(1)


def test_a_loop_with_dead_time_is_unstable_above_its_critical_gain():
    with pytest.warns(simrtd.SimrtdWarning, match="unstable under the control of 'dose'"):
        result = simrtd.run(plant(dosing(1.65), DEAD_TIME, steady={}))
    assert steady(result, "dose") == pytest.approx(1)


def test_a_controller_reaches_its_limit_within_the_dead_time():
    # The dose is 3 + 3t until it comes to 5, and the tank then holds 3t.
    result = at([0.5, 1], dosing(3), DEAD_TIME)
    assert_curve(read(result, "tank.A"), [1.5, 5 - 3 * exp(-1 / 3)])


def test_a_controller_at_its_limit_is_warned_of():
    with pytest.warns(simrtd.SimrtdWarning, match="'dose' is held at its limit of 5"):
        result = simrtd.run(plant(dosing(0.5, setpoint=7), TANK, steady={}))
    assert steady(result, "tank.A") == pytest.approx(5)


def test_a_steady_start_has_the_controllers_integral():
    step = "{type: step, at: 1, before: 1, after: 2}"
    assert_curve(read(at([0.5, 2], dosing(1, step), TANK, start="steady"), "tank.A"), [1, 2 - exp(-1)])


def test_a_steady_start_leaves_a_running_total_at_its_initial_value():
    assert_curve(read(at([0, 2], FEED, TANK, TOTAL, start="steady"), "total"), [3, 5])


def test_a_steady_start_keeps_the_way_that_a_switch_stands():
    switch = "variables: {dose: {type: switch, measure: tank.A, low: 0.2, high: 0.8, below: 1, above: 0.5}}"
    assert_curve(read(at([2], fed("dose"), TANK, switch, start="steady"), "tank.A"), [0.5])


def test_before_a_steady_start_the_clock_stands_still():
    result = at([0, 4], fed("1 + time"), TANK, "reactions: [{equation: A -> B, rate: A}]", start="steady")
    assert_curve(read(result, "tank.A"), [0.5, 2.25 + 0.25 * exp(-8)])


def test_a_steady_start_fills_a_pipe_whose_flow_follows_a_level():
    compartments = f"compartments: {{tank: {level(1)}, pipe: {{type: pfr, volume: 3}}}}"
    flows = "flows: [feed -> tank, {from: tank, to: pipe, rate: tank.volume / 2}, pipe -> outlet]"
    feed, reactions = fed(1, "{type: step, at: 5, before: 2, after: 1}"), DECAY.replace("1}", "1, in: [pipe]}")
    result = at([0.5, 4, 50], feed, compartments, flows, reactions, start="steady")
    assert_curve(read(result, "outlet.A"), np.exp([-1.5, -1.5, -3]))


def test_a_bypass_under_control_finds_its_share():
    flows = TANK.replace("outlet]", "outlet, {from: feed, to: outlet, fraction: share}]")
    controller = "share: {type: pi, measure: probe, setpoint: 0.5, gain: 0.3, integral_time: 0.5, limits: [0, 1]}"
    variables = f"variables: {{{controller}, probe: {{type: state, rate: (outlet.A - probe) / 0.1}}}}"
    result = simrtd.run(plant(FEED, flows, variables, DECAY.replace("1", "9"), steady={}))
    assert steady(result, "share") == pytest.approx(8 / 17)
    with pytest.raises(simrtd.ScenarioError, match="circle at one instant: 'share'"):
        simrtd.run(plant(FEED, flows, variables.replace("measure: probe", "measure: outlet.A")))


def test_a_recycle_ratio_may_be_a_signal():
    recycle = "recycles: [{from: pipe, to: pipe, ratio: {type: step, at: 1, before: 0, after: 1}}]"
    result = simrtd.run(plant(FEED, PIPE, recycle, DECAY, transient={"times": [1.4, 1.75]}, steady={}))
    assert_curve(read(result, "outlet.A"), [0, exp(-1.25)])
    assert steady(result, "outlet.A") == pytest.approx(1 / (2 * e - 1))


def test_a_recovery_may_be_a_signal_on_a_stream_through_a_pipe():
    lines = FEED, separated("{type: step, at: 1, before: 0.5, after: 0.8}")
    result = simrtd.run(plant(*lines, transient={"times": [0.5, 2.9], "start": "steady"}, rtd={"species": "A"}))
    assert_curve(read(result, "outlet.A"), [1, 0.4])
    assert result.mean_residence_time == pytest.approx(2 / 0.3 + 8)


def test_a_recovery_may_follow_a_controller():
    controller = "{type: pi, measure: tank.A, setpoint: 2, gain: 0.1, integral_time: 3, limits: [0, 0.95]}"
    result = simrtd.run(plant(FEED, separated("share"), f"variables: {{share: {controller}}}", steady={}))
    assert steady(result, "share") == pytest.approx(2 / 3)


def test_a_separators_stream_that_stands_still_takes_nothing():
    result = simrtd.run(plant(FEED, separated(0.8, "{type: step, at: 1, before: 0.5, after: 0}"), steady={}))
    assert (steady(result, "tank.A"), steady(result, "outlet.A")) == pytest.approx((1, 1))


def test_a_transfer_within_a_cascade_that_retards():
    cascade = TANK.replace("cstr, volume: 1", "cascade, volume: 3, tanks: 3, retardation: {A: 2}")
    transfers = "transfers: [{from: tank.1, to: tank.3, species: [A], flow: 1}]"
    result = simrtd.run(plant(FEED, cascade, transfers, transient={"times": [3]}, rtd={"species": "A", "ages": [3]}))
    matrix = np.array([[-2, 0, 0], [1, -1, 0], [1, 1, -1]]) / 2
    left = 1 - expm(3 * matrix)[2] @ [0.5, 0.5, 1]
    assert_curve([read(result, "outlet.A")[0], result.F[0]], [left, left])
    assert result.mean_residence_time == pytest.approx(4)


def test_compartments_have_their_own_constants_orders_and_coefficients():
    tank = "tank: {type: cstr, volume: 1, parameters: {k: 2, n: 2}}"
    pipe = "pipe: {type: pfr, volume: 1, parameters: {k: 0.5, Y: 3}}"
    lines = "parameters: {k: 0, n: 1, Y: 1}\nreactions: [{equation: A -> Y * B, k: k, order: n}]"
    flows = "flows: [feed -> tank -> pipe -> outlet]"
    result = simrtd.run(plant(FEED, f"compartments: {{{tank}, {pipe}}}", flows, lines, steady={}))
    assert steady(result, "outlet.B") == pytest.approx(0.5 + 1.5 * (1 - exp(-0.5)))


def test_the_default_studies_do_not_wait_for_a_running_total():
    result = simrtd.run(plant(FEED, TANK, TOTAL.replace("outlet.A", "time * outlet.A")))
    assert 6 < result.time[-1] < 12
    assert steady(result, "outlet.A") == pytest.approx(1)
    assert np.isnan(steady(result, "total"))


def test_the_default_studies_wait_for_a_late_programme():
    result = simrtd.run(plant(fed('"where(time < 1000, 1, 2)"'), TANK))
    assert read(result, "tank.A")[-1] == pytest.approx(2, rel=1e-3)
    assert "leave out 'steady'" in result.notes


def test_the_default_studies_say_what_piles_up():
    with pytest.warns(simrtd.SimrtdWarning, match="S in 'tank' goes on growing"):
        result = simrtd.run(plant(FEED, TANK, "immobile: [S]\nreactions: [{equation: A -> S, k: 2}]"))
    assert 2 < result.time[-1] < 10
    assert "S in 'tank' grows without end" in result.notes


def test_the_default_studies_leave_out_what_a_stopped_flow_cannot_give():
    pump = "variables: {pump: {type: step, at: 2, before: 1, after: 0}}"
    result = simrtd.run(plant(fed(1, "pump"), TANK, pump, DECAY))
    assert read(result, "tank.B")[-1] == pytest.approx(1 - exp(-2), rel=1e-3)
    assert "leave out 'rtd'" in result.notes


def test_the_default_studies_show_a_few_cycles_of_a_thermostat():
    tank = "compartments: {tank: {type: cstr, volume: 1, duty: heater, cooling: {UA: 1, temperature: 280}}}"
    heater = "variables: {heater: {type: switch, measure: tank.T, low: 299, high: 301, below: 40, above: 0}}"
    result = simrtd.run(plant("heat_capacity: 1\ntemperature: 300", tank, heater))
    assert "the switch 'heater' flips to and fro" in result.notes
    assert 5 < result.time[-1] / (2 * np.log(21 / 19)) < 20
    assert abs(read(result, "tank.T") - 300).max() == pytest.approx(1, abs=1e-2)


def test_a_steady_start_fills_a_pipe_in_which_mass_and_heat_are_made():
    feed = "feeds: {feed: {flow: 1, concentration: {A: 1}, temperature: 300}}\nheat_capacity: 1\ntemperature: 280"
    result = at([0, 1, 3], feed, PIPE, "reactions: [{equation: A -> 2 B, k: 1, enthalpy: -10}]", start="steady")
    assert_curve(read(result, "outlet.T") - 300, [10 * (1 - exp(-2))] * 3)


def test_a_repeating_variable_may_scale_a_feed():
    daily = "variables: {daily: {type: table, times: [0, 1], values: [0, 2], period: 2, interpolation: previous}}"
    result = simrtd.run(plant(fed("3 * daily"), TANK, daily, transient={}))
    assert read(result, "tank.A").max() == pytest.approx(6 / (1 + exp(-1)), rel=1e-3)


def test_a_controller_that_meets_its_setpoint_at_its_limit_is_not_warned_of():
    assert steady(simrtd.run(plant(dosing(0.5, setpoint=0), TANK, steady={})), "dose") == 0


def test_a_controller_does_not_wind_up_at_its_limit():
    # Held at 5, its integral settles at 5. When the setpoint falls to 1, the output is at once 5 + 0.5·(1 − 5).
    step = "{type: step, at: 40, before: 7, after: 1}"
    assert_curve(read(at([39, 40], dosing(0.5, step), TANK), "dose"), [5, 3])


def test_a_loop_that_swings_between_its_limits_keeps_its_phase():
    times = [10.3, 20.3]
    result = at(times, dosing(3), DEAD_TIME)
    closer = at(times, dosing(3), DEAD_TIME, "solver: {rtol: 1.0e-11}")
    np.testing.assert_allclose(read(result, "tank.A"), read(closer, "tank.A"), atol=1e-6)


def test_the_flow_sheet_of_a_cycling_plant_shows_it_as_it_starts():
    result = simrtd.run(
        {
            "feeds": {"works": {"flow": "pump", "concentration": {"A": 1}}},
            "compartments": {"tower": {"type": "variable_volume", "volume": 3}},
            "flows": ["works -> tower", {"from": "tower", "to": "outlet", "rate": 1}],
            "variables": {
                "pump": {"type": "switch", "measure": "tower.volume", "low": 2, "high": 5, "below": 4, "above": 0}
            },
        }
    )
    assert result.node_flow.sel(node="works") == 4
    assert "flow 4 at first" in simrtd.summary(result)
