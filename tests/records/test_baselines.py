"""The baseline under what disturbs it in the field, and the errors and warnings that go with it."""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import gamma

import simrtd
from simrtd import SimrtdWarning

STUDY = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "trust.py"))
TIMES = np.arange(0, 200, 0.5)
VESSEL = gamma(4, loc=50, scale=4)
PULSE = VESSEL.pdf(TIMES) / VESSEL.pdf(62)
NOISE = np.random.default_rng(1).normal(size=len(TIMES))


def analyzed(signal, times=TIMES, **options):
    return simrtd.analyze((times, signal), **options).squeeze()


DISTURBANCES = {
    "settling from below": -0.4 * np.exp(-TIMES / 8),
    "a dip after the start": -0.1 * np.exp(-(((TIMES - 8) / 4) ** 2)),
    "a dip before the rise": -0.1 * np.exp(-(((TIMES - 40) / 3) ** 2)),
    "a stale first reading": -3.0 * (TIMES == 0),
}


@pytest.mark.parametrize("noise", [0, 0.003])
@pytest.mark.parametrize("disturbance", DISTURBANCES)
def test_a_disturbed_opening_is_no_baseline(disturbance, noise):
    result = analyzed(3 + PULSE + DISTURBANCES[disturbance] + noise * NOISE)
    assert result.baseline[0] == pytest.approx(3, abs=5e-4)
    assert result.mean_residence_time == pytest.approx(66, rel=3e-3)
    assert result.variance == pytest.approx(64, rel=0.06)


@pytest.mark.parametrize("size", [0.03, 0.4])
def test_a_probe_that_settles_from_above_is_told_from_a_bypass_only_by_the_start(size):
    signal = 3 + PULSE + size * np.exp(-TIMES / 8) + 0.001 * NOISE
    assert analyzed(signal, start=4).mean_residence_time == pytest.approx(62, rel=3e-3)
    with pytest.warns(SimrtdWarning) as caught:
        analyzed(signal)
    assert re.search(r"settling.*mean is (66|65\.9).*'window'", str(caught[-1].message))


@pytest.mark.parametrize("tanks", [1, 2])
def test_a_dense_log_that_rises_at_once_has_the_level_of_its_end(tanks):
    times = np.linspace(0, 100, 20_000)
    signal = 7 + gamma.pdf(times, tanks, scale=5) + 7e-4 * np.random.default_rng(0).normal(size=len(times))
    result = analyzed(signal, times)
    assert result.baseline[0] == pytest.approx(7, abs=3e-5)
    assert (result.mean_residence_time, result.variance) == pytest.approx((5 * tanks, 25 * tanks), rel=0.05)


def test_a_baseline_that_moved_gives_the_range_of_the_mean():
    with pytest.warns(SimrtdWarning, match="baseline") as caught:
        result = analyzed(3 + PULSE + 0.03 * VESSEL.cdf(TIMES) + 0.001 * NOISE)
    low, high = map(float, re.search(r"mean may be from ([\d.]+) to ([\d.]+)\.", str(caught[0].message)).groups())
    assert low < 67 < result.mean_residence_time == pytest.approx(high, rel=1e-3)
    assert result.mean_stderr == pytest.approx(high - low, rel=0.05)


@pytest.mark.parametrize("stride", [1, 8])
@pytest.mark.parametrize(("wet", "span"), [((20, 160), "20 to 160"), ((20, 200), "20 to 19"), ((0, 160), "0 to 160")])
@pytest.mark.parametrize("background", [0.3, 6])
def test_the_time_in_air_is_left_out(stride, wet, span, background):
    signal = np.where((wet[0] <= TIMES) & (wet[1] >= TIMES), background + PULSE, 0.01) + 0.001 * NOISE
    with pytest.warns(SimrtdWarning, match=f"only from {span}.*'window'"):
        result = analyzed(signal[::stride], TIMES[::stride])
    assert result.mean_residence_time == pytest.approx(66, rel=5e-3)


def test_a_step_in_air():
    signal = 6 + VESSEL.cdf(TIMES) + 0.001 * NOISE
    with pytest.warns(SimrtdWarning, match="only from 0 to 160"):
        assert analyzed(signal * (TIMES <= 160), test="step").mean_residence_time == pytest.approx(66, rel=2e-3)
    with pytest.warns(SimrtdWarning, match="taken for tracer.*from 20 to.*'window'"):
        analyzed(signal * (TIMES >= 20), test="step")


def test_jumps_of_the_tracer_itself_are_no_air():
    tank = np.exp(-(TIMES - 20) / 15) * (TIMES >= 20)
    assert analyzed(tank + 0.001 * NOISE).mean_residence_time == pytest.approx(35, rel=0.015)
    box = 1.0 * ((TIMES > 20) & (TIMES <= 120))
    with pytest.warns(SimrtdWarning) as caught:
        assert analyzed(box + 0.001 * NOISE).area == pytest.approx(100, rel=1e-3)
    assert ["flat top" in str(each.message) for each in caught] == [True]


def test_a_dropout_and_a_gap_are_named():
    with pytest.warns(SimrtdWarning, match=r"dropout at 85.*mean would be 6(6|5\.9)"):
        analyzed(PULSE + 3.0 * (np.abs(TIMES - 85.5) < 0.6) + 0.001 * NOISE)
    kept = (TIMES <= 58) | (TIMES >= 68)
    with pytest.warns(SimrtdWarning, match="gap from 58 to 68"):
        result = analyzed(PULSE[kept], TIMES[kept])
    assert 1 / 3 < (result.mean_residence_time - 66) / result.mean_stderr < 3


def test_a_bubble_in_the_peak_makes_no_second_pulse():
    result = analyzed(PULSE * (np.abs(TIMES - 63) > 1.2) + 0.001 * NOISE)
    assert re.fullmatch(r"No fault.*\nThe signal drops out at 62 .*bubble.*", result.diagnosis)
    assert (result.mean_residence_time - 66) / result.mean_stderr == pytest.approx(1, abs=0.2)


def dense_log(tanks, left, noise, seed):
    """A pulse with a mean of 1 on a background of 2, logged from the injection until the share `left` is to come."""
    vessel = gamma(tanks, scale=1 / tanks)
    times = np.linspace(0, vessel.isf(left), 7000)
    pulse = vessel.pdf(times) / vessel.pdf(times).max()
    return analyzed(2 + pulse + np.random.default_rng(seed).normal(0, noise, len(times)), times)


@pytest.mark.filterwarnings("ignore:The tail of .* is cut off")
def test_tracer_below_the_noise_is_no_baseline():
    results = [(tanks, dense_log(tanks, 7e-4, 0.02, [tanks, seed])) for tanks in (2, 3, 5) for seed in range(10)]
    mean_misses = [(each.mean_residence_time - 1) / each.mean_stderr for _, each in results]
    variance_misses = [(each.variance - 1 / tanks) / each.variance_stderr for tanks, each in results]
    assert np.abs([mean_misses, variance_misses]).max() < 3
    assert sum(bool(each.warnings) for _, each in results) <= 1
    # Larger errors alone would pass the above.
    assert np.mean([each.mean_residence_time for _, each in results]) == pytest.approx(1, abs=0.005)


def test_an_end_that_may_be_the_background_gives_the_range_of_the_mean():
    times = np.linspace(0, 6, 3000)
    with pytest.warns(SimrtdWarning, match="does not return.*The mean may be from (0.9|1.0)"):
        analyzed(0.1 + np.exp(-times) + np.random.default_rng(0).normal(0, 0.02, len(times)), times)


def test_seeded_records_are_right_or_say_why_not():
    outcomes = {fault: [STUDY["outcome_of"](fault, seed) for seed in range(12)] for fault in STUDY["FAULTS"]}
    assert np.mean([each.trusted for some in outcomes.values() for each in some]) >= 0.95
    assert sum(bool(each.warnings) for each in outcomes["clean"]) <= 1
    # Errors that were merely huge would pass the above.
    assert np.median([each.relative_error for each in outcomes["clean"]]) < 0.005
    assert np.median([abs(each.misses[0]) for each in outcomes["clean"]]) > 0.2


@pytest.mark.parametrize(
    ("test", "background", "count"),
    [("pulse", 0.1, 25), ("pulse", 0.1, 3000), ("pulse", 0.3, 300), ("washout", 0.03, 300)],
)
def test_a_cut_tail_names_the_background_that_it_may_be_falling_to(test, background, count):
    times = np.linspace(0, 4, count)
    signal = background + np.exp(-times) + np.random.default_rng(0).normal(0, 0.001, count)
    with pytest.warns(SimrtdWarning, match="that is the background") as caught:
        analyzed(signal, times, test=test)
    message = str(caught[0].message)
    assert float(re.search(r"(?:off at|or as) (0\.\d+)", message)[1]) == pytest.approx(background, abs=0.003)
    assert float(re.search(r"mean (?:is|may be from) ([\d.]+)", message)[1]) == pytest.approx(1, abs=0.2)


def test_a_cut_tail_on_a_known_baseline_names_no_background():
    times = np.linspace(-1, 4, 300)
    slow_tail = (np.exp(-times) + 0.15 * np.exp(-times / 8)) * (times >= 0)
    with pytest.warns(SimrtdWarning, match="cut off") as caught:
        analyzed(slow_tail, times)
    assert not any("background" in str(each.message) for each in caught)


@pytest.mark.parametrize("background", [0.1, 1])
def test_a_background_is_named_as_the_probe_reads_it(background):
    times = np.linspace(0, 4, 300)
    with pytest.warns(SimrtdWarning, match=rf"(off at|or as) {40 + 100 * background:.0f}\b"):
        analyzed(40 + 100 * (background + np.exp(-times)), times, standards={40: 0, 240: 2})
