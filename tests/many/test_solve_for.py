"""Solving for the value of a parameter."""

import json
import math
from pathlib import Path

import numpy as np
import pytest

import simrtd
from simrtd._cli import main
from simrtd._studies.many.solve.root_search import RootSearch
from simrtd._studies.many.solve.trials import Trials

REPAIR = Path(__file__).parents[2] / "scenarios" / "tank_repair.yaml"
SERIES = [{"equation": "A -> B", "k": 1}, {"equation": "B -> C", "k": 1}]


def vessel(start=1, reactions=({"equation": "A -> B", "k": 1},), fields=None, **more):
    return {
        "parameters": {"x": start},
        "feeds": {"feed": {"flow": 1, "concentration": {"A": 1}}},
        "compartments": {"tank": fields or {"type": "cstr", "volume": "x"}},
        "flows": ["feed -> tank -> outlet"],
        "reactions": reactions,
        "studies": ["steady"],
    } | more


def solved(scenario, target, vary="x", **options):
    return simrtd.solve_for(scenario, vary, target, **options).parameter_value.sel(parameter=vary).item()


@pytest.mark.parametrize(
    ("target", "expected"),
    [
        ({"conversion.A": 0.96}, 24),
        ({"conversion.A": "20 %"}, 0.25),
        ({"conversion.A": 0.5}, 1),
        ({"conversion.A": 0}, 0),
        ({"steady_concentration.outlet.A": 1e-7}, 1e7 - 1),
        ({"variance": 49}, 7),
        ({"t10": 3}, -3 / math.log(0.9)),
        ({"mixing_conversion.segregated.A": 0.75}, 3),
    ],
)
def test_the_volume_of_a_tank(target, expected):
    assert solved(vessel(), target) == pytest.approx(expected, rel=1e-6)


def test_the_result_is_the_run_with_the_study_added():
    result = simrtd.solve_for(vessel(), "x", {"mean_residence_time": 3})
    assert result.attrs["kind"] == "solve" and result.conversion.sel(species="A") == pytest.approx(0.75)
    assert "E" in result and "x = 3 gives mean_residence_time = 3." in simrtd.summary(result)


def test_shares_are_followed_to_the_end_of_their_range():
    assert solved(REPAIR, {"mean_residence_time": "1499.4 s"}, "dead") == pytest.approx(0.0004)
    assert solved(REPAIR, {"mean_residence_time": "0.6 s"}, "dead") == pytest.approx(0.9996)


def test_a_yield_with_a_maximum():
    # The yield is x/(1 + x)², which has the same value at x and 1/x.
    near = 1.1 / 2.1**2
    assert solved(vessel(300, SERIES), {"product_yield.B": near}) == pytest.approx(1.1, rel=1e-5)
    assert solved(vessel(300, SERIES), {"product_yield.B": near}, parameters={"x": 0.02}) == pytest.approx(
        1 / 1.1, 1e-5
    )
    with pytest.raises(simrtd.SolverError, match=r"at most 0\.25 \(at x = 1\)"):
        solved(vessel(300, SERIES), {"product_yield.B": 0.26})


def test_whole_numbers_and_names_with_dots():
    scenario = vessel(2, fields={"type": "cascade", "volume": 3, "tanks": "x"})
    assert solved(scenario, {"steady_concentration.tank.2.A": 0.25}) == 3
    with pytest.warns(simrtd.SimrtdWarning, match=r"x = 4 gives 0\.893"):
        assert solved(scenario, {"conversion.A": 0.9}) == 5


def test_a_reactant_that_runs_out_gives_the_least_volume():
    with pytest.warns(simrtd.SimrtdWarning, match="over a range"):
        found = solved(vessel(7, [{"equation": "A -> B", "k": 0.5, "order": 0}]), {"conversion.A": 1})
    assert found == pytest.approx(2, rel=1e-4)


def test_a_jump_is_no_solution():
    with pytest.raises(simrtd.SolverError, match="At x = 2 it jumps"):
        solved(
            vessel(fields={"type": "cstr", "volume": "2 + (x - 2) / max(abs(x - 2), 1e-300)"}), {"conversion.A": 0.6}
        )


def test_ignition_is_no_solution():
    scenario = vessel(5, [{"equation": "A + 2 B -> 3 B", "k": 1}], initial={"B": 1})
    with pytest.raises(simrtd.SolverError, match=r"At x = 4 it jumps from 0 to 0\.5"):
        solved(scenario, {"conversion.A": 0.3})


def test_out_of_reach_says_what_can_be_reached():
    with pytest.raises(simrtd.SolverError, match=r"at most 0\.7[78]"):
        solved(REPAIR, {"conversion.A": 0.9}, "V")
    with pytest.raises(simrtd.SolverError, match="does not reach it"):
        solved(vessel(), {"conversion.A": 1})


@pytest.mark.parametrize(
    ("vary", "target", "words"),
    [
        ("y", {"variance": 1}, "no parameter 'y'"),
        ("x", {"convertion.A": 0.5}, "Did you mean 'conversion'"),
        ("x", {"conversion": 0.5}, "conversion.SPECIES"),
        ("x", {"conversion.B": 0.5}, "no value"),
        ("x", {"variance": 1, "t10": 1}, "one target"),
        ("x", {"t10": "3 min"}, "which units"),
        ("x", {"t10": math.nan}, "must be a number"),
    ],
)
def test_mistakes_are_refused(vary, target, words):
    with pytest.raises(simrtd.ScenarioError, match=words):
        simrtd.solve_for(vessel(), vary, target)


def test_the_command(capsys):
    words = ["solve", str(REPAIR), "--vary", "V", "--target", "conversion.A=0.96"]
    assert main([*words, "--set", "bypass=0", "--set", "dead=0", "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["value"] == pytest.approx(1000 * 0.96 / (32.8 * 0.04**2)) and printed["units"]["value"] == "L"
    assert main(words) == 1


@pytest.mark.parametrize(
    ("function", "start", "target", "root"),
    [
        (lambda x: 5 + x, 1000, 2, -3),
        (lambda x: x**0.1 if x >= 0 else math.nan, 4, 7, 7**10),
        (lambda x: 1 + (x - 3) ** 2, 0, 1, 3),
        (lambda x: max(x, 2), 0.3, 2, 2),
        (lambda x: math.sqrt(x - 2) if x >= 2 else math.nan, 1000, 0.01, 2.0001),
        (lambda x: math.nan if 1 < x < 30 else x, 0.3, 100, 100),
        (lambda x: 0 if x < 2 else 10 - x / 10, 1, 5, 50),
    ],
    ids=["below zero", "far off", "at a peak", "a plateau", "near an edge", "past a hole", "past a jump"],
)
def test_roots_of_awkward_functions(function, start, target, root):
    with np.errstate(invalid="ignore"):
        assert RootSearch(Trials(function, target, whole=False), start).find() == pytest.approx(root, rel=1e-5)


def test_a_direction_is_given_up_where_the_result_has_levelled_off():
    trials = Trials(lambda x: abs(x) / (1 + abs(x)), 2, whole=False)
    with np.errstate(invalid="ignore"):
        assert RootSearch(trials, 1).find() is None
    assert 1e3 < max(trials.values) < 1e5
