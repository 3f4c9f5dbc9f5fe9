"""An oscillation adds up its errors, however few times are asked for and whatever drives the plant."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import simrtd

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
