"""BDF for large systems, and the machine code that solves with its narrow bands."""

import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from networks import (
    assert_curve,
    decay,
    in_a_loop,
    in_series,
    integrated,
    inverse_laplace,
    leaving,
    random_network,
    vessel,
    vessel_transfer,
)
from scipy.integrate import solve_ivp
from scipy.stats import gamma

import simrtd
from simrtd._solvers.linear.narrow_band import NarrowBand, kernels_of
from simrtd._solvers.linear.pattern import Pattern
from simrtd._solvers.stepping import many_steps
from simrtd._solvers.stepping.bdf.corrector import Corrector
from simrtd._solvers.stepping.bdf.method import Bdf

TANKS = 260
LONG_CASCADE = vessel("cascade", tanks=TANKS)
AROUND_THE_FRONT = np.linspace(0.7, 1.3, 25)


def solved(rate, matrix_of, start, until, rtol, **options):
    rows, columns = np.indices((len(start), len(start))).reshape(2, -1)
    options |= {"factoriser": Pattern(rows, columns, len(start), 1).factoriser(np.ones(len(start)))}
    options |= {"jacobian": lambda _, y: np.ravel(matrix_of(y)), "atol": np.full(len(start), 1e-6 * rtol)}
    return solve_ivp(rate, (0, until), start, Bdf, rtol=rtol, first_step=1e-9, **options)


def at_times(times, **options):
    return {"transient": {"times": times, "record": ["outlet"], **options}}


@given(st.sampled_from([(0, 0), (1, 3), (4, 2)]), st.integers(1, 30), st.integers(0, 1000))
def test_a_narrow_band_solves_as_dense_algebra_does_even_after_a_failure(widths, size, seed):
    random, (lower, upper) = np.random.default_rng(seed), widths
    jacobian = np.triu(np.tril(random.normal(size=(size, size)), upper), -lower) * (random.random((size, size)) < 0.8)
    rows, columns = np.nonzero(jacobian)
    band, right = NarrowBand(rows, columns, size, lower, upper), random.normal(size=size)
    assert np.isnan(band.factor(np.full(len(rows), np.nan), np.nan)(right)).all()
    for shift in (20.0, 35.0):
        expected = np.linalg.solve(shift * np.eye(size) - jacobian, right)
        assert band.factor(jacobian[rows, columns], shift)(right) == pytest.approx(expected, rel=1e-11, abs=1e-15)


def test_the_order_is_five():
    matrix = np.array([[0.0, 1.0], [-1.0, 0.0]])
    rough, close = (solved(lambda _, y: matrix @ y, lambda _: matrix, [2.0, 2.0], 0.7, rtol) for rtol in (1e-7, 1e-13))
    assert close.y[0, -1] == pytest.approx(2 * (np.cos(0.7) + np.sin(0.7)), rel=1e-11)
    assert np.median(np.diff(close.t)) > np.diff(rough.t).max() / 15


def test_robertson_has_the_published_values():
    """Those of the Test Set for IVP Solvers, at the time 1e11."""

    def rate(_, y):
        first, second, third = 0.04 * y[0], 3e7 * y[1] ** 2, 1e4 * y[1] * y[2]
        return np.array([third - first, first - second - third, second])

    def jacobian(y):
        return [[-0.04, 1e4 * y[2], 1e4 * y[1]], [0.04, -6e7 * y[1] - 1e4 * y[2], -1e4 * y[1]], [0, 6e7 * y[1], 0]]

    solution = solved(rate, jacobian, [1.0, 0, 0], 1e11, 1e-10)
    assert solution.y[:, -1] == pytest.approx([2.083340149701255e-8, 8.333360770334713e-14, 0.99999997916], rel=1e-6)
    assert len(solution.t) < 4000


def test_what_has_no_rate_stays_exactly_as_it_is_and_no_step_is_too_long():
    matrix = np.diag([-1.0, 0.0])
    solution = solved(lambda _, y: matrix @ y, lambda _: matrix, [1.0, 0.1], 50, 1e-6, max_step=0.5)
    assert (solution.y[1] == 0.1).all()
    assert np.diff(solution.t).max() == pytest.approx(0.5)


def test_a_step_over_a_jump_is_taken_again():
    solution = solved(lambda time, y: np.array([float(time > 1)]), lambda _: [0.0], [1.0], 3, 1e-8)
    assert solution.y[0, -1] == pytest.approx(3, rel=1e-6)


@pytest.mark.parametrize(("slope", "converges"), [(-100, True), (-115, True), (-30, False)])
def test_a_poor_jacobian_gives_the_right_correction_or_none(slope, converges):
    """For y′ = 100·(1 − y), predicted as 0.99 with the slope 0."""
    factoriser, atol = Pattern(*np.zeros((2, 1), int), 1, 1).factoriser(np.ones(1)), np.full(1, 1e-3)
    corrector = Corrector(lambda _, y: 100 * (1 - y), lambda *_: np.array([slope]), factoriser, None, 1e-12, atol)
    corrector.begin_step(0.0, np.ones(1), 1.0)
    assert np.isfinite(corrector.attempt(1.0, np.array([0.99]), np.zeros(1), 1.0, 2.0)) == converges
    if converges:
        assert corrector.correction == pytest.approx(1 / 101, abs=2e-4)


def test_stiffness_that_fades_does_not_damp_the_steps_after_it():
    def stiffness(time, _):
        return np.array([1e18 * np.exp(-10 * time)])

    def rate(time, y):
        return 1 - stiffness(time, y) * y

    options = {"factoriser": Pattern(*np.zeros((2, 1), int), 1, 1).factoriser(np.ones(1)), "stiffness": stiffness}
    options |= {"jacobian": lambda *at: -stiffness(*at), "rtol": 1e-8, "atol": np.full(1, 1e-10), "max_step": 0.5}
    solution = solve_ivp(rate, (0, 8), [0.0], Bdf, first_step=0.5, **options)
    assert solution.y[0, -1] == pytest.approx(8 - (np.log(1e17) + np.euler_gamma) / 10, rel=1e-6)


def test_a_runaway_is_an_error():
    runaway = [{"equation": "2 A -> 3 A", "k": 5}]
    with pytest.raises(simrtd.SolverError):
        simrtd.run(in_series(vessel("cstr"), reactions=runaway, solver={"method": "BDF"}, studies=at_times([9])))


@pytest.mark.parametrize("seed", range(6))
def test_random_networks_follow_their_transfer_functions(seed):
    network, times = random_network(seed, ("cstr", "cascade", "dispersion", "junction")), np.linspace(0.25, 8, 32)
    result = simrtd.run(network.scenario(reactions=decay(0.3), solver={"method": "BDF"}, studies=at_times(times)))
    assert_curve(leaving(result), network.step_response(times, 0.3))


@pytest.mark.parametrize("has_llvm", [True, False])
def test_a_long_cascade_has_the_gamma_curve(monkeypatch, has_llvm):
    if not has_llvm:
        monkeypatch.setitem(sys.modules, "llvmlite.binding", None)
        kernels_of.cache_clear()
    result = simrtd.run(in_series(LONG_CASCADE, reactions=decay(2), studies=at_times(AROUND_THE_FRONT)))
    assert result.solver_method == "BDF"
    assert_curve(leaving(result), (1 + 2 / TANKS) ** -TANKS * gamma.cdf(AROUND_THE_FRONT, TANKS, scale=1 / (TANKS + 2)))


def test_a_strong_recycle_does_not_hold_the_steps_at_the_edge_of_stability(monkeypatch):
    """At order 4 throughout, this takes over 40,000 steps."""
    steps, advance = [], Bdf._advance
    monkeypatch.setattr(Bdf, "_advance", lambda self: steps.append(self.t) or advance(self))
    times = np.array([0.5, 1, 2, 3])
    result = simrtd.run(in_a_loop(LONG_CASCADE, 200, reactions=decay(1), studies=at_times(times)))

    def transform(s):
        once = vessel_transfer(vessel("gamma", tanks=TANKS), 201, s + 1)
        return once / (201 - 200 * once) / s

    assert_curve(leaving(result), inverse_laplace(transform, times))
    assert 0 < len(steps) < 20_000


def test_a_reactant_that_comes_back_is_not_damped_by_a_stale_jacobian():
    fed, times = {"A": {"type": "table", "times": [0, 10, 30], "values": [0.5, 0.5, 2.5]}}, np.array([12.0, 16, 20, 30])
    keys = {"reactions": decay(1, order=0), "solver": {"method": "BDF"}, "studies": at_times(times)}
    since = np.maximum(times - 15, 0)
    assert_curve(leaving(simrtd.run(in_series(vessel("cstr"), fed=fed, **keys))), 0.1 * (since + np.expm1(-since)))


def test_a_stop_is_found_within_many_steps():
    studies = at_times([0, 5], stop_when="outlet.A > 0.25")
    result = simrtd.run(in_series(LONG_CASCADE, fed={"A": 1, "B": 1}, studies=studies))
    assert result.solver_method == "BDF"
    assert result.stop_time.item() == pytest.approx(gamma.ppf(0.25, TANKS, scale=1 / TANKS), rel=1e-6)


def test_a_long_cascade_follows_a_log():
    rows = np.linspace(0, 1.5, 61)
    values = 1 + 0.2 * np.random.default_rng(0).random(len(rows))
    fed = {"A": {"type": "table", "times": rows.tolist(), "values": values.tolist()}}
    result = simrtd.run(in_series(LONG_CASCADE, fed=fed, reactions=decay(1e6), studies=at_times(AROUND_THE_FRONT)))

    def slopes(time, totals):
        return -TANKS * np.diff(totals, prepend=np.interp(time, rows, values))

    assert "BDF" in result.solver_method
    assert_curve(leaving(result, "B"), integrated(slopes, np.zeros(TANKS), AROUND_THE_FRONT)[:, -1])


@pytest.mark.parametrize("method", [None, "BDF"])
def test_output_times_too_many_to_keep_are_all_given(monkeypatch, method):
    monkeypatch.setattr(many_steps, "_MOST_VALUES_KEPT", 50)
    studies = at_times(times := np.linspace(0, 5, 400), stop_when="outlet.A > 2")
    keys = {"solver": {"method": method}} if method else {}
    result = simrtd.run(in_series(vessel("cstr"), reactions=decay(1), studies=studies, **keys))
    assert_curve(leaving(result), -np.expm1(-2 * times) / 2)
