"""Dispersion, vessels known by their distribution, blocks and tables."""

import numpy as np
import pytest
from networks import (
    CLEAR_AGES,
    assert_curve,
    decay,
    in_a_loop,
    in_series,
    inverse_laplace,
    leaving,
    leaving_at_last,
    vessel,
    vessel_transfer,
)
from numpy.testing import assert_allclose
from scipy import integrate, linalg, stats

import simrtd

STEADY = {"steady": {}}
SPREADING = [vessel("gamma", tanks=2.5), vessel("open_dispersion", peclet=8), vessel("gaussian", peclet=400)]


def kind_of(model):
    return model["type"]


@pytest.mark.parametrize("peclet", [0.01, 1, 10, 1000, 1e4, 1e5])
def test_closed_dispersion(peclet):
    tube, ages = vessel("dispersion", peclet=peclet), 1 + min(np.sqrt(2 / peclet), 0.45) * np.array([-2, -1, 0, 1, 3])
    result = simrtd.run(in_series(tube, reactions=decay(2), studies={"rtd": {"ages": list(ages)}, **STEADY}))
    assert_curve(result.E, inverse_laplace(lambda s: vessel_transfer(tube, 1, s), ages, 20_000))
    assert_allclose(result.variance, 2 / peclet + 2 / peclet**2 * np.expm1(-peclet), rtol=1e-9)
    assert_allclose(result.peclet_closed, peclet, rtol=1e-6)
    assert_allclose(leaving_at_last(result), vessel_transfer(tube, 1, 2), rtol=1e-6)


def test_second_order_profile_solves_danckwerts_problem():
    result = simrtd.run(in_series(vessel("dispersion", peclet=10), reactions=decay(2, 2), studies=STEADY))
    expected = integrate.solve_bvp(
        lambda _, c: [c[1], 10 * (c[1] + 2 * c[0] ** 2)],
        lambda inlet, outlet: [inlet[0] - inlet[1] / 10 - 1, outlet[1]],
        np.linspace(0, 1, 50),
        np.zeros((2, 50)),
        tol=1e-7,
    ).sol(result.position.values)[0]
    assert_curve(result.profile_concentration.sel(tube="v1", species="A"), expected)
    assert_allclose(leaving_at_last(result), 0.3705120008, rtol=1e-6)


def test_very_fast_reaction_in_a_dispersed_tube_is_complete():
    result = simrtd.run(in_series(vessel("dispersion", peclet=3000), reactions=decay(1e4), studies=STEADY))
    assert_allclose(result.conversion.sel(species="A"), 1, rtol=1e-6)


def test_open_dispersion_outlasts_its_space_time():
    theta = np.array([0.3, 0.6, 1, 2.5])
    studies = {"rtd": {"ages": list(2 * theta)}}
    result = simrtd.run(in_series(vessel("open_dispersion", 2, peclet=8), studies=studies))
    assert_curve(result.E, np.sqrt(2 / (np.pi * theta)) * np.exp(-2 * (1 - theta) ** 2 / theta) / 2)
    assert_allclose([result.mean_residence_time, result.variance, result.peclet_open], [2.5, 1.5, 8], rtol=1e-9)


@pytest.mark.parametrize(
    ("model", "curve"),
    [
        (vessel("gaussian", 2, peclet=200), stats.norm(2, 0.2)),
        *((vessel("gamma", 2, tanks=tanks), stats.gamma(tanks, scale=2 / tanks)) for tanks in (0.1, 2.57, 1e4)),
    ],
)
def test_gaussian_and_gamma_curves(model, curve):
    ages = curve.ppf([0.3, 0.5, 0.9, 0.999])
    result = simrtd.run(in_series(model, studies={"rtd": {"ages": list(ages)}}))
    assert_curve(result.E, curve.pdf(ages))
    assert_curve(result.F, curve.cdf(ages))
    assert_allclose([result.mean_residence_time, result.variance], curve.stats(), rtol=1e-9)


def test_gaussian_warns_outside_its_range():
    with pytest.warns(simrtd.SimrtdWarning, match="100"):
        simrtd.run(in_series(vessel("gaussian", peclet=60)))


def test_laminar_tube_averages_batches_over_its_streamlines():
    times = [0.4, 0.6, 1, 5]
    studies = {"rtd": {"ages": times}, "transient": {"times": times}, **STEADY}
    result = simrtd.run(in_series(vessel("laminar"), reactions=decay(3.7, 2), studies=studies))

    def arrived(time):
        return integrate.quad(lambda age: 1 / (2 * age**3 * (1 + 3.7 * age)), 0.5, max(time, 0.5))[0]

    assert_curve(result.F, [0, 11 / 36, 0.75, 0.99])
    assert result.variance == np.inf
    assert_curve(leaving(result), [arrived(time) for time in times])
    assert_allclose(leaving_at_last(result), 3.7**2 / 2 * np.log1p(2 / 3.7) + 1 - 3.7, rtol=1e-6)


@pytest.mark.parametrize("model", [*SPREADING, vessel("dispersion", peclet=5)], ids=kind_of)
def test_vessel_in_a_recycle(model):
    def transfer(s):
        one_pass = vessel_transfer(model, 3, s)
        return one_pass / (3 - 2 * one_pass)

    ages = [0.3, 0.7, 1, 3]
    result = simrtd.run(in_a_loop(model, 2, reactions=decay(0.8), studies={"rtd": {"ages": ages}, **STEADY}))
    assert_curve(result.E, inverse_laplace(transfer, ages))
    assert_allclose(leaving_at_last(result), transfer(0.8), rtol=1e-6)


@pytest.mark.parametrize("model", SPREADING, ids=kind_of)
def test_pulse_through_a_spreading_vessel_and_a_tank(model):
    def outflow(s):
        return -np.expm1(-0.25 * s) / s * vessel_transfer(model, 1, s + 0.5) / (1.5 + s)

    fed, studies = {"A": {"type": "pulse", "width": 0.25, "height": 1}}, {"transient": {"times": list(CLEAR_AGES)}}
    result = simrtd.run(in_series(model, vessel("cstr"), fed=fed, reactions=decay(0.5), studies=studies))
    assert_curve(leaving(result), inverse_laplace(outflow, CLEAR_AGES))


@pytest.mark.parametrize(
    ("block", "mean", "variance"),
    [
        (vessel("bypass_dead_volume", 10, bypass=0.2, dead=0.3), 3.5, 18.375),
        (vessel("stagnant_exchange", 10, stagnant=0.2, exchange=0.1), 5, 45),
        (vessel("parallel_tanks", 10, flow_split=0.8, volume_split=0.3), 5, 103.125),
        (vessel("delayed_tanks", 10, plug=0.4, tanks=3), 5, 3),
        (vessel("plug_flow_recycle", 10, ratio=2, forward=0.6), 5, 24),
    ],
)
@pytest.mark.parametrize("repeat", [1, 3])
def test_moments_of_shipped_blocks_add_up_in_series(block, mean, variance, repeat):
    result = simrtd.run(in_series(block | {"repeat": repeat}, flow=2, studies={"rtd": {"ages": [1]}}))
    assert_allclose([result.mean_residence_time, result.variance], [repeat * mean, repeat * variance], rtol=1e-9)


def test_dose_in_a_tabulated_network_follows_the_matrix_exponential(tmp_path):
    random, count, times = np.random.default_rng(1), 30, [0.1, 1, 5, 200]
    volumes, rates = random.uniform(0.5, 2, count), np.zeros((count, count))
    for loop in (random.permutation(count) for _ in range(3)):
        rates[loop, np.roll(loop, 1)] += random.uniform(0.2, 1)
    zones, faces = tmp_path / "zones.csv", tmp_path / "faces.csv"
    zones.write_text("zone,V\n" + "".join(f"z{zone},{volume}\n" for zone, volume in enumerate(volumes)))
    faces.write_text("a,b,Q\n" + "".join(f"z{a},z{b},{rates[a, b]}\n" for a, b in np.argwhere(rates)))
    tables = {
        "compartments": {"file": str(zones), "name": "zone", "volume": "V"},
        "flows": {"file": str(faces), "from": "a", "to": "b", "rate": "Q"},
    }
    studies = {"transient": {"times": times}}
    result = simrtd.run({"tables": tables, "compartments": {"z0": {"initial": {"A": 1}}}, "studies": studies})
    transport = (rates.T - np.diag(rates.sum(axis=1))) / volumes[:, None]
    expected = [linalg.expm(transport * time)[:, 0] for time in times]
    assert_curve(leaving(result, location=[f"z{zone}" for zone in range(count)]), expected)


def test_the_skewness_of_open_dispersion_is_that_of_its_curve():
    def curve(theta):
        return np.sqrt(2 / (np.pi * theta)) * np.exp(-2 * (1 - theta) ** 2 / theta)

    second, third = (integrate.quad(lambda t, n: (t - 1.25) ** n * curve(t), 0, np.inf, (n,))[0] for n in (2, 3))
    result = simrtd.run(in_series(vessel("open_dispersion", 2, peclet=8)))
    assert_allclose(result.skewness, third / second**1.5, rtol=1e-7)
