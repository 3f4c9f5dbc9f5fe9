"""Optimizing parameters, against optima that are known in closed form."""

import json
import math

import numpy as np
import pytest
import xarray as xr
from networks import decay, in_series, vessel
from scipy.optimize import minimize_scalar

import simrtd
from simrtd._cli import main
from simrtd._progress import listening

SERIES = [{"equation": "A -> B", "k": 2}, {"equation": "B -> C", "k": 0.125}]


def tank(reactions=SERIES, fields=None, **parameters):
    fields = fields or vessel("cstr", "V")
    return in_series(fields, reactions=reactions, parameters={"V": 20} | parameters, studies=["steady"])


def arithmetic(**parameters):
    return tank(x=0.5, y=0.5, **parameters)


def best(result):
    return result.varied_value.values.tolist()


@pytest.mark.parametrize("ends", [[0.01, 100], [0, 5000], [1, 3]])
def test_the_best_yield_of_an_intermediate(ends):
    result = simrtd.optimize(tank(), {"V": ends}, maximize="product_yield.B")
    assert result.parameter_value.sel(parameter="V") == pytest.approx(2, rel=1e-3)
    assert result.objective_value == pytest.approx(0.64, rel=1e-7)
    assert result.product_yield.sel(species="B") == pytest.approx(0.64, rel=1e-7)
    assert "No bound or constraint holds it" in simrtd.summary(result)
    volumes = result.slice_value.values[0]
    assert result.slice_objective.values[0] == pytest.approx(2 * volumes / (1 + 2 * volumes) / (1 + volumes / 8), 1e-6)


def test_the_least_volume_of_two_tanks_is_held_by_the_conversion():
    parameters = {"V1": 10, "V2": 30, "total": "V1 + V2"}
    scenario = in_series(vessel("cstr", "V1"), vessel("cstr", "V2"), reactions=decay(1, 2), parameters=parameters)
    limits = {"conversion.A": ["95 %", None], "V1": [None, 90]}
    result = simrtd.optimize(
        scenario | {"studies": ["rtd"]}, {"V1": [0.1, 100], "V2": [0.1, 100]}, minimize="total", subject_to=limits
    )
    exact = minimize_scalar(lambda c: (1 - c) / c**2 + (c - 0.05) / 0.05**2, bounds=(0.05, 1), options={"xatol": 1e-9})
    assert result.objective_value == pytest.approx(exact.fun, rel=1e-5)
    assert 0.95 <= result.conversion.sel(species="A") < 0.950001
    assert result.constraint_active.values.tolist() == ["low", ""] and not result.varied_active.values.any()
    along_first = result.sel(varied="V1")
    clearly_short = along_first.slice_value < 0.999 * along_first.varied_value
    assert clearly_short.any() and not along_first.slice_feasible[clearly_short].any()


def test_bounds_and_an_equality_hold_an_optimum():
    result = simrtd.optimize(tank(), {"V": [3, 50]}, maximize="product_yield.B")
    assert best(result) == [3] and "held by V at its lower bound" in simrtd.summary(result)
    ranges = {"x": [-2, 2], "y": [-2, 0.6]}
    result = simrtd.optimize(arithmetic(f="x + y", r="x^2 + y^2"), ranges, maximize="f", subject_to={"r": [1, 1]})
    assert best(result) == pytest.approx([0.8, 0.6], rel=1e-6)
    assert result.varied_active.values.tolist() == ["", "high"]


def test_the_deeper_of_two_valleys_is_found_from_the_other_and_always_alike():
    scenario = arithmetic(f="-exp(-(x - 0.5)^2) - 1.2 * exp(-((x - 8) / 0.4)^2)")
    result = simrtd.optimize(scenario, {"x": [-2, 10]}, minimize="f")
    assert best(result) == pytest.approx([8], abs=1e-4) and "and worse: x = 0.5" in result.attrs["notes"]
    xr.testing.assert_identical(simrtd.optimize(scenario, {"x": [-2, 10]}, minimize="f"), result)


def test_a_whole_number_beside_a_volume():
    scenario = tank(decay(1), vessel("cascade", "V", tanks="n"), n=1, cost="V + 2 * n")
    ranges = {"n": [0.5, 6], "V": [1, 200]}
    result = simrtd.optimize(scenario, ranges, minimize="cost", subject_to={"conversion.A": [0.99, None]})
    costs = {n: n * (100 ** (1 / n) - 1) + 2 * n for n in range(1, 7)}
    assert best(result)[0] == min(costs, key=costs.get)
    assert result.objective_value == pytest.approx(min(costs.values()), rel=1e-5)


def test_a_whole_number_that_can_move_only_together_with_another_parameter():
    scenario = tank(fields=vessel("cascade", 1, tanks="n"), n=1, miss="abs(n - 15) + 3 * (V - n)^2")
    result = simrtd.optimize(scenario, {"n": [1, 16], "V": [-16, 18]}, minimize="miss")
    assert best(result) == pytest.approx([15, 15], abs=1e-3)


def test_a_trace_as_a_limit_is_met_to_its_own_digits():
    limits = {"steady_concentration.outlet.A": [None, 1e-6]}
    result = simrtd.optimize(tank(decay(1)), {"V": [1, 1e8]}, minimize="V", subject_to=limits)
    assert best(result) == pytest.approx([1e6 - 1], rel=1e-5)


def test_a_limit_that_can_be_met_but_not_bettered():
    result = simrtd.optimize(
        tank(decay(0.5, 0)), {"V": [0.1, 30]}, minimize="V", subject_to={"conversion.A": [1, None]}
    )
    assert best(result) == pytest.approx([2], rel=5e-3)


def test_what_cannot_be_kept_gives_the_nearest_miss():
    with pytest.raises(simrtd.SolverError, match=r"V = (2|2\.00\d*|1\.99\d*): product_yield.B is 0.64, but must be at"):
        simrtd.optimize(tank(), {"V": [0.1, 50]}, minimize="V", subject_to={"product_yield.B": [0.7, None]})


def test_values_that_the_scenario_refuses_are_passed_over_and_told():
    with pytest.warns(simrtd.SimrtdWarning, match="edge of what can be calculated"):
        result = simrtd.optimize(tank(fields=vessel("cstr", "V - 3")), {"V": [0, 30]}, minimize="conversion.A")
    assert best(result) == pytest.approx([3], abs=1e-3) and "gave no result" in result.attrs["notes"]


def test_a_parameter_without_effect_is_warned_of():
    with pytest.warns(simrtd.SimrtdWarning, match="'y' has no effect"):
        result = simrtd.optimize(arithmetic(f="(x - 0.3)^2 + 1"), {"x": [0, 1], "y": [0, 1]}, minimize="f")
    assert best(result)[0] == pytest.approx(0.3, abs=1e-4)


def test_the_end_of_a_transient_as_the_objective():
    batch = {
        "parameters": {"wait": 1},
        "compartments": {"pot": vessel("cstr", initial={"A": 1})},
        "reactions": SERIES,
        "studies": {"transient": {"until": "wait", "points": 5}},
    }
    result = simrtd.optimize(batch, {"wait": [0.1, 10]}, maximize="final_concentration.pot.B")
    assert best(result) == pytest.approx([math.log(16) / 1.875], rel=2e-3)


@pytest.mark.parametrize(
    ("vary", "options", "words"),
    [
        ({}, {"minimize": "V"}, "nothing to vary"),
        ({"v": [1, 2]}, {"minimize": "V"}, "Did you mean 'V'"),
        ({"V": [2, 1]}, {"minimize": "V"}, "empty"),
        ({"V": [1, None]}, {"minimize": "V"}, "both of its ends"),
        ({"V": 1}, {"minimize": "V"}, "pair"),
        ({"V": [-2, -1]}, {"minimize": "V"}, "None of"),
        ({"V": [1, 2]}, {}, "one objective"),
        ({"V": [1, 2]}, {"minimize": "V", "maximize": "V"}, "one objective"),
        ({"V": [1, 2]}, {"maximize": "product_yield.b"}, "Did you mean 'product_yield.B'"),
        ({"V": [1, 2]}, {"maximize": "outlet.B"}, "Did you mean 'steady_concentration.outlet.B'"),
        ({"V": [1, 2]}, {"maximize": "conversion.B"}, "no value"),
        ({"V": [1, 2]}, {"minimize": "stop_time"}, "'stop_when'"),
        ({"V": [1, 2]}, {"minimize": "V", "subject_to": {"V": [2, 1]}}, "empty range"),
        ({"V": [1, 2]}, {"minimize": "V", "parameters": {"V": 1}}, "both varied and set"),
    ],
)
def test_mistakes_are_refused(vary, options, words):
    with pytest.raises(simrtd.ScenarioError, match=words):
        simrtd.optimize(tank(), vary, **options)


def test_progress_is_told_and_can_interrupt():
    def listener(task, share):
        if task == "Searching" and share > 0:
            raise KeyboardInterrupt

    with listening(listener), pytest.raises(KeyboardInterrupt):
        simrtd.optimize(arithmetic(f="x^2"), {"x": [-1, 2]}, minimize="f")


def test_the_command_and_its_saved_result(tmp_path, capsys):
    file, out = tmp_path / "tank.yaml", tmp_path / "out"
    file.write_text(json.dumps(tank() | {"units": {"time": "min", "volume": "L"}}))
    words = ["optimize", str(file), "--vary", "V=100 mL:0.05 m^3", "--maximize", "product_yield.B"]
    assert main([*words, "--subject-to", "conversion.A >= 0.9", "--json", "--out", str(out)]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["varied_value"] == {"V": pytest.approx(4.5, rel=1e-5)}
    assert printed["constraint_active"] == {"conversion.A": "low"}
    stored = xr.load_dataset(out / "result.nc")
    assert "held by conversion.A at its lower limit" in simrtd.summary(stored)
    broken, kept, optimum = simrtd.figures(stored)["optimum"].axes[0].lines
    assert np.nanmax(broken.get_ydata()) > np.nanmax(kept.get_ydata()) == pytest.approx(0.576, rel=1e-5)
    assert optimum.get_xdata() == pytest.approx([4.5], rel=1e-5)
    assert main([*words, "--subject-to", "conversion.A"]) == 2
    assert main([*words, "--subject-to", "V<=1", "--subject-to", "conversion.A>=0.9"]) == 1
