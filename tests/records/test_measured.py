"""A tracer test as a compartment."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import gamma

import simrtd
from simrtd._records.record import read_record
from simrtd._records.vessel.response import vessel_of


def scenario(file, **options):
    return {
        "units": {"time": "min", "volume": "L", "concentration": "mol/L"},
        "feeds": {"feed": {"flow": 2, "concentration": {"A": 1}}},
        "compartments": {"vessel": {"type": "measured", "file": str(file), **options}},
        "flows": ["feed -> vessel -> outlet"],
        "reactions": [{"equation": "A -> B", "k": 0.5}],
        "studies": {"rtd": {}, "steady": {}},
    }


def write_test(path, test, tank_seconds):
    times = np.arange(0.0, 1500, 2)
    curve = gamma(3, scale=tank_seconds)
    signal = {"pulse": curve.pdf, "step": curve.cdf, "washout": curve.sf}[test](times)
    np.savetxt(path, np.column_stack([times, signal]), delimiter=",", header="t (s),c", comments="")


@pytest.mark.parametrize("test", ["pulse", "step", "washout"])
def test_a_record_in_seconds_converts_as_its_tanks_would(tmp_path, test):
    write_test(tmp_path / "test.csv", test, 60)
    result = simrtd.run(scenario(tmp_path / "test.csv", test=test))
    assert (result.mean_residence_time, result.space_time, result.variance) == pytest.approx((3, 3, 3), rel=1e-3)
    assert result.conversion.sel(species="A") == pytest.approx(1 - 1.5**-3, rel=1e-3)


def test_a_changed_file_is_read_again(tmp_path):
    for seconds in (60, 20):
        write_test(tmp_path / "test.csv", "pulse", seconds)
        assert simrtd.run(scenario(tmp_path / "test.csv")).mean_residence_time == pytest.approx(seconds / 20, rel=1e-3)


def test_bad_data_are_a_fault_of_the_scenario(tmp_path):
    (tmp_path / "test.csv").write_text("t,c\n0,1\n")
    with pytest.raises(simrtd.ScenarioError, match=r"(?s)'vessel'.*fewer than 3"):
        simrtd.run(scenario(tmp_path / "test.csv"))


@pytest.mark.parametrize("test", ["pulse", "step"])
@pytest.mark.parametrize("samples", [15, 20_000])
def test_the_distribution_is_small_and_agrees_with_itself(test, samples):
    times = np.linspace(0, 20, samples)
    signal = (gamma.pdf if test == "pulse" else gamma.cdf)(times, 4)
    record = read_record((times, signal + 1e-4 * np.random.default_rng(0).normal(size=samples)), test=test)
    vessel = vessel_of(record, record.signals[0])
    curve = vessel.distribution
    ages, weights = curve.quadrature(curve.edges)
    assert len(curve.edges) <= 151
    assert curve.density(ages).min() >= 0
    assert curve.mean == pytest.approx(vessel.moments.mean, rel=1e-3)
    moments = [(weights * (ages - curve.mean) ** power).sum() for power in range(4)]
    assert moments == pytest.approx([1, 0, curve.variance, curve.third_moment], abs=1e-10)
    s = np.array([0, 1e-9, 0.05, 0.7 + 1j])
    np.testing.assert_allclose(curve.transfer(s), [(weights * np.exp(-each * ages)).sum() for each in s], rtol=1e-9)


def test_a_short_table_has_the_moments_that_its_analysis_gives():
    examples = Path(__file__).parents[2] / "scenarios"
    with warnings.catch_warnings(action="ignore", category=simrtd.SimrtdWarning):
        run, analysis = simrtd.run(examples / "measured_vessel.yaml"), simrtd.analyze(examples / "data/long_tail.csv")
    assert run.mean_residence_time == pytest.approx(analysis.mean_residence_time.item(), rel=1e-9)
    assert run.variance == pytest.approx(analysis.variance.item(), rel=1e-5)
    limits = run.mixing_conversion.sel(species="A", mixing=["segregated", "maximum_mixedness"])
    np.testing.assert_allclose(limits, [0.61, 0.56], atol=0.005)


def test_every_option_of_an_analysis_is_taken(tmp_path):
    rows = [f"{seconds // 60}:{seconds % 60:02};{8 - 8 * np.exp(-seconds / 60):.5f}" for seconds in range(0, 900, 5)]
    (tmp_path / "test.csv").write_text("\n".join(["t;c", *rows]).replace(".", ","))
    options = {"clock": "mm:ss", "decimal": ",", "date_order": "dmy", "signal_unit": "mV", "calibration": "2 mg/L"}
    result = simrtd.run(scenario(tmp_path / "test.csv", test="step", plateau=8, **options))
    assert result.mean_residence_time == pytest.approx(1, rel=1e-3)


def test_a_record_in_a_recycle_with_a_tank(tmp_path):
    write_test(tmp_path / "test.csv", "pulse", 60)
    plant = scenario(tmp_path / "test.csv")
    plant["compartments"]["tank"] = {"type": "cstr", "volume": 8}
    plant |= {"flows": ["feed -> vessel -> tank -> outlet"], "recycles": [{"from": "tank", "to": "vessel", "ratio": 1}]}
    result, one_pass = simrtd.run(plant), 1.5**-3 / 2
    assert result.mean_residence_time == pytest.approx(10, rel=1e-3)
    assert result.conversion.sel(species="A") == pytest.approx(1 - one_pass / (2 - one_pass), rel=1e-3)
