"""Feeds that last, several pulses, changing flow and standards, in each place where a tracer test is taken."""

import inspect
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import gamma

import simrtd
from simrtd import DataError, SimrtdWarning
from simrtd._cli import main
from simrtd._records.options import OPTIONS

TIMES = np.arange(0, 160, 0.5)
VESSEL = gamma(4, scale=2.5)


def noise(times, size, seed=0):
    return size * np.random.default_rng(seed).normal(size=len(times))


def fed_for(duration, vessel=VESSEL, times=TIMES):
    return vessel.cdf(times) - vessel.cdf(times - duration)


def swinging_flow(times):
    """The flow, and the volume that has passed."""
    return 2 + np.sin(times * np.pi / 20), 2 * times + 20 / np.pi * (1 - np.cos(times * np.pi / 20))


def field_log():
    """Run b holds two feeds of 20 min at a swinging flow through 20 L, read by a probe that gives 40 + 25 c."""
    times = np.arange(0, 320.25, 0.25)
    flow, passed = swinging_flow(times)
    vessel = gamma(4, scale=5)
    fed = [vessel.cdf(passed - swinging_flow(np.float64(at))[1]) for at in (10, 30, 160, 180)]
    counts = 40 + 25 * (3 * (fed[0] - fed[1]) + 8 * (fed[2] - fed[3]))
    run = pd.DataFrame({"run": "b", "t (min)": times, "Q (L/min)": flow, "counts": counts})
    return pd.concat([run.assign(run="a", counts=40.0), run])


FIELD_OPTIONS = {
    "rows": {"run": "b"},
    "flow_column": "Q",
    "pulse": 2,
    "start": 160,
    "duration": "1200 s",
    "standards": [[40, 0], [165, "5 mg/L"], [290, "0.01 g/L"]],
}
FIELD_FLAGS = ["--rows", "run=b", "--flow-column", "Q", "--pulse", "2", "--start", "160", "--duration", "20"]
FIELD_FLAGS += ["--standards", "40=0 mg/L", "--standards", "290=10 mg/L"]


def test_all_options_together_in_each_place(tmp_path, capsys):
    field_log().to_csv(path := tmp_path / "log.csv", index=False)
    fed_amount = 8 * (40 + 40 / np.pi)
    result = simrtd.analyze(path, amount=f"{fed_amount} mg", **FIELD_OPTIONS).squeeze()
    assert (result.flow, result.active_volume, result.tanks, result.recovery) == pytest.approx((2, 20, 4, 1), rel=2e-3)

    fitted = simrtd.fit("gamma", path, **FIELD_OPTIONS).parameter_value.squeeze()
    assert fitted.sel(parameter=["tanks", "tau"]).values == pytest.approx([4, 10], rel=2e-3)

    plant = {
        "units": {"time": "h"},
        "parameters": {"feed_time": "20 min"},
        "feeds": {"feed": {"flow": 1}},
        "compartments": {"vessel": {"type": "measured", "file": str(path), **FIELD_OPTIONS, "duration": "feed_time"}},
        "flows": ["feed -> vessel -> outlet"],
        "studies": {"rtd": {}},
    }
    run = simrtd.run(plant)
    assert (run.mean_residence_time, run.tanks) == pytest.approx((10 / 60, 4), rel=5e-3)

    assert main(["analyze", str(path), "--json", *FIELD_FLAGS]) == 0
    assert json.loads(capsys.readouterr().out)["active_volume"] == {"counts": pytest.approx(20, rel=2e-3)}


def test_each_option_is_in_the_signature_the_help_and_the_schema(capsys):
    for call in (simrtd.analyze, simrtd.fit):
        assert set(OPTIONS) < set(inspect.signature(call).parameters)
        assert all(f"\n{name}\n    " in call.__doc__ for name in OPTIONS)
    main(["analyze", "--help"])
    main(["schema"])
    printed = capsys.readouterr().out
    assert all(f"--{name.replace('_', '-')} " in printed and f'"{name}"' in printed for name in OPTIONS)


@pytest.mark.parametrize(("tanks", "duration"), [(4, 0.3), (4, 8), (1, 60), (200, 100)])
def test_a_feed_is_taken_out_of_the_moments_and_the_curve(tanks, duration):
    vessel = gamma(tanks, scale=10 / tanks)
    times = np.arange(0, 220, 0.1)
    result = simrtd.analyze((times, fed_for(duration, vessel, times)), duration=duration).squeeze()
    assert (result.mean_residence_time, result.variance, result.area) == pytest.approx(
        (10, 100 / tanks, duration), 5e-3
    )
    assert (result.t10, result.t50, result.t90) == pytest.approx(vessel.ppf([0.1, 0.5, 0.9]), rel=0.02)
    np.testing.assert_allclose(result.F, vessel.cdf(result.age), atol=0.01)


def test_a_flat_top_is_warned_of_and_a_long_duration_refused():
    data = TIMES, 3 + fed_for(40) + noise(TIMES, 0.01)
    with pytest.warns(SimrtdWarning, match=r"flat top.*about (39|40).*'duration'"):
        simrtd.analyze(data)
    with pytest.raises(DataError, match=r"middle of the feed.*'duration'"):
        simrtd.analyze(data, duration=70)


@pytest.mark.parametrize(("sign", "drift"), [(1, 0), (-1, 0), (1, 2e-5)])
def test_pulses_are_listed_and_chosen(sign, drift):
    times = np.arange(0, 400, 0.25)
    injections = {20: 1, 150: 0.3, 270: 2}
    signal = 5 + drift * times + sign * sum(size * VESSEL.pdf(times - at) for at, size in injections.items())
    data = times, signal + noise(times, 1e-4)
    with pytest.warns(SimrtdWarning) as caught:
        simrtd.analyze(data)
    assert "3 separate pulses, with the peak of 1 at 27.5, 2 at 157" in str(caught[0].message)
    for number, (at, size) in enumerate(injections.items(), 1):
        result = simrtd.analyze(data, pulse=number, start=at, baseline="linear" if drift else None).squeeze()
        assert (result.area, result.mean_residence_time) == pytest.approx((size, 10), rel=0.015)
    with pytest.raises(DataError, match="no pulse 4"):
        simrtd.analyze(data, pulse=4)


def test_a_later_pulse_counts_from_its_note_or_else_says_that_it_cannot(tmp_path):
    signal = VESSEL.pdf(TIMES - 10) + VESSEL.pdf(TIMES - 100)
    with pytest.warns(SimrtdWarning, match="does not say when pulse 2 was added.*'start'"):
        assert simrtd.analyze((TIMES, signal), pulse=2).variance.item() == pytest.approx(25, rel=0.01)
    notes = np.where(np.isin(TIMES, [5, 95]), "salt added", "")
    pd.DataFrame({"t": TIMES, "c": signal, "remark": notes}).to_csv(tmp_path / "log.csv", index=False)
    assert simrtd.analyze(tmp_path / "log.csv", pulse=2).mean_residence_time.item() == pytest.approx(15, rel=0.01)


@pytest.mark.parametrize("test", ["pulse", "step"])
def test_a_pump_that_stops_stops_the_clock(test):
    flow = np.where((TIMES > 8) & (TIMES < 30), 0.0, 0.05)
    passed = 60 * np.append(0, np.cumsum((flow[1:] + flow[:-1]) / 4))
    signal = gamma(4, scale=10).pdf(passed) if test == "pulse" else gamma(4, scale=10).cdf(passed)
    frame = pd.DataFrame({"t (min)": TIMES, "Q (L/s)": flow, "c": signal})
    frame.loc[100:110, "Q (L/s)"] = np.nan
    result = simrtd.analyze(frame, flow_column="Q", test=test, volume=50).squeeze()
    assert (result.active_volume, result.active_fraction, result.tanks) == pytest.approx((40, 0.8, 4), rel=5e-3)


def test_standards_convert_the_signal_and_its_levels():
    data = TIMES, 900 - 50 * VESSEL.cdf(TIMES)
    result = simrtd.analyze(data, test="step", standards={900: 0, 800: "4 g/L"}, baseline=900, plateau=850).squeeze()
    assert (result.plateau, result.mean_residence_time, result.plateau.units) == (2, pytest.approx(10), "g/L")
    with pytest.warns(SimrtdWarning, match="straight line.*signal 850"):
        simrtd.analyze(data, test="step", standards=[(900, 0), (850, 3), (800, 4)])
    with pytest.warns(SimrtdWarning, match="reaches 850, far outside"):
        simrtd.analyze(data, test="step", standards=[(900, 0), (890, 1)])


@pytest.mark.parametrize(
    ("options", "mentions"),
    [
        ({"durtion": 3}, "Did you mean 'duration'"),
        ({"duration": -3}, "'duration' is a positive"),
        ({"duration": "3 L"}, "'duration' is a time"),
        ({"duration": 3, "test": "step"}, "Leave out 'duration' or 'test'"),
        ({"pulse": 0}, "whole number from 1"),
        ({"rows": "b"}, "maps a column"),
        ({"standards": [(1, 2)]}, "two or more"),
        ({"standards": [1, 2]}, "list of pairs"),
        ({"standards": [(1, "1 g/L"), (2, "2 m")]}, "cannot be converted"),
        ({"standards": [(1, "1 g/L"), (2, 2)]}, "2 has no unit"),
        ({"standards": [(1, 1), (2, 2)], "calibration": 2}, "only one"),
        ({"flow_column": "q", "flow": 2}, "only one"),
        ({"flow_column": "q", "volume": "3 L"}, "column of flows has no unit"),
        ({"flow_column": "back"}, "turns back"),
        ({"flow_column": "c"}, "used twice"),
    ],
)
def test_bad_options(options, mentions):
    frame = pd.DataFrame({"t (s)": TIMES, "c": VESSEL.pdf(TIMES), "q": 2.0, "back": np.cos(TIMES)})
    with pytest.raises(DataError, match=mentions):
        simrtd.analyze(frame, signal="c", **options)


def test_the_log_of_the_manual_gives_the_vessel_that_it_was_made_from():
    """A delay of 2 min and four tanks of 1.75 min each, with 1 kg of salt at 25 L/s."""
    path = Path(__file__).parents[2] / "scenarios" / "data" / "contact_tank_log.csv"
    options = {"window": ("23:15", "00:35"), "pulse": 2, "start": "23:58", "time_unit": "min"}
    result = simrtd.analyze(path, calibration="0.5 mg/L", amount="1 kg", flow="25 L/s", **options).squeeze()
    assert (result.mean_residence_time, result.variance, result.recovery) == pytest.approx((9, 12.25, 1), rel=0.01)
    vessel = {"type": "measured", "file": str(path), **options}
    plant = {"feeds": {"feed": {"flow": 1, "concentration": {"A": 1}}}, "compartments": {"vessel": vessel}}
    plant |= {"flows": ["feed -> vessel -> outlet"], "reactions": [{"equation": "A -> B", "k": 0.4}]}
    conversion = simrtd.run(plant | {"studies": {"steady": {}}}).conversion.sel(species="A")
    assert conversion == pytest.approx(1 - np.exp(-0.8) / 1.7**4, abs=2e-4)
