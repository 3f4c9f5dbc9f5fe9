"""Rates whose slope jumps: a reactant of order 0 that comes back, and laws written with `min` or `where`."""

import numpy as np
import pytest
from networks import assert_curve, decay, in_series, leaving, vessel

import simrtd

TIMES = np.linspace(0, 4, 801)
PIPE, PIPE_IN_TIMES = vessel("pfr", 0.3), 60


def run(*vessels, **keys):
    return simrtd.run(in_series(*vessels, studies={"transient": {"times": TIMES}}, **keys))


def blackman(k, law="min(1, 5 * A)"):
    return [{"equation": "A -> B", "rate": f"{k} * {law}"}]


@pytest.mark.parametrize("k", [0.1, 0.3, 0.6])
def test_order_zero_comes_back_in_a_tank_before_a_pipe(k):
    """The second tank stays empty of A until the first brings it more than it uses."""
    first_level = 1 - k / 2
    since = np.maximum(TIMES + np.log1p(-k / 2 / first_level) / 2, 0)
    second = (1 - k) * (-np.expm1(-2 * since) - 2 * since * np.exp(-2 * since))
    assert_curve(leaving(run(vessel("cascade", tanks=2), PIPE, reactions=decay(k, 0)), "A", "v1.2"), second)


def test_order_zero_comes_back_unhidden_in_each_of_many_tanks():
    fed = {"A": {"type": "sine", "mean": 1, "amplitude": 0.8, "period": 2}}
    studies = {"transient": {"times": TIMES[:201]}}
    scenario = in_series(vessel("cascade", tanks=60), fed=fed, reactions=decay(0.3, 0), studies=studies)
    found, close = (simrtd.run(scenario | solver) for solver in ({}, {"solver": {"rtol": 1e-10, "atol": 1e-15}}))
    for tank in range(1, 61):
        assert_curve(leaving(found, "B", f"v1.{tank}"), leaving(close, "B", f"v1.{tank}"))


@pytest.mark.parametrize("law", ["min(1, 5 * A)", "where(A > 0.2, 1, 5 * A)"])
@pytest.mark.parametrize(("tanks", "k"), [(1, 0.74), (2, 0.72)])
def test_parcels_cross_a_kink_smoothly(tanks, k, law):
    result = run(vessel("cascade", tanks=tanks), PIPE, reactions=blackman(k, law))
    entering = leaving(result, "A", f"v1.{tanks}")[:-PIPE_IN_TIMES]
    at_full_rate = np.clip((entering - 0.2) / k, 0, 0.3)
    expected = (entering - k * at_full_rate) * np.exp(-5 * k * (0.3 - at_full_rate))
    assert_curve(leaving(result)[PIPE_IN_TIMES:], expected)


@pytest.mark.parametrize("k", np.linspace(0.1, 0.7, 13).round(2).tolist())
def test_a_kink_is_seen_wherever_it_falls_in_a_step(k):
    kink = -np.log1p(-0.2 * (1 + 5 * k)) / (1 + 5 * k)
    before = -np.expm1(-(1 + 5 * k) * TIMES) / (1 + 5 * k)
    after = 1 - k + (0.2 - 1 + k) * np.exp(kink - TIMES)
    found = leaving(run(vessel("cstr"), PIPE, reactions=blackman(k)), "A", "v1")
    assert found == pytest.approx(np.where(kink > TIMES, before, after), abs=2e-7)
