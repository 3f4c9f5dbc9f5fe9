"""Variables, volumes and the time of a stop, in the studies of many runs."""

import math

import numpy as np
import pytest
from networks import decay, vessel
from scipy import stats

import simrtd

SHARES = np.array([0.025, 0.25, 0.5, 0.75, 0.975])


def batch(**transient):
    """It stops at ln(10)/k."""
    return {
        "parameters": {"k": 1},
        "compartments": {"pot": vessel("cstr", initial={"A": 1})},
        "reactions": decay("k"),
        "variables": {"exposure": {"type": "state", "initial": 0, "rate": "pot.A"}},
        "studies": {"transient": {"stop_when": "pot.A < 0.1", **transient}},
    }


def basin(units=None, flow=2, lag=4, **variables):
    """It drains by its level, which settles at the flow times the lag."""
    return {
        "parameters": {"Q": flow, "lag": lag},
        "feeds": {"feed": {"flow": "Q", "concentration": {"A": 1}}},
        "compartments": {"basin": vessel("variable_volume", 0)},
        "variables": {"drain": "basin.volume / lag", **variables},
        "flows": ["feed -> basin", {"from": "basin", "to": "outlet", "rate": "drain"}],
        "studies": {"steady": {}, "transient": {"times": ["lag", "2 * lag"]}},
    } | ({"units": units} if units else {})


def found(result, name):
    return result.parameter_value.sel(parameter=name).item()


@pytest.mark.parametrize("transient", [{}, {"until": 100, "points": 11}])
def test_a_sweep_of_stop_times(transient):
    result = simrtd.sweep(batch(**transient), {"k": np.roll(np.geomspace(0.05, 5, 40), 2)})
    assert result.stop_time.values == pytest.approx(math.log(10) / result.k.values, rel=1e-5)
    left = result.concentration.sel(location="pot", species="A")
    assert abs(left - np.exp(-result.k * result.time)).max() < 1e-5 and left.min() > 0.0999
    assert "stop time" in simrtd.summary(result)


def test_solving_for_a_stop_a_variable_and_a_volume():
    assert found(simrtd.solve_for(batch(until=20), "k", {"stop_time": 18}), "k") == pytest.approx(
        math.log(10) / 18, 1e-5
    )
    assert found(simrtd.solve_for(batch(), "k", {"final_variable_value.exposure": 3}), "k") == pytest.approx(0.3, 1e-5)
    scenario = basin({"time": "min", "volume": "L"}, lag="4 min")
    assert found(simrtd.solve_for(scenario, "lag", {"steady_liquid_volume.basin": "0.01 m^3"}), "lag") == pytest.approx(
        5
    )
    assert found(simrtd.solve_for(scenario, "Q", {"steady_variable_value.drain": "1 L/s"}), "Q") == pytest.approx(60)
    with pytest.raises(simrtd.ScenarioError, match="cannot be converted"):
        simrtd.solve_for(basin(scenario["units"]), "Q", {"steady_variable_value.drain": "1 L/s"})
    with pytest.raises(simrtd.ScenarioError, match=r"steady_variable_value\.drain"):
        simrtd.solve_for(scenario, "Q", {"drain": 1})


def test_the_least_rate_that_stops_in_time():
    result = simrtd.optimize(batch(until=20), {"k": [0.01, 10]}, minimize="k", subject_to={"stop_time": [None, 5]})
    assert found(result, "k") == pytest.approx(math.log(10) / 5, rel=1e-5)


def test_samples_that_never_stop_count_as_the_latest():
    result = simrtd.uncertainty(batch(until=2), {"k": {"type": "uniform", "low": 1, "high": 3}}, samples=64)
    expected = math.log(10) / (3 - 2 * SHARES)
    assert result.stop_time.values == pytest.approx([*expected[:4], np.nan], rel=0.02, nan_ok=True)
    assert "never stop" in result.attrs["notes"] and "stop time" in simrtd.summary(result)


def test_the_range_of_a_level():
    flow = {"type": "normal", "mean": 2, "sd": 0.1}
    result = simrtd.uncertainty(basin(), {"Q": flow}, samples=32, target="steady_variable_value.drain")
    flows = 2 + 0.1 * stats.norm.ppf(SHARES)
    assert result.target_value.values == pytest.approx(flows, rel=0.02)
    assert result.liquid_volume.sel(vessel="basin", time=4).values == pytest.approx(4 * flows * (1 - 1 / math.e), 0.02)
    assert "steady volume in basin" in simrtd.summary(result) and "variables" in simrtd.figures(result)


def test_levels_flows_and_variables_are_compared_in_the_first_units():
    litres, seconds = {"time": "min", "volume": "L"}, {"time": "s", "volume": "m^3"}
    same = {"flow": "2 L/min", "lag": "4 min", "bare": "3 * basin.volume"}
    same["watch"] = {"type": "pi", "measure": "basin.volume", "setpoint": "9 L", "gain": "1 1/min"}
    with pytest.warns(simrtd.SimrtdWarning, match="'bare' cannot be converted"):
        result = simrtd.compare([basin(litres, **same), basin(seconds, **same)])
    assert result.steady_liquid_volume.values[:, 0] == pytest.approx([8, 8])
    assert result.steady_variable_value.sel(variable="drain").values == pytest.approx([2, 2])
    assert result.steady_variable_value.sel(variable="watch").values == pytest.approx([1, 1])
    assert result.controller_setpoint.values[:, 0, 0] == pytest.approx([9, np.nan], nan_ok=True)
    for curves in (result.liquid_volume, result.location_flow, result.variable_value.sel(variable="drain")):
        np.testing.assert_allclose(curves[1], curves[0], rtol=1e-5)
    stops = [batch() | {"units": units, "parameters": {"k": "1 1/min"}, "variables": {}} for units in (litres, seconds)]
    assert simrtd.compare(stops).stop_time.values == pytest.approx([math.log(10)] * 2, rel=1e-5)
