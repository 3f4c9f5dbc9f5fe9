"""Steady states: closed forms, rate laws, and systems with several or none."""

import numpy as np
import pytest
from networks import assert_curve, decay, in_a_loop, in_series, leaving_at_last, vessel
from numpy.testing import assert_allclose
from scipy import optimize, special

import simrtd

TANK, PIPE = vessel("cstr"), vessel("pfr")
STEADY, ALL = {"steady": {}}, {"steady": {"all": True}}


def settled(*vessels, **keys):
    return leaving_at_last(simrtd.run(in_series(*vessels, studies=STEADY, **keys)))


def rate_law(rate):
    return [{"equation": "A -> B", "rate": rate}]


def test_order_of_tank_and_pipe_matters_at_second_order():
    assert_allclose(settled(TANK, PIPE, reactions=decay(1, 2)), (3 - np.sqrt(5)) / 2, rtol=1e-6)
    assert_allclose(settled(PIPE, TANK, reactions=decay(1, 2)), (np.sqrt(3) - 1) / 2, rtol=1e-6)


@pytest.mark.parametrize("damkoehler", [1e-6, 1, 1e10])
@pytest.mark.parametrize("fed", [1e-9, 1e4])
def test_second_order_tank_at_any_speed_and_scale(damkoehler, fed):
    left = settled(TANK, fed={"A": fed}, reactions=decay(damkoehler / fed, 2)) / fed
    assert_allclose(left, 2 / (1 + np.sqrt(1 + 4 * damkoehler)), rtol=1e-6)


@pytest.mark.parametrize(("order", "k"), [(0, 0.7), (0, 3), (0.5, 1.5), (0.5, 5), (1.5, 4), (3, 1e4)])
def test_pipe_reacts_as_a_batch(order, k):
    expected = max(1 - (1 - order) * k, 0) ** (1 / (1 - order))
    result = simrtd.run(in_series(PIPE, reactions=decay(k, order), studies=STEADY))
    assert_allclose(result.steady_concentration.sel(location="outlet"), [expected, 1 - expected], rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("ratio", [0, 3, 1000])
def test_second_order_recycle_reactor(ratio):
    def mismatch(left):
        return 1 / left - (1 + ratio) / (1 + ratio * left) - 8 / (1 + ratio)

    result = simrtd.run(in_a_loop(PIPE, ratio, reactions=decay(8, 2), studies=STEADY))
    assert_allclose(leaving_at_last(result), optimize.brentq(mismatch, 0.01, 1), rtol=1e-6)


@pytest.mark.parametrize("kind", ["cstr", "pfr", "laminar"])
def test_compartment_of_no_volume_converts_nothing(kind):
    assert_allclose(settled(vessel(kind, 0), TANK, reactions=decay(3)), 0.25, rtol=1e-6)


def test_reaction_confined_to_one_compartment():
    assert_allclose(settled(TANK, PIPE, reactions=[decay(2)[0] | {"in": ["v2"]}]), np.exp(-2), rtol=1e-6)


def test_reversible_reaction_with_two_feeds_and_two_outlets():
    scenario = {
        "feeds": {"rich": {"flow": 1, "concentration": {"NO": 3}}, "lean": {"flow": 3}},
        "outlets": ["product", "purge"],
        "compartments": {"tank": vessel("cstr", 8)},
        "flows": ["rich -> tank -> product", "lean -> tank", {"from": "tank", "to": "purge", "fraction": 0.25}],
        "reactions": [{"equation": "2 NO <=> N2O2", "k": 2, "K": 4}],
        "studies": STEADY,
    }
    result, left = simrtd.run(scenario), (np.sqrt(13) - 1) / 8
    assert_allclose(result.steady_concentration.sel(location="purge"), [left, (0.75 - left) / 2], rtol=1e-6)
    assert_allclose(result.conversion.sel(species="NO"), 1 - left / 0.75, rtol=1e-6)


def test_van_de_vusse_yield_and_selectivity():
    equations = {"A -> B": 5 / 6, "B -> C": 5 / 3, "2 A -> D": 1 / 12}
    reactions = [{"equation": equation, "k": k} for equation, k in equations.items()]
    result = simrtd.run(in_series(vessel("cstr", 7), flow=4, fed={"A": 10}, reactions=reactions, studies=STEADY))
    wanted = result.sel(species="B")
    assert_allclose(leaving_at_last(result), 3, rtol=1e-6)
    assert_allclose([wanted.product_yield, wanted.selectivity], [10.5 / 94, 15 / 94], rtol=1e-6)


def test_michaelis_menten_profile_along_a_pipe():
    result = simrtd.run(in_series(PIPE, fed={"A": 5}, reactions=rate_law("4 * A / (0.5 + A)"), studies=STEADY))
    expected = 0.5 * special.lambertw(10 * np.exp(10 - 8 * result.position.values)).real
    assert_curve(result.profile_concentration.sel(tube="v1", species="A"), expected)
    assert_allclose(leaving_at_last(result), expected[-1], rtol=1e-6)


def test_rate_law_that_is_undefined_in_the_empty_pipe():
    result = simrtd.run(in_series(vessel("pfr", 2), reactions=rate_law("2 * A / (A + B)")))
    assert_allclose(leaving_at_last(result), np.exp(-4), rtol=1e-6)


@pytest.mark.parametrize("model", [TANK, PIPE])
@pytest.mark.parametrize("rate", ["2", "1 / A", "log(A)", "sqrt(A - 0.5)", "A / (A - 0.5)"])
def test_rate_law_without_a_solution_is_reported_with_its_place(model, rate):
    with pytest.raises(simrtd.SolverError, match="'v1'"):
        simrtd.run(in_series(model, initial={"A": 0.2}, reactions=rate_law(rate), studies=["steady", "transient"]))


def test_cubic_autocatalysis_has_three_states():
    scenario = in_series(TANK, initial={"B": 1}, reactions=[{"equation": "A + 2 B -> 3 B", "k": 8}], studies=ALL)
    result = simrtd.run(scenario)
    states = [1, (1 + np.sqrt(0.5)) / 2, (1 - np.sqrt(0.5)) / 2]
    assert_allclose(result.branch_concentration.sel(location="outlet", species="A"), states, rtol=1e-6)
    assert result.branch_stable.values.tolist() == [True, False, True]
    assert_allclose(leaving_at_last(result), states[2], rtol=1e-6)
    assert "no proof" in result.attrs["notes"]


@pytest.mark.parametrize(("start", "branch"), [(0, 2), (20, 0)])
def test_start_up_decides_between_the_states_of_substrate_inhibition(start, branch):
    states = np.sort(np.roots([0.5, -9, 29, -20]))[::-1]
    reactions = rate_law("48 * A / (1 + A + A^2 / 2)")
    result = simrtd.run(in_series(TANK, fed={"A": 20}, initial={"A": start}, reactions=reactions, studies=ALL))
    assert_allclose(result.branch_concentration.sel(location="outlet", species="A"), states, rtol=1e-6)
    assert_allclose(leaving_at_last(result), states[branch], rtol=1e-6)


def test_autocatalysis_needs_a_seed():
    reactions = [{"equation": "A + B -> 2 B", "k": 5}]
    assert_allclose(settled(TANK, initial={"B": 1e-9}, reactions=reactions), 0.2, rtol=1e-6)
    with pytest.warns(simrtd.SimrtdWarning, match="trace"):
        assert_allclose(settled(TANK, reactions=reactions), 1, rtol=1e-6)


def test_trace_of_autocatalyst_grows_accurately_along_a_pipe():
    left = settled(PIPE, fed={"A": 1, "B": 1e-12}, reactions=[{"equation": "A + B -> 2 B", "k": 28}])
    assert_allclose(left, 1 / (1 + 1e-12 * np.exp(28)), rtol=1e-6)
