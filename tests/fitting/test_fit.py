"""Fitting models to tracer tests, against curves in closed form."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml
from networks import in_series, vessel
from scipy import optimize, stats

import simrtd
from simrtd._cli import main

EXAMPLES = Path(__file__).parents[2] / "scenarios"
FAILING_TANK = EXAMPLES / "data" / "failing_tank.csv"
KNOWN = {"volume": "25 m^3", "flow": "1000 L/min", "amount": "250 g"}
TIMES = np.linspace(0, 60, 121)
THREE_TANKS = stats.gamma(3, scale=4)


def values(result):
    return result.parameter_value.to_series().to_dict()


def noisy(signal, share, seed=0):
    return np.random.default_rng(seed).normal(signal, share * np.ptp(signal))


def holds(result, **truth):
    found = result.sel(parameter=list(truth))
    return bool(((found.parameter_low <= [*truth.values()]) & ([*truth.values()] <= found.parameter_high)).all())


def two_tanks(t, first, second):
    return (np.exp(-t / first) - np.exp(-t / second)) / (first - second)


@pytest.mark.parametrize(("test", "curve"), [("pulse", "pdf"), ("step", "cdf"), ("washout", "sf")])
def test_each_kind_of_test_gives_the_truth_though_it_is_cut_off(test, curve):
    times = TIMES[:40]
    result = simrtd.fit("gamma", (times, 5 * getattr(THREE_TANKS, curve)(times)), test=test)
    assert values(result) == pytest.approx({"tanks": 3, "tau": 12, "area" if test == "pulse" else "plateau": 5}, 1e-5)
    np.testing.assert_allclose(result.fitted, result.measured, atol=1e-6)


@pytest.mark.parametrize(
    ("model", "density", "truth"),
    [
        ("open_dispersion", stats.recipinvgauss(0.1, scale=1.2).pdf, {"peclet": 20, "tau": 12}),
        ("delayed_tanks", stats.gamma(4, 9, 1.5).pdf, {"plug": 0.6, "tanks": 4, "tau": 15}),
        (
            "parallel_tanks",
            lambda t: 0.7 * stats.expon.pdf(t, scale=2 / 0.7) + 0.3 * stats.expon.pdf(t, scale=8 / 0.3),
            {"flow_split": 0.7, "volume_split": 0.2, "tau": 10},
        ),
    ],
)
def test_named_models_need_no_guesses(model, density, truth):
    assert values(simrtd.fit(model, (TIMES, density(TIMES)))) == pytest.approx(truth | {"area": 1}, 1e-4)


@pytest.mark.parametrize("first_reading", [0, 1])
def test_a_reading_at_the_start_may_be_from_before_the_tracer_or_after(first_reading):
    signal = np.append(first_reading, np.exp(-TIMES[1:] / 10))
    assert values(simrtd.fit("cstr", (TIMES, signal))) == pytest.approx({"tau": 10, "area": 10}, 1e-5)


def test_values_and_errors_are_those_of_plain_least_squares():
    def curve(t, bypass, dead):
        return 10 * (1 - bypass) ** 2 / (1 - dead) * np.exp(-t * (1 - bypass) / (25 * (1 - dead)))

    best, covariance = optimize.curve_fit(curve, *pd.read_csv(FAILING_TANK).values.T, [0.2, 0.4])
    result = simrtd.fit("bypass_dead_volume", FAILING_TANK, **KNOWN)
    errors = np.sqrt(np.diag(covariance))
    np.testing.assert_allclose(result.parameter_value, best, rtol=1e-4)
    np.testing.assert_allclose(result.parameter_stderr, errors, rtol=1e-3)
    np.testing.assert_allclose(result.parameter_high, best + stats.t(6).ppf(0.975) * errors, rtol=1e-3)


def test_intervals_cover_the_truth_as_often_as_they_claim():
    """Of 40 runs, a true 95 % covers 34 or more in all but 0.3 % of seeds. The background is not given."""
    runs = [simrtd.fit("gamma", (TIMES, noisy(1 + THREE_TANKS.pdf(TIMES), 0.02, seed))) for seed in range(40)]
    for name, truth in {"tanks": 3, "tau": 12, "area": 1}.items():
        assert sum(holds(run, **{name: truth}) for run in runs) >= 34
        scores = [((run.parameter_value - truth) / run.parameter_stderr).sel(parameter=name).item() for run in runs]
        assert 0.7 < np.sqrt(np.mean(np.square(scores))) < 1.3


def test_a_jump_is_placed_between_its_two_samples():
    result = simrtd.fit("delayed_tanks", (TIMES, stats.expon(7.3, 10).pdf(TIMES)))
    assert holds(result, plug=7.3 / 17.3, tanks=1, tau=17.3)
    assert [result[end].sel(parameter="tau") for end in ("parameter_low", "parameter_high")] == pytest.approx(
        [17, 17.5], abs=0.02
    )
    times = np.linspace(0, 60, 700)
    laminar = np.where(times > 6, 72 / np.maximum(times, 6) ** 3, 0)
    assert values(simrtd.fit("laminar", (times, noisy(laminar, 0.01))))["tau"] == pytest.approx(12, abs=0.18)
    assert holds(simrtd.fit("pfr", (TIMES, 1.0 * (TIMES > 21.2)), test="step"), tau=21.2)


def test_whole_numbers_that_fit_alike_are_all_in_the_interval():
    result = simrtd.fit("delayed_tanks", (TIMES, noisy(stats.gamma(25, 5, 1).pdf(TIMES), 0.04)), baseline=0)
    assert (result.parameter_high - result.parameter_low).sel(parameter="tanks") > 3
    assert values(result)["tanks"].is_integer()
    assert holds(result, tanks=25, plug=1 / 6)


@pytest.mark.parametrize(("test", "curve"), [("pulse", "pdf"), ("step", "cdf"), ("washout", "sf")])
def test_a_measured_inlet_drives_the_model(test, curve):
    times = np.linspace(0, 90, 451)
    inlet, outlet = (getattr(stats.gamma(tanks, 5, 2), curve)(times) for tanks in (3, 8))
    data = pd.DataFrame({"t": times, "in": 40 * inlet, "out": 3 * outlet})
    found = values(simrtd.fit("gamma", data, inlet="in", signal="out", test=test))
    assert list(found.values()) == pytest.approx([5, 10, 3], 2e-3)


def test_an_inlet_shows_a_bypass_that_a_pulse_hides():
    inlet, delayed = (stats.gamma(tanks, 2, 3).pdf(TIMES) for tanks in (3, 4))
    data = pd.DataFrame({"t": TIMES, "in": inlet, "out": 0.25 * inlet + 0.75 * delayed})
    found = values(simrtd.fit("bypass_dead_volume", data, inlet="in", signal="out", volume=9, flow=2))
    assert found == pytest.approx({"bypass": 0.25, "dead": 0.5, "area": 1}, 0.01)


def test_a_scenario_is_fitted_in_its_own_units_and_keeps_its_text(tmp_path):
    (tmp_path / "plant.yaml").write_text(
        "units: {time: h, volume: m^3}\n"
        "parameters:\n  stirred: 20000 L  # a guess\n  leak: 5\n"
        "feeds: {feed: {flow: 60}}\n"
        "compartments: {tank: {type: cstr, volume: stirred}, corner: {type: dead, volume: 25 - stirred}}\n"
        "flows: [feed -> tank -> outlet, {from: feed, to: outlet, rate: leak}]\n"
    )
    result = simrtd.fit(tmp_path / "plant.yaml", FAILING_TANK, ["stirred", "leak"], amount="250 g")
    assert values(result) == pytest.approx({"stirred": 25 * (1 - 0.43503), "leak": 60 * 0.21988}, 1e-4)
    assert " L  # a guess" in result.scenario
    again = simrtd.run(yaml.safe_load(result.scenario))
    assert 60 * again.mean_residence_time == pytest.approx(result.mean_residence_time.item(), 1e-9)


def test_tracer_in_one_of_two_feeds_is_diluted_by_the_other():
    plant = {
        "parameters": {"first": 15},
        "feeds": {"a": {"flow": 1}, "b": {"flow": 3}},
        "compartments": {"x": {"type": "cstr", "volume": "first"}, "y": {"type": "cstr", "volume": 8}},
        "flows": ["a -> x -> y -> outlet", "b -> y"],
    }
    data = TIMES, 5 / 4 * two_tanks(TIMES, 11, 2)
    result = simrtd.fit(plant | {"studies": {"rtd": {"inlet": "a"}}}, data, "first", amount=5)
    assert values(result) == pytest.approx({"first": 11}, 1e-5)
    with pytest.warns(simrtd.SimrtdWarning) as caught:
        simrtd.fit(plant, data, "first")
    assert "several feeds" in str(caught[0].message)


def test_a_block_of_ones_own_gives_a_scenario_that_runs_elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("pair.yaml").write_text(
        "parameters: {volume: , share: 0.3, rest: 1 - share}\nranges: {share: [0, 0.5]}\n"
        "compartments: {a: {type: cstr, volume: share * volume}, b: {type: cstr, volume: rest * volume}}\n"
        "flows: [inlet -> a -> b -> outlet]\n"
    )
    result = simrtd.fit("pair.yaml", (TIMES, two_tanks(TIMES, 2, 8)))
    assert values(result) == pytest.approx({"share": 0.2, "tau": 10, "area": 1}, 1e-4)
    monkeypatch.chdir(tmp_path.parent)
    assert simrtd.run(yaml.safe_load(result.scenario)).variance == pytest.approx(68, 1e-4)


def test_parameters_that_cannot_be_told_apart_have_no_errors_to_trust():
    with pytest.warns(simrtd.SimrtdWarning, match="cannot tell 'dead' and 'tau' apart.*'volume' and 'flow'"):
        result = simrtd.fit("bypass_dead_volume", (TIMES, 1 - 0.8 * np.exp(-TIMES / 9)), test="step", baseline=0)
    assert np.isinf(result.parameter_stderr).values.tolist() == [False, True, True, False]
    assert values(result)["bypass"] == pytest.approx(0.2, 1e-4)


def test_a_step_that_is_read_as_a_pulse_is_warned_of():
    with pytest.warns(simrtd.SimrtdWarning) as caught:
        simrtd.fit("gamma", (TIMES, THREE_TANKS.cdf(TIMES)))
    assert "stays longer than the record lasts" in " ".join(str(each.message) for each in caught)


def test_a_wrong_model_is_warned_of():
    with pytest.warns(simrtd.SimrtdWarning, match="misfit is large enough to matter"):
        simrtd.fit("open_dispersion", (TIMES, noisy(THREE_TANKS.pdf(TIMES), 0.002)), baseline=0)
    with pytest.warns(simrtd.SimrtdWarning) as caught:
        simrtd.fit("bypass_dead_volume", FAILING_TANK, "dead", volume="10 m^3", flow="1000 L/min")
    assert "'dead' is at the end of its range, 0" in " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("model", "free", "error", "words"),
    [
        ("gama", None, simrtd.ScenarioError, "built-in ones are .*'gamma'"),
        ("gamma", ["tank"], simrtd.ScenarioError, "Did you mean 'tanks'"),
        ("pfr", None, simrtd.DataError, "only as impulses"),
        (None, ["tau"], simrtd.ScenarioError, "Name the model"),
        (EXAMPLES / "failing_tank.yaml", None, simrtd.ScenarioError, "'bypass', 'dead'"),
        (EXAMPLES / "river.yaml", ["half_life"], simrtd.ScenarioError, "changes no flow or volume"),
        ("stagnant_exchange", None, simrtd.DataError, "too few for the 4 parameters"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_the_reason(model, free, error, words):
    with pytest.raises(error, match=words):
        simrtd.fit(model, ([0, 1, 2, 3], [0, 2, 1, 0]), free)


def test_several_signals_are_fitted_one_by_one(tmp_path):
    data = pd.DataFrame({"t": TIMES, "a": THREE_TANKS.pdf(TIMES), "b": stats.gamma(5, scale=4).pdf(TIMES)})
    data.loc[7, "b"] = np.nan
    data.to_csv(tmp_path / "runs.csv", index=False)
    words = ["--model", "gamma", "--signal", "a", "--signal", "b", "--out", str(tmp_path / "out")]
    assert main(["fit", str(tmp_path / "runs.csv"), *words]) == 0
    assert simrtd.run(tmp_path / "out" / "fitted_2.yaml").mean_residence_time == pytest.approx(20, 1e-5)
    with xr.open_dataset(tmp_path / "out" / "result.nc") as result:
        np.testing.assert_allclose(result.parameter_value.sel(parameter="tanks"), [3, 5], rtol=1e-5)
    with pytest.raises(simrtd.DataError, match="one signal at a time"):
        simrtd.fit(None, data, signal=["a", "b"])


def test_the_command_ranks_the_models_and_writes_the_best_as_a_scenario(tmp_path, capsys):
    options = [word for name, value in KNOWN.items() for word in (f"--{name}", value)]
    assert main(["fit", str(FAILING_TANK), *options, "--json", "--out", str(tmp_path)]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["model"] == next(iter(printed["candidate_aic"])) == "bypass_dead_volume"
    assert {"fit.png", "ranking.png", "report.html"} <= {path.name for path in tmp_path.iterdir()}
    result = xr.load_dataset(tmp_path / "result.nc")
    assert all({"units", "long_name"} <= each.attrs.keys() for each in result.variables.values())
    assert "44 % of the volume takes no part" in simrtd.summary(result)
    fitted = yaml.safe_load((tmp_path / "fitted.yaml").read_text().replace("# reactions:\n# ", "reactions:\n "))
    run = simrtd.run(fitted | {"studies": {"rtd": {"ages": result.time.values}, "steady": {}}})
    np.testing.assert_allclose(250 * run.E, result.fitted, rtol=1e-6)
    assert 0 < run.conversion.sel(species="A") < 0.78


def test_a_fitted_scenario_finds_its_files_from_another_folder(tmp_path):
    np.savetxt(tmp_path / "line.csv", np.column_stack([TIMES, stats.gamma(2, scale=4).pdf(TIMES)])[::5], delimiter=",")
    (tmp_path / "plant.yaml").write_text(
        "parameters: {V: &guess 3, other: *guess}\nfeeds: {feed: {flow: 1}}\n"
        "compartments: {line: {type: measured, file: line.csv}, tank: {type: cstr, volume: V}}\n"
        "flows: [feed -> line -> tank -> outlet]\n"
    )
    result = simrtd.fit(tmp_path / "plant.yaml", (TIMES, THREE_TANKS.pdf(TIMES)), "V")
    run = simrtd.run(yaml.safe_load(result.scenario))
    assert values(run) == pytest.approx({"V": values(result)["V"], "other": 3})
    assert run.mean_residence_time == pytest.approx(12, 0.01)


def test_the_examples_hold_what_their_data_give():
    river = simrtd.fit("delayed_tanks", EXAMPLES / "data" / "river_potassium.csv")
    written = values(simrtd.run(EXAMPLES / "river.yaml"))
    assert [written[name] for name in ("plug", "tanks", "tau")] == pytest.approx(river.parameter_value[:3], 1e-3)
    repairs = simrtd.sweep(EXAMPLES / "failing_tank.yaml", {"bypass": [0.22, 0], "dead": [0.435, 0]})
    np.testing.assert_allclose(repairs.conversion.sel(species="A"), [[0.75, 0.76], [0.96, 0.97]], atol=0.007)


@pytest.mark.parametrize(
    ("model", "cumulative", "truth"),
    [
        ("gamma", THREE_TANKS.cdf, {"tanks": 3, "tau": 12}),
        ("bypass_dead_volume", lambda t: (t >= 0) * (1 - 0.7 * np.exp(-t / 8)), {"bypass": 0.3, "dead": 0.44}),
    ],
)
def test_a_tracer_that_was_fed_for_a_time_gives_the_vessels_own_values(model, cumulative, truth):
    signal = 5 * (cumulative(TIMES) - cumulative(TIMES - 20.2)) / 20.2
    known = {"volume": 10, "flow": 1} if "dead" in truth else {}
    result = simrtd.fit(model, (TIMES, signal), duration=20.2, baseline=0, **known)
    assert values(result) == pytest.approx(truth | {"area": 5}, 1e-5)
    np.testing.assert_allclose(np.interp(TIMES, result.curve_time, result.fitted_curve), signal, atol=1e-3)


def test_plug_flow_shows_in_a_tracer_that_was_fed_for_a_time():
    result = simrtd.fit("pfr", (TIMES, 1.0 * (np.abs(TIMES - 22.2) < 10)), duration=20, baseline=0)
    assert holds(result, tau=12.2)
    assert result.parameter_stderr.sel(parameter="tau") < 0.2


def test_the_ranking_finds_transient_storage():
    reach = {"peclet": 60, "stagnant": 0.3, "exchange": 1.5}
    run = simrtd.run(in_series(vessel("transient_storage", 12, **reach)) | {"studies": {"rtd": {"ages": TIMES}}})
    result = simrtd.fit(None, (TIMES, noisy(run.E.values, 0.002)), baseline=0)
    assert result.model == "transient_storage"
    assert values(result) == pytest.approx(reach | {"tau": 12, "area": 1}, 0.03)


@pytest.mark.parametrize(("test", "curve"), [("pulse", "pdf"), ("step", "cdf"), ("washout", "sf")])
def test_a_misfit_is_stated_by_its_size_and_by_what_it_does_to_the_moments(test, curve):
    times = np.linspace(0, 200, 401)
    with warnings.catch_warnings(action="ignore"):
        result = simrtd.fit("dispersion", (times, getattr(THREE_TANKS, curve)(times)), test=test, baseline=0)
    assert result.mean_misfit == pytest.approx(result.mean_residence_time.item() / 12 - 1, abs=0.01)
    assert result.variance_misfit == pytest.approx(result.variance.item() / 48 - 1, abs=0.01)
    assert f"its mean is {100 * abs(result.mean_misfit.item()):.2g} % " in result.misfit
    assert f"% {'above' if result.mean_residence_time > 12 else 'below'} the record's" in result.misfit


def test_a_small_misfit_widens_the_errors_without_a_warning():
    wavy = THREE_TANKS.pdf(TIMES) * (1 + 0.02 * np.sin(TIMES))
    result = simrtd.fit("gamma", (TIMES, wavy), baseline=0)
    residuals = (result.measured - result.fitted).values
    kept = residuals[1:] @ residuals[:-1] / (residuals @ residuals)
    _, covariance = optimize.curve_fit(
        lambda t, n, tau, a: a * stats.gamma.pdf(t, n, 0, tau / n), TIMES, wavy, [3, 12, 1]
    )
    errors = np.sqrt(np.diag(covariance))
    np.testing.assert_allclose(result.parameter_stderr, errors * np.sqrt((1 + kept) / (1 - kept)), rtol=1e-3)
    np.testing.assert_allclose(result.parameter_correlation, covariance / np.outer(errors, errors), atol=1e-3)
    assert "widened" in result.misfit


def test_a_retardation_is_fitted_to_the_species_that_the_scenario_traces():
    column = in_series(vessel("cascade", 4, tanks=3, retardation={"A": "R"}), parameters={"R": 1.5})
    result = simrtd.fit(column | {"studies": {"rtd": {"species": "A"}}}, (TIMES, THREE_TANKS.pdf(TIMES)), "R")
    assert values(result) == pytest.approx({"R": 3, "area": 1}, 1e-5)


def test_a_tank_whose_level_follows_its_outflow_is_fitted_at_rest():
    basin = in_series(vessel("variable_volume", 1), parameters={"valve": 1})
    basin["flows"] = ["feed -> v1", {"from": "v1", "to": "outlet", "rate": "valve * sqrt(v1.volume)"}]
    result = simrtd.fit(basin, (TIMES, stats.expon(0, 9).pdf(TIMES)), "valve", baseline=0)
    assert values(result) == pytest.approx({"valve": 1 / 3, "area": 1}, 1e-5)
    assert not result.diagnosis


def test_a_free_name_may_have_its_accent_typed_either_way():
    scenario = {
        "parameters": {"capacit\u00e9": 10},
        "feeds": {"feed": {"flow": 1}},
        "compartments": {"tanks": {"type": "cascade", "tanks": 3, "volume": "capacit\u00e9"}},
        "flows": ["feed -> tanks -> outlet"],
    }
    result = simrtd.fit(scenario, (TIMES, THREE_TANKS.pdf(TIMES)), free="capacite\u0301")
    assert values(result)["capacit\u00e9"] == pytest.approx(12, rel=1e-3)
