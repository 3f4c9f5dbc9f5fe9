"""Tanks that fill and empty, against closed forms and balances written out."""

from math import exp

import numpy as np
import pytest
from networks import assert_curve, integrated
from plants import DECAY, FEED, at, fed, level, plant, read, running_empty, steady

import simrtd

HEAT = "heat_capacity: 2\ntemperature: 350"


def drained(rate, volume=1, **fields):
    flows = f"flows: [feed -> tank, {{from: tank, to: outlet, rate: {rate}}}]"
    return f"compartments: {{tank: {level(volume, **fields)}}}\n{flows}"


def test_reaction_duty_and_cooling_act_on_the_volume_of_the_moment():
    feed = "feeds: {feed: {flow: 1, concentration: {A: 1}, temperature: 300}}"
    tank = drained(0.5, 2, duty=10, cooling="{UA: 3, temperature: 290}")
    result = at([1, 5], feed, HEAT, tank, "reactions: [{equation: A -> B, k: 1, enthalpy: -40}]")

    def slopes(time, state):
        (a, kelvin), volume = state, 2 + time / 2
        return [(1 - a) / volume - a, (300 - kelvin + 5 + 1.5 * (290 - kelvin)) / volume + 20 * a]

    np.testing.assert_allclose(read(result, "tank.T"), integrated(slopes, [0, 350], [1, 5])[:, 1], rtol=1e-7)
    assert result.energy_balance_error < 1e-6


def test_a_duty_on_a_dry_tank_is_an_error():
    with pytest.raises(simrtd.SolverError, match=r"time 2, 'tank' is empty, and its 'duty'"):
        at([5], "feeds: {feed: {flow: 0, temperature: 300}}", HEAT, drained(1, 2, duty=10))


def test_tanks_in_series_run_empty_in_turn():
    flows = "flows: [feed -> a, {from: a, to: b, rate: 2}, {from: b, to: outlet, rate: 3}]"
    with pytest.warns(simrtd.SimrtdWarning, match="is empty") as warned:
        result = at([0.5, 1.5, 3], FEED, f"compartments: {{a: {level(2)}, b: {level(1)}}}", flows)
    assert [str(each.message)[:22] for each in warned] == ["'b' is empty at time 1", "'a' is empty at time 2"]
    assert_curve(read(result, "outlet.flow"), [3, 2, 1])
    assert_curve(read(result, "outlet.A")[1:], [0.75, 1])


def test_a_pump_loop_round_an_empty_tank_is_cut_in_proportion():
    compartments = f"compartments: {{a: {level(2)}, b: {{type: cstr, volume: 1}}}}"
    flows = "flows: [feed -> a, {from: a, to: b, rate: 2}, b -> a, {from: a, to: outlet, rate: 3}]"
    result = running_empty([0.5, 3], FEED, compartments, flows)
    assert_curve(read(result, "outlet.flow"), [3, 1])
    assert_curve(read(result, "b.flow"), [2, 2 / 3])


def test_an_overflow_fills_the_next_tank():
    tanks = f"compartments: {{a: {level(0, capacity=1, overflow='b')}, b: {level(0, capacity=2, overflow='outlet')}}}"
    result = simrtd.run(plant(FEED, tanks, "flows: [feed -> a]", DECAY, steady={}, rtd={}))
    assert steady(result, "outlet.A") == pytest.approx(1 / 6)
    assert result.variance == pytest.approx(1 + 4)


def test_rounding_in_a_loop_of_flows_drains_no_tank():
    tanks = f"compartments: {{a: {level(5)}, b: {level(0, capacity=2, overflow='a')}}}"
    flows = "flows: [feed -> a, {from: a, to: b, rate: 3}, {from: b, to: outlet, rate: 1}]"
    assert steady(simrtd.run(plant(FEED, tanks, flows, steady={})), "a.volume") == pytest.approx(3)


def test_a_level_that_touches_its_capacity_within_a_step_spills():
    feed = "feeds: {feed: {flow: {type: table, times: [0, 10], values: [10, 0]}}}\noutlets: [outlet, weir]"
    result = at([10], feed, drained(5, capacity=13.4, overflow="weir"))
    assert read(result, "tank.volume") == pytest.approx(13.4 - 12.5, rel=1e-5)


def test_a_gravity_drain_empties_a_tank_in_a_finite_time():
    result = running_empty([2, 3.9, 50], fed(1, 0), drained("sqrt(tank.volume)", 4))
    assert_curve(read(result, "tank.volume"), [1, 0.0025, 0])


@pytest.mark.parametrize("volume", [0, 1])
def test_a_dose_is_diluted_by_what_the_tank_comes_to_hold(volume):
    dose = [{"at": 0, "into": "tank", "amount": {"B": 4}}]
    result = at([1, 4], FEED, drained(0, volume), additions=dose)
    np.testing.assert_allclose(read(result, "tank.B"), 4 / (volume + np.array([1, 4])), rtol=1e-6)


def test_what_is_immobile_outlasts_a_dry_spell():
    feed = fed(1, "{type: step, at: 3, after: 2}")
    result = running_empty([0.5, 4, 5], feed, "immobile: [S]", drained(1, initial="{S: 2}"))
    np.testing.assert_allclose(read(result, "tank.S"), [4, 2, 1], rtol=3e-6)


def test_each_cycle_of_a_tank_that_is_filled_and_emptied_is_the_same():
    cycle = "{{type: table, times: [0, {}], values: {}, period: 4, interpolation: previous}}".format
    result = running_empty([3, 23], fed(1, cycle(1, [2, 0])), drained(cycle(3, [0, 3]), 0), DECAY)
    assert_curve(read(result, "tank.A"), [(1 - exp(-1)) * exp(-2)] * 2)


def test_each_copy_of_a_block_has_its_own_level(tmp_path):
    block = tmp_path / "basin.yaml"
    flows = "flows: [inlet -> tank, {from: tank, to: outlet, rate: drain}]"
    block.write_text(f"compartments: {{tank: {level(1)}}}\nvariables: {{drain: tank.volume / 2}}\n{flows}")
    basins = f"compartments: {{basin: {{type: '{block}', repeat: 2}}}}\nflows: [feed -> basin -> outlet]"
    result = simrtd.run(plant(FEED, basins, DECAY, steady={}, rtd={}))
    assert (steady(result, "outlet.A"), result.variance) == pytest.approx((1 / 9, 8))


def test_a_level_drains_through_a_pipe_without_any_species():
    compartments = f"compartments: {{tank: {level(1)}, pipe: {{type: pfr, volume: 1}}}}"
    flows = "flows: [feed -> tank, {from: tank, to: pipe, rate: 0.5 * sqrt(tank.volume)}, pipe -> outlet]"
    result = simrtd.run(plant("feeds: {feed: {flow: 2}}", compartments, flows))
    assert (steady(result, "tank.volume"), result.mean_residence_time) == pytest.approx((16, 8.5))


def test_a_batch_that_was_fed_for_a_while_gets_no_steady_state_without_that_feed():
    result = simrtd.run(plant(fed(1, "{type: step, at: 4, before: 1, after: 0}"), drained(0, 4), DECAY))
    assert "steady_concentration" not in result
    assert "depends on the flows before then" in result.notes
    assert read(result, "tank.B")[-1] == pytest.approx(0.5, rel=2e-3)


def test_a_drained_batch_has_no_conversion():
    with pytest.warns(simrtd.SimrtdWarning, match="empty"):
        result = simrtd.run(plant(fed(1, 0), drained(1, initial="{A: 1}"), DECAY, steady={}))
    assert np.isnan(result.conversion).all()


def test_the_steady_state_of_a_level_that_nothing_holds_is_doubted():
    with pytest.warns(simrtd.SimrtdWarning, match="Nothing holds the level of 'tank'"):
        simrtd.run(plant(fed(1, "{type: pulse, base: 1, height: 1, width: 1}"), drained(1), steady={}))


def test_a_slow_rise_is_no_steady_state():
    with pytest.raises(simrtd.SolverError, match=r"'tank.volume' grows without end"):
        simrtd.run(plant(FEED, drained(0.99999), steady={}))


def communicating_vessels(law, first=3.0, second=1.0):
    return {
        "compartments": {
            "a": {"type": "variable_volume", "volume": first, "initial": {"A": 1}},
            "b": {"type": "variable_volume", "volume": second},
        },
        "variables": {"head": "a.volume - b.volume"},
        "flows": [
            {"from": "a", "to": "b", "rate": law.format("head")},
            {"from": "b", "to": "a", "rate": law.format("(b.volume - a.volume)")},
        ],
        "studies": {"steady": {}, "transient": {"until": 20, "points": 201}},
    }


@pytest.mark.parametrize("law", ["0.7 * sqrt(max(0, {}))", "0.35 * sqrt(4 * max({}, 0))", "0.7 * max(0, {})^0.5"])
def test_communicating_vessels_come_to_rest_on_the_root_of_their_head(law):
    result = simrtd.run(communicating_vessels(law))
    head = np.maximum(np.sqrt(2) - 0.7 * result["time"].values, 0) ** 2
    assert result["liquid_volume"].values[:, 0] == pytest.approx(2 + head / 2, abs=2e-6)
    assert result["steady_liquid_volume"].values == pytest.approx([2, 2], rel=1e-8)


@pytest.mark.parametrize("volumes", [(3.0, 1.0), (0.2, 0.1)])
def test_a_side_tank_takes_the_level_of_the_tank_that_is_fed(volumes):
    scenario = communicating_vessels("0.7 * sqrt(max(0, {}))", *volumes) | {"feeds": {"feed": {"flow": 0.5}}}
    scenario["flows"] += ["feed -> a", {"from": "a", "to": "outlet", "rate": "0.4 * sqrt(a.volume)"}]
    assert simrtd.run(scenario)["steady_liquid_volume"].values == pytest.approx([(0.5 / 0.4) ** 2] * 2, rel=1e-8)
