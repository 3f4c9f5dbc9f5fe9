"""Start-ups, signals and doses at constant flow."""

import numpy as np
import pytest
from networks import assert_curve, decay, in_a_loop, in_series, integrated, leaving, leaving_at_last, vessel
from numpy.testing import assert_allclose
from scipy import stats

import simrtd

TANK, PIPE = vessel("cstr"), vessel("pfr")


def at_times(times, **options):
    return {"transient": {"times": list(times), **options}}


def batch(reactions, times, **keys):
    flask = vessel("cstr", initial={"A": 1})
    return simrtd.run({"compartments": {"flask": flask}, "reactions": reactions, "studies": at_times(times), **keys})


@pytest.mark.parametrize("order", [0.5, 1.5, 2])
def test_three_chambers_follow_their_balances(order):
    times = [1, 3, 6, 15]
    transport = np.array([[-1.4, 0.4, 0], [1.4, -1.8, 0.4], [0, 1.4, -1.4]]) / 2
    expected = integrated(lambda _, c: transport @ c + [1, 0, 0] - 0.3 * c**order, [0.1] * 3, times)
    chambers = vessel("cascade", 6, tanks=3, backflow=0.4, initial={"A": 0.1})
    result = simrtd.run(in_series(chambers, fed={"A": 2}, reactions=decay(0.3, order), studies=at_times(times)))
    assert_curve(leaving(result, location=["v1.1", "v1.2", "v1.3"]), expected)
    assert result.mass_balance_error < 1e-6


def test_pipe_delays_and_reacts_what_the_tank_gives():
    times = np.array([1.01, 1.5, 3, 8])
    entering = integrated(lambda _, c: 1 - c - c**2, [0], times - 1)[:, 0]
    result = simrtd.run(in_series(TANK, PIPE, reactions=decay(1, 2), studies=at_times([0.99, *times])))
    assert_curve(leaving(result), [0, *(entering / (1 + entering))])


def test_recycle_reactor_starts_up_in_steps():
    levels = [0.0]
    for _ in range(7):
        entering = (1 + 3 * levels[-1]) / 4
        levels.append(entering / (1 + 2 * entering))
    result = simrtd.run(in_a_loop(vessel("pfr", 4), 3, reactions=decay(2, 2), studies=at_times(np.arange(8) + 0.5)))
    assert_curve(leaving(result), levels)


def test_zero_order_reactant_runs_out_and_stays_out():
    times = np.array([0.5, 1.5, 1.7, 6])
    result = simrtd.run(in_series(TANK, initial={"A": 2}, reactions=decay(1.5, 0), studies=at_times(times)))
    assert_curve(leaving(result), np.maximum(2.5 * np.exp(-times) - 0.5, 0))
    assert_curve(leaving(result) + leaving(result, "B"), 1 + np.exp(-times))


def test_half_order_batch_ends_in_finite_time():
    result = batch(decay(1, 0.5), [1, 1.9, 2.1, 50])
    assert_curve(leaving(result, "A", "flask"), [0.25, 0.0025, 0, 0])
    assert_curve(leaving(result, "B", "flask"), [0.75, 0.9975, 1, 1])


def test_robertsons_stiff_problem():
    equations = {"A -> B": 0.04, "2 B -> B + C": 3e7, "B + C -> A + C": 1e4}
    result = batch([{"equation": equation, "k": k} for equation, k in equations.items()], [0.4, 40, 4e3, 4e5])
    assert_curve(leaving(result, "A", "flask"), [0.985172114, 0.715827069, 0.183202258, 0.004938275])
    assert_curve(leaving(result, "B", "flask"), [3.38639538e-5, 9.18553476e-6, 8.9423713e-7, 1.984994e-8])


@pytest.mark.parametrize(("pipes", "width"), [(0, 1e-3), (2, 1e-6)])
def test_late_narrow_pulse_is_not_stepped_over(pipes, width):
    since = np.array([-1, 0.5, 2, 50])
    pulse = {"type": "pulse", "at": 500, "width": width, "height": 1 / width}
    result = simrtd.run(in_series(*[PIPE] * pipes, TANK, fed={"A": pulse}, studies=at_times(500 + pipes + since)))
    assert_curve(leaving(result), (since > 0) * np.expm1(width) / width * np.exp(-since))


def test_sine_through_a_tank():
    times, sine = np.linspace(0, 20, 14), {"type": "sine", "mean": 2, "amplitude": 1, "period": np.pi}
    result = simrtd.run(in_series(TANK, fed={"A": sine}, studies=at_times(times, start="steady")))
    assert_curve(leaving(result), 2 + (np.sin(2 * times) - 2 * np.cos(2 * times) + 2 * np.exp(-times)) / 5)


def test_table_through_a_pipe_keeps_its_corners():
    times, table = np.linspace(0, 6, 25), {"type": "table", "times": [0, 1, 1.5, 4], "values": [1, 3, 0, 2]}
    result = simrtd.run(in_series(PIPE, fed={"A": table}, studies=at_times(times, start="steady")))
    assert_curve(leaving(result), np.interp(times - 1, table["times"], table["values"]))


def test_steady_start_fills_a_pipe_with_its_profile():
    fed, studies = {"A": {"type": "step", "before": 2, "after": 0}}, at_times([0, 0.4, 0.99, 1.01], start="steady")
    result = simrtd.run(in_series(PIPE, fed=fed, reactions=decay(1, 2), studies=studies))
    assert_curve(leaving(result), [2 / 3, 2 / 3, 2 / 3, 0])


def test_doses_add_up_downstream():
    times = np.array([0.5, 2.5, 4, 5.5, 9])
    doses = [{"at": 1, "into": "v1", "amount": {"A": 3}}, {"at": 4, "into": "v1", "amount": {"A": 1}}]
    result = simrtd.run(in_series(TANK, PIPE, TANK, fed={}, studies=at_times(times, additions=doses)))
    assert_curve(leaving(result), 3 * stats.gamma.pdf(times - 2, 2) + stats.gamma.pdf(times - 5, 2))


def test_mixing_time_of_two_exchanging_tanks():
    scenario = {
        "compartments": {"top": vessel("cstr", 1), "bulk": vessel("cstr", 3)},
        "flows": [{"between": ["top", "bulk"], "rate": 0.75}],
        "studies": {"transient": {"additions": [{"at": 0, "into": "top", "amount": {"dye": 4}}]}},
    }
    assert_allclose(simrtd.run(scenario).mixing_time_95, np.log(3 / 0.05), rtol=1e-5)


@pytest.mark.parametrize("kind", ["cstr", "pfr", "laminar"])
def test_compartment_without_flow_reacts_as_a_batch(kind):
    times = np.array([0.5, 3])
    scenario = in_series(TANK, initial={"A": 3}, reactions=decay(1), studies=at_times(times))
    scenario["compartments"]["idle"] = vessel(kind)
    scenario["flows"] += [{"from": "feed", "to": "idle", "fraction": 0}, "idle -> outlet"]
    assert_curve(leaving(simrtd.run(scenario), location="idle"), 3 * np.exp(-times))


@pytest.mark.parametrize(
    ("vessels", "reactions"),
    [
        ([vessel("cstr", 1e-7), vessel("pfr", 1e-4), vessel("cstr", 1e4)], decay(1e-4)),
        ([vessel("pfr", 30), TANK], decay(0.1, 2)),
        ([vessel("cascade", tanks=4, backflow=1)], decay(0.7, 0)),
    ],
)
def test_default_horizon_reaches_the_steady_state(vessels, reactions):
    result = simrtd.run(in_series(*vessels, reactions=reactions, studies=["transient", "steady"]))
    assert_allclose(leaving(result)[-1], leaving_at_last(result), rtol=1e-2)


def test_a_mixing_time_that_is_too_long_to_find_is_not_called_infinite(monkeypatch):
    monkeypatch.setattr("simrtd._solvers.residence.mixing_time._MOST_STEPS", 50)
    scenario = {
        "compartments": {"a": {"type": "cstr", "volume": 0.01}, "b": {"type": "pfr", "volume": 1}},
        "flows": [{"from": "a", "to": "b", "rate": 1}, "b -> a"],
        "studies": {"transient": {"times": [0, 1], "additions": [{"at": 0, "into": "a", "amount": {"A": 1}}]}},
    }
    with pytest.warns(simrtd.SimrtdWarning, match="still not mixed"):
        assert np.isnan(simrtd.run(scenario).mixing_time_95)
