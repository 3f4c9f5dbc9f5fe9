"""Residence time distributions of tanks and pipes, their moments, and the studies that follow from them."""

import numpy as np
import pytest
from networks import assert_curve, in_a_loop, in_series, vessel
from numpy.testing import assert_allclose
from scipy import special, stats

import simrtd

TANK, PIPE = vessel("cstr"), vessel("pfr")


def at_ages(ages, **options):
    return {"rtd": {"ages": list(ages), **options}}


@pytest.mark.parametrize("tau", [2.0, 1e-6, 3e7])
def test_stirred_tank(tau):
    theta = np.array([0, 0.25, 1, 5, 12.5])
    result = simrtd.run(in_series(vessel("cstr", 3 * tau), flow=3, studies=at_ages(tau * theta)))
    assert_allclose(result.theta, theta, rtol=1e-9)
    assert_curve(result.E, np.exp(-theta) / tau)
    assert_curve(result.I, np.exp(-theta) / tau)
    assert_curve(result.F, -np.expm1(-theta))
    assert_allclose(result.intensity, 1 / tau, rtol=1e-3)
    moments = [result.mean_residence_time, result.variance, result.skewness, result.mean_internal_age]
    assert_allclose(moments, [tau, tau**2, 2, tau], rtol=1e-9)
    assert result.sizes["impulse"] == 0


def test_bypass_stays_an_impulse():
    ages = np.array([1.0, 4, 15])
    faulty = vessel("bypass_dead_volume", 10, bypass=0.2, dead=0.3)
    result = simrtd.run(in_series(faulty, flow=2, studies=at_ages(ages)))
    assert_allclose([result.impulse_age, result.impulse_weight], [[0], [0.2]], rtol=1e-9)
    assert_curve(result.W, 0.8 * np.exp(-ages * 1.6 / 7))
    assert_allclose([result.mean_residence_time, result.space_time], [3.5, 5], rtol=1e-9)


@pytest.mark.parametrize(("n", "e"), [(1, 0.5), (2, 1), (3, 0), (5, 0.5), (10, 5), (50, 100)])
def test_backflow_cascade_has_klinkenbergs_variance(n, e):
    result = simrtd.run(in_series(vessel("cascade", n, tanks=n, backflow=e), studies=at_ages([1])))
    assert_allclose(result.variance, n * (1 + 2 * e) - 2 * e * (1 + e) * (1 - (e / (1 + e)) ** n), rtol=1e-9)


def test_loop_of_pipes_gives_a_train_of_impulses():
    loop = vessel("plug_flow_recycle", 10, ratio=2, forward=0.6)
    result = simrtd.run(in_series(loop, studies=at_ages([1, 3, 7])))
    passes = np.arange(20)
    assert_allclose(result.impulse_age[:20], 2 + 4 * passes, rtol=1e-9)
    assert_allclose(result.impulse_weight[:20], (2 / 3) ** passes / 3, rtol=1e-9)
    assert_curve(result.F, [0, 1 / 3, 5 / 9])
    assert not result.E.any()


@pytest.mark.parametrize("ratio", [0.5, 3, 100])
def test_pipe_recycled_to_itself_has_the_moments_of_a_geometric_number_of_passes(ratio):
    passes = stats.geom(1 / (1 + ratio))
    result = simrtd.run(in_a_loop(PIPE, ratio, studies=at_ages([1])))
    assert_allclose([result.variance, result.skewness], [ratio / (1 + ratio), passes.stats("s")], rtol=1e-9)


def test_tank_with_a_delayed_recycle_sums_gamma_densities():
    ages, returns = np.array([0.2, 0.6, 0.8, 1.5, 4, 9]), np.arange(15)[:, None]
    scenario = in_series(TANK, recycles=[{"from": "v1", "to": "v1", "ratio": 3, "via": ["pipe"]}])
    scenario["compartments"]["pipe"] = vessel("pfr", 2)
    result = simrtd.run(scenario | {"studies": at_ages(ages)})
    by_returns = 0.25 * 0.75**returns * stats.gamma.pdf(ages, returns + 1, loc=returns * 2 / 3, scale=0.25)
    assert_curve(result.E, by_returns.sum(axis=0))


def test_fluid_in_a_pocket_is_older_by_its_exchange_time():
    pocketed = vessel("stagnant_exchange", 40, stagnant=0.2, exchange=0.1)
    result = simrtd.run(in_series(pocketed, studies=at_ages([600])))
    assert_allclose(result.mean_age.sel(location=["feed", "v1.main", "v1.stagnant"]), [0, 40, 120], rtol=1e-9)
    assert_allclose(result.variance, 2880, rtol=1e-9)
    assert_allclose(result.intensity, 0.01084025, rtol=1e-3)


def test_quantiles_and_shares_between_ages():
    tanks = stats.gamma(4, loc=1, scale=0.5)
    studies = {"rtd": {"between": [[0, 2], [2, 5]]}}
    result = simrtd.run(in_series(PIPE, vessel("cascade", 2, tanks=4), studies=studies))
    t10, t50, t90 = tanks.ppf([0.1, 0.5, 0.9])
    found = [result[name] for name in ("t10", "t50", "t90", "baffling_factor", "morrill_index", "tanks")]
    assert_allclose(found, [t10, t50, t90, t10 / 3, t90 / t10, 9], rtol=1e-5)
    assert_curve(result.share_between, np.diff(tanks.cdf([0, 2, 5])))


@pytest.mark.parametrize(
    ("ends", "washout"),
    [
        ({"inlet": "early", "outlet": "side"}, lambda age: np.exp(-age)),
        ({"inlet": "early", "outlet": "main"}, lambda age: (1 + age) * np.exp(-age)),
        ({"inlet": "late"}, lambda age: np.exp(-age)),
        ({"outlet": "main"}, lambda age: (1 + age / 4) * np.exp(-age)),
        ({}, lambda age: (1 + age / 5) * np.exp(-age)),
    ],
)
def test_distribution_between_a_chosen_feed_and_outlet(ends, washout):
    ages = np.array([0.3, 1, 4])
    scenario = {
        "feeds": {"early": {"flow": 2}, "late": {"flow": 3}},
        "outlets": ["main", "side"],
        "compartments": {"first": vessel("cstr", 2), "second": vessel("cstr", 4)},
        "flows": ["early -> first -> second -> main", "late -> second", {"from": "first", "to": "side", "rate": 1}],
        "studies": at_ages(ages, **ends),
    }
    assert_curve(simrtd.run(scenario).W, washout(ages))


def test_default_ages_hold_the_whole_curve_and_its_corner():
    result = simrtd.run(in_series(PIPE, TANK))
    assert result.F[-1] > 0.9999
    assert_allclose([result.E.max(), result.E.integrate("age")], 1, rtol=2e-3)


def test_frequency_response_of_a_tank_behind_a_pipe():
    periods = np.array([0.3, 2.5, 40])
    result = simrtd.run(in_series(PIPE, vessel("cstr", 2), studies={"frequency": {"periods": list(periods)}}))
    omega = 2 * np.pi / periods
    assert_allclose(result.amplitude_ratio, 1 / np.hypot(1, 2 * omega), rtol=1e-9)
    assert_allclose(result.phase_lag, np.degrees(omega + np.arctan(2 * omega)) % 360, rtol=1e-9)


def test_frequency_response_of_laminar_flow():
    periods = np.array([0.05, 1, 100])
    result = simrtd.run(in_series(vessel("laminar"), studies={"frequency": {"periods": list(periods)}}))
    z = 1j * np.pi / periods
    assert_allclose(result.amplitude_ratio, abs(np.exp(-z) * (1 - z) + z**2 * special.exp1(z)), rtol=1e-6)


@pytest.mark.parametrize(
    ("model", "share"),
    [
        (TANK, lambda length: -np.expm1(-length)),
        (PIPE, np.ones_like),
        (vessel("laminar"), lambda length: 1 - (1 + 2 * length) ** -2),
        (vessel("gaussian", peclet=200), lambda length: special.erf(length / 0.2 / np.sqrt(2))),
        (vessel("bypass_dead_volume", bypass=0.2), lambda length: 1 - 0.8 * np.exp(-0.8 * length)),
        (vessel("plug_flow_recycle", ratio=1), lambda length: 1 - 0.5 ** np.ceil(2 * length)),
    ],
)
def test_funnel_is_the_greatest_share_that_leaves_within_the_disturbance(model, share):
    durations = np.array([0.01, 0.3, 1.2])
    options = {"durations": list(durations), "sizes": [-50, 20], "limit": 5}
    result = simrtd.run(in_series(model, studies={"funnel": options}))
    assert_curve(result.funnel_peak, np.outer(share(durations), [-50, 20]))
    assert_allclose(result.tolerable_disturbance, 5 / share(durations), rtol=1e-5)
