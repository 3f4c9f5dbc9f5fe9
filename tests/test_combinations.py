"""Features crossed with one another, and the corners where two of them meet."""

import numpy as np
import pytest
from networks import assert_curve, decay, in_series, integrated, leaving, vessel
from scipy.special import ndtr

import simrtd

TIMES = np.linspace(0, 30, 61)


@pytest.mark.parametrize("tanks", [1, 2, 3])
def test_a_feed_that_just_matches_a_rate_of_order_zero_leaves_nothing(tanks):
    cascade = vessel("cascade", tanks, tanks=tanks)
    result = simrtd.run(in_series(cascade, reactions=decay(1, 0), studies={"transient": {"times": TIMES}}))
    assert result.concentration.sel(species="A").drop_sel(location="feed").max() < 1e-7


@pytest.mark.parametrize("order", [0, 0.1])
def test_a_reactant_comes_back_tank_by_tank(order):
    ramp = {"A": {"type": "table", "times": [0, 30], "values": [0, 3]}}
    cascade, studies = vessel("cascade", 3, tanks=3), {"transient": {"times": TIMES}}
    result = simrtd.run(in_series(cascade, fed=ramp, reactions=decay(0.3, order), studies=studies))

    def slopes(time, levels):
        return np.append(time / 10, levels[:-1]) - levels - 0.3 * levels / (abs(levels) + 1e-8) ** (1 - order)

    assert_curve(leaving(result), integrated(slopes, np.zeros(3), TIMES)[:, -1])


def test_the_moment_at_which_a_reactant_comes_back_is_not_missed():
    swinging = {"A": {"type": "sine", "mean": 1, "amplitude": 1, "period": 2 * np.pi}}
    studies = {"transient": {"times": TIMES}}
    result = simrtd.run(in_series(vessel("cstr"), fed=swinging, reactions=decay(1, 0), studies=studies))
    phases = TIMES % (2 * np.pi)
    expected = np.maximum(np.sin(phases) - np.cos(phases) + np.exp(-phases), 0) / 2
    np.testing.assert_allclose(leaving(result), expected, rtol=0, atol=5e-7)


def test_a_gaussian_outside_its_range_still_reacts_in_time():
    with pytest.warns(simrtd.SimrtdWarning, match="Peclet"):
        result = simrtd.run(in_series(vessel("gaussian", peclet=8), reactions=decay(1)))
    left = ndtr(-2) + np.exp(-1 + 1 / 8) * ndtr(2 - 1 / 2)
    np.testing.assert_allclose(result.mixing_concentration.sel(species="A"), left, rtol=1e-6)
    assert leaving(result)[-1] == pytest.approx(left, rel=1e-3)


@pytest.mark.filterwarnings("error")
def test_a_dispersed_tube_that_lets_no_reactant_through_raises_no_doubt():
    tube, studies = vessel("dispersion", peclet=2), {"transient": {"times": [0.1, 0.2]}}
    result = simrtd.run(in_series(tube, reactions=decay(5, 0), studies=studies))
    assert_curve(leaving(result), np.zeros(2), peak=1)
