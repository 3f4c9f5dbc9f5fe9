"""An oscillation adds up its errors, however few times are asked for and whatever drives the plant."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import simrtd
from simrtd._solvers.transient.experiment import Trajectory

PREDATION = [{"equation": "X + Y -> 2 Y", "k": 1}, {"equation": "Y -> Z", "k": 1}]


def prey(result):
    return result["concentration"].sel(location="pond", species="X").values


def exact(rates, start, times):
    return solve_ivp(rates, (0, times[-1]), start, "DOP853", times, rtol=1e-12, atol=1e-13).y[0]


@pytest.mark.parametrize("points", [3, 30, 201])
def test_predator_and_prey_keep_their_phase(points):
    result = simrtd.run(
        {
            "compartments": {"pond": {"type": "cstr", "volume": 1}},
            "initial": {"X": 3, "Y": 0.5},
            "reactions": [{"equation": "X -> 2 X", "k": 1}, *PREDATION],
            "studies": {"transient": {"until": 150, "points": points}},
        }
    )
    expected = exact(lambda _, c: [c[0] * (1 - c[1]), c[1] * (c[0] - 1)], [3, 0.5], result["time"].values)
    assert prey(result) == pytest.approx(expected, abs=3e-6)


def test_they_keep_it_under_a_logged_feed():
    rows, flow = np.linspace(0, 150, 201), 0.002
    food = {"type": "table", "times": rows.tolist(), "values": (1 + rows / 1000).tolist()}
    result = simrtd.run(
        {
            "feeds": {"brook": {"flow": flow, "concentration": {"A": food}}},
            "compartments": {"pond": {"type": "cstr", "volume": 1}},
            "flows": ["brook -> pond -> outlet"],
            "initial": {"X": 3, "Y": 0.5, "A": 1},
            "reactions": [{"equation": "A + X -> A + 2 X", "k": 1}, *PREDATION],
            "studies": {"transient": {"until": 150, "points": 50}},
        }
    )

    def rates(time, c):
        return [c[0] * (c[2] - c[1] - flow), c[1] * (c[0] - 1 - flow), flow * (1 + time / 1000 - c[2])]

    assert prey(result) == pytest.approx(exact(rates, [3, 0.5, 1], result["time"].values), abs=1e-5)


def test_a_switch_that_cycles_under_a_log_keeps_the_stated_accuracy():
    """The rows force more turns than the switch makes, so that its cycle shows only in its flips."""
    rows = np.linspace(0, 15, 150)
    fed = np.random.default_rng(7).uniform(0.8, 1.5, len(rows))
    table = {"type": "table", "times": rows.tolist(), "values": fed.tolist()}
    scenario = {
        "feeds": {"feed": {"flow": 1, "concentration": {"A": table}}},
        "compartments": {
            "first": {"type": "cstr", "volume": 1.6},
            "second": {"type": "cascade", "volume": 1, "tanks": 2},
        },
        "flows": ["feed -> first -> second -> outlet"],
        "variables": {
            "on": {"type": "switch", "measure": "second.A", "low": 0.4, "high": 0.47, "below": 0, "above": 1}
        },
        "reactions": [{"equation": "A -> B", "rate": "on * 6 * A"}],
        "studies": {"transient": {"until": 15, "points": 201}},
    }
    found = simrtd.run(scenario)["concentration"]
    exact = simrtd.run(scenario | {"solver": {"rtol": 1e-12}})["concentration"]
    assert (abs(found - exact).max("time") <= 1e-5 * exact.max("time")).all()


def test_two_runs_are_not_compared_on_the_two_sides_of_a_jump():
    """A default grid has a point just before each jump and one at it. Either run may have either on the other side."""

    def trajectory(*values):
        times = np.array([0.0, 1.0, 2.0 * (1 - 1e-9), 2.0, 3.0])
        return Trajectory(times, np.reshape(values, (1, 5, 1, 1)), None, {}, "", None, np.nan, {})

    closer = trajectory(0.0, 0.0, 0.0, 2.0, 2.0)
    assert trajectory(0.0, 0.0, 2.0, 2.0, 2.0).gap_to(closer, np.zeros(1)) == 0
    assert trajectory(0.0, 0.0, 0.0, 0.0, 2.2).gap_to(closer, np.zeros(1)) == pytest.approx(0.1)


def test_feedback_by_plain_arithmetic_keeps_its_phase():
    """No controller and no reaction: the feed merely follows the last of three tanks."""
    result = simrtd.run(
        {
            "feeds": {"feed": {"flow": 1, "concentration": {"X": "1 / (1 + (2 * pond.X)^30)"}}},
            "compartments": {name: {"type": "cstr", "volume": 1} for name in ("first", "second", "pond")},
            "flows": ["feed -> first -> second -> pond -> outlet"],
            "studies": {"transient": {"until": 300, "points": 101}},
        }
    )

    def rates(_, c):
        return [c[1] - c[0], c[2] - c[1], 1 / (1 + (2 * c[0]) ** 30) - c[2]]

    assert prey(result) == pytest.approx(exact(rates, [0, 0, 0], result["time"].values), abs=1e-7)
