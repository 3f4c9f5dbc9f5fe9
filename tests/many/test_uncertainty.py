"""Ranges of results and Sobol indices, against closed forms."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from networks import decay, in_series, vessel
from scipy import stats

import simrtd
from simrtd._cli import main

SHARES = np.array([0.025, 0.25, 0.5, 0.75, 0.975])
SCORES = stats.norm.ppf(SHARES)
LOGNORMAL = {"type": "lognormal", "median": 2, "factor": 1.5}


def tank(studies=("steady",), **parameters):
    return in_series(
        vessel("cstr", "V"), reactions=decay("k"), parameters={"k": 1, "V": 1} | parameters, studies=studies
    )


def uniform(low, high):
    return {"type": "uniform", "low": low, "high": high}


def estimate(values, errors, correlation):
    """What `calibrate` gives."""
    numbers, errors = np.array(list(values.values()), float), np.array(errors)
    parts = {
        "value": numbers,
        "stderr": errors,
        "low": numbers - SCORES[-1] * errors,
        "high": numbers + SCORES[-1] * errors,
    }
    variables = {f"parameter_{name}": ("parameter", each) for name, each in parts.items()}
    variables["parameter_correlation"] = ("parameter", "other_parameter"), np.array(correlation, float)
    return xr.Dataset(variables, {"parameter": list(values)}, {"kind": "calibrate"})


@pytest.mark.parametrize(
    ("distribution", "k"),
    [
        (LOGNORMAL, 2 * 1.5**SCORES),
        (uniform(1, 3), 1 + 2 * SHARES),
        ({"type": "normal", "mean": 2, "sd": 0.3}, 2 + 0.3 * SCORES),
    ],
)
def test_numbers_and_curves_that_follow_one_parameter(distribution, k):
    result = simrtd.uncertainty(tank({"steady": {}, "transient": {"times": [0.2, 1]}}), {"k": distribution})
    assert result["quantile"].values.tolist() == SHARES.tolist()
    assert result.conversion.sel(species="A").values == pytest.approx(k / (1 + k), rel=4e-3)
    falling = 1 + k[::-1, None]
    outlet = result.concentration.sel(location="outlet", species="A").values
    assert outlet == pytest.approx(-np.expm1(-falling * [0.2, 1]) / falling, rel=6e-3)


def test_the_stated_sampling_error_covers_the_true_one_without_dwarfing_it():
    scenario = simrtd.load(tank(a=0, b=0, c=0, k="1 + a + b + c"))
    normal = {"type": "normal", "mean": 1, "sd": 0.2}
    k = 4 + 0.2 * np.sqrt(3) * SCORES
    ratios = []
    for seed in range(12):
        result = simrtd.uncertainty(scenario, dict.fromkeys("abc", normal), samples=256, seed=seed).sel(species="A")
        ratios += list((result.conversion.values - k / (1 + k)) / result.conversion_sampling_error.values)
    assert np.mean(np.abs(ratios) < 3) >= 0.95 and 0.4 < np.std(ratios) < 1.5


def test_a_seed_gives_the_same_bits_on_any_workers():
    scenario, distributions = tank({"transient": {"until": 2}}), {"k": LOGNORMAL}
    options = {"samples": 1000, "target": "conversion.A"}
    result = simrtd.uncertainty(scenario, distributions, **options)
    assert result.sizes["sample"] == 1024 and "powers of two" in result.attrs["notes"]
    assert result.sobol_first.sel(parameter="k") == pytest.approx(1, abs=0.01)
    with ThreadPoolExecutor(3) as threads:
        xr.testing.assert_identical(simrtd.uncertainty(scenario, distributions, executor=threads, **options), result)
    other = simrtd.uncertainty(tank(), distributions, seed=1)
    assert not np.isin(other.sample_value, result.sample_value).any()


def test_sobol_indices_of_a_product():
    scenario = tank(x=1, y=1, idle=1, k="x * y")
    result = simrtd.uncertainty(scenario, {"y": uniform(0, 1), "idle": uniform(0, 1), "x": uniform(0, 4)}, target="k")
    # Each factor alone explains 1/48 of a variance of 7/144.
    assert result.sobol_first.sel(parameter=["x", "y", "idle"]).values == pytest.approx([3 / 7, 3 / 7, 0], abs=0.01)
    assert result.sobol_total.sel(parameter=["x", "y", "idle"]).values == pytest.approx([4 / 7, 4 / 7, 0], abs=0.01)
    assert np.isnan(result.sobol_total.sel(parameter="V"))
    assert 0 < result.sobol_first_sampling_error.sel(parameter="x") < 0.03


def test_an_estimate_keeps_its_correlation_also_in_the_indices():
    fitted = estimate({"a": 2, "b": 3, "area": 9}, [0.2, 0.1, 1], [[1, -0.8, 0], [-0.8, 1, 0], [0, 0, 1]])
    result = simrtd.uncertainty(tank(a=1, b=1, k="a + b"), fitted, target="k")
    variance = 0.04 + 0.01 - 2 * 0.8 * 0.02
    assert result.target_value.values == pytest.approx(5 + np.sqrt(variance) * SCORES, abs=0.01)
    first = np.array([0.2 - 0.8 * 0.1, 0.1 - 0.8 * 0.2]) ** 2 / variance
    total = (1 - 0.8**2) * np.array([0.04, 0.01]) / variance
    assert result.sobol_first.sel(parameter=["a", "b"]).values == pytest.approx(first, abs=0.015)
    assert result.sobol_total.sel(parameter=["a", "b"]).values == pytest.approx(total, abs=0.015)
    repaired = simrtd.uncertainty(tank(a=1, b=1, k="a + b"), fitted, parameters={"a": 0})
    assert repaired.parameter_value.sel(parameter="k").values == pytest.approx(3 + 0.1 * SCORES, abs=0.002)


def test_the_range_of_a_calibrated_parameter_is_its_interval():
    runs = pd.DataFrame({"V": [0.5, 1, 2, 4], "conversion.A": [0.51, 0.66, 0.805, 0.885]})
    fitted = simrtd.calibrate(tank(), runs, ["k"])
    found = simrtd.uncertainty(tank(), fitted).parameter_value.sel(parameter="k", quantile=[0.025, 0.975])
    assert found.values == pytest.approx([fitted.parameter_low.item(), fitted.parameter_high.item()], rel=1e-3)


def test_an_estimate_is_converted_to_the_units_of_the_scenario():
    fitted = estimate({"k": 0.05}, [0.005], [[1]]).assign_coords(parameter_unit=("parameter", ["1/s"]))
    result = simrtd.uncertainty(tank(k="1 1/min") | {"units": {"time": "min"}}, fitted)
    assert result.parameter_value.sel(parameter="k").values == pytest.approx(3 + 0.3 * SCORES, rel=2e-3)


def test_estimates_that_cannot_be_trusted():
    with pytest.raises(simrtd.DataError, match="no range for 'k'"):
        simrtd.uncertainty(tank(), estimate({"k": 1}, [np.inf], [[1]]))
    with pytest.raises(simrtd.ScenarioError, match="none of the parameters"):
        simrtd.uncertainty(tank(), estimate({"tau": 1}, [0.1], [[1]]))
    tied = estimate({"a": 1, "b": 1}, [0.2, 0.2], [[1, -0.999], [-0.999, 1]])
    with pytest.warns(simrtd.SimrtdWarning, match="closely tied"):
        simrtd.uncertainty(tank(a=1, b=1, k="a * b"), tied, samples=16)


@pytest.mark.parametrize("deviation", ["9 degF", "9 ℉", "5 ºC", "5 ℃"])
def test_a_standard_deviation_in_degrees_is_a_difference(deviation):
    scenario = tank(warmth="20 degC") | {"units": {"time": "min"}}
    normal = {"type": "normal", "mean": "68 degF", "sd": deviation}
    result = simrtd.uncertainty(scenario, {"warmth": normal})
    assert result.distribution.item() == "normal, mean 293.15, sd 5 K"
    assert result.parameter_value.sel(parameter="warmth").values == pytest.approx(293.15 + 5 * SCORES, abs=0.06)


def test_a_standard_deviation_is_not_taken_from_a_temperature_in_degrees():
    scenario = tank(warmth="20 degC", swing="2 degC") | {"units": {"time": "min"}}
    with pytest.raises(simrtd.ScenarioError, match="'sd' of 'warmth' is a difference, but 'swing' is a temperature"):
        simrtd.uncertainty(scenario, {"warmth": {"type": "normal", "mean": "20 degC", "sd": "swing"}})


@pytest.mark.parametrize("deviation", [0.5, "half"])
def test_a_standard_deviation_need_not_be_a_possible_value_of_its_parameter(deviation):
    scenario = tank(x=10, half=0.5, V="sqrt(x - 5)")
    result = simrtd.uncertainty(scenario, {"x": {"type": "normal", "mean": 10, "sd": deviation}}, samples=64)
    volume = np.sqrt(5 + 0.5 * SCORES)
    assert result.conversion.sel(species="A").values == pytest.approx(volume / (1 + volume), rel=3e-3)


def test_samples_that_are_refused_or_fail_are_counted():
    scenario = tank({"transient": {"times": [30]}}) | {"reactions": [{"equation": "2 A -> 3 A", "k": "k"}]}
    with pytest.warns(simrtd.SimrtdWarning) as caught:
        result = simrtd.uncertainty(scenario, {"k": uniform(-0.1, 0.3)}, samples=16, target="k")
    k = result.sample_value.values[:, 0]
    assert result.attrs["samples_out_of_range"] == (k < 0).sum() == 4
    # Above 1/4 there is no steady state, and A runs away once it has passed the place where that was.
    assert result.attrs["samples_failed"] == (result.sample_failed & (k > 0.25)).sum() > 0
    assert "4 of the 16 samples lie outside" in str(caught[0].message) and "failed" in str(caught[1].message)
    assert "made for its Sobol indices" in str(caught[-1].message)
    assert result.parameter_value.sel(parameter="k", quantile=0.5) == np.median(k[~result.sample_failed.values])
    assert "Samples left out" in simrtd.summary(result)


def test_infinite_and_missing_numbers_are_not_averaged_away():
    scenario = in_series(vessel("cstr"), parameters={"bypass": 0.1}, studies={"rtd": {"ages": [1]}})
    scenario["flows"].append({"from": "feed", "to": "outlet", "fraction": "bypass"})
    result = simrtd.uncertainty(scenario, {"bypass": uniform(0, 0.16)}, samples=16)
    # With a bypass of over a tenth, t10 is 0.
    assert np.isinf(result.morrill_index.values).tolist() == [False, False, False, True, True]


def test_a_target_that_nothing_moves_is_warned_of():
    with pytest.warns(simrtd.SimrtdWarning, match="does not depend"):
        result = simrtd.uncertainty(tank(), {"k": LOGNORMAL}, target="variance", samples=16)
    assert result.sobol_total.sel(parameter="k") == 0 and result.target_value.values == pytest.approx(1)


@pytest.mark.parametrize(
    ("distributions", "options", "words"),
    [
        ({}, {}, "No parameter is uncertain"),
        ({"K": LOGNORMAL}, {}, "Did you mean 'k'"),
        ({"k": [1, 2]}, {}, "needs a 'type'"),
        ({"k": {"type": "log-normal"}}, {}, "Did you mean 'lognormal'"),
        ({"k": {"type": "normal", "mean": 1, "std": 1}}, {}, "Give it 'mean' and 'sd'"),
        ({"k": {"type": "normal", "mean": 1, "sd": 0}}, {}, "above 0"),
        ({"k": LOGNORMAL | {"factor": 0.5}}, {}, "above 1"),
        ({"k": uniform(2, 1)}, {}, "empty"),
        ({"k": uniform(-2, -1)}, {"samples": 16}, "refuses every sample"),
        ({"k": LOGNORMAL}, {"samples": 0}, "whole number"),
        ({"k": LOGNORMAL}, {"seed": -1}, "whole number"),
        ({"k": LOGNORMAL}, {"target": "conversion.a"}, "Did you mean 'conversion.A'"),
        ({"k": LOGNORMAL}, {"target": "conversion.B"}, "no value"),
        ({"k": LOGNORMAL}, {"parameters": {"k": 1}}, "both uncertain and set"),
    ],
)
def test_mistakes_are_refused(distributions, options, words):
    with pytest.raises(simrtd.ScenarioError, match=words):
        simrtd.uncertainty(tank(), distributions, **options)


def test_data_files_travel_with_the_scenario(tmp_path):
    times = np.linspace(0, 40, 401)
    pd.DataFrame({"time": times, "c": times * np.exp(-times)}).to_csv(tmp_path / "test.csv", index=False)
    (tmp_path / "feed.csv").write_text("time,A\n0,1\n1,2\n")
    fed = {"A": {"type": "table", "file": str(tmp_path / "feed.csv"), "time": "time", "value": "A"}}
    measured = {"type": "measured", "file": str(tmp_path / "test.csv")}
    scenario = in_series(measured, fed=fed, reactions=decay("k"), parameters={"k": 1}, studies=["steady"])
    parcel = pickle.dumps(simrtd.load(scenario))
    for path in tmp_path.iterdir():
        path.unlink()
    result = simrtd.run(pickle.loads(parcel), {"k": 0.5})
    assert result.steady_concentration.sel(location="outlet", species="A") == pytest.approx(2 / 1.5**2, rel=2e-3)


def test_the_command_and_its_saved_result(tmp_path, capsys):
    file, out = tmp_path / "tank.yaml", tmp_path / "out"
    file.write_text(json.dumps(tank({"rtd": {}, "steady": {}, "transient": {"until": 3, "points": 31}})))
    words = ["uncertainty", str(file), "--samples", "256", "--set", "V=2", "--vary"]
    assert main([*words, "k=uniform(1, 3)", "--target", "conversion.A", "--json", "--out", str(out)]) == 0
    printed = json.loads(capsys.readouterr().out)
    k = 1 + 2 * SHARES
    assert [each["A"] for each in printed["conversion"]] == pytest.approx(2 * k / (1 + 2 * k), rel=3e-3)
    assert printed["sobol_total"] == {"k": pytest.approx(1, abs=0.02)} and printed["samples_failed"] == 0
    stored = xr.load_dataset(out / "result.nc")
    assert "conversion of A is 0.8, and with a chance of 95 % between 0.68 and 0.86." in simrtd.summary(stored)
    band = simrtd.figures(stored)["transient"].axes[0].collections[0].get_paths()[0].vertices
    assert band[:, 1].max() == pytest.approx(1 / (1 + 2 * k[0]), rel=2e-2)
    assert {"ranges.png", "sobol.png", "rtd.png", "samples.csv"} <= {path.name for path in out.iterdir()}
    for mistake in ("k=2", "k=uniform(1)", "k=beta(1, 2)"):
        assert main([*words, mistake]) == 2
    assert main(["uncertainty", str(file), "--from", str(out)]) == 2
