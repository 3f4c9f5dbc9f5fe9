"""Windows in time, switches and stops are found, however briefly they hold."""

from math import acos, exp, pi, sqrt

import numpy as np
import pytest
from networks import assert_curve
from plants import FEED, PIPE, TANK, at, fed, level, plant, read
from scipy.integrate import quad
from scipy.special import lambertw

import simrtd

SINE = "wave: {type: sine, mean: 0, amplitude: 1, period: 1}"
WINDOWS = {
    "where(time < 5, 0, where(time < 5.001, 1000, 0))": 1,
    "where(abs(time - 5) < 0.001, 500, 0)": 1,
    "where((time - 5) * (time - 5.01) < 0, 100, 0)": 1,
    "max(0, 1 - 100 * abs(time - 5))": 0.01,
    "exp(-((time - 5) / 0.01)^2)": 0.01 * sqrt(pi),
}


@pytest.mark.parametrize("window", WINDOWS)
def test_a_narrow_window_in_a_feed_is_not_stepped_over(window):
    result = at([100], fed(f'"{window}"'), TANK, "variables: {total: {type: state, rate: outlet.A}}")
    assert read(result, "total") == pytest.approx(WINDOWS[window], rel=1e-5)


@pytest.mark.parametrize("window", WINDOWS)
def test_a_narrow_window_acts_on_the_parcels_that_are_in_a_pipe(window):
    result = at([4.5, 6.5, 7.5], FEED, PIPE, f'reactions: [{{equation: A -> B, rate: "{window} * A"}}]')
    assert_curve(read(result, "outlet.A"), [1, exp(-WINDOWS[window]), 1])


def test_a_window_may_differ_from_compartment_to_compartment():
    tanks = "compartments: {a: {type: cstr, volume: 1, parameters: {start: 5}}, b: {type: cstr, volume: 1}}"
    reactions = 'reactions: [{equation: A -> B, rate: "where(abs(time - start) < 0.01, 50, 0) * A"}]'
    lines = "parameters: {start: 70}\ninitial: {A: 1}\nflows: [feed -> a -> b -> outlet]"
    result, left = at([5.01, 70.01], FEED, tanks, lines, reactions), (1 + 50 * exp(-1.02)) / 51
    assert_curve([read(result, "a.A")[0], read(result, "b.A")[1]], [left, left])


def test_a_comparison_with_a_sine_holds_in_a_pipe():
    reactions = 'reactions: [{equation: A -> B, rate: "where(wave > 0.5, A, 0)"}]'
    assert_curve(read(at([2.3], FEED, PIPE, f"variables: {{{SINE}}}", reactions), "outlet.A"), [exp(-2 / 3)])


def test_a_temperature_programme_holds_in_a_pipe():
    reactions = "reactions: [{equation: A -> B, k: {factor: 1000, activation_temperature: 2500}}]"
    result = at([3, 5], FEED, PIPE, "temperature: 300 + 10 * time", reactions)
    used = [quad(lambda time: 1000 * exp(-2500 / (300 + 10 * time)), end - 2, end)[0] for end in (3, 5)]
    assert_curve(read(result, "outlet.A"), np.exp(-np.array(used)))


def test_a_switch_sees_a_crest_that_barely_reaches_it():
    switch = "relay: {type: switch, measure: wave, low: 0, high: 0.999, below: 0, above: 1}"
    result = at([20], FEED, TANK, f"variables: {{{SINE}, {switch}, total: {{type: state, rate: relay}}}}")
    assert read(result, "total") == pytest.approx(20 * (pi / 2 + acos(0.999)) / (2 * pi), rel=1e-6)


@pytest.mark.parametrize("vessel", ["tank", "tank -> pipe"])
def test_a_stop_sees_a_peak_that_barely_reaches_it(vessel):
    pipe = ", pipe: {type: pfr, volume: 1}" * ("pipe" in vessel)
    compartments = f"compartments: {{tank: {{type: cstr, volume: 1, initial: {{A: 1}}}}{pipe}}}"
    reactions = "reactions: [{equation: A -> A + B, k: 1}]"
    result = at(
        [10], fed(0), compartments, f"flows: [feed -> {vessel} -> outlet]", reactions, stop_when="tank.B > 0.36787"
    )
    assert result.stop_time == pytest.approx(-lambertw(-0.36787).real, rel=1e-4)


@pytest.mark.parametrize(
    ("condition", "time"),
    [("tank.A < 0.5", 0), ("tank.A > 2", np.nan), ("time >= 1000", 1000), ("total > 1e4", 1e4 + 1)],
)
def test_a_default_transient_waits_for_its_stop(condition, time):
    total = "variables: {total: {type: state, rate: outlet.A}}"
    result = simrtd.run(plant(FEED, TANK, total, transient={"stop_when": condition}))
    assert result.stop_time == pytest.approx(time, rel=1e-6, nan_ok=True)
    assert result.time[-1] == (pytest.approx(8, abs=3) if np.isnan(time) else result.stop_time)


def test_a_dose_that_causes_the_stop_is_in_the_balance():
    result = at([5], FEED, TANK, stop_when="tank.A > 2", additions=[{"at": 3, "into": "tank", "amount": {"A": 5}}])
    assert result.stop_time == 3
    assert result.mass_balance_error < 1e-7


@pytest.mark.parametrize(
    ("law", "culprit"),
    [
        ('"where(tank.A < 0.5, 1, 0)"', "'where'"),
        ("{type: switch, measure: feed.A, low: 0.2, high: 0.8, below: 1, above: 0}", "the switch 'dose'"),
        ("{type: switch, measure: tank.A, low: 0.5, high: 0.50001, below: 1, above: 0}", "the switch 'dose'"),
    ],
)
def test_chatter_is_an_error_that_names_it(law, culprit):
    with pytest.raises(simrtd.SolverError, match=f"{culprit} chatters"):
        at([100], fed("dose"), TANK, f"variables: {{dose: {law}}}")


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (fed(1, "2 - time"), "time 2, the flow feed -> tank turns negative"),
        (fed(1, "1 + sqrt(2 - time)"), "time 2, this flow is not a number"),
        (fed("2 - time"), "time 2, A in the feed 'feed' turns negative"),
        (
            FEED + "\ntemperature: 300 - 150 * time\n"
            "reactions: [{equation: A -> B, k: {factor: 1, activation_temperature: 100}}]",
            "time 2, this temperature falls to 0 K",
        ),
    ],
)
def test_a_value_that_leaves_its_range_ends_the_run(lines, message):
    with pytest.raises(simrtd.SolverError, match=message):
        at([5], lines, TANK)


def test_parcels_wait_in_a_pipe_while_a_switch_holds_its_pump():
    compartments = f"compartments: {{well: {level(20)}, pipe: {{type: pfr, volume: 100}}}}\ninitial: {{A: 1}}"
    pump = "variables: {pump: {type: switch, measure: well.volume, low: 20, high: 80, below: 0, above: 50}}"
    flows = "flows: [feed -> well, {from: well, to: pipe, rate: pump}, pipe -> outlet]"
    reactions = "reactions: [{equation: A -> B, k: 0.1, in: [pipe]}]"
    result = at([7, 13.7, 14.5, 21.2], fed(1, 10), compartments, pump, flows, reactions)
    assert_curve(read(result, "outlet.A"), np.exp(-0.1 * np.array([7, 13.7, 8, 14])))


def test_a_repeating_flow_moves_a_pipe_in_stages():
    flow = "{type: table, times: [0, 1], values: [2, 0], interpolation: previous, period: 2}"
    result = at([2.25, 2.75, 10.25], fed(1, flow), PIPE.replace("2", "3"), "reactions: [{equation: A -> B, k: 1}]")
    assert_curve(read(result, "outlet.A"), [0, exp(-2.5), exp(-3.5)])


def test_a_feed_that_starts_late_sets_the_scale_of_its_species():
    reactions = "reactions: [{equation: A -> B, k: 5.0e-10, order: 0}]"
    result = at([3], fed('"where(time < 1, 0, 1e-9)"'), TANK, reactions)
    assert_curve(read(result, "tank.A"), [5e-10 * (1 - exp(-2))])
