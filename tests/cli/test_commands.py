"""The commands, their exit status, and the files that they write."""

import errno
import json
import math
import os
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr
import yaml

import simrtd
from simrtd._cli import main
from simrtd._report.folder import replacing

TANK = {
    "units": {"time": "min", "volume": "L", "concentration": "mol/L"},
    "parameters": {"V": "6 L", "k": 0.5},
    "feeds": {"feed": {"flow": 2, "concentration": {"A": 1}}},
    "compartments": {"tank": {"type": "cstr", "volume": "V"}},
    "flows": ["feed -> tank -> outlet"],
    "reactions": [{"equation": "A -> B", "k": "k"}],
}
STEADY = {"studies": {"steady": {}}}


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def command(capsys, monkeypatch):
    # On a busy machine, lines of progress would come between those that are expected.
    monkeypatch.setattr("simrtd._cli.progress._BEFORE_LOG_LINE", math.inf)

    def call(*words, status=0):
        returned, printed = main(words), capsys.readouterr()
        assert returned == status, printed.err
        assert "Traceback" not in printed.err or "--debug" in words
        return printed

    return call


def saved(name="tank.yaml", **changes):
    Path(name).write_text(yaml.safe_dump(TANK | changes, sort_keys=False, allow_unicode=True), encoding="utf-8")
    return name


def strict_json(text):
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def process(*words, **options):
    return subprocess.Popen([sys.executable, *words], stdout=subprocess.PIPE, stderr=subprocess.PIPE, **options)


def test_run_prints_the_summary_of_python(command):
    printed = command("run", saved())
    assert printed.out.strip() == simrtd.summary(simrtd.run("tank.yaml"))
    assert printed.err == ""


def test_json_holds_the_values_for_the_parameters_set(command):
    found = strict_json(command("run", saved(), "--set", "V=0.008 m^3", "--set", "k=1", "--json").out)
    assert found["mean_residence_time"] == pytest.approx(4)
    assert found["conversion"] == {"A": pytest.approx(0.8), "B": None}
    assert found["mixing_conversion"]["segregated"]["A"] == pytest.approx(0.8, abs=1e-5)
    assert found["ideal_conversion"]["pipe"]["A"] == pytest.approx(1 - math.exp(-4), abs=1e-5)
    assert found["units"]["variance"] == "min^2"


def test_json_spells_infinite_moments(command):
    file = saved(compartments={"tank": {"type": "laminar", "volume": 1}}, studies={"rtd": {}})
    assert strict_json(command("run", file, "--json").out)["variance"] == "Infinity"


def test_warnings_go_to_standard_error_once_and_into_the_json(command):
    file = saved(compartments={"tank": {"type": "gaussian", "volume": 1, "peclet": 60}}, **STEADY)
    printed = command("run", file, "--json")
    assert printed.err.splitlines() == [f"Warning: {strict_json(printed.out)['warnings'][0]}"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["run", "missing.yaml"], "missing.yaml"),
        (["run", "tank.yaml", "--set", "k"], "--set k=2"),
        (["run", "tank.yaml", "--set", "kk=1"], "Did you mean 'k'"),
        (["run", "tank.yaml", "--set", "k=1", "--set", "k=2"], "twice"),
        (["run", "tank.yaml", "--out", "tank.yaml"], "it is a file"),
        (["run", "tank.yaml", "--out", "tank.yaml/inside"], "cannot be written"),
        (["analyze", "missing.csv"], "missing.csv"),
        (["examples", "laminr"], "Did you mean 'laminar'"),
        (["walk"], "invalid choice"),
    ],
)
def test_bad_input_has_status_2(command, words, message):
    saved()
    printed = command(*words, status=2)
    assert message in printed.err
    assert printed.out == ""


def test_a_failed_calculation_has_status_1_and_leaves_no_folder(command):
    file = saved(reactions=[{"equation": "2 A -> 3 A", "k": 5}], studies={"transient": {"until": 100}})
    assert "tank" in command("run", file, "--out", "new/out", status=1).err
    assert os.listdir() == [file]
    assert "Traceback" in command("run", file, "--debug", status=1).err


def test_out_writes_everything_and_keeps_users_text_as_text(command):
    title, name = "<script>alert(1)</script> $\\wrong$ 反応器", "=SUM(槽)$"
    flows = [{"from": "feed", "to": name}, {"from": name, "to": "outlet"}]
    studies = {"rtd": {}, "steady": {"all": True}}
    file = saved(title=title, compartments={name: {"type": "cstr", "volume": 6}}, flows=flows, studies=studies)
    assert len(command("run", file, "--out", "out").err.splitlines()) == 1

    with xr.open_dataset("out/result.nc") as stored:
        result = simrtd.run(file)
        xr.testing.assert_identical(stored, result)
        assert simrtd.summary(stored) == simrtd.summary(result)
        assert list(simrtd.figures(stored)) == ["flow_sheet", "rtd"]
    curves, places = pd.read_csv("out/rtd.csv"), pd.read_csv("out/locations.csv", index_col="location")
    assert curves["F"].values == pytest.approx(1 - math.e ** (-curves["age (min)"].values / 3), abs=1e-5)
    assert places.loc[f"'{name}", "steady_concentration.A (mol/L)"] == pytest.approx(0.4)
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "<script" not in page and "&lt;script&gt;" in page and "type: cstr" in page
    assert page.count("src=") == page.count('src="data:image/png') == len(list(Path("out").glob("*.png"))) == 2


def test_a_later_run_replaces_the_earlier_files_and_no_others(command):
    command("run", saved(studies={"transient": {"times": [1, 2]}}), "--out", ".")
    Path("streams.csv").rename("mine.csv")
    Path("results.csv").write_text("edited")
    command("run", saved(**STEADY), "--out", "other")
    before = {name: Path(name).read_bytes() for name in os.listdir() if name != "other"}
    assert "results.csv would be overwritten" in command("run", "tank.yaml", "--out", ".", status=2).err
    assert before == {name: Path(name).read_bytes() for name in os.listdir() if name != "other"}

    Path("results.csv").unlink()
    command("run", "tank.yaml", "--out", ".")
    assert set(os.listdir()) == {*os.listdir("other"), "other", "mine.csv", "tank.yaml"}


def test_a_failure_while_moving_files_restores_the_earlier_ones(command, monkeypatch):
    command("run", saved(**STEADY), "--out", "out")
    before, replace = contents("out"), os.replace

    def locked(source, target):
        if Path(source).parts[-2:] == ("new", "result.nc"):
            raise PermissionError(13, "Permission denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", locked)
    printed = command("run", "tank.yaml", "--set", "k=9", "--out", "out", status=2)
    assert "permission denied" in printed.err and "conversion of A" in printed.out
    assert contents("out") == before


def test_analyze_takes_its_options_and_never_writes_over_its_input(command):
    rows = zip(range(0, 40, 5), [0, 3, 5, 5, 4, 2, 1, 0], strict=True)
    Path("test.csv").write_text("t (min),a (g/L),b (g/L)\n" + "".join(f"{t},{c},{2 * c}\n" for t, c in rows))
    words = ["--signal", "a", "--signal", "3", "--window", "-1e3", "-", "--flow", "2 L/min", "--json", "--out", "out"]
    found = strict_json(command("analyze", "test.csv", *words).out)
    assert list(found["mean_residence_time"].values()) == pytest.approx([15, 15])
    assert list(found["area"].values()) == pytest.approx([100, 200])
    assert found["assumptions"] and {"record.png", "rtd.png", "record.csv"} <= set(os.listdir("out"))

    Path("test.csv").rename("record.csv")
    before = Path("record.csv").read_bytes()
    assert "record.csv would be" in command("analyze", "record.csv", "--signal", "a", "--out", ".", status=2).err
    assert sorted(os.listdir()) == ["out", "record.csv"] and Path("record.csv").read_bytes() == before


def test_check_shows_the_equations_with_their_numbers(command):
    compartments = {
        "tank": {"type": "cascade", "volume": 10, "tanks": 5, "backflow": 0.5},
        "pipe": {"type": "pfr", "volume": 3},
        "tube": {"type": "dispersion", "volume": 4, "peclet": 8},
    }
    file = saved(
        feeds={"feed": {"flow": 2, "concentration": {"A": {"type": "pulse", "at": 1, "width": 2, "height": 5}}}},
        compartments=compartments,
        flows=["feed -> tank -> tube -> outlet"],
        recycles=[{"from": "tank", "to": "tank", "ratio": 3, "via": ["pipe"]}],
        reactions=[{"equation": "2 A <=> B", "k": "k", "K": 4}, {"equation": "B -> C", "rate": "k * B / (1 + B)^2"}],
    )
    lines = {" ".join(line.split()) for line in command("check", file, "--set", "k=2").out.splitlines()}
    assert lines >= {
        "tank pipe 6",
        "pipe pfr 3 6 0.5",
        "A[feed] = 0, then 5 from t = 1, then 0 from t = 3",
        "r1 = 2·A^2 − 0.5·B (2 A <=> B)",
        "r2 = 2·B/(1 + B)^2 (B -> C)",
        "R(A) = −2·r1",
        "R(B) = r1 − r2",
        "2·dc[tank.i]/dt = 12·c[tank.i−1] + 4·c[tank.i+1] − 16·c[tank.i] + 2·R(c[tank.i]), i = 2 to 4",
        "c[pipe](t) = batch(c_in(t − 0.5), 0.5)",
        "4·∂c/∂t = 0.25·∂²c/∂x² − 2·∂c/∂x + 4·R(c), 0 < x < 1",
    }


SWINGING = {"feed": {"flow": {"type": "sine", "mean": 2, "amplitude": 1, "period": 9}, "concentration": {"A": 1}}}


@pytest.mark.parametrize(
    "changes",
    [
        {"studies": {"transient": {"record": ["tnak"]}}},
        {"studies": {"transient": {"additions": [{"at": 0, "into": "outlet", "amount": {"A": 1}}]}}},
        {"studies": {"rtd": {"inlet": "fed"}}},
        {"studies": {"funnel": {"outlet": "exit"}}},
        {"feeds": {"feed": {"flow": 0}}, "studies": {"rtd": {}}},
        {"feeds": {"feed": {"flow": 0}}, "studies": {"steady": {"all": True}}},
        {"feeds": SWINGING, "compartments": {"tank": {"type": "laminar", "volume": 1}}, "studies": {"transient": {}}},
        {
            "feeds": SWINGING,
            "flows": ["feed -> tank -> outlet", {"from": "feed", "to": "outlet", "rate": 1.5}],
            "studies": {"transient": {}},
        },
        {
            "compartments": {"tank": {"type": "cascade", "volume": 1, "tanks": 500}},
            "studies": {"transient": {"until": 1, "points": 500_000}},
        },
    ],
)
def test_check_refuses_as_a_run_does(command, changes):
    file = saved(**changes)
    assert command("check", file, status=2).err == command("run", file, status=2).err


def test_each_example_is_listed_and_is_copied_with_all_it_needs(command):
    names = [line.split()[0] for line in command("examples").out.split("\n\n")[0].splitlines()]
    assert "recycle_reactor" in names
    for name in names:
        command("examples", name, "--out", name)
        assert "Studies" in command("check", f"{name}/{name}.yaml").out


def test_examples_never_overwrite(command):
    Path("laminar.yaml").write_text("mine")
    command("examples", "all", status=2)
    assert contents(".") == {"laminar.yaml": b"mine"}


def test_schema_and_version(command):
    assert "compartments" in strict_json(command("schema").out)["properties"]
    assert command("--version").out == f"simrtd {simrtd.__version__}\n"


def test_help_imports_nothing_heavy():
    printed, imports = process("-X", "importtime", "-m", "simrtd", "run", "--help", text=True).communicate()
    assert "--json" in printed and "numpy" not in imports and "yaml" not in imports


def test_a_plain_run_draws_nothing_and_copes_with_an_ascii_console():
    words = ("-X", "importtime", "-m", "simrtd", "run", saved(title="槽", studies={"rtd": {}}))
    running = process(*words, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    printed, imports = running.communicate()
    assert running.returncode == 0 and b"\\u69fd" in printed and b"t10/tau" in printed
    assert not any(name in imports for name in (b"matplotlib", b" rich."))


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX pipes")
def test_a_closed_pipe_ends_quietly():
    with process("-m", "simrtd", "schema") as running:
        running.stdout.close()
        assert running.stderr.read() == b""
    assert running.returncode == 141


def test_a_closed_pipe_ends_quietly_on_windows_too(command, monkeypatch):
    def write(text):
        raise OSError(errno.EINVAL, "Invalid argument")

    with open("closed", "w") as closed, monkeypatch.context() as patch:
        command("schema")
        patch.setattr(closed, "write", write)
        patch.setattr(sys, "stdout", closed)
        assert command("schema", status=1).err == "Invalid argument.\n"
        patch.setattr(sys, "platform", "win32")
        assert command("schema", status=141).err == ""


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on the size of files")
def test_a_dataset_that_does_not_fit_on_the_disk_is_one_line_and_leaves_the_earlier_results(command):
    import resource

    command("run", saved(**STEADY), "--out", "out")
    before, most = contents("out"), Path("out/result.nc").stat().st_size // 2
    words = "-m", "simrtd", "run", "tank.yaml", "--set", "k=9", "--out", "out"
    running = process(*words, text=True, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (most, most)))
    (line,) = [line for line in running.communicate()[1].splitlines() if not line.endswith(" %")]
    assert running.returncode == 2 and line.startswith("out: the results cannot be written there: file too large.")
    assert contents("out") == before


@pytest.mark.skipif(os.name != "posix", reason="reads POSIX permissions")
def test_files_are_prepared_in_a_folder_with_the_usual_permissions():
    Path("out").mkdir()
    with replacing(Path("out"), []) as stage:
        assert stage.parent.stat().st_mode == stage.stat().st_mode == Path("out").stat().st_mode


def test_an_interruption_has_no_traceback(command, monkeypatch):
    monkeypatch.setattr("simrtd._studies.run.study", lambda *given: signal.raise_signal(signal.SIGINT))
    assert command("run", saved(), status=130).err == "Interrupted.\n"


def test_a_value_with_a_space_needs_quotes(command):
    assert '"V=30 m^3"' in command("run", saved(), "--set", "V=30", "m^3", status=2).err
