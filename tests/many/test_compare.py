"""Comparing scenarios."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import simrtd
from simrtd._cli import main
from simrtd._studies.many.ensemble.common_grids import OwnGrid, common_grids

EXAMPLES = Path(__file__).parents[2] / "scenarios"
LITRES = {"time": "min", "volume": "L", "concentration": "mol/L"}


def vessel(kind="cstr", volume=2, k=1, flow=1, fed=1, name="vessel", **more):
    return {
        "parameters": {"V": volume},
        "feeds": {"feed": {"flow": flow, "concentration": {"A": fed}}},
        "compartments": {name: {"type": kind, "volume": "V"}},
        "flows": [f"feed -> {name} -> outlet"],
        "reactions": [{"equation": "A -> B", "k": k}],
        "studies": ["rtd", "steady", "transient"],
    } | more


def test_curves_are_evaluated_on_one_grid_that_keeps_corners():
    result = simrtd.compare({"fast": vessel(volume=0.01), "slow": vessel(volume=50), "pipe": vessel("pfr", 3.3)})
    ages, times = result.age.values, result.time.values
    outlet = result.concentration.sel(location="outlet", species="A")
    for label, tau in (("fast", 0.01), ("slow", 50)):
        np.testing.assert_allclose(tau * result.E.sel(configuration=label), np.exp(-ages / tau), atol=1e-5)
        rising = -np.expm1(-times * (1 + 1 / tau))
        np.testing.assert_allclose((1 + tau) * outlet.sel(configuration=label), rising, atol=1e-5)
        between = np.linspace(0, 5 * tau, 999)
        joined = np.interp(between, ages, result.W.sel(configuration=label))
        np.testing.assert_allclose(joined, np.exp(-between / tau), atol=3e-3)
    step = np.interp([3.2999, 3.3001], ages, result.F.sel(configuration="pipe"))
    np.testing.assert_allclose(step, [0, 1], atol=1e-9)
    assert result.theta.sel(configuration="slow").values == pytest.approx(ages / 50)


def test_the_jump_of_each_pipe_stays_sharp_on_the_common_grid():
    result = simrtd.compare([(vessel("pfr", studies=["rtd"]), {"V": volume}) for volume in (3.3, 1.7, 1.7003)])
    for curve, delay in zip(result.F.values, (3.3, 1.7, 1.7003), strict=True):
        assert np.interp([delay - 1e-5, delay + 1e-5], result.age, curve) == pytest.approx([0, 1], abs=1e-9)


def test_a_bend_keeps_its_point_among_the_even_ones_of_another_run():
    even, bent = np.linspace(0, 10, 11), np.array([0, 3, 3.4, 6, 8.1])
    common = common_grids([{"time": OwnGrid(even)}, {"time": OwnGrid(bent)}], members=2)["time"]
    assert 3.4 in common and np.isin(even, common).all()


def test_a_fast_swing_is_not_followed_to_the_horizon_of_a_slow_member():
    swing = {"type": "sine", "mean": 1, "amplitude": 0.01, "period": 0.01}
    fast = vessel(fed=swing, studies={"transient": {"times": [0.05]}})
    with pytest.warns(simrtd.SimrtdWarning, match="not followed past time 0.1,"):
        result = simrtd.compare({"fast": fast, "slow": vessel(studies={"transient": {"times": [0.1, 1e4]}})})
    outlet = result.concentration.sel(location="outlet", species="A")
    assert outlet.notnull().values.tolist() == [[True, True, False], [True, True, True]]


def test_units_are_converted_to_the_first():
    in_seconds = {"time": "s", "volume": "m^3", "concentration": "mmol/L"}
    same = vessel(volume="2 L", k="1 1/min", flow="1 L/min", fed="1 mol/L", units=in_seconds)
    result = simrtd.compare([vessel(units=LITRES), same])
    assert result.variance.attrs["units"] == "min^2"
    for name in ("variance", "E", "t90", "concentration", "steady_concentration", "node_volume", "stream_flow"):
        np.testing.assert_allclose(result[name][1], result[name][0], rtol=1e-5, atol=1e-6, err_msg=name)


def test_units_that_are_missing_or_unlike_are_warned_of():
    by_mass = vessel(units=LITRES | {"concentration": "g/L"})
    with pytest.warns(simrtd.SimrtdWarning) as caught:
        result = simrtd.compare({"bare": vessel(), "moles": vessel(units=LITRES), "mass": by_mass})
    assert "'bare': It states no unit" in str(caught[0].message) and "g/L cannot be" in str(caught[1].message)
    assert result.steady_concentration.sel(configuration="mass").isnull().all()
    np.testing.assert_allclose(result.conversion.sel(species="A"), 2 / 3, rtol=1e-6)


def test_unlike_scenarios_are_joined_and_survive_netcdf(tmp_path):
    tracer = vessel("pfr", name="pipe", reactions=[], studies={"rtd": {"ages": [1, 3]}})
    other = vessel(reactions=[{"equation": "A -> C", "k": 3}], studies=["steady"])
    result = simrtd.compare({"tank": vessel(), "tracer": tracer, "other": other})
    assert result.location.values.tolist() == ["feed", "vessel", "pipe", "outlet"]
    assert result.steady_concentration.sel(configuration="other", location="outlet").values == pytest.approx(
        [1 / 7, np.nan, 6 / 7], nan_ok=True
    )
    assert result.F.sel(configuration="tracer", age=[1, 3]).values.tolist() == [0, 1]
    assert result.variance.values == pytest.approx([4, 0, 4])
    assert "'other': To match the others" in result.attrs["notes"]
    assert "'tracer': It has no study 'steady', 'transient'" in result.attrs["notes"]
    result.to_netcdf(tmp_path / "result.nc", engine="h5netcdf")
    stored = xr.load_dataset(tmp_path / "result.nc")
    xr.testing.assert_equal(stored, result)
    assert simrtd.summary(stored) == simrtd.summary(result)
    assert "tank" in simrtd.summary(result.sel(configuration="tank"))


def test_default_studies_that_do_not_apply_are_left_out_as_in_a_single_run():
    scenario = vessel(reactions=[{"equation": "A -> B", "k": 1, "in": ["one"]}])
    del scenario["studies"]
    scenario["compartments"] = {name: {"type": "cstr", "volume": "V"} for name in ("one", "two")}
    scenario["flows"] = ["feed -> one -> two -> outlet"]
    result = simrtd.compare([(scenario, {"V": 1}), (scenario, {"V": 3})])
    assert result.configuration.values.tolist() == ["V=1", "V=3"]
    assert result.conversion.sel(species="A").values == pytest.approx([0.5, 0.75])
    assert result.concentration.notnull().all() and result.E.notnull().all()


def test_the_table_has_selectivities_if_any_scenario_has_several_reactions():
    series = vessel(reactions=[{"equation": "A -> B", "k": 1}, {"equation": "B -> C", "k": 1.5}], studies=["steady"])
    rows = [line.split() for line in simrtd.summary(simrtd.compare([vessel(studies=["steady"]), series])).splitlines()]
    assert ["selectivity", "to", "B", "1", "0.25"] in rows


def test_a_failed_calculation_is_marked():
    runaway = vessel(reactions=[{"equation": "2 A -> 3 A", "k": 10}], studies={"transient": {"until": 50}})
    with pytest.warns(simrtd.SimrtdWarning, match="runaway failed"):
        result = simrtd.compare({"tank": vessel(), "runaway": runaway})
    assert result.failed.values.tolist() == [False, True]
    assert result.variance.values == pytest.approx([4, np.nan], nan_ok=True)


@pytest.mark.parametrize("given", ["tank.yaml", [], vessel(), [vessel(), (vessel(), {"V": -1})]])
def test_mistakes_are_refused(given):
    with pytest.raises(simrtd.ScenarioError):
        simrtd.compare(given)


def test_the_command_compares_variants_of_one_file(capsys, tmp_path):
    words = ["compare", str(EXAMPLES / "tank_repair.yaml"), "--variant", "<b>$new$: bypass=0, dead=min(0, 1)"]
    assert main([*words, "--json", "--out", str(tmp_path)]) == 0
    conversions = {label: each["A"] for label, each in json.loads(capsys.readouterr().out)["conversion"].items()}
    assert conversions == pytest.approx({"tank_repair": 0.748778, "<b>$new$": 0.965683}, abs=1e-5)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;$new$" in page and "<b>" not in page and "equation: A -&gt; B" in page
    assert {"comparison.png", "rtd.png", "flow_sheet_2.png"} <= {path.name for path in tmp_path.iterdir()}
    assert main(words[:2]) == 2
