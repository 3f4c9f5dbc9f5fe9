"""Analysis of tracer tests, against published tables and curves whose moments are known."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import gamma

import simrtd
from simrtd import DataError, SimrtdWarning

DATA = Path(__file__).parents[2] / "scenarios" / "data"
TESTS = ["pulse", "step", "washout"]


def response(test, tanks, times, tank_time=5.0):
    """Of equal tanks in series, with a height of 1."""
    curve = gamma(tanks, scale=tank_time)
    if test == "pulse":
        return curve.pdf(times) / curve.pdf((tanks - 1) * tank_time)
    return curve.cdf(times) if test == "step" else curve.sf(times)


def noise(times, size, seed=0):
    return size * np.random.default_rng(seed).normal(size=len(times))


def analyzed(data, **options):
    return simrtd.analyze(data, **options).squeeze("signal")


def test_a_short_table_gives_a_spreadsheets_numbers():
    result = analyzed(([1, 3, 5, 7, 9, 11, 13], [0, 2, 3, 4, 2, 1, 0]))
    assert (result.area, result.mean_residence_time, result.variance) == pytest.approx((24, 6.5, 65 / 12))
    assert result.tanks == pytest.approx(7.8)
    assert result.E.sel(age=7) == pytest.approx(4 / 24)
    assert result.F.sel(age=7) == pytest.approx(14 / 24)
    assert result.intensity.sel(age=7) == pytest.approx(0.4)
    assert result.I.sel(age=7) == pytest.approx(10 / 24 / 6.5)


def test_the_river_gives_its_recovery_or_its_flow():
    with pytest.warns(SimrtdWarning, match="recovery.*87 %"):
        result = analyzed(DATA / "river_potassium.csv", flow="15.68 m^3/s", amount="256.6 kg")
    assert (result.area, result.recovery) == pytest.approx((236.55, 0.8672885))
    assert result.mean_residence_time == pytest.approx(143.43564)
    assert "8.2" in result.assumptions
    diluted = analyzed(DATA / "river_potassium.csv", amount="256.6 kg")
    assert (diluted.flow.item(), diluted.flow.units) == (pytest.approx(256600 / 236.55), "m3/min")


def test_a_calibration_turns_a_reading_into_a_concentration():
    frame = pd.DataFrame({"t (s)": [0, 10, 20, 30, 40], "EC (µS/cm)": [300, 300, 350, 350, 300]})
    assert analyzed(frame, amount="2 g", calibration="0.5 mg/L").flow == pytest.approx(4)


@pytest.mark.parametrize("test", TESTS)
@pytest.mark.parametrize("gain", [7, -7])
def test_each_kind_of_test_gives_the_same_distribution(test, gain):
    times = np.arange(-10, 120, 0.25)
    result = analyzed((times, 20 + gain * response(test, 3, times)), test=test)
    truth = gamma(3, scale=5)
    assert (result.mean_residence_time, result.variance, result.skewness) == pytest.approx(truth.stats("mvs"), rel=1e-3)
    assert (result.t10, result.t50, result.t90) == pytest.approx(truth.ppf([0.1, 0.5, 0.9]), rel=2e-3)
    np.testing.assert_allclose(result.F, truth.cdf(result.age), atol=1e-3)
    np.testing.assert_allclose(result.E, truth.pdf(result.age), atol=3e-3)


def test_a_tank_sampled_from_its_peak_has_no_baseline():
    times = np.linspace(0, 80, 400)
    assert analyzed((times, response("pulse", 1, times))).mean_residence_time == pytest.approx(5, rel=1e-3)
    jump = analyzed((np.append(0, times), np.append(0, response("pulse", 1, times))))
    assert jump.mean_residence_time == pytest.approx(5, rel=1e-3)


def test_a_stale_first_row_is_no_baseline():
    times = np.append(-2000, np.arange(0.0, 150))
    signal = np.append(0, 200 + 100 * response("step", 3, times[1:] - 10))
    assert analyzed((times, signal), test="step").mean_residence_time == pytest.approx(25, rel=1e-3)


@pytest.mark.parametrize("test", TESTS)
def test_long_noisy_baselines_spare_the_variance_and_the_errors_are_fair(test):
    times = np.arange(-100, 1000, 0.25)
    results = [
        analyzed((times, 3 + response(test, 4, times) + noise(times, 0.01, seed)), test=test) for seed in range(8)
    ]
    for name, error, truth, within in (
        ("mean_residence_time", "mean_stderr", 20, 0.02),
        ("variance", "variance_stderr", 100, 0.1),
    ):
        misses = np.array([result[name] - truth for result in results])
        assert np.abs(misses).max() < within * truth
        assert 0.3 < np.sqrt(np.mean((misses / [result[error] for result in results]) ** 2)) < 2
    assert all(result.diagnosis.startswith("No fault") for result in results)


def test_drift_is_noticed_and_can_be_taken_off():
    times = np.arange(-20, 150, 0.5)
    data = times, 1 + 0.001 * times + response("pulse", 3, times) + noise(times, 0.001)
    with pytest.warns(SimrtdWarning, match="does not return.*'linear'"):
        simrtd.analyze(data)
    result = analyzed(data, baseline="linear")
    assert (result.mean_residence_time, result.variance) == pytest.approx((15, 75), rel=0.03)
    steep = analyzed((times, data[1] - 0.02 * times), baseline="linear")
    assert (steep.mean_residence_time, steep.variance) == pytest.approx((15, 75), rel=0.03)


@pytest.mark.parametrize("test", TESTS)
def test_a_cut_off_tail_is_extrapolated(test):
    times = np.linspace(0, 12, 100)
    with pytest.warns(SimrtdWarning, match="cut off.*exponential tail"):
        result = analyzed((times, response(test, 1, times)), test=test)
    assert result.mean_residence_time < 4.6
    assert (result.mean_with_tail, result.variance_with_tail) == pytest.approx((5, 25), rel=0.01)


def test_a_falling_step_is_located():
    with pytest.warns(SimrtdWarning, match="falls from 0.7 at 20 to 0.3 at 30"):
        simrtd.analyze(([0, 10, 20, 30, 40, 50, 60, 70], [0, 0.1, 0.7, 0.3, 0.6, 0.9, 1, 1]), test="step")


def test_tracer_missed_by_the_first_sample_is_warned_of():
    with pytest.warns(SimrtdWarning) as caught:
        result = simrtd.analyze(DATA / "failing_tank.csv", flow="1000 L/min", volume="25 m^3", amount="250 g")
    assert "first sample, 10 min" in str(caught[0].message)
    assert "No fault" not in result.diagnosis


@pytest.mark.parametrize("test", TESTS)
def test_an_inlet_is_taken_out(test):
    times = np.linspace(0, 150, 600)
    entering, leaving = (response(test, n, times - 10) + noise(times, 0.002, n) for n in (3, 7))
    result = analyzed(pd.DataFrame({"t": times, "in": entering, "out": leaving}), inlet="in", test=test)
    truth = gamma(4, scale=5)
    assert (result.mean_residence_time, result.variance) == pytest.approx((20, 100), rel=0.05)
    assert result.E.min() >= 0
    np.testing.assert_allclose(result.E, truth.pdf(result.age), atol=0.07 * truth.pdf(15))
    with pytest.raises(DataError, match="Swap"):
        simrtd.analyze(pd.DataFrame({"t": times, "in": entering, "out": leaving}), inlet="out", test=test)


@pytest.mark.parametrize("test", TESTS)
@pytest.mark.parametrize("tanks", [1, 2, 6])
def test_coarse_samples_of_an_ideal_vessel_show_no_fault(test, tanks):
    times = np.linspace(0, 25 + 15 * tanks, 14)
    with warnings.catch_warnings(action="ignore", category=SimrtdWarning):
        result = simrtd.analyze((times, response(test, tanks, times).round(3)), test=test)
    assert result.diagnosis.startswith("No fault")


def test_faults_show_through_noise():
    times = np.linspace(0, 300, 1500)
    curves = {
        "Stagnancy": 0.8 * gamma.pdf(times, 2, scale=4) + 0.2 * gamma.pdf(times, 1.5, scale=35),
        "Recirculation or parallel paths:": sum(
            0.5**lap * gamma.pdf(times, 40 * lap, scale=0.5) for lap in range(1, 12)
        ),
    }
    for fault, curve in curves.items():
        assert fault in simrtd.analyze((times, curve / curve.max() + noise(times, 0.002))).diagnosis
    step = 0.3 + 0.7 * response("step", 1, times, 30) + noise(times, 0.002)
    result = analyzed((times, step), test="step", baseline=0, flow=2, volume=60)
    assert "Bypassing: 30" in result.diagnosis
    assert "Dead volume: 30 %" in result.diagnosis
    assert (result.active_fraction, result.active_volume) == pytest.approx((0.7, 42), rel=0.01)


def test_replicates_give_their_spread_and_the_result_saves(tmp_path):
    times = np.arange(0.0, 150)
    runs = {f"run {size} (mg/L)": response("pulse", 4, times, size) for size in (4, 5, 6)}
    frame = pd.DataFrame({"t (s)": times} | runs)
    frame.iloc[100, 1] = np.nan
    result = simrtd.analyze(frame, signal=[2, 3, 4])
    assert (result.mean_residence_time_average, result.mean_residence_time_spread) == pytest.approx((20, 4), rel=1e-3)
    assert all({"units", "long_name"} <= set(result[name].attrs) for name in result.variables)
    result.to_netcdf(tmp_path / "result.nc", engine="h5netcdf")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "result.nc"), result)
