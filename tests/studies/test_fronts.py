"""Fronts in dispersed tubes against finite volumes, and long cascades against their own tanks."""

import numpy as np
import pytest
from networks import assert_curve, decay, in_a_loop, in_series, leaving, vessel
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.integrate import solve_ivp

import simrtd
from simrtd._model.case import TransientOptions
from simrtd._model.compartments import cascade
from simrtd._model.plant import Plant
from simrtd._studies.simulation import Simulation
from simrtd._studies.transient import experiment_of


def by_finite_volumes(peclet, rate, times, cells):
    """A and B at the exit of a tube that starts empty. Central differences, so the error falls as 1/cells²."""
    forward, back = cells * (cells / peclet + 0.5), cells * (cells / peclet - 0.5)
    own = -np.append(np.full(cells - 1, forward), cells) - np.append(0, np.full(cells - 1, back))
    transport = sparse.diags_array([forward, own, back], offsets=[-1, 0, 1], shape=(cells, cells)).tocsr()
    fed = np.zeros((cells, 2))
    fed[0, 0] = cells

    def slopes(_, state):
        contents = state.reshape(cells, 2)
        return (transport @ contents + fed + np.outer(rate(contents[:, 0]), [-1, 1])).ravel()

    options = {"rtol": 1e-9, "atol": 1e-13, "lband": 2, "uband": 2}
    return solve_ivp(slopes, (0, times[-1]), np.zeros(2 * cells), "LSODA", times, **options).y[-2:]


def extrapolated(peclet, rate, times, cells):
    coarse, fine = (by_finite_volumes(peclet, rate, times, count) for count in (cells, 2 * cells))
    return fine + (fine - coarse) / 3


def started(peclet, k, order, times):
    tube = vessel("dispersion", peclet=peclet)
    return simrtd.run(in_series(tube, reactions=decay(k, order), studies={"transient": {"times": list(times)}}))


@pytest.mark.parametrize(("peclet", "k", "order", "cells"), [(5, 0.002, 0, 100), (20, 1, 0.5, 80)])
def test_a_front_where_the_reactant_runs_out_has_the_stated_accuracy(peclet, k, order, cells):
    times = np.linspace(0, 1.6, 33)
    exact = extrapolated(peclet, lambda a: k * a * (a**2 + 1e-17) ** ((order - 1) / 2), times, cells)
    result = started(peclet, k, order, times.tolist())
    assert_curve(leaving(result), exact[0])
    assert_curve(leaving(result, "B"), exact[1])


def test_ripples_below_zero_do_not_move_a_narrow_front():
    """Even on the coarsest mesh, where they are largest."""
    times, tube = np.linspace(0.9, 1.1, 9), vessel("dispersion", peclet=1000)
    case = simrtd.load(in_series(tube, reactions=decay(1, 0.5))).bind()
    simulation = Simulation(case, Plant.of(case.layout))
    coarse, fine = (experiment_of(simulation, TransientOptions(), mesh).run(times) for mesh in (1, 2))
    assert coarse.gap_to(fine, np.full(1, 0.25)) < 3e-5


@pytest.mark.parametrize("k", [0.7, 1.6])
def test_order_zero_has_the_closed_form_of_its_profile(k):
    """With k above 1 the reactant runs out at 1/k, and the tube acts as one that ends there."""
    peclet, end = 60, min(1, 1 / k)
    result = simrtd.run(in_series(vessel("dispersion", peclet=peclet), reactions=decay(k, 0), studies=["steady"]))
    x = np.minimum(result.position.values, end)
    exact = 1 - k * x + k / peclet * np.expm1(peclet * (x - end))
    assert_curve(result.profile_concentration.sel(species="A").squeeze(), exact)


@pytest.mark.parametrize("ratio", [2, 300])
def test_a_recycle_round_a_tube_needs_no_place_in_its_band(ratio):
    """VODE does without the weak recycle in Newton's matrix. BDF has the whole matrix."""
    times = {"transient": {"times": [0.2, 0.4, 0.7, 1, 2, 5, 80]}}
    scenario = in_a_loop(vessel("dispersion", peclet=30), ratio, reactions=decay(3, 2), studies=times)
    whole = simrtd.run(scenario | {"solver": {"method": "BDF", "rtol": 1e-8, "atol": 1e-9}})
    assert_curve(leaving(simrtd.run(scenario)), leaving(whole))


def test_a_written_law_falls_with_its_reactant_just_below_zero():
    """The ripples of a mesh live there, and a slope of the wrong sign makes Newton's method diverge."""
    law = [{"equation": "A -> B", "rate": "3 * A / (0.1 + A)"}]
    system = simrtd.build(in_series(vessel("cstr"), reactions=law))
    for ripple in -np.logspace(-16, -7, 19):
        assert system.jacobian(0.0, np.array([ripple, 0.0]))[0, 0] == pytest.approx(-31, rel=1e-4)


def test_collocation_takes_over_from_vode_once_the_front_has_left():
    times = [0.8, 1, 1.2, 99, 101, 1e4]
    result = started(100, 2, 2, times)
    assert result.solver_method == "Radau collocation and VODE"
    assert_curve(leaving(result), extrapolated(100, lambda a: 2 * a**2, np.array(times), 400)[0])


@pytest.mark.parametrize("backflow", [1e-3, 2])
def test_a_long_cascade_has_the_distribution_of_its_tanks(backflow, monkeypatch):
    ages = np.linspace(0.7, 1.3, 61).tolist()
    scenario = in_series(vessel("cascade", tanks=2000, backflow=backflow), studies={"rtd": {"ages": ages}})
    inverted = simrtd.run(scenario)
    monkeypatch.setattr(cascade, "_MANY_TANKS", np.inf)
    washed_out = simrtd.run(scenario | {"solver": {"rtol": 1e-11}})
    assert_allclose(inverted.E, washed_out.E, atol=1e-7)
    assert_allclose(inverted.W, washed_out.W, rtol=1e-7, atol=1e-14)
    for name in ("variance", "skewness", "t10", "t90"):
        assert_allclose(inverted[name], washed_out[name], rtol=1e-8)


@pytest.mark.parametrize(("k", "tanks"), [(0.0769, 4), (0.0839, 9), (0.0531, 9)])
def test_order_zero_breaks_through_the_tanks_before_a_tube_on_time(k, tanks):
    """The tube's coarser rounding holds in the tanks too, and must not hide when the reactant comes back in each."""
    scenario = {
        "feeds": {"feed": {"flow": 5.63, "concentration": {"A": 0.28}}},
        "compartments": {
            "tanks": {"type": "cascade", "volume": 10.5, "tanks": tanks},
            "tube": {"type": "dispersion", "volume": 7.79, "peclet": 4},
        },
        "flows": ["feed -> tanks -> tube -> outlet"],
        "recycles": [{"from": "tube", "to": "tanks", "ratio": 3}],
        "reactions": [{"equation": "A -> P", "k": k, "order": 0}],
        "studies": {"transient": {"until": 0.3, "points": 61, "record": [f"tanks.{n + 1}" for n in range(tanks)]}},
    }
    found = simrtd.run(scenario)["concentration"]
    exact = simrtd.run(scenario | {"solver": {"rtol": 1e-11, "atol": 1e-14}})["concentration"]
    assert abs(found - exact).max() < 3e-7
