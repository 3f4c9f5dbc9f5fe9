"""Calibration against closed forms, certified values, and plain least squares."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml
from networks import decay, in_series, vessel
from scipy import optimize, stats

import simrtd
from simrtd._cli import main
from simrtd._progress import listening

EXAMPLES = Path(__file__).parents[2] / "scenarios"
TIMES = np.array([0.5, 1, 2, 3, 5, 8])
NOISE = np.array([4, -9, 7, 2, -6, 3]) * 1e-3
DECAY = {"time": TIMES, "tank.A": np.exp(-0.4 * TIMES) + NOISE}
EXACT = {"time": TIMES, "tank.A": np.exp(-0.4 * TIMES)}


def batch(reactions=None, initial=1, keys=(), **parameters):
    return {
        "parameters": parameters,
        "compartments": {"tank": vessel("cstr")},
        "initial": {"A": initial},
        "reactions": reactions or decay("k"),
        **dict(keys),
    }


def values(result):
    return result.parameter_value.to_series().to_dict()


def warned(*arguments, **options):
    with warnings.catch_warnings(action="ignore"):
        return simrtd.calibrate(*arguments, **options)


def test_values_errors_and_correlation_are_those_of_plain_least_squares():
    best, covariance = optimize.curve_fit(lambda t, c, k: c * np.exp(-k * t), *DECAY.values(), [1, 0.4], xtol=1e-14)
    errors = np.sqrt(np.diag(covariance))
    result = simrtd.calibrate(batch(initial="c", c=3, k=0.05), DECAY, ["c", "k"])
    np.testing.assert_allclose(result.parameter_value, best, rtol=1e-6)
    np.testing.assert_allclose(result.parameter_stderr, errors, rtol=1e-4)
    np.testing.assert_allclose(result.parameter_low, best - stats.t(4).ppf(0.975) * errors, rtol=1e-5)
    np.testing.assert_allclose(result.parameter_correlation, covariance / np.outer(errors, errors), rtol=1e-4)
    np.testing.assert_allclose(result.fitted.squeeze(), best[0] * np.exp(-best[1] * TIMES), rtol=1e-5)
    squares = float(((result.fitted - result.measured) ** 2).sum())
    assert result.residual_sum_of_squares == pytest.approx(squares, 1e-5)
    assert result.aic == pytest.approx(6 * np.log(squares / 6) + 4, 1e-5)
    curve = result.sel(experiment=1).squeeze()
    np.testing.assert_allclose(curve.fitted_curve, best[0] * np.exp(-best[1] * curve.curve_time), rtol=1e-5)


@pytest.mark.parametrize(("size", "start"), [(1e-9, 100), (1e7, 0.01), (1, 0), (1e-6, 0)])
def test_a_constant_of_any_size_is_found_from_afar(size, start):
    data = EXACT | {"time": TIMES / size}
    assert values(simrtd.calibrate(batch(k=0.4 * size * start), data, "k")) == pytest.approx({"k": 0.4 * size}, 1e-6)


def test_a_second_step_is_found_though_both_start_at_zero():
    steps = [{"equation": "A -> B", "k": "k"}, {"equation": "B -> C", "k": "then"}]
    data = EXACT | {"tank.B": 0.4 / (0.1 - 0.4) * (np.exp(-0.4 * TIMES) - np.exp(-0.1 * TIMES))}
    found = values(simrtd.calibrate(batch(steps, k=0, then=0), data, ["then", "k"]))
    assert found == pytest.approx({"k": 0.4, "then": 0.1}, 1e-6)


def test_the_search_goes_round_values_at_which_the_scenario_fails():
    growth = batch([{"equation": "2 A -> 3 A", "k": "k"}], k=1)
    result = simrtd.calibrate(growth, {"time": TIMES, "tank.A": 1 / (1 - 0.11 * TIMES)}, "k")
    assert values(result) == pytest.approx({"k": 0.11}, 1e-6)
    assert "failed at" in result.notes


def test_transients_and_steady_runs_are_fitted_together():
    tank = in_series(vessel("cstr", "V"), flow="Q", reactions=decay("k"), parameters={"Q": 1, "V": 5, "k": 3})
    flows, times = np.repeat([1.0, 3.0], 6), np.tile(TIMES[::-1], 2)
    rates = flows / 2 + 0.4
    start_ups = {"Q": flows, "time": times, "outlet.A": flows / 2 / rates * -np.expm1(-rates * times)}
    steady = {"Q": [0.5, 2], "X": [0.8 / 1.3, 0.8 / 2.8], "v1.B": [0.8 / 1.3, None], "mean_residence_time": [None, 1]}
    result = simrtd.calibrate(tank, [pd.DataFrame(start_ups), steady], ["V", "k"], columns={"X": "conversion.A"})
    assert values(result) == pytest.approx({"V": 2, "k": 0.4}, 1e-6)
    assert "16 values from 2 transients and 2 steady states" in result.notes
    assert result.condition_value.squeeze().values.tolist() == [1, 3, 0.5, 2]
    np.testing.assert_allclose(result.fitted, result.measured, rtol=1e-6)
    assert set(simrtd.figures(result)) == {"transients", "steady_states", "residuals"}


def test_a_transient_keeps_the_start_and_the_doses_of_its_scenario():
    dose = {
        "transient": {"until": 1, "start": "steady", "additions": [{"at": 0.7, "into": "v1", "amount": {"A": "m"}}]}
    }
    tank = in_series(vessel("cstr", 2), parameters={"m": 1}, studies=dose)
    data = {"time": TIMES, "outlet.A": 1 + 1.5 * np.exp(-(TIMES - 0.7) / 2) * (TIMES > 0.7)}
    assert values(simrtd.calibrate(tank, data, "m")) == pytest.approx({"m": 3}, 1e-6)


def test_a_delay_and_a_temperature_are_fitted():
    cooled = vessel("cstr", cooling={"UA": "UA", "temperature": 300})
    plant = in_series(vessel("pfr", "V"), cooled, parameters={"V": 1, "UA": 3}, heat_capacity=1, temperature=300)
    plant["feeds"]["feed"]["temperature"] = 340
    since = np.maximum(TIMES - 1.4, 0)
    data = {"time": TIMES, "v2.T (°C)": 26.85 + 40 / 1.5 * -np.expm1(-1.5 * since)}
    result = simrtd.calibrate(plant, data, ["V", "UA"], sigma={"v2.T": "0.9 degF"})
    assert values(result) == pytest.approx({"V": 1.4, "UA": 0.5}, 1e-5)
    assert result.sigma == pytest.approx(0.5)


@pytest.mark.parametrize(
    "data",
    [
        {"time": TIMES, "v1.volume": 4 - 3 * np.exp(-TIMES / 4)},
        {"time": TIMES, "outlet.flow": 1 - 0.75 * np.exp(-TIMES / 4)},
        {"time": TIMES, "depth": 2 - 1.5 * np.exp(-TIMES / 4)},
        {"Q": [1, 2], "v1.volume": [4, 8], "outlet.flow": [1, 2], "depth": [2, 4]},
    ],
)
def test_volumes_flows_and_variables_are_measurements(data):
    keys = {"parameters": {"Q": 1, "valve": 1}, "variables": {"depth": "v1.volume / 2"}}
    basin = in_series(vessel("variable_volume", 1), flow="Q", **keys)
    basin["flows"] = ["feed -> v1", {"from": "v1", "to": "outlet", "rate": "valve * v1.volume"}]
    result = simrtd.calibrate(basin, data, "valve")
    assert values(result) == pytest.approx({"valve": 0.25}, 1e-5)
    np.testing.assert_allclose(result.fitted, result.measured, rtol=1e-5)


def test_a_rate_constant_is_found_from_what_a_controller_does():
    dose = {"type": "pi", "measure": "v1.A", "setpoint": "wanted", "gain": 2, "integral_time": 1}
    keys = {"parameters": {"k": 3, "wanted": 1}, "variables": {"dose": dose}, "reactions": decay("k")}
    runs = {"wanted": [1, 2], "dose": [1.4, 2.8]}
    result = simrtd.calibrate(in_series(vessel("cstr"), fed={"A": "dose"}, **keys), runs, "k")
    assert values(result) == pytest.approx({"k": 0.4}, 1e-5)


def test_units_in_a_spreadsheets_headings_are_converted(tmp_path):
    units = {"units": {"time": "h", "volume": "L", "concentration": "g/L"}}
    rows = [f"{60 * t:g};{fed};{fed * np.exp(-0.4 * t):.6f};Ann".replace(".", ",") for fed in (500, 900) for t in TIMES]
    (tmp_path / "lab.csv").write_text("\n".join(["Time [min];fed (mg/L);dye (mg/L);by", *rows]), "utf-8-sig")
    scenario = batch(initial="fed", keys=units, fed="1 g/L", k="1 1/d")
    result = simrtd.calibrate(scenario, tmp_path / "lab.csv", {"k": [0, "1 1/min"]}, columns={"dye": "tank.A"})
    assert values(result) == pytest.approx({"k": 0.4}, 1e-6)
    assert result.measured.units == "g/L"
    assert "'by'" in result.notes
    number, unit = yaml.safe_load(result.scenario)["parameters"]["k"].split()
    assert (float(number), unit) == (pytest.approx(9.6, 1e-6), "1/d")


def test_tables_in_different_units_agree_where_the_scenario_has_none():
    hours = {"time (h)": TIMES / 60, "conversion.A (%)": 100 * (1 - EXACT["tank.A"])}
    result = simrtd.calibrate(batch(k=1), [{"time (min)": TIMES, "tank.A": EXACT["tank.A"]}, hours], "k")
    assert values(result) == pytest.approx({"k": 0.4}, 1e-6)
    assert result.residual_sum_of_squares < 1e-12


def test_clock_times_count_from_the_first_row():
    data = {"time": ["14:00:00", "14:00:02", "14:00:05", "14:00:09"], "tank.A": [None, *np.exp([-0.8, -2, -3.6])]}
    with pytest.warns(simrtd.SimrtdWarning, match="first row"):
        assert values(simrtd.calibrate(batch(k=1), data, "k")) == pytest.approx({"k": 0.4}, 1e-6)


def test_sigma_weighs_the_columns_and_gives_the_errors():
    data = {"time": TIMES, "tank.A": np.exp(-0.4 * TIMES), "tank.B": 1 - np.exp(-0.41 * TIMES)}
    result = simrtd.calibrate(batch(k=1), data, "k", sigma={"tank.A": 0.01, "tank.B": 0.03})
    assert values(result)["k"] == pytest.approx(0.401, abs=2e-5)
    information = np.sum((TIMES * np.exp(-0.401 * TIMES)) ** 2) * (0.01**-2 + 0.03**-2)
    assert result.parameter_stderr == pytest.approx(information**-0.5, 1e-3)
    assert result.parameter_high - result.parameter_value == pytest.approx(1.96 * information**-0.5, 1e-3)
    assert "times as large as 'sigma' says" in warned(batch(k=1), DECAY, "k", sigma={"tank.A": 0.001}).warnings


def test_set_parameters_hold_and_follow_the_free_ones():
    scenario = batch(decay("rate"), initial="c", c=7, k=1, rate=5)
    result = simrtd.calibrate(scenario, EXACT, "k", parameters={"c": 1, "rate": "2 * k"})
    assert values(result) == pytest.approx({"k": 0.2}, 1e-6)
    assert values(simrtd.run(yaml.safe_load(result.scenario))) == pytest.approx({"c": 1, "k": 0.2, "rate": 0.4}, 1e-6)


def test_a_parameter_without_effect_is_named_and_left_alone():
    result = warned(batch([*decay("k"), {"equation": "B -> C", "k": "later"}], k=1, later=3), DECAY, ["k", "later"])
    assert "say nothing of 'later'" in result.warnings
    assert values(result)["later"] == 3
    assert np.isinf(result.parameter_stderr).values.tolist() == [False, True]


ARRHENIUS = batch(
    decay({"factor": "k0", "activation_temperature": "theta"}), keys={"temperature": "hot"}, k0=1e9, theta=7000, hot=330
)


def test_an_arrhenius_factor_and_its_energy_only_act_together_at_one_temperature():
    result = warned(ARRHENIUS, DECAY, ["k0", "theta"])
    assert "cannot tell 'k0' and 'theta' apart" in result.warnings
    assert np.isinf(result.parameter_stderr).all()


def test_a_wide_interval_follows_the_profile():
    """In ln k0 the problem is nearly linear, so that the interval is that of the logarithm."""
    hot, times = np.repeat([326.0, 334.0], 6), np.tile(TIMES, 2)

    def curve(_, log_factor, theta):
        return np.exp(-np.exp(log_factor - theta / hot) * times)

    measured = curve(0, 23, 7900) + np.append(NOISE, -NOISE[::-1]) * 2
    best, covariance = optimize.curve_fit(curve, times, measured, [23, 7900])
    half_width = stats.t(10).ppf(0.975) * covariance[0, 0] ** 0.5
    near = ARRHENIUS | {"parameters": {"k0": 1e10, "theta": 7900, "hot": 330}}
    result = warned(near, {"hot": hot, "time": times, "tank.A": measured}, ["k0", "theta"])
    ends = np.log([result.parameter_low[0], result.parameter_high[0]])
    np.testing.assert_allclose(ends, best[0] + half_width * np.array([-1, 1]), atol=0.02 * half_width)
    assert "act together" in result.warnings


def test_a_value_on_its_bound_is_named():
    result = warned(batch(k=1), DECAY, {"k": [0.5, 2]})
    assert values(result) == {"k": 0.5}
    assert "'k' is at the end of its range, 0.5" in result.warnings
    back = batch([{"equation": "A <=> B", "k": "k", "k_reverse": "back"}], k=1, back=0.3)
    result = warned(back, {"time": TIMES, "tank.A": DECAY["tank.A"] - 0.003 * TIMES}, ["k", "back"])
    assert values(result)["back"] == 0
    assert 0 < result.parameter_high.sel(parameter="back") < 0.05


def test_a_range_lets_a_parameter_change_its_sign():
    scenario = batch(decay("0.5 + shift"), shift=0.3)
    assert values(simrtd.calibrate(scenario, EXACT, {"shift": [-1, 1]})) == pytest.approx({"shift": -0.1}, 1e-5)


def test_a_wrong_model_widens_the_errors():
    times = np.linspace(0.1, 8, 60)
    assert "errors are widened" in warned(batch(k=1), {"time": times, "tank.A": 1 / (1 + times)}, "k").warnings


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"tank.B": 1e-3 * TIMES}, "differ widely in size"),
        ({"tnak.B": TIMES}, "Did you mean 'tank.B'"),
        ({"K": TIMES}, "Did you mean 'k'"),
        ({"time": [None, *TIMES[1:]]}, "a row has no 'time'"),
    ],
)
def test_slips_in_a_table_are_warned_of(change, words):
    assert words in warned(batch(k=0.4), DECAY | change, "k").warnings


TANKS = in_series(vessel("cascade", tanks="n"), reactions=decay("k"), parameters={"k": 1, "n": 3, "Q": 1}, flow="Q")


@pytest.mark.parametrize(
    ("scenario", "data", "free", "options", "error", "words"),
    [
        (batch(k=1), DECAY, ["kk"], {}, simrtd.ScenarioError, "Did you mean 'k'"),
        (batch(k=1), DECAY, [], {}, simrtd.ScenarioError, "names the parameters"),
        (batch(k=1), DECAY, {"k": [2, 1]}, {}, simrtd.ScenarioError, "range of 'k' is empty"),
        (batch(k=1), DECAY, {"k": 2}, {}, simrtd.ScenarioError, "is a pair"),
        (batch(k=1), {"time": [1], "tank.A": [0.5]}, "k", {}, simrtd.DataError, "too few data"),
        (batch(k=1), {"time": TIMES, "tank.A": 0 * TIMES}, "k", {}, simrtd.DataError, "values are 0"),
        (batch(k=1), {"time": TIMES, "A": TIMES}, "k", {}, simrtd.DataError, "as in 'tank.A'"),
        (batch(k=1), DECAY, "k", {"columns": {"dye": "tank.A"}}, simrtd.DataError, "no column 'dye'"),
        (batch(k=1), DECAY, "k", {"columns": {"tank.A": "tank.Z"}}, simrtd.DataError, "cannot be 'tank.Z'"),
        (batch(k=1), DECAY | {"k": TIMES}, "k", {}, simrtd.DataError, "column of conditions"),
        (batch(k=1), DECAY | {"time": TIMES - 1}, "k", {}, simrtd.DataError, "before the scenario starts"),
        (batch(k=1), DECAY | {"tank.T": TIMES}, "k", {}, simrtd.DataError, "heat_capacity"),
        (batch(k=1), DECAY, "k", {"sigma": {"tank.A": 0}}, simrtd.DataError, "above 0"),
        (batch(k=1), DECAY, "k", {"sigma": {"A": 1}}, simrtd.DataError, "no column measured"),
        (TANKS, {"Q": [1, 2], "conversion.A": [0.5, 0.4]}, "n", {}, simrtd.ScenarioError, "whole number"),
        (TANKS, {"Q": [1, 2], "conversion.Z": [0.5, 0.4]}, "k", {}, simrtd.ScenarioError, "no 'conversion.Z'"),
        (TANKS, {"Q": [1, -2], "conversion.A": [0.5, 0.4]}, "k", {}, simrtd.ScenarioError, "data:2: .* Q = -2"),
        (TANKS, {"time": [1, 2], "conversion.A": [0.5, 0.4]}, "k", {}, simrtd.DataError, "table has times"),
    ],
)
def test_what_cannot_be_calibrated_is_refused_with_the_remedy(scenario, data, free, options, error, words):
    with pytest.raises(error, match=words):
        simrtd.calibrate(scenario, data, free, **options)


def test_progress_rises_and_an_interruption_gets_through():
    shares = []

    def listener(task, share):
        shares.append(share)
        if len(shares) == 4:
            raise KeyboardInterrupt

    with listening(listener), pytest.raises(KeyboardInterrupt):
        simrtd.calibrate(batch(k=5), DECAY, "k")
    assert 0 < shares[0] <= shares[1] < shares[3] < 1


def test_the_command_finds_what_the_example_was_made_with(tmp_path, capsys):
    files = [str(EXAMPLES / "ester_hydrolysis.yaml"), str(EXAMPLES / "data" / "ester_batches.csv")]
    options = ["--column", "ester=flask.ester", "--column", "acid=flask.acid", "--json", "--out", str(tmp_path)]
    assert main(["calibrate", *files, "--free", "k40,energy=10 kJ/mol:", *options]) == 0
    printed = json.loads(capsys.readouterr().out)
    for name, truth in {"k40": 0.045, "energy": 52_000}.items():
        assert printed["parameter_low"][name] < truth < printed["parameter_high"][name]
    saved = xr.load_dataset(tmp_path / "result.nc")
    assert all({"units", "long_name"} <= each.attrs.keys() for each in saved.variables.values())
    assert "0.044863" in simrtd.summary(saved)
    assert {"transients.png", "residuals.png", "measurements.csv"} <= {path.name for path in tmp_path.iterdir()}
    assert values(simrtd.run(tmp_path / "fitted.yaml"))["energy"] == pytest.approx(printed["parameter_value"]["energy"])
