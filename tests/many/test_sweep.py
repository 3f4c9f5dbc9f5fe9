"""Sweeping parameters: the results, failures, resuming, and work done elsewhere."""

import gc
import json
import subprocess
import sys
import time
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import simrtd
from simrtd._cli import main
from simrtd._studies.many.sweep.digest import digest_of

EXAMPLES = Path(__file__).parents[2] / "scenarios"


def cascade(studies=("steady",), k="k", **more):
    return {
        "parameters": {k: 1, "n": 2, "V": 3},
        "feeds": {"feed": {"flow": 1, "concentration": {"A": 1}}},
        "compartments": {"column": {"type": "cascade", "volume": "V", "tanks": "n"}},
        "flows": ["feed -> column -> outlet"],
        "reactions": [{"equation": "A -> B", "k": k}],
        "studies": studies,
    } | more


def assert_converts_as_a_cascade(result, k=None, n=2, V=3):
    k, n = result.k if k is None else k, result.coords.get("n", n)
    expected = 1 - (1 + k * V / n) ** -n
    assert abs(result.conversion.sel(species="A") - expected).max(skipna=False) < 1e-7


class Interrupting(Executor):
    """Does a number of pieces of work at once, in this process, and then is interrupted."""

    _max_workers = 1

    def __init__(self, pieces=np.inf):
        self.left, self.done = pieces, 0

    def submit(self, function, *arguments):
        if self.done >= self.left:
            raise KeyboardInterrupt
        self.done += 1
        future = Future()
        future.set_result(function(*arguments))
        return future


def test_members_equal_single_runs_also_where_the_network_changes():
    scenario = cascade({"rtd": {"ages": [1, 4]}, "steady": {}, "transient": {"until": 5, "points": 11}})
    result = simrtd.sweep(scenario, {"n": [3, 1, 2], "k": np.geomspace(0.1, 50, 20)})
    assert result.attrs["kind"] == "sweep" and not result.failed.any()
    assert_converts_as_a_cascade(result)
    for n, k in ((1, result.k.values[0]), (2, result.k.values[7]), (3, result.k.values[-1])):
        single = simrtd.run(scenario, {"n": n, "k": k})
        member = result.sel(n=n, k=k, location=single.location)
        for name in ("concentration", "steady_concentration", "E", "variance", "mean_age", "parameter_value"):
            np.testing.assert_allclose(member[name], single[name], atol=1e-6, err_msg=name)
    assert result.concentration.sel(n=2, location="column.3").isnull().all()


@pytest.mark.parametrize("options", [{}, {"until": "4 * V", "points": 21}, {"times": ["V", "2 * V"]}])
def test_grids_that_differ_become_one_without_holes(options):
    result = simrtd.sweep(cascade({"transient": options}), {"V": np.linspace(1, 9, 35)}, parameters={"n": 1})
    expected = -np.expm1(-result.time * (1 + 1 / result.V)) / (1 + result.V)
    assert abs(result.concentration.sel(location="outlet", species="A") - expected).max(skipna=False) < 1e-6
    if "times" in options:
        assert np.isin(result.V, result.time).all()


def test_failed_members_are_marked_and_the_rest_kept():
    with pytest.warns(simrtd.SimrtdWarning, match="4 of the 6 runs failed") as caught:
        result = simrtd.sweep(cascade(), {"n": [0, 1.5, 2], "k": [1, 2]})
    assert len(caught) == 1 and result.failed.all("k").values.tolist() == [True, True, False]
    assert "whole number" in result.failure.sel(n=1.5, k=1).item()
    assert result.conversion.sel(n=0).isnull().all()
    assert_converts_as_a_cascade(result.sel(n=2))
    with pytest.raises(simrtd.ScenarioError, match="Every run"):
        simrtd.sweep(cascade(), {"n": [0, 0.5]})


def test_a_runaway_does_not_spoil_the_members_stacked_with_it():
    scenario = cascade({"transient": {"times": [50]}}, reactions=[{"equation": "2 A -> 3 A", "k": "k"}])
    with pytest.warns(simrtd.SimrtdWarning, match="1 of the 40 runs failed"):
        result = simrtd.sweep(scenario, {"k": [*np.linspace(0, 0.01, 20), 30, *np.linspace(0.011, 0.02, 19)]})
    assert result.k[result.failed].item() == 30
    assert result.concentration.sel(k=0, location="outlet").item() == pytest.approx(1, abs=1e-6)


def test_warnings_are_given_once_and_kept_by_member():
    scenario = cascade({"rtd": {"ages": [1]}})
    scenario["compartments"]["column"] = {"type": "gaussian", "volume": 1, "peclet": "n"}
    with pytest.warns(simrtd.SimrtdWarning, match="2 more of the 4 runs") as caught:
        result = simrtd.sweep(scenario, {"n": [60, 70, 80, 500]})
    assert len(caught) == 1 and [bool(text) for text in result.warnings.values] == [True, True, True, False]


@pytest.mark.parametrize("name", ["E", "tanks", "time"])
def test_a_parameter_may_have_the_name_of_a_result(name):
    scenario = cascade({"rtd": {"ages": [1]}, "steady": {}, "transient": {"times": [1]}}, k=name)
    result = simrtd.sweep(scenario, {name: [1, 2]})
    assert_converts_as_a_cascade(result, k=result[name])
    assert f"result_{name}" in result.variables and f"result_{name}" in simrtd.summary(result)


@pytest.mark.parametrize(
    ("grid", "words"),
    [
        (None, "nothing to sweep"),
        ({"kk": [1]}, "Did you mean 'k'"),
        ({"k": []}, "no values"),
        ({"k": [1, 1.0]}, "twice"),
        ({"k": [np.nan]}, "k"),
        ({"k": range(10**9)}, "limit"),
        ({"k": np.arange(50_000.0)}, "limit is 100,000,000"),
    ],
)
def test_mistakes_are_refused(grid, words):
    with pytest.raises(simrtd.ScenarioError, match=words):
        simrtd.sweep(cascade({"transient": {"until": 1, "points": 1000}}), grid)


def test_an_interrupted_sweep_resumes_past_a_damaged_record_with_the_same_bits(tmp_path):
    scenario = cascade({"steady": {}, "transient": {"times": [1, 2]}})
    grid = {"n": [1, 3], "k": np.linspace(1, 2, 800)}
    whole = simrtd.sweep(scenario, grid)
    with pytest.raises(KeyboardInterrupt):
        simrtd.sweep(scenario, grid, Interrupting(2), checkpoint=tmp_path)
    damaged, _ = sorted(tmp_path.glob("*-runs-*"))
    damaged.write_bytes(damaged.read_bytes()[:-200])
    resumed = simrtd.sweep(scenario, grid, checkpoint=tmp_path)
    assert "400 of the 1,600 runs were taken from an earlier attempt" in resumed.attrs["notes"]
    xr.testing.assert_identical(resumed.assign_attrs(notes=""), whole)
    xr.testing.assert_equal(simrtd.sweep(scenario, grid, Interrupting(0), checkpoint=tmp_path), whole)


def test_nothing_stale_is_resumed(tmp_path):
    block = tmp_path / "stage.yaml"
    text = (
        "parameters: {volume: 1}\ncompartments: {t: {type: cstr, volume: %d * volume}}\nflows: [inlet -> t -> outlet]"
    )
    scenario = cascade(compartments={"column": {"type": str(block), "volume": "V"}})
    kept = {"checkpoint": tmp_path / "kept"}
    block.write_text(text % 1)
    before = simrtd.load(scenario)
    assert_converts_as_a_cascade(simrtd.sweep(scenario, {"k": [1, 2]}, **kept), n=1)
    assert_converts_as_a_cascade(simrtd.sweep(scenario, {"k": [2, 1]}, **kept), n=1)
    assert_converts_as_a_cascade(simrtd.sweep(scenario, {"k": [1, 2]}, parameters={"V": 5}, **kept), n=1, V=5)
    block.write_text(text % 2)
    assert_converts_as_a_cascade(simrtd.sweep(before, {"k": [1, 2]}, **kept), n=1)
    assert_converts_as_a_cascade(simrtd.sweep(scenario, {"k": [1, 2]}, **kept), n=1, V=6)


def test_formulas_are_part_of_what_a_checkpoint_is_for():
    def digest(arithmetic):
        feeds = {"feed": {"flow": "pump", "concentration": {"A": 1}}}
        return digest_of(simrtd.load(cascade(feeds=feeds, variables={"pump": arithmetic})).bind().layout, [])

    assert digest("1 + outlet.A") == digest("1 + outlet.A")
    assert len({digest(each) for each in ("1 + outlet.A", "1 - outlet.A", "1 + outlet.B", "1 + time")}) == 4


@pytest.mark.parametrize("workers", [1, 3])
def test_any_number_of_workers_gives_the_same_bits(workers):
    scenario, grid = cascade({"transient": {"until": 2}}), {"k": np.linspace(1, 9, 300), "n": [1, 4]}
    with ThreadPoolExecutor(workers) as threads:
        xr.testing.assert_identical(simrtd.sweep(scenario, grid, threads), simrtd.sweep(scenario, grid))


def test_a_script_without_a_main_guard_is_told_to_add_one(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import concurrent.futures, multiprocessing, simrtd\n"
        "pool = concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context('spawn'))\n"
        f"simrtd.sweep({cascade()!r}, {{'k': [1, 2]}}, pool)\n"
    )
    errors = subprocess.run([sys.executable, script], capture_output=True, text=True).stderr
    message = errors.rpartition("SolverError: ")[2]
    assert 'if __name__ == "__main__":' in message and "memory" not in message


def test_a_killed_command_resumes(tmp_path, capsys):
    file, out = tmp_path / "column.yaml", tmp_path / "out"
    file.write_text(json.dumps(cascade(compartments={"column": {"type": "cstr", "volume": "V"}})))
    words = ["sweep", str(file), "--over", "k=0.1:10:1500:log", "--out", str(out)]
    with subprocess.Popen(
        [sys.executable, "-m", "simrtd", *words, "--jobs", "2"], stdout=subprocess.DEVNULL
    ) as command:
        while not list(out.glob("unfinished-sweep/[0-9a-f]*-runs-*")) and command.poll() is None:
            time.sleep(0.005)
        command.kill()
    assert main(words) == 0
    assert "taken from an earlier attempt" in capsys.readouterr().out
    assert_converts_as_a_cascade(xr.load_dataset(out / "result.nc"), n=1)
    assert (out / "sweep.png").exists() and not (out / "unfinished-sweep").exists()


def test_a_cluster_outlives_a_worker(tmp_path, capsys):
    distributed = pytest.importorskip("distributed")
    settings = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path, "silence_logs": 50}
    settings |= {"scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}

    class Fatal(distributed.WorkerPlugin):
        """Ends the first worker to start a second piece of work, without a word to the scheduler."""

        started = 0

        def transition(self, key, start, finish, **more):
            import os

            self.started += finish == "executing"
            if self.started > 1 and not (tmp_path / "killed").exists():
                (tmp_path / "killed").touch()
                os._exit(1)

    file = tmp_path / "column.yaml"
    file.write_text(json.dumps(cascade()))
    with distributed.LocalCluster(2, 1, **settings) as cluster, distributed.Client(cluster) as client:
        client.register_plugin(Fatal())
        result = simrtd.sweep(file, {"n": [1, 2], "k": np.linspace(1, 2, 1000)}, client)
        rate = {"k": {"type": "uniform", "low": 1, "high": 2}}
        ranges = simrtd.uncertainty(file, rate, target="conversion.A", executor=client)
        assert main(["sweep", str(file), "--over", "k=1,2", "--json", "--scheduler", cluster.scheduler_address]) == 0
    assert (tmp_path / "killed").exists()
    xr.testing.assert_identical(ranges, simrtd.uncertainty(file, rate, target="conversion.A"))
    assert_converts_as_a_cascade(result)
    assert [each["A"] for each in json.loads(capsys.readouterr().out)["conversion"]] == pytest.approx([0.84, 0.9375])


def test_run_follows_the_sweep_in_a_file(capsys):
    file = str(EXAMPLES / "order_of_mixing.yaml")
    assert main(["run", file, "--set", "plug=0.5", "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["swept"] == {"n": [0.5, 1, 2], "tank_first": [0, 1]}
    gains = [tank_first["A"] - pipe_first["A"] for pipe_first, tank_first in printed["conversion"]]
    assert gains[0] > 0.01 and abs(gains[1]) < 1e-6 and gains[2] < -0.01


@pytest.mark.parametrize("words", ["--over k", "--over k=1:2", "--over k=0:1:5:log", "--over k=1,,2", "--jobs 0"])
def test_mistakes_in_the_command_are_bad_input(words):
    assert main(["sweep", str(EXAMPLES / "order_of_mixing.yaml"), *words.split()]) == 2


def test_the_s_curve_tells_stable_states_from_unstable_ones():
    scenario = cascade({"steady": {"all": True}}, reactions=[{"equation": "A + 2 B -> 3 B", "k": "k"}])
    result = simrtd.sweep(scenario, {"k": [3, 5, 8]}, parameters={"n": 1, "V": 1})
    assert result.branch_stable.values.tolist() == [[True, False, False], [True, False, True], [True, False, True]]
    [panel] = simrtd.figures(result)["steady_states"].axes
    [unstable] = [line for line in panel.lines if line.get_linestyle() == "--" and len(line.get_xdata())]
    assert unstable.get_ydata() == pytest.approx([(1 - np.sqrt(1 - 4 / k)) / 2 for k in (5, 8)], rel=1e-6)


def test_figures_for_one_and_three_parameters():
    line = simrtd.figures(simrtd.sweep(cascade(), {"k": [10, 0.1, 1]}))["sweep"].axes[0]
    assert line.get_xscale() == "log" and line.lines[0].get_ydata() == pytest.approx([1 - 1 / 1.15**2, 0.84, 255 / 256])
    panels = simrtd.figures(simrtd.sweep(cascade(), {"n": [1, 2], "k": [1, 2, 3, 4], "V": [1, 2, 3]}))["sweep"].axes
    assert [(panel.get_title(), len(panel.lines)) for panel in panels] == [("V = 1", 2), ("V = 2", 2), ("V = 3", 2)]


def test_a_parameter_can_be_varied_although_another_divides_by_one_minus_it():
    scenario = cascade(parameters={"k": 1, "n": 2, "x": 0.2, "V": "1 / (1 - x)"})
    swept = simrtd.sweep(scenario, {"x": [0, 0.5]})
    assert_converts_as_a_cascade(swept, k=1, V=1 / (1 - swept.x))
    solved = simrtd.solve_for(scenario, "x", {"conversion.A": 0.75})
    assert solved.parameter_value.sel(parameter="x").item() == pytest.approx(0.5)
    best = simrtd.optimize(scenario, {"x": [0, 0.5]}, maximize="conversion.A")
    assert best.objective_value.item() == pytest.approx(0.75)


def test_a_member_is_named_with_its_units():
    scenario = cascade(units={"time": "min", "volume": "L"}, parameters={"k": 1, "n": 2, "V": "3 L"})
    with pytest.warns(simrtd.SimrtdWarning, match="At V = -1 L, n = 2: "):
        simrtd.sweep(scenario, {"V": [1, -1], "n": [2]})


def test_a_sweep_leaves_the_garbage_collector_as_it_was():
    usual = gc.get_threshold()
    simrtd.sweep(cascade(), {"k": np.arange(1, 40)})
    assert gc.get_threshold() == usual
