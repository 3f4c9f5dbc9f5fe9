"""What the page is built from, without a browser."""

import asyncio
import os
import time
from argparse import ArgumentParser
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import simrtd
from simrtd._app.curves import points_of
from simrtd._app.scenario.document import Document
from simrtd._app.scenario.jobs import Draft, ParameterControl, parameter_controls, run_draft, with_settings
from simrtd._app.scenario.parameters import slider_range
from simrtd._app.tracer.jobs import inspect
from simrtd._app.tracer.options import as_flags
from simrtd._app.worker import Worker
from simrtd._cli.tracer_flags import add_record_options, record_options
from simrtd._progress import advance

SCENARIO = """\
units: {time: h, volume: m^3, concentration: mg/L}
parameters: {V: 500 L, Q: 2, n: 3, bypass: 0.25, c: 1, k: 0.5, T: 80 degC, spare: 7}
temperature: T
feeds: {feed: {flow: Q, concentration: {A: c}}}
compartments: {tanks: {type: cascade, volume: V, tanks: n}}
flows: [feed -> tanks -> outlet, {from: feed, to: outlet, fraction: bypass}]
reactions: [{equation: A -> B, k: k}]
studies: [steady]
sweep: {k: [1, 2]}
"""
DRAFT = Draft(SCENARIO, "tanks.yaml", Path("tanks.yaml").resolve(), "first")


def endless_with_progress():
    while True:
        advance("Working", 0.5)
        time.sleep(0.01)


def test_the_worker_stops_any_job_and_outlives_its_process():
    async def scene():
        reported = asyncio.Event()
        with Worker() as worker:
            do = partial(
                worker.do, on_progress=lambda task, share: (task, share) == ("Working", 0.5) and reported.set()
            )
            first = await do(os.getpid)
            heedful = asyncio.create_task(do(endless_with_progress))
            await reported.wait()
            heedful.cancel()
            assert await do(os.getpid) == first and heedful.cancelled()

            deaf = asyncio.create_task(do(partial(time.sleep, 600)))
            await asyncio.sleep(0.05)
            deaf.cancel()
            assert await do(os.getpid) != first
            with pytest.raises(simrtd.SimrtdError, match="A fault in simrtd: ValueError"):
                await do(partial(int, "x"))
            with pytest.raises(simrtd.SimrtdError, match="ended without a result"):
                await do(partial(os._exit, 1))

    asyncio.run(asyncio.wait_for(scene(), 120))


def test_a_parameter_s_unit_and_range_come_from_its_use():
    controls = parameter_controls(DRAFT)
    units = {name: each.unit for name, each in controls.items()}
    assert units == {"V": "m^3", "Q": "m^3/h", "n": "", "bypass": "", "c": "mg/L", "k": "1/h", "T": "K", "spare": ""}
    for flag, expected in (("is_whole", "n"), ("is_share", "bypass"), ("is_swept", "k")):
        assert [name for name, each in controls.items() if getattr(each, flag)] == [expected]
    ranges = {name: slider_range(each, each.value) for name, each in controls.items()}
    assert (ranges["n"], ranges["bypass"], ranges["T"]) == ((1, 10, 1), (0.01, 1, 0.01), (303, 403, 1))


@pytest.mark.parametrize("value", [0.0, 3e-9, 0.004, 1.0, 25000.0, 1.3e12, -41850.0])
@pytest.mark.parametrize("is_share", [False, True])
def test_a_slider_holds_its_value_and_has_fine_steps(value, is_share):
    low, high, step = slider_range(ParameterControl(value, "", False, is_share, False), value)
    assert low <= value <= high and 45 <= (high - low) / step <= 505


def test_a_downloaded_scenario_gives_the_result_of_its_settings(tmp_path):
    settings = {"V": "2", "T": "300", "k": "1 1/min"}
    (tmp_path / "again.yaml").write_text(with_settings(DRAFT, settings), encoding="utf-8")
    expected = run_draft(DRAFT, settings).parameter_value.values
    assert simrtd.run(tmp_path / "again.yaml").parameter_value.values == pytest.approx(expected)


def test_a_warning_from_reading_the_text_comes_with_every_run():
    draft = DRAFT._replace(text=SCENARIO.replace("80 degC", "80"))
    with pytest.warns(simrtd.SimrtdWarning):
        assert all("write degC" in run_draft(draft, {}).warnings for _ in range(2))


def test_saving_keeps_a_file_s_line_ends_and_notices_changes(tmp_path):
    file = tmp_path / "tank.yaml"
    file.write_bytes(b"a: 1\r\nb: 2\r\n")
    document = Document.opened(file)
    document.save(document.text + "c: µ\n")
    assert file.read_bytes() == "a: 1\r\nb: 2\r\nc: µ\r\n".encode() and not document.was_changed_elsewhere
    file.unlink()
    assert document.was_changed_elsewhere


def test_a_long_curve_is_thinned_but_keeps_its_spikes_and_ends():
    values = np.zeros(100_000)
    values[[31_416, 77_777, 5]] = 9, -4, np.nan
    points = points_of(np.arange(100_000), values)
    assert len(points) <= 6002 and np.isfinite(points).all()
    assert {(0, 0), (31_416, 9), (77_777, -4), (99_999, 0)} <= set(map(tuple, points))


def test_the_flags_that_are_shown_give_the_options_back():
    options = {"signal": ["a b", "-c"], "window": [None, "-5"], "rows": {"run": "b"}, "time_unit": "s"}
    options["standards"] = [["1", "0 g/L"], ["2", "5 g/L"]]
    parser = ArgumentParser()
    add_record_options(parser)
    assert record_options(parser.parse_args(as_flags(options))) == options


def test_what_was_assumed_is_drawn_on_the_file_s_own_clock(tmp_path):
    minutes = np.arange(100, 160)
    signal = 3 + 10 * np.exp(-(((minutes - 130) / 4) ** 2))
    np.savetxt(tmp_path / "log.csv", np.column_stack([minutes, signal]), delimiter=",", header="t (min),c", comments="")
    found = inspect(tmp_path / "log.csv", {"start": "110", "time_unit": "s", "window": ["105", None]})
    assert (found.start, found.window, found.axis_unit) == (110, (105, 159), "")
    assert 110 <= found.passage[0] < 122 and 138 < found.passage[1] <= 159
    assert found.plot.curves[1].points[[0, -1]] == pytest.approx(np.array([[105, 3], [159, 3]]), abs=1e-3)
    assert found.result.mean_residence_time.item() == pytest.approx(1200, rel=1e-4)
