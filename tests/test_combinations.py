"""Features crossed with one another, and the corners where two of them meet."""

import numpy as np
import pytest
from networks import assert_curve, decay, in_series, integrated, leaving, vessel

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
