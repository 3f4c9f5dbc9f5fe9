"""Passages where the work is done in bulk: crowds of breakpoints and impulses, and many species."""

import numpy as np
import pytest
from networks import assert_curve, decay, in_series, integrated, leaving, leaving_at_last, vessel
from numpy.testing import assert_allclose
from plants import read
from scipy import integrate, linalg, optimize, stats

import simrtd
from simrtd._model.plant import Plant
from simrtd._solvers.passages.delays import rough_joints
from simrtd._solvers.polynomials import NODES, PiecewisePolynomial
from simrtd._solvers.stepping.picard import picard
from simrtd._studies.simulation import Simulation

LOOPS = [(1.0, 2.0), (np.sqrt(2), 3.0)]  # volume and ratio
RECYCLED = [vessel("plug_flow_recycle", float(volume), ratio=ratio) for volume, ratio in LOOPS]
TANK = vessel("cstr")


def impulses(loops=LOOPS, most_passes=130):
    """The ages and weights of the recycled pipes in series, by rising age."""
    ages, weights, passes = np.zeros(1), np.ones(1), np.arange(1, most_passes)
    for volume, ratio in loops:
        ages = np.add.outer(ages, passes * volume / (1 + ratio)).ravel()
        weights = np.outer(weights, (ratio / (1 + ratio)) ** passes / ratio).ravel()
    return np.sort(ages), weights[ages.argsort()]


@pytest.mark.parametrize("tank_first", [False, True])
def test_start_up_of_recycled_pipes_and_a_tank_is_a_sum_over_impulses(tank_first):
    vessels, times, k = [TANK, *RECYCLED] if tank_first else [*RECYCLED, TANK], np.linspace(0, 20, 98), 0.2
    result = simrtd.run(in_series(*vessels, reactions=decay(k), studies={"transient": {"times": times.tolist()}}))
    ages, weights = impulses()
    filled = -np.expm1(-(1 + k) * np.maximum(times[:, None] - ages, 0)) / (1 + k)
    assert_allclose(leaving(result), filled @ (weights * np.exp(-k * ages)), rtol=0, atol=1e-7)
    assert result.mass_balance_error < 1e-7


def test_small_tank_follows_each_jump_from_recycled_pipes():
    times, small, k = np.linspace(0, 8, 401), 0.01, 0.2
    studies = {"transient": {"times": times.tolist()}}
    result = simrtd.run(in_series(*RECYCLED, vessel("cstr", small), reactions=decay(k), studies=studies))
    ages, weights = impulses(most_passes=30)
    filled = -np.expm1(-(1 / small + k) * np.maximum(times[:, None] - ages, 0)) / (1 + k * small)
    assert_allclose(leaving(result), filled @ (weights * np.exp(-k * ages)), rtol=0, atol=1e-6)


@pytest.mark.parametrize("tanks", [0, 1])
def test_faint_impulses_of_three_loops_are_bunched_within_the_stated_accuracy(tanks):
    loops, at = [(1.0, 2.0), (np.sqrt(2), 2.0), (np.pi / 2, 2.0)], np.linspace(1.37, 25, 60)
    pipes = [vessel("plug_flow_recycle", float(volume), ratio=ratio) for volume, ratio in loops]
    result = simrtd.run(in_series(*pipes, *[TANK] * tanks, studies={"rtd": {"ages": at.tolist()}}))
    ages, weights = impulses(loops, most_passes=70)
    in_tank = [np.exp(ages[ages < age] - age) @ weights[ages < age] * tanks for age in at]
    washout = np.array([weights[ages > age].sum() for age in at]) + in_tank
    assert "count as one" in result.notes
    assert_allclose(result.W, washout, rtol=0, atol=1e-6)
    assert_allclose(result.W, washout, rtol=1e-2)
    assert_allclose(result.E, in_tank, rtol=0, atol=1e-6)
    if not tanks:
        assert result.sizes["impulse"] < np.count_nonzero(weights > 1e-12)
        assert_allclose(result.impulse_weight @ result.impulse_age, weights @ ages, rtol=1e-7)


def test_picard_does_not_take_damped_corrections_for_convergence():
    far_too_stiff = np.zeros(1, int), np.zeros(1, int), np.array([-1e15])
    values = picard(np.ones_like, np.zeros((len(NODES), 3, 1)), np.ones(3), far_too_stiff, np.array([1e-9]), 1e-6)
    assert values.shape[1] == 0


def test_picard_converges_on_a_fast_equilibrium():
    matrix, spans = 1e4 * np.array([[-1.0, 2.0], [1.0, -2.0]]) - np.eye(2), np.full(20, 0.1)
    jacobian, guess = (*matrix.nonzero(), matrix.ravel()), np.tile([2.0, 1.0], (len(NODES), len(spans), 1))
    values = picard(lambda values: values @ matrix.T, guess, spans, jacobian, np.full(2, 1e-12), 1e-8)
    assert_allclose(values[-1], np.outer(np.exp(-spans.cumsum()), [2, 1]), rtol=1e-8)


def test_pulse_passes_through_recycled_pipes():
    times, fed = (
        np.linspace(0.01, 15, 211),
        {"A": {"type": "table", "times": [0, 6.1], "values": [1, 0], "interpolation": "previous"}},
    )
    result = simrtd.run(in_series(*RECYCLED, fed=fed, studies={"transient": {"times": times.tolist()}}))
    ages, weights = impulses()
    assert_curve(leaving(result), ((times[:, None] > ages) & (times[:, None] < ages + 6.1)) @ weights)


@pytest.mark.parametrize("tank_first", [False, True])
def test_intensity_after_thousands_of_impulses_holds_in_the_tail(tank_first):
    vessels, at = [TANK, *RECYCLED] if tank_first else [*RECYCLED, TANK], np.linspace(0.7, 24, 47)
    result = simrtd.run(in_series(*vessels, studies={"rtd": {"ages": at.tolist()}}))
    ages, weights = impulses()
    in_tank = np.exp(-np.maximum(at[:, None] - ages, 0))
    washout, density = in_tank @ weights, (in_tank * (at[:, None] > ages)) @ weights
    assert washout[-1] < 1e-7
    assert_allclose(result.W, washout, rtol=1e-6)
    assert_allclose(result.intensity, density / washout, rtol=1e-5)


@pytest.mark.parametrize("k", [1.5, 100.0])
def test_maximum_mixedness_of_thousands_of_impulses_follows_their_recursion(k):
    result = simrtd.run(in_series(*RECYCLED, reactions=decay(k, 2), studies={"micromixing": {}}))
    ages, weights = impulses()
    left, joined = 1.0, 0.0
    for weight, span in zip(weights[::-1], np.diff(ages, prepend=0)[::-1], strict=True):
        left, joined = (left * joined + weight) / (joined + weight), joined + weight
        left /= 1 + k * left * span
    assert_allclose(result.mixing_concentration.sel(species="A", mixing="maximum_mixedness"), left, rtol=1e-7)


@pytest.mark.parametrize("tanks", [0, 1])
@pytest.mark.parametrize("k", [2.0, 12.0, 25.0])
def test_first_order_at_maximum_mixedness_keeps_the_digits_of_a_trace(k, tanks):
    result = simrtd.run(in_series(*RECYCLED, *[TANK] * tanks, reactions=decay(k), studies={"micromixing": {}}))
    ages, weights = impulses()
    left = result.mixing_concentration.sel(species="A", mixing="maximum_mixedness")
    # Behind a tank, W is integrated, and is 1 at first only to a few roundings.
    assert_allclose(left, weights @ np.exp(-k * ages) / (1 + k) ** tanks, rtol=1e-6, atol=2e-15 * tanks)


@pytest.mark.parametrize(("order", "k"), [(0.5, 1.2), (0.5, 3.0), (3, 300.0)])
def test_maximum_mixedness_of_few_impulses_follows_their_recursion(order, k):
    pipe = vessel("plug_flow_recycle", ratio=3)
    result = simrtd.run(in_series(pipe, reactions=decay(k, order), studies={"micromixing": {}}))
    left = 1.0
    for _ in range(200):
        left = max((0.75 * left + 0.25) ** (1 - order) - (1 - order) * k / 4, 0) ** (1 / (1 - order))
    assert_allclose(result.mixing_concentration.sel(species="A", mixing="maximum_mixedness"), left, rtol=1e-7)


def test_logged_flow_through_a_tank_and_a_pipe():
    rows, times = np.arange(0, 20.01, 0.1), np.linspace(5, 20, 31)
    flows = 1 + 0.3 * np.random.default_rng(1).uniform(-1, 1, len(rows))
    log = {"type": "table", "times": rows.tolist(), "values": flows.tolist()}
    studies = {"transient": {"times": times.tolist()}}
    result = simrtd.run(in_series(TANK, vessel("pfr", 3.0), flow=log, reactions=decay(0.3, 2), studies=studies))

    def passed(time, less=0.0):
        knots = np.append(rows[rows < time], time)
        return np.trapezoid(np.interp(knots, rows, flows), knots) - less

    entries = np.array([optimize.brentq(passed, 0, time, (passed(time, 3.0),)) for time in times])
    entered = integrated(lambda t, c: np.interp(t, rows, flows) * (1 - c) - 0.3 * c**2, [0.0], entries)[:, 0]
    assert_allclose(leaving(result), entered / (1 + 0.3 * entered * (times - entries)), rtol=0, atol=1e-7)


def test_long_chain_of_reactions_in_a_pipe_between_tanks():
    constants, times = np.linspace(0.5, 3, 20), np.linspace(0, 12, 25)
    reactions = [{"equation": f"A{at} -> A{at + 1}", "k": float(k)} for at, k in enumerate(constants)]
    studies = {"steady": {}, "transient": {"times": times.tolist()}}
    result = simrtd.run(in_series(TANK, vessel("pfr", 0.3), TANK, fed={"A0": 1}, reactions=reactions, studies=studies))
    kinetics, one = np.diag(constants, -1) - np.diag(np.append(constants, 0)), np.eye(21)
    tanks = np.block([[kinetics - one, 0 * one], [linalg.expm(0.3 * kinetics), kinetics - one]])
    steady = np.linalg.solve(tanks, -np.eye(42)[0])
    curves = np.array([steady - linalg.expm(tanks * max(time - 0.3, 0)) @ steady for time in times])
    for at in (0, 7, 20):
        assert_allclose(leaving_at_last(result, f"A{at}"), steady[21 + at], rtol=1e-7)
        assert_curve(leaving(result, f"A{at}"), curves[:, 21 + at])


def test_batch_curve_keeps_the_kink_at_which_a_reactant_runs_out():
    result = simrtd.run(in_series(vessel("pfr", 3.0), reactions=decay(0.7, 0), studies={"steady": {}}))
    along = result.profile_concentration.sel(species="A").squeeze()
    assert_allclose(along, np.maximum(1 - 2.1 * along.position, 0), rtol=0, atol=1e-7)


def test_fast_reaction_in_two_laminar_tubes_is_averaged_twice():
    def averaged(inlet):
        return integrate.quad(lambda age: inlet / (1 + 50 * inlet * age) / (2 * age**3), 0.5, np.inf, epsabs=0)[0]

    result = simrtd.run(in_series(vessel("laminar"), vessel("laminar"), reactions=decay(50, 2), studies={"steady": {}}))
    assert_allclose(leaving_at_last(result), averaged(averaged(1.0)), rtol=1e-7)


@pytest.mark.parametrize("k", [1.0, 3.0, 20.0])
def test_trace_at_the_end_of_a_pipe_keeps_its_digits(k):
    result = simrtd.run(in_series(vessel("pfr"), reactions=decay(k), studies={"steady": {}}))
    assert_allclose(leaving_at_last(result), np.exp(-k), rtol=1e-8)


@pytest.mark.parametrize("k", [35.0, 1e6])
def test_reactant_is_a_trace_or_gone_at_the_end_of_a_pipe_in_time(k):
    result = simrtd.run(in_series(vessel("pfr"), reactions=decay(k), studies={"transient": {"times": [0, 2]}}))
    assert_allclose([leaving(result)[-1], leaving(result, "B")[-1]], [np.exp(-k), 1], rtol=1e-5)


def test_stiff_equilibrium_in_a_laminar_tube():
    reactions = [{"equation": each, "k": k} for each, k in (("A -> B", 1e5), ("B -> A", 1e5), ("B -> C", 1))]
    result = simrtd.run(in_series(vessel("laminar"), reactions=reactions, studies={"steady": {}}))
    kinetics = np.array([[-1e5, 1e5], [1e5, -1e5 - 1]])
    left = integrate.quad(lambda age: linalg.expm(age * kinetics)[0, 0] / (2 * age**3), 0.5, 80, epsabs=1e-10)[0]
    assert_allclose(leaving_at_last(result), left, rtol=1e-7)


def test_many_periods_of_a_sine_react_in_a_laminar_tube():
    times, fed = np.linspace(1, 25, 13), {"A": {"type": "sine", "mean": 1, "amplitude": 0.8, "period": 1.0}}
    studies = {"transient": {"times": times.tolist()}}
    result = simrtd.run(in_series(vessel("laminar", 1.5), fed=fed, reactions=decay(0.5, 2), studies=studies))

    def share(age, time):
        entered = 1 + 0.8 * np.sin(2 * np.pi * (time - age))
        return entered / (1 + 0.5 * entered * age) * 1.5**2 / (2 * age**3)

    expected = [integrate.quad(share, 0.75, time, (time,), limit=500)[0] for time in times]
    assert_allclose(leaving(result), expected, rtol=0, atol=3e-7)


def test_log_comes_out_of_a_narrow_distribution_long_after_it_went_in():
    rows, times = np.arange(0, 12.01, 0.1), np.linspace(39, 54, 40)
    values = np.random.default_rng(3).uniform(0, 1, len(rows)) * (rows > 0) * (rows < 11.95)
    fed = {"A": {"type": "table", "times": rows.tolist(), "values": values.tolist()}}
    studies = {"transient": {"times": times.tolist()}}
    result = simrtd.run(in_series(vessel("gamma", 40.0, tanks=40_000), fed=fed, studies=studies))
    ages = np.linspace(38, 42, 40_001)
    expected = np.interp(times[:, None] - ages, rows, values) @ stats.gamma.pdf(ages, 40_000, scale=1e-3) * 1e-4
    assert_allclose(leaving(result), expected, rtol=0, atol=1e-6)


def test_laminar_tube_beside_a_level_needs_no_species():
    scenario = in_series(vessel("laminar"), vessel("variable_volume"), fed={}, studies={"transient": {"times": [0, 2]}})
    scenario["flows"] = ["feed -> v1 -> v2", {"from": "v2", "to": "outlet", "rate": 0.5}]
    assert_allclose(read(simrtd.run(scenario), "v2.volume"), [1, 2])


def test_batch_curve_follows_a_sudden_ignition():
    growth = [{"equation": "A + B -> 2 B", "k": 40}]
    result = simrtd.run(
        in_series(vessel("pfr"), fed={"A": 1 - 1e-9, "B": 1e-9}, reactions=growth, studies={"steady": {}})
    )
    along = result.profile_concentration.sel(species="B").squeeze()
    assert_allclose(along, 1 / (1 + (1e9 - 1) * np.exp(-40 * along.position)), rtol=1e-6)


def test_reactant_runs_out_in_a_pipe_between_the_rows_of_a_log():
    rows, times = np.arange(0, 8.01, 0.1), np.linspace(6, 9, 200)
    values = np.where(np.isclose(rows, 6), 0.0, np.random.default_rng(2).uniform(0.5, 1, len(rows)))
    fed = {"A": {"type": "table", "times": rows.tolist(), "values": values.tolist()}}
    studies = {"transient": {"times": times.tolist()}}
    result = simrtd.run(in_series(vessel("pfr", 2.0), fed=fed, reactions=decay(0.2, 0), studies=studies))
    assert_curve(leaving(result), np.maximum(np.interp(times - 2, rows, values) - 0.4, 0))


def test_of_the_joints_in_a_history_those_at_a_jump_or_a_bend_are_kept():
    history, edges = PiecewisePolynomial(1), np.arange(17.0)
    times = edges[:-1, None] + NODES
    history.extend(edges[1:], (abs(times - 5) + (edges[:-1, None] >= 12))[..., None])
    kept = rough_joints(history, edges, np.array([1e-9]), 0.0)
    assert {5, 12} <= set(kept) and len(kept) < 7


@pytest.mark.parametrize(("second", "is_certain"), [("C -> D", True), ("C + A -> 2 B", False)])
def test_only_reactions_in_sequence_are_sure_to_have_one_steady_state(second, is_certain):
    reactions = [{"equation": equation, "k": 1} for equation in ("A + B -> C", second)]
    case = simrtd.load(in_series(TANK, fed={"A": 1, "B": 1}, reactions=reactions)).bind()
    assert Simulation(case, Plant.of(case.layout)).long_run.kinetics.has_one_steady_state == is_certain


def test_parcels_take_back_a_step_that_passes_a_bend_in_the_rate():
    capped = [{"equation": "A -> B", "rate": "min(A, 0.5)"}]
    result = simrtd.run(in_series(vessel("pfr", 2.0), reactions=capped, studies={"steady": {}}))
    along = result.profile_concentration.sel(species="A").squeeze()
    ages = 2 * along.position.values
    assert_allclose(along, np.where(ages < 1, 1 - ages / 2, np.exp(1 - ages) / 2), rtol=1e-7)
    assert_allclose(leaving_at_last(result), np.exp(-1) / 2, rtol=1e-7)
