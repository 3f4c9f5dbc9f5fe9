"""Sources that fall with their product, rates that lie decades apart, and swings that go on."""

from math import cos, exp

import numpy as np
import pytest
from networks import assert_curve, decay, in_series, integrated, vessel
from plants import FEED, PIPE, TANK, at, fed, plant, read, steady

import simrtd
from simrtd._solvers.stepping.failures import breakdown

BATCH = "compartments: {tank: {type: cstr, volume: 1}}"
RATIOS = [1, 1e4, 1e8, 1e11, 1e14]


def equilibrium_and_step(ratio):
    return f"reactions: [{{equation: A <=> B, k: {ratio:.1e}, K: 2}}, {{equation: B -> C, k: 1}}]"


def test_aeration_approaches_saturation():
    result = at([0.5, 2], BATCH, "reactions: [{equation: -> O2, rate: 2 * (8 - O2)}]")
    assert_curve(read(result, "tank.O2"), 8 * (1 - np.exp([-1, -4])))


@pytest.mark.parametrize("seed", [1e-6, 20])
def test_logistic_growth_ends_at_its_capacity_from_either_side(seed):
    result = simrtd.run(
        plant(BATCH, f"initial: {{X: {seed:.1e}}}", "reactions: [{equation: -> X, rate: X * (1 - X / 5)}]")
    )
    assert steady(result, "tank.X") == pytest.approx(5)
    assert_curve(read(result, "tank.X"), 5 / (1 + (5 / seed - 1) * np.exp(-result.time.values)))


def test_the_oxygen_sag_is_that_of_streeter_and_phelps():
    reactions = "reactions: [{equation: A + O2 ->, rate: 0.3 * A}, {equation: -> O2, rate: 0.7 * (9 - O2)}]"
    result = simrtd.run(plant(fed("10, O2: 8"), PIPE, reactions, steady={}))
    assert steady(result, "outlet.O2") == pytest.approx(9 - 7.5 * (exp(-0.6) - exp(-1.4)) - exp(-1.4))


@pytest.mark.parametrize("ratio", RATIOS)
@pytest.mark.parametrize("is_written", [False, True])
def test_a_batch_is_followed_to_the_end_of_its_slow_step(ratio, is_written):
    written = (
        f"reactions: [{{equation: A -> B, rate: {ratio:.1e} * (A - B / 2)}}, {{equation: B -> C, rate: B / (1 + B)}}]"
    )
    result = simrtd.run(plant(BATCH, "initial: {A: 1}", written if is_written else equilibrium_and_step(ratio)))
    assert steady(result, "tank.C") == pytest.approx(1)
    assert read(result, "tank.C")[-1] == pytest.approx(1, abs=2e-3)
    assert result.time[-1] < 50


@pytest.mark.parametrize("ratio", RATIOS)
def test_a_slow_step_keeps_its_digits_in_a_tank_with_flow(ratio):
    result = simrtd.run(plant(FEED, TANK, equilibrium_and_step(ratio), steady={}, transient={}))
    assert steady(result, "tank.C") == pytest.approx(ratio / (2 + 2.5 * ratio))
    assert read(result, "tank.C")[-1] == pytest.approx(steady(result, "tank.C"), rel=2e-3)


def test_a_slow_step_keeps_its_digits_in_a_pipe():
    result = simrtd.run(plant(FEED, PIPE, equilibrium_and_step(1e14), steady={}))
    assert steady(result, "outlet.C") == pytest.approx(1 - exp(-4 / 3))


def test_a_lake_with_a_daily_sine_says_that_it_has_not_settled():
    lake = TANK.replace("volume: 1", "volume: 1000")
    with pytest.warns(simrtd.SimrtdWarning, match="before it has settled, which takes until about 6000"):
        simrtd.run(plant(fed("{type: sine, mean: 1, amplitude: 0.5, period: 1}"), lake, transient={}))


PREDATION = "initial: {X: 2, Y: 1}\n"
PREDATION += "reactions: [{equation: X -> 2 X, k: 1}, {equation: X + Y -> 2 Y, k: 1}, {equation: Y ->, k: 1}]"


def test_an_oscillating_reaction_keeps_its_phase():
    times = np.linspace(100, 150, 11).tolist()
    expected = integrated(lambda _, c: [c[0] - c[0] * c[1], c[0] * c[1] - c[1]], [2, 1], times)
    assert_curve(read(at(times, BATCH, PREDATION), "tank.X"), expected[:, 0])


def test_oscillating_states_keep_their_phase():
    spring = "variables: {x: {type: state, initial: 1, rate: v}, v: {type: state, rate: -x}}"
    assert_curve(read(at([500], BATCH, spring), "x"), [cos(500)], peak=1)


def test_a_default_transient_shows_some_swings_of_an_oscillator():
    with pytest.warns(simrtd.SimrtdWarning, match="before it has settled"):
        result = simrtd.run(plant(BATCH, PREDATION, transient={}))
    assert 30 < result.time[-1] < 200


@pytest.mark.parametrize("law", ["0.3 * Solid^(2/3)", "0.3 * 8^n * (Solid / 8)^n", "0.3 * sqrt(Solid) * Solid^(1/6)"])
def test_a_powder_dissolves_by_the_cube_root_law_and_is_then_gone(law):
    scenario = {
        "parameters": {"n": 2 / 3},
        "compartments": {"beaker": {"type": "cstr", "volume": 1, "initial": {"Solid": 8}}},
        "reactions": [{"equation": "Solid -> D", "rate": law}],
    }
    result = simrtd.run(scenario)
    times, left = result["time"].values, result["concentration"].sel(location="beaker", species="Solid").values
    assert times[-1] > 18
    assert left == pytest.approx(np.maximum(2 - 0.1 * times, 0) ** 3, abs=1e-5)
    assert result["steady_concentration"].sel(location="beaker", species="D") == pytest.approx(8, rel=1e-7)


def test_a_clean_column_with_a_freundlich_isotherm_holds_what_the_isotherm_says():
    times = np.linspace(0, 60, 3001)
    scenario = {
        "feeds": {"feed": {"flow": 1, "concentration": {"A": 4}}},
        "immobile": ["Q"],
        "compartments": {"column": {"type": "cascade", "volume": 1, "tanks": 4}},
        "flows": ["feed -> column -> outlet"],
        "reactions": [{"equation": "A -> Q", "rate": "20 * (10 * A^0.5 - Q)"}],
        "studies": {"transient": {"times": times.tolist()}},
    }
    leaving = simrtd.run(scenario)["concentration"].sel(location="outlet", species="A").values
    assert np.trapezoid(4 - leaving, times) == pytest.approx(4 + 10 * 2, rel=1e-6)


def test_a_conversion_that_ends_on_a_root_stops_at_one():
    scenario = {
        "compartments": {"kiln": {"type": "cstr", "volume": 1, "initial": {"X": 0}}},
        "reactions": [{"equation": "-> X", "rate": "0.3 * (1 - X)^(2/3)"}],
        "studies": {"transient": {"until": 20, "points": 41}},
    }
    result = simrtd.run(scenario)
    expected = 1 - np.maximum(1 - 0.1 * result["time"].values, 0) ** 3
    assert result["concentration"].sel(location="kiln", species="X").values == pytest.approx(expected, abs=2e-6)


@pytest.mark.parametrize("tanks", [1, 40])
def test_a_fast_precipitation_holds_the_solubility_product(tanks):
    scenario = {
        "feeds": {"feed": {"flow": 1, "concentration": {"A": 3, "B": 2}}},
        "compartments": {"tanks": {"type": "cascade", "volume": 3, "tanks": tanks}},
        "flows": ["feed -> tanks -> outlet"],
        "reactions": [{"equation": "A + B -> P", "rate": "1000 * sqrt(max(0, A * B - 0.5))"}],
        "studies": ["steady"],
    }
    left = simrtd.run(scenario)["steady_concentration"].sel(location="outlet", species="B").item()
    assert left == pytest.approx((np.sqrt(3) - 1) / 2, rel=2e-6)


def test_an_exponential_feed_gets_a_horizon_from_how_it_starts():
    scenario = {
        "feeds": {"feed": {"flow": "0.01 * exp(0.1 * time)", "concentration": {"S": 500}}},
        "compartments": {"vat": {"type": "variable_volume", "volume": 1}},
        "flows": ["feed -> vat"],
    }
    with pytest.warns(simrtd.SimrtdWarning, match="goes on growing"):
        result = simrtd.run(scenario)
    times = result["time"].values
    assert 30 < times[-1] < 300
    assert result["liquid_volume"].values[:, 0] == pytest.approx(1 + 0.1 * np.expm1(0.1 * times), rel=1e-5)


@pytest.mark.parametrize("by_default", [True, False])
def test_limits_of_mixing_that_stall_cost_the_other_studies_nothing_unless_they_are_asked_for(monkeypatch, by_default):
    def stalls(*_):
        raise breakdown("At an age of 1", "A", 1.0, 1.0)

    monkeypatch.setattr("simrtd._studies.micromixing.maximum_mixedness", stalls)
    scenario = in_series(vessel("cstr"), reactions=decay(2, order=2))
    if by_default:
        with pytest.warns(simrtd.SimrtdWarning, match="too short. So the default studies leave out"):
            assert simrtd.run(scenario)["conversion"].sel(species="A") == pytest.approx(0.5)
    else:
        with pytest.raises(simrtd.SolverError, match="too short"):
            simrtd.run(scenario | {"studies": ["micromixing"]})
