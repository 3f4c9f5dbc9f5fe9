"""The limits of mixing, and partial mixing between them."""

import numpy as np
import pytest
from networks import decay, in_series, vessel
from numpy.testing import assert_allclose
from scipy import special

import simrtd

TANK, PIPE = vessel("cstr"), vessel("pfr")
LIMITS = {"micromixing": {}}


def limits(*vessels, **keys):
    return simrtd.run(in_series(*vessels, studies=LIMITS, **keys))


def left_of(result):
    """Segregated, in the network, and at maximum mixedness."""
    return result.mixing_concentration.sel(species="A").values


@pytest.mark.parametrize(
    ("tanks", "k", "order", "expected"),
    [
        (1, 10, 2, [0.20146425, 0.27015621, 0.27015621]),
        (2, 10, 2, [0.14026605, 0.18574729, 0.19468699]),
        (2, 30, 2, [0.05623189, 0.09412254, 0.10275228]),
        (3, 5, 2, [0.20941681, 0.24169722, 0.25171351]),
        (3, 20, 2, [0.06662122, 0.09554614, 0.10619173]),
        (2, 1.5, 0.5, [0.23301075, 0.17053265, 0.16093539]),
    ],
)
def test_tanks_in_series(tanks, k, order, expected):
    """Recomputed by quadrature; at second order Zwietering's (1959) tables agree within 0.002."""
    result = limits(vessel("cascade", tanks=tanks), reactions=decay(k, order))
    assert_allclose(left_of(result), expected, rtol=1e-5)


def test_tank_before_a_pipe_is_maximum_mixedness():
    result = limits(PIPE, TANK, reactions=decay(1, 2))
    expected = [np.exp(2) * special.exp1(2), (np.sqrt(3) - 1) / 2, (3 - np.sqrt(5)) / 2]
    assert_allclose(left_of(result), expected, rtol=1e-5)
    assert_allclose(result.ideal_concentration.sel(species="A", ideal=["tank", "pipe"]), [1 / 2, 1 / 3], rtol=1e-5)


@pytest.mark.parametrize(("seed", "expected"), [(0.0, 1.0), (1.0, 0.5 - np.sqrt(0.15))])
def test_maximum_mixedness_of_a_tank_is_the_steady_state_that_it_has_reached(seed, expected):
    seeded, cubic = vessel("cstr", initial={"B": seed}), [{"equation": "A + 2 B -> 3 B", "k": 10}]
    assert_allclose(left_of(limits(seeded, reactions=cubic))[1:], expected, rtol=1e-6)


@pytest.mark.parametrize(("tanks", "k"), [(0.1, 2.0), (0.5, 300.0), (2.5, 300.0), (60, 30.0)])
def test_first_order_does_not_feel_the_mixing(tanks, k):
    found = left_of(limits(vessel("gamma", tanks=tanks), reactions=decay(k)))
    assert_allclose(found, (1 + k / tanks) ** -tanks, rtol=1e-6)


def test_bypass_leaves_unreacted_in_both_limits():
    result = limits(vessel("bypass_dead_volume", 0.8, bypass=0.2), reactions=decay(2, 2))
    in_tank = np.array([0.5 * np.exp(0.5) * special.exp1(0.5), 0.5, 0.5])
    assert_allclose(left_of(result), 0.2 + 0.8 * in_tank, rtol=1e-5)


def test_two_pipes_side_by_side():
    scenario = in_series(vessel("pfr", 3), flow=2, reactions=decay(2, 2), studies=LIMITS)
    scenario["compartments"]["short"] = PIPE
    scenario["flows"] += [{"from": "feed", "to": "short", "fraction": 0.5}, "short -> outlet"]
    assert_allclose(left_of(simrtd.run(scenario)), [5 / 21, 5 / 21, 3 / 11], rtol=1e-5)


@pytest.mark.parametrize("k", [0.7, 3])
def test_zero_order_runs_out_in_old_parcels(k):
    mixed = max(1 - k, 0)
    result = limits(TANK, reactions=decay(k, 0))
    assert_allclose(left_of(result), [1 + k * np.expm1(-1 / k), mixed, mixed], rtol=1e-5, atol=1e-9)


def test_several_reactions():
    reactions = [{"equation": equation, "k": 1} for equation in ("A + B -> C", "A -> D", "B + D -> E")]
    result = limits(vessel("cascade", 1.5, tanks=2), fed={"A": 1, "B": 1}, reactions=reactions)
    expected = [
        [0.19205595, 0.46558286, 0.34336214, 0.27352692, 0.19105500],
        [0.21332350, 0.49187484, 0.29087809, 0.27855135, 0.21724707],
    ]
    assert_allclose(result.mixing_concentration.sel(mixing=["segregated", "maximum_mixedness"]), expected, rtol=1e-5)
    assert "are bounds" not in result.attrs["mixing_verdict"]


@pytest.mark.parametrize(
    ("reactions", "said"),
    [
        (decay(2), "no difference"),
        (decay(2, 2), "convex"),
        (decay(1, 0.5), "concave"),
        ([{"equation": "A -> B", "rate": "3 * A^2 / (0.2 + A^2)"}], "neither"),
    ],
)
def test_verdict_follows_the_curvature_of_the_rate(reactions, said):
    assert said in limits(TANK, reactions=reactions).attrs["mixing_verdict"]


def test_limits_are_not_called_bounds_when_a_seeded_network_lies_outside():
    result = limits(TANK, initial={"B": 0.01}, reactions=[{"equation": "A + B -> 2 B", "k": 5}])
    segregated, network, mixed = left_of(result)
    assert_allclose(network, 0.2, rtol=1e-5)
    assert mixed - 1e-5 <= network <= segregated or "are bounds" not in result.attrs["mixing_verdict"]


def test_partial_mixing_runs_from_the_mixed_tank_to_segregation():
    studies = {"micromixing": {"mixing_times": [0, 0.01, 0.3, 10, 1e7]}}
    result = simrtd.run(in_series(TANK, reactions=decay(10, 2), studies=studies))
    expected = [0.27015621, 0.26633414, 0.23142003, 0.20389328, 0.20146425]
    assert_allclose(result.partial_mixing_concentration.sel(species="A"), expected, rtol=1e-5)


def test_unmixed_feeds_react_only_as_they_mix():
    scenario = {
        "feeds": {"one": {"flow": 1, "concentration": {"A": 2}}, "other": {"flow": 1, "concentration": {"B": 2}}},
        "compartments": {"tank": vessel("cstr", 2)},
        "flows": ["one -> tank -> outlet", "other -> tank"],
        "reactions": [{"equation": "A + B -> C", "k": 2}],
        "studies": {"micromixing": {"mixing_times": [1e-7, 1e7]}},
    }
    result = simrtd.run(scenario)
    assert_allclose(result.partial_mixing_concentration.sel(species="A"), [0.5, 1], rtol=1e-5)
    assert "feeds" in result.attrs["notes"]


def test_half_order_reactant_runs_out_before_the_fastest_streamline_leaves():
    assert_allclose(left_of(limits(vessel("laminar"), reactions=decay(5, 0.5))), 0, atol=1e-9)
