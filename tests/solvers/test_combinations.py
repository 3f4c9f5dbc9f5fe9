"""Features crossed with one another, and the corners where two of them meet."""

import numpy as np
import pytest
from networks import assert_curve, decay, in_series, integrated, leaving, vessel
from scipy import stats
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


@pytest.mark.parametrize("at", [10, 1e5, 1.234e7])
def test_the_default_times_take_in_a_late_pulse(at):
    width = 2.0**-6
    pulse = {"A": {"type": "pulse", "at": at, "width": width, "height": 2 / width}}
    result = simrtd.run(in_series(vessel("cstr", 2), fed=pulse))
    assert leaving(result).max() == pytest.approx(-2 / width * np.expm1(-width / 2), rel=1e-3)
    assert leaving(result)[-1] < 1e-3


def test_a_very_long_cascade_beside_a_bypass_has_its_distribution():
    tanks, ages = 50_000, np.array([1.24, 1.25, 1.26])
    scenario = in_series(vessel("cascade", tanks=tanks), studies={"rtd": {"ages": ages}})
    scenario["flows"].append({"from": "feed", "to": "outlet", "fraction": 0.2})
    result = simrtd.run(scenario)
    assert_curve(result.E, 0.8 * stats.gamma(tanks, scale=1.25 / tanks).pdf(ages))
    assert result.mean_age.sel(location="v1.10000") == pytest.approx(0.25, rel=1e-9)


def test_a_linear_baseline_under_a_curve_that_rises_from_its_first_row():
    times = np.linspace(0, 60, 241)
    result = simrtd.analyze((times, stats.gamma(3, scale=2).pdf(times) + 0.1 + 0.001 * times), baseline="linear")
    assert (result.mean_residence_time.item(), result.variance.item()) == pytest.approx((6, 12), rel=1e-3)


def test_a_tracer_is_conserved_long_after_it_has_left_a_line_of_tanks():
    pulse = {"A": {"type": "pulse", "width": 0.01, "height": 100}}
    studies = {"transient": {"times": [1, 1e5], "record": ["outlet"]}}
    result = simrtd.run(in_series(vessel("cascade", tanks=400), fed=pulse, studies=studies))
    curve = stats.gamma(400, scale=1 / 400)
    assert_curve(leaving(result), [100 * (curve.cdf(1) - curve.cdf(0.99)), 0])
    assert result.mass_balance_error < 1e-9


@pytest.mark.parametrize("order", [0, 0.5])
def test_a_lone_species_runs_out_in_laminar_flow(order):
    def left(equation):
        reactions = [{"equation": equation, "k": 1.2, "order": order}]
        result = simrtd.run(in_series(vessel("laminar"), reactions=reactions, studies={"micromixing": {}}))
        return result.mixing_concentration.sel(species="A").values

    np.testing.assert_allclose(left("A ->"), left("A -> B"), rtol=0, atol=1e-7)


def uneven_mesh(side):
    """A scenario too large for direct solves, and its transport matrix and volumes."""
    random, numbers = np.random.default_rng(1), np.arange(side**3).reshape(side, side, side)
    volumes = 10 ** random.uniform(-1, 1, side**3) / side**3
    pairs = np.concatenate(
        [np.moveaxis(numbers, axis, 0)[[range(side - 1), range(1, side)]].reshape(2, -1).T for axis in range(3)]
    )
    rates = 10 ** random.uniform(-1, 0.5, len(pairs))
    path = [*numbers[:, 0, 0], *numbers[-1, 1:, 0], *numbers[-1, -1, 1:]]
    flows = np.zeros((side**3, side**3))
    flows[pairs[:, 0], pairs[:, 1]] = flows[pairs[:, 1], pairs[:, 0]] = rates
    flows[path[1:], path[:-1]] += 1
    flows -= np.diag(flows.sum(axis=1) + (numbers.ravel() == 0))
    exchanges = [
        {"between": [f"t{one}", f"t{other}"], "rate": rate} for (one, other), rate in zip(pairs, rates, strict=True)
    ]
    scenario = {
        "feeds": {"feed": {"flow": 1, "concentration": {"A": 1}}},
        "compartments": {f"t{number}": vessel("cstr", volume) for number, volume in enumerate(volumes)},
        "flows": [" -> ".join(["feed", *(f"t{number}" for number in path), "outlet"]), *exchanges],
    }
    return scenario, flows / volumes[:, None], volumes


def test_an_uneven_mesh_solved_iteratively_agrees_with_dense_algebra():
    scenario, matrix, volumes = uneven_mesh(14)
    times, fed, identity = [0.5, 1.0], np.eye(len(volumes))[0] / volumes[0], np.eye(len(volumes))
    studies = {
        "steady": {},
        "transient": {"times": times},
        "rtd": {"ages": times},
        "frequency": {"periods": [2 * np.pi]},
    }
    result = simrtd.run(scenario | {"reactions": decay(0.7), "studies": studies})
    assert result.solver_method == "BDF"
    assert result.mean_residence_time == pytest.approx(volumes.sum(), rel=1e-9)
    steady = np.linalg.solve(0.7 * identity - matrix, fed)[-1]
    assert result.steady_concentration.sel(location="outlet", species="A") == pytest.approx(steady, rel=1e-6)
    assert result.amplitude_ratio.item() == pytest.approx(
        abs(np.linalg.solve(1j * identity - matrix, fed)[-1]), rel=1e-6
    )
    assert_curve(leaving(result) + leaving(result, "B"), result.F.values)
    assert result.mass_balance_error < 1e-6
