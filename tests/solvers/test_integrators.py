"""The ways in which an integration is stepped."""

import numpy as np
import pytest
from networks import assert_curve, decay, in_series, integrated, leaving, vessel
from scipy.integrate import solve_ivp
from scipy.signal import lsim

import simrtd
from simrtd._solvers.linear.pattern import Pattern
from simrtd._solvers.stepping.runge_kutta import WorstErrorRK45
from simrtd._solvers.stepping.vode import Vode


def test_one_busy_member_cannot_hide_among_many_at_rest():
    def error(method):
        rates = np.append(-30.0, np.zeros(100_000))
        solution = solve_ivp(
            lambda _, y: rates * y, (0, 0.1), np.ones(len(rates)), method, [0.1], rtol=1e-6, atol=1e-12, first_step=1e-3
        )
        return abs(solution.y[0, 0] / np.exp(-3) - 1)

    assert error(WorstErrorRK45) < 3e-6 < 1e-4 < error("RK45")


@pytest.mark.parametrize("lower", [False, True])
def test_vode_uses_a_jacobian_that_has_entries_on_one_side_only(lower):
    matrix = np.array([[-1e6, 0.0], [1e6, -1.0]]) if lower else np.array([[-1.0, 1e6], [0.0, -1e6]])
    rows, columns = np.nonzero(matrix)
    start, calls = np.array([1.0, 0.0] if lower else [0.0, 1.0]), []

    def rate(time, state):
        calls.append(time)
        return matrix @ state

    options = {"jacobian": lambda *_: matrix[rows, columns], "pattern": Pattern(rows, columns, 2, 1), "timescale": 1}
    solution = solve_ivp(rate, (0, 2), start, Vode, rtol=1e-9, atol=1e-14, max_step=np.inf, **options)
    assert solution.y[:, -1].max() == pytest.approx(np.exp(-2) / (1 - 1e-6), rel=1e-7)
    assert len(calls) < 2000


@pytest.mark.parametrize("points", [2, 33, 34, 201, 1000])
def test_every_output_time_has_its_own_value(points):
    studies = {"transient": {"until": 5, "points": points}}
    result = simrtd.run(in_series(vessel("cstr"), reactions=decay(1), studies=studies))
    assert_curve(leaving(result), -np.expm1(-2 * result.time.values) / 2)


@pytest.mark.parametrize(("k", "method"), [(1, "dopri5"), (1e6, "VODE")])
def test_a_log_is_followed_by_the_method_that_its_stiffness_calls_for(k, method):
    rows = np.linspace(0, 6, 121)
    values = 1 + 0.5 * np.sin(3 * rows) + 0.2 * np.random.default_rng(0).random(len(rows))
    fed = {"A": {"type": "table", "times": rows.tolist(), "values": values.tolist()}}
    times = np.union1d(rows[::7], [0.013, 2.222])
    result = simrtd.run(in_series(vessel("cstr"), fed=fed, reactions=decay(k), studies={"transient": {"times": times}}))
    assert result.solver_method == method
    expected = integrated(lambda time, total: np.interp(time, rows, values) - total, [0.0], times)[:, 0]
    assert_curve(leaving(result) + leaving(result, "B"), expected)


def test_a_reactant_that_comes_back_is_not_damped_by_a_stale_jacobian():
    fed = {"A": {"type": "table", "times": [0, 10, 30], "values": [0.5, 0.5, 2.5]}}
    times = np.array([12.0, 16, 20, 30])
    studies = {"transient": {"times": times}}
    result = simrtd.run(in_series(vessel("cstr"), fed=fed, reactions=decay(1, order=0), studies=studies))
    since = np.maximum(times - 15, 0)
    assert_curve(leaving(result), 0.1 * (since + np.expm1(-since)))


def test_a_method_that_is_not_used_is_named_as_such():
    scenario = in_series(vessel("pfr"), reactions=decay(1), solver={"method": "RK45"}, studies=["transient"])
    with pytest.warns(simrtd.SimrtdWarning, match="RK45 is not used"):
        assert simrtd.run(scenario).solver_method == "Radau collocation"
    assert simrtd.run(scenario | {"compartments": {"v1": vessel("cstr")}}).solver_method == "RK45"
    assert (
        simrtd.run(in_series(vessel("cstr"), reactions=decay(1), studies=["steady"])).solver_method == "Newton's method"
    )


def test_a_stiff_loop_follows_a_noisy_log():
    """Too stiff for any shortcut between the rows."""
    rows = np.linspace(0, 10, 301)
    fed = 1 + 0.3 * np.random.default_rng(0).normal(size=len(rows))
    names = ["first", "second", "third", "fourth"]
    table = {"type": "table", "times": rows.tolist(), "values": fed.tolist()}
    result = simrtd.run(
        {
            "feeds": {"feed": {"flow": 1, "concentration": {"A": table}}},
            "compartments": {name: {"type": "cstr", "volume": 1} for name in names},
            "flows": [" -> ".join(["feed", *names, "outlet"])],
            "recycles": [{"from": "fourth", "to": "first", "rate": 3}],
            "reactions": [{"equation": "A -> B", "k": 1}, {"equation": "B -> C", "rate": "1e5 * B"}],
            "studies": {"transient": {"times": rows.tolist()}},
        }
    )
    matrix = 4 * np.eye(4, k=-1) + 3 * np.eye(4, k=3) - 5 * np.eye(4)
    _, expected, _ = lsim((matrix, np.eye(4, 1), np.eye(1, 4, 3), 0), fed, rows)
    found = result["concentration"].sel(location="outlet", species="A").values
    assert result.attrs["solver_method"] == "VODE"
    assert found == pytest.approx(expected, abs=2e-6 * expected.max())


@pytest.mark.parametrize("per_row", [3, 30, 100, 280, 1e4, 1e7])
@pytest.mark.parametrize("reversible", [False, True])
def test_a_log_is_followed_at_any_stiffness(per_row, reversible):
    """The Jacobian's diagonal alone would hold back the slow change of a fast equilibrium."""
    rows = np.linspace(0, 4, 81)
    fed = 1 + 0.3 * np.random.default_rng(1).normal(size=len(rows))
    forward = per_row / rows[1]
    backward = forward / 2 if reversible else 0.0
    reactions = [{"equation": "A -> B", "k": forward}, {"equation": "B -> A", "k": backward}]
    reactions.append({"equation": "B -> C", "k": 0.5})
    table = {"A": {"type": "table", "times": rows.tolist(), "values": fed.tolist()}}
    studies = {"transient": {"times": rows.tolist()}}
    result = simrtd.run(in_series(vessel("cstr"), fed=table, reactions=reactions, studies=studies))
    matrix = np.array([[-1 - forward, backward], [forward, -1.5 - backward]])
    _, expected, _ = lsim((matrix, np.eye(2, 1), np.eye(2), np.zeros((2, 1))), fed, rows)
    for species, curve in zip("AB", expected.T, strict=True):
        assert leaving(result, species) == pytest.approx(curve, abs=2e-6 * curve.max())


def test_a_dose_and_a_stop_fall_between_the_rows_of_a_log():
    rows = np.linspace(0, 6, 121)
    table = {"A": {"type": "table", "times": rows.tolist(), "values": rows.tolist()}}
    times = np.linspace(0, 6, 25)
    dose = {"at": 1.23, "into": "v1", "amount": {"A": 0.5}}
    studies = {"transient": {"times": times.tolist(), "additions": [dose], "stop_when": "v1.A > 3"}}
    result = simrtd.run(in_series(vessel("cstr"), fed=table, studies=studies))

    def exact(time):
        return time + np.expm1(-time) + 0.5 * np.exp(1.23 - time) * (time > 1.23)

    assert exact(result["stop_time"].item()) == pytest.approx(3, rel=1e-6)
    assert leaving(result)[times < 3.9] == pytest.approx(exact(times[times < 3.9]), abs=1e-6)


@pytest.mark.parametrize("row", [1e-3, 1.0])
def test_a_stop_is_found_at_a_peak_between_two_rows_of_a_log(row):
    rows, fine = row * np.arange(81), row * np.linspace(0, 80, 8001)
    fed = 1 + 0.3 * np.random.default_rng(1).normal(size=len(rows))
    _, curve, _ = lsim(([1], [20 * row, 1]), np.interp(fine, rows, fed), fine)
    limit = (1 - 1e-4) * curve.max()
    table = {"A": {"type": "table", "times": rows.tolist(), "values": fed.tolist()}}
    studies = {"transient": {"times": rows.tolist(), "stop_when": f"v1.A > {limit}"}}
    result = simrtd.run(in_series(vessel("cstr", 20 * row), fed=table, studies=studies))
    assert result["stop_time"].item() == pytest.approx(fine[(curve > limit).argmax()], abs=fine[1])


@pytest.mark.parametrize("level", [1.0001, 1.001, 1.01, 1.05])
def test_a_stop_is_found_in_a_narrow_window_just_after_the_start(level):
    studies = {"transient": {"times": [0, 5], "stop_when": f"abs(v1.volume - {level}) < 1e-5"}}
    scenario = in_series(vessel("variable_volume"), fed={}, studies=studies)
    scenario["flows"] = ["feed -> v1", {"from": "v1", "to": "outlet", "rate": 0.5}]
    assert simrtd.run(scenario)["stop_time"].item() == pytest.approx(2 * (level - 1 - 1e-5), rel=1e-6)
