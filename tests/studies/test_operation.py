"""Flows that change in time, and heat."""

import numpy as np
import pytest
from networks import (
    CLEAR_AGES,
    assert_curve,
    decay,
    in_series,
    integrated,
    inverse_laplace,
    leaving,
    leaving_at_last,
    vessel,
    vessel_transfer,
)
from numpy.testing import assert_allclose
from scipy import stats

import simrtd


def at_times(times, **options):
    return {"transient": {"times": list(times), **options}}


def heated(model, feed_temperature, heat_capacity=4, **keys):
    scenario = in_series(model, heat_capacity=heat_capacity, temperature=300, **keys)
    scenario["feeds"]["feed"]["temperature"] = feed_temperature
    return scenario


def arrhenius(factor, activation_temperature, **fields):
    return [{"equation": "A -> B", "k": {"factor": factor, "activation_temperature": activation_temperature}, **fields}]


def exothermic_tank(coolant, studies):
    tank = vessel("cstr", 100, cooling={"UA": 5e4, "temperature": coolant})
    return heated(tank, 350, 239, flow=100, reactions=arrhenius(7.2e10, 8750, enthalpy=-5e4), studies=studies)


def test_parcels_react_for_the_time_they_spent_across_a_flow_step():
    flow = {"type": "step", "at": 5, "before": 1, "after": 2}
    result = simrtd.run(
        in_series(vessel("pfr", 4), flow=flow, reactions=decay(0.3), studies=at_times([3, 5.5, 6.5, 9]))
    )
    assert_curve(leaving(result), np.exp(-0.3 * np.array([np.inf, 3.5, 2.5, 2])))


def test_pipe_keeps_reacting_while_the_pump_stands():
    flow = {"type": "table", "times": [0, 3, 6], "values": [1, 0, 1], "interpolation": "previous"}
    result = simrtd.run(in_series(vessel("pfr", 2), flow=flow, reactions=decay(1, 2), studies=at_times([2.5, 7, 9])))
    assert_curve(leaving(result), 1 / (1 + np.array([2, 5, 2])))


def test_swinging_flow_through_delayed_tanks():
    times, flow = np.array([1, 2.5, 5, 11]), {"type": "sine", "mean": 1, "amplitude": 0.8, "period": 4}
    result = simrtd.run(in_series(vessel("delayed_tanks", 5, plug=0.4, tanks=2), flow=flow, studies=at_times(times)))
    passed = times + 1.6 / np.pi * (1 - np.cos(np.pi * times / 2))
    assert_curve(leaving(result), stats.gamma.cdf(passed, 2, loc=2, scale=1.5))


def test_logged_flow_through_a_tank():
    times, flows = np.linspace(0, 5, 201), np.random.default_rng(0).uniform(0, 2, 201)
    log = {"type": "table", "times": list(times), "values": list(flows)}
    result = simrtd.run(in_series(vessel("cstr", 2), flow=log, studies=at_times(times[1:])))
    passed = np.cumsum(np.diff(times) * (flows[1:] + flows[:-1]) / 2)
    assert_curve(leaving(result), -np.expm1(-passed / 2))


def test_distribution_is_that_of_the_long_run_flow():
    flow = {"type": "step", "at": 5, "before": 1, "after": 4}
    result = simrtd.run(in_series(vessel("cstr", 2), flow=flow, studies=["rtd"]))
    assert_allclose(result.mean_residence_time, 0.5, rtol=1e-9)
    assert "long-run" in result.attrs["notes"]


def test_flow_that_turns_negative_is_refused_with_its_time():
    scenario = in_series(vessel("cstr"), flow={"type": "pulse", "at": 7, "width": 1, "height": -1.5, "base": 2})
    scenario["flows"].append({"from": "feed", "to": "outlet", "rate": 1})
    with pytest.raises(simrtd.ScenarioError, match="time 7"):
        simrtd.run(scenario | {"studies": at_times([10])})


def test_arrhenius_rate_at_each_compartments_temperature():
    vessels = vessel("cstr"), vessel("pfr", temperature=330)
    result = simrtd.run(in_series(*vessels, temperature=300, reactions=arrhenius(1e7, 5000), studies=["steady"]))
    cool, warm = 1e7 * np.exp(-5000 / np.array([300, 330]))
    assert_allclose(leaving_at_last(result), np.exp(-warm) / (1 + cool), rtol=1e-6)


def test_exothermic_tank_has_three_states_and_only_the_coldest_is_stable():
    result = simrtd.run(exothermic_tank(300, {"steady": {"all": True}}))
    assert_allclose(result.branch_temperature.sel(location="v1"), [324.475443, 350.005529, 369.704913], rtol=1e-6)
    assert result.branch_stable.values.tolist() == [True, False, False]


def test_warmer_coolant_ignites_the_tank():
    def slopes(_, state):
        left, temperature = state
        rate = 7.2e10 * np.exp(-8750 / temperature) * left
        return [1 - left - rate, 350 - temperature + (5e4 * rate + 500 * (305 - temperature)) / 239]

    times, coolant = np.linspace(0, 6, 25), {"type": "step", "before": 300, "after": 305}
    result = simrtd.run(exothermic_tank(coolant, at_times(times, start="steady")))
    expected = integrated(slopes, [1 / (1 + 7.2e10 * np.exp(-8750 / 324.4754434316)), 324.4754434316], times)
    assert_curve(leaving(result), expected[:, 0])
    assert_curve(result.temperature.sel(location="v1"), expected[:, 1])
    assert result.energy_balance_error < 1e-6


def test_oscillating_tank_is_not_given_a_steady_state():
    with pytest.raises(simrtd.SolverError, match="oscillates"):
        simrtd.run(exothermic_tank(305, {"steady": {}}))


def test_limits_of_mixing_are_refused_with_cooling():
    with pytest.raises(simrtd.ScenarioError, match="cooling"):
        simrtd.run(exothermic_tank(300, {"micromixing": {}}))


def test_adiabatic_pipe_heats_as_a_batch():
    left = integrated(lambda _, c: -1e8 * np.exp(-7000 / (350 + 25 * (2 - c))) * c, [2], [2])[0, 0]
    reactions = arrhenius(1e8, 7000, enthalpy=-100)
    result = simrtd.run(heated(vessel("pfr", 2), 350, fed={"A": 2}, reactions=reactions, studies=["steady"]))
    assert_allclose(leaving_at_last(result), left, rtol=1e-6)
    assert_allclose(result.steady_temperature.sel(location="outlet"), 350 + 25 * (2 - left), rtol=1e-6)


@pytest.mark.parametrize(
    "model", [vessel("pfr"), vessel("dispersion", peclet=10), vessel("cascade", tanks=3, backflow=0.5)]
)
def test_coolant_step_along_a_tube(model):
    def warming(s):
        passing = vessel_transfer(model, 1, s + 1.5)
        return (50 * passing - 20 * np.exp(-2 * s) * 1.5 / (s + 1.5) * (1 - passing)) / s

    cooling = {"UA": 6, "temperature": {"type": "step", "at": 2, "before": 300, "after": 280}}
    result = simrtd.run(heated(model | {"cooling": cooling}, 350, studies=at_times(CLEAR_AGES)))
    assert_curve(result.temperature.sel(location="outlet") - 300, inverse_laplace(warming, CLEAR_AGES))
    assert result.energy_balance_error < 1e-6


def test_ignited_tube_with_little_dispersion_burns_out():
    reactions = arrhenius(1.0686e12, 9000, enthalpy=-600)
    result = simrtd.run(heated(vessel("dispersion", peclet=200), 300, reactions=reactions, studies=["steady"]))
    assert_allclose(result.steady_temperature.sel(location="outlet"), 450, rtol=1e-6)
