"""`simrtd app` as a process on this machine: its guards, and the page in a real browser."""

import http.client
import http.server
import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import threading
import zipfile
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import urlsplit

import numpy as np
import pandas as pd
import psutil
import pytest
from playwright.sync_api import expect, sync_playwright

import simrtd
from simrtd._cli import main

# One server and one browser do for all of these tests.
pytestmark = pytest.mark.xdist_group("page")
expect.set_options(timeout=60_000)

MARKUP = "<img src=x onerror=alert(1)>"
SCENARIO = f"""\
title: Tank {MARKUP}
units: {{time: min, volume: L, concentration: mol/L}}
parameters: {{V: 0.006 m^3, Q: 2, k: 0.5, horizon: 20}}
feeds: {{feed: {{flow: Q, concentration: {{A: {{type: sine, mean: 1, amplitude: 0.5, period: 9}}}}}}}}
compartments:
  tank: {{type: cstr, volume: V}}
flows: [feed -> tank -> outlet]
reactions: [{{equation: A -> B, k: k}}]
studies: {{rtd: , steady: , transient: {{until: horizon, points: 50}}}}
"""
PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
WEBSOCKET = "_nicegui_ws/socket.io/?EIO=4&transport=websocket"
UPGRADE = {"Connection": "Upgrade", "Upgrade": "websocket", "Sec-WebSocket-Version": "13"}
UPGRADE["Sec-WebSocket-Key"] = "MDEyMzQ1Njc4OWFiY2RlZg=="


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder, temporary = tmp_path_factory.mktemp("work"), tmp_path_factory.mktemp("temporary")
    (folder / "tank.yaml").write_text(SCENARIO, encoding="utf-8")
    words = [sys.executable, "-m", "simrtd", "app", "tank.yaml", "--no-browser"]
    environment = os.environ | {"TMPDIR": str(temporary)}
    with subprocess.Popen(words, cwd=folder, env=environment, text=True, **PIPES) as process:
        try:
            address = process.stdout.readline().split()[-1]
            parts = urlsplit(address)
            yield SimpleNamespace(address=address, port=parts.port, path=parts.path, folder=folder, pid=process.pid)
        finally:
            process.send_signal(signal.SIGINT)
            errors = process.communicate(timeout=30)[1]
    assert (process.returncode, errors) == (0, "")
    assert os.listdir(folder) == ["tank.yaml"] and not os.listdir(temporary)


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if not program:
        give_up = pytest.fail if os.environ.get("SIMRTD_REQUIRE_BROWSER") else pytest.skip
        give_up("there is no browser to test the page in; install the package chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program).new_context(viewport={"width": 1366, "height": 900})


@pytest.fixture
def page(server, browser, monkeypatch):
    """No test may cause an error in the page, run a user's markup, or fetch from anywhere else."""
    monkeypatch.chdir(server.folder)
    Path("tank.yaml").write_text(SCENARIO, encoding="utf-8")
    page, faults, fetched = browser.new_page(), [], []
    page.set_default_timeout(60_000)
    page.on("pageerror", faults.append)
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: fetched.append(request.url))
    page.goto(server.address)
    expect(tile(page, "conversion of A")).to_have_text("0.6")
    yield page
    assert not page.locator("img[src=x]").count()
    page.close()
    assert not faults
    assert not [url for url in fetched if not url.startswith((server.address, "data:", "blob:"))]


def tile(page, label):
    return page.locator(".key-numbers:visible > *").filter(has=page.get_by_text(label, exact=True)).locator(".value")


def status(page):
    return page.locator(".activity:visible [role=status]")


def press(page, name):
    page.get_by_role("button", name=name, exact=True).press("Enter")


def enter(page, label, text):
    field = page.get_by_label(label, exact=True)
    field.fill(text)
    field.press("Enter")


def in_chart(page, name, script):
    chart = page.get_by_role("img", name=name, exact=True).locator("visible=true")
    expect(chart.locator("canvas").first).to_be_visible()
    return chart.evaluate(f"element => {{ const chart = getElement(element).chart; return {script} }}")


def curves(page, name):
    return {each.get("name"): np.array(each["data"]) for each in in_chart(page, name, "chart.getOption().series")}


def pixel(page, name, x, y):
    """Where on the screen a point of a chart is."""
    box = "element.getBoundingClientRect()"
    script = f"chart.convertToPixel('grid', [{x}, {y}]).map((at, axis) => at + [{box}.x, {box}.y][axis])"
    return in_chart(page, name, script)


def downloaded(page, name):
    with page.expect_download() as download:
        press(page, name)
    return download.value.path()


def result_of_the_command(page, capsys):
    program, *words = shlex.split(page.locator(".command:visible").inner_text())
    assert program == "simrtd" and main([*words, "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_a_scenario_follows_its_sliders_and_fields(page, capsys, tmp_path):
    expect(page.get_by_role("heading", name=f"Tank {MARKUP}")).to_be_visible()
    assert page.locator(".parameter .q-field__suffix").all_inner_texts() == ["L", "L/min", "1/min", "min"]
    press(page, "Pin this run")
    page.get_by_role("slider", name="k, slider").press("PageUp")
    enter(page, "V", "0.01 m^3")
    expect(tile(page, "conversion of A")).to_have_text("0.75")
    expect(page.get_by_label("V", exact=True)).to_have_value("10")
    expect(page.get_by_label("k", exact=True)).to_have_value("0.6")

    pinned, result = simrtd.run("tank.yaml"), simrtd.run("tank.yaml", {"V": 10, "k": 0.6})
    drawn = curves(page, "concentration")
    for label, run in (("B", result), ("B, pinned", pinned)):
        assert drawn[label][:, 1] == pytest.approx(run.concentration.sel(location="outlet", species="B").values)
    ages, density = curves(page, "E")["E"].T
    assert density == pytest.approx(np.exp(-ages / 5) / 5, abs=1e-5) and ages[-1] > 25
    row = page.locator(".differences tr").filter(has_text="conversion of A")
    expect(row.locator("td")).to_have_text(["conversion of A", "0.6", "0.75", "0.15"])
    page.mouse.move(*pixel(page, "E", ages[9], 0.1))
    expect(page.get_by_role("img", name="E", exact=True)).to_contain_text(f"{density[9]:.5g}")
    expect(page.get_by_alt_text("flow sheet")).to_be_visible()

    assert result_of_the_command(page, capsys)["conversion"]["A"] == pytest.approx(0.75)
    scenario = shutil.copy(downloaded(page, "Download the scenario"), tmp_path / "downloaded.yaml")
    assert simrtd.run(scenario).conversion.sel(species="A") == pytest.approx(0.75)
    with zipfile.ZipFile(downloaded(page, "Download the tables")) as tables:
        assert pd.read_csv(tables.open("results.csv"))["conversion.A"][0] == pytest.approx(0.75)
    assert "<dt>conversion of A</dt><dd>0.75</dd>" in downloaded(page, "Download the report").read_text("utf-8")
    press(page, "Put into the text")
    expect(page.locator(".cm-content")).to_contain_text("{V: 0.01 m^3, Q: 2, k: 0.6,")
    expect(page.locator(".command")).to_have_text("simrtd run tank.yaml")
    assert Path("tank.yaml").read_text("utf-8") == SCENARIO


def test_a_mistake_shows_at_its_line_and_save_asks_before_it_overwrites(page):
    page.locator(".cm-line").filter(has_text="type: cstr").click()
    page.keyboard.press("End")
    page.keyboard.press("ArrowLeft")
    page.keyboard.type("ol")
    expect(page.locator(".error:visible")).to_contain_text("tank.yaml:6:")
    expect(page.locator(".mistake")).to_contain_text(re.compile("volume: Vol}.*'Vol' is not a parameter"))
    expect(tile(page, "conversion of A")).to_have_text("0.6")

    for _ in "ol":
        page.keyboard.press("Backspace")
    page.keyboard.type(" * 3")
    expect(tile(page, "mean residence time")).to_have_text("9 min")
    expect(page.locator(".mistake, .error:visible")).to_have_count(0)
    page.keyboard.press("Escape")
    page.keyboard.press("Tab")
    expect(page.locator(".cm-content")).not_to_be_focused()

    file = Path("tank.yaml")
    assert file.read_text("utf-8") == SCENARIO
    file.write_text("changed elsewhere")
    press(page, "Save")
    press(page, "Cancel")
    expect(page.get_by_role("dialog")).to_have_count(0)
    assert file.read_text("utf-8") == "changed elsewhere"
    press(page, "Save")
    press(page, "Overwrite it")
    expect(page.get_by_text("Saved.")).to_be_visible()
    assert file.read_text("utf-8") == SCENARIO.replace("volume: V}", "volume: V * 3}")


def test_a_slow_run_can_be_stopped_and_gives_way_to_a_newer_one(page):
    enter(page, "horizon", "2e7")
    expect(page.get_by_role("progressbar")).to_be_visible()
    press(page, "Stop")
    expect(status(page)).to_contain_text("Stopped")
    press(page, "Run again")
    expect(page.get_by_role("progressbar")).to_be_visible()
    enter(page, "horizon", "30")
    expect(status(page)).to_have_text("Up to date.")
    assert curves(page, "concentration")["A"][-1, 0] == 30


def test_a_dropped_record_leads_by_a_dragged_window_to_a_scenario(page, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    seconds = np.arange(0, 600, 5.0)
    ages = np.maximum(seconds - 50, 0) / 20
    signal = 2 + 30 * ages**2 * np.exp(-ages) + 9 * (abs(seconds - 520) < 20)
    clock = pd.to_datetime(seconds + 14 * 3600, unit="s").strftime("%H:%M:%S")
    file = Path("log <b>1.csv")
    pd.DataFrame({"time": clock, MARKUP: signal, "pH": 7 + np.sin(seconds) / 9}).to_csv(file, index=False)

    page.get_by_role("tab", name="Start").press("Enter")
    page.locator("input[type=file]").set_input_files(file)
    expect(page.get_by_role("heading", name=f"Tracer test: {file}")).to_be_visible()
    expect(page.locator(".error:visible")).to_contain_text(re.compile(rf"^{file}: .*signal", re.DOTALL))
    assert curves(page, "record")[MARKUP] == pytest.approx(np.column_stack([seconds, signal]))
    page.get_by_role("combobox", name="signal").press("Enter")
    page.get_by_role("option", name=MARKUP).click()
    expect(page.locator(".command:visible")).to_contain_text("--signal")
    # The list moves the focus as it opens and closes, so nothing is typed until it has gone.
    page.get_by_role("heading", name=f"Tracer test: {file}").click()
    expect(page.get_by_role("listbox")).to_have_count(0)
    enter(page, "start", "14:00:50")
    expect(page.locator(".command:visible")).to_contain_text("14:00:50")

    def drag(first, last):
        command = page.locator(".command:visible")
        before = command.inner_text()
        page.mouse.move(*pixel(page, "record", first, 10))
        page.mouse.down()
        page.mouse.move(*pixel(page, "record", last, 10), steps=3)
        page.mouse.up()
        expect(command).not_to_have_text(before)
        return [page.get_by_label(end).input_value() for end in ("window from", "window to")]

    _, last = drag(10, 300)
    window = drag(float(last.removesuffix(" s")), 450)
    assert [float(end.removesuffix(" s")) for end in window] == pytest.approx([10, 450], abs=3)
    options = {"signal": MARKUP, "start": "14:00:50", "window": window}
    mean = simrtd.analyze(file, **options).mean_residence_time.item()
    assert mean == pytest.approx(60, rel=1e-3)
    expect(tile(page, "mean residence time")).to_contain_text(f"{mean:.4g} ")
    assert result_of_the_command(page, capsys)["mean_residence_time"] == {MARKUP: mean}
    times, baseline = curves(page, "record")["baseline"].T
    assert baseline == pytest.approx(2, abs=1e-3) and times[[0, -1]] == pytest.approx([10, 450], abs=6)

    press(page, "Rank the models")
    expect(page.locator(".ranking tbody tr").first).to_contain_text(re.compile("(gamma|cascade).*tanks 3"))
    press(page, "Open the best as a scenario")
    expect(tile(page, "equivalent tanks")).to_have_text("3")
    expect(page.get_by_role("tab", name="Scenario")).to_have_attribute("aria-selected", "true")
    expect(page.get_by_role("button", name="Save")).to_have_count(0)

    page.get_by_role("tab", name="Start").press("Enter")
    press(page, "Stirred tank with a bypass and a dead corner")
    expect(tile(page, "mean residence time")).to_have_text("14.25 min")


def test_another_site_in_the_same_browser_gets_no_connection_even_with_the_token(server, browser):
    class Quiet(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Content-Type", "text/html")
            self.end_headers()

        def log_message(self, *_):
            pass

    connect = """address => new Promise(answer =>
        Object.assign(new WebSocket(address), {onopen: () => answer("open"), onerror: () => answer("refused")}))"""
    address, page = server.address.replace("http", "ws", 1) + WEBSOCKET, browser.new_page()
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Quiet) as other:
        threading.Thread(target=other.serve_forever, daemon=True).start()
        page.goto(f"http://127.0.0.1:{other.server_port}/")
        other.shutdown()
    assert page.evaluate(connect, address) == "refused"
    page.goto(f"{server.address}_nicegui_ws/")
    assert page.evaluate(connect, address) == "open"
    page.close()


def answer(server, path, headers=None, method="GET"):
    connection = http.client.HTTPConnection("127.0.0.1", server.port, timeout=60)
    try:
        connection.request(method, path, headers=headers or {})
        return connection.getresponse()
    finally:
        connection.close()


@pytest.mark.parametrize(("rest", "headers", "accepted"), [("_nicegui_ws/", {}, 404), (WEBSOCKET, UPGRADE, 101)])
def test_only_the_page_s_own_requests_get_in(server, rest, headers, accepted):
    for name in ("127.0.0.1", "localhost"):
        own = {"Host": f"{name}:{server.port}", "Origin": f"http://{name}:{server.port}"}
        assert answer(server, server.path + rest, headers | own).status == accepted
    foreign = [{"Host": f"example.invalid:{server.port}"}, {"Host": "localhost:1"}, {"Origin": "null"}]
    foreign += [{"Origin": "http://example.invalid"}, {"Origin": "http://127.0.0.1:1"}]
    foreign += [{"Host": f"example.invalid:{server.port}", "Origin": f"http://example.invalid:{server.port}"}]
    assert {answer(server, server.path + rest, headers | each).status for each in foreign} == {403}
    wrong_paths = ["/", server.path[:-2] + "/", server.path[:-1] + "x/", "/%C3%A9/", f"/x{server.path}"]
    assert {answer(server, path + rest, headers).status for path in wrong_paths} == {403}


def test_the_server_listens_on_loopback_alone_with_a_long_token(server):
    listening = [each.laddr for each in psutil.Process(server.pid).net_connections() if each.status == "LISTEN"]
    assert listening == [("127.0.0.1", server.port)] and len(server.path) > 30
    policy = answer(server, f"{server.path}_nicegui_ws/").headers["Content-Security-Policy"]
    assert policy.startswith("default-src 'self'") and "frame-ancestors 'none'" in policy


def test_an_upload_past_the_reader_s_limit_is_refused_before_it_is_read(server):
    path = f"{server.path}_nicegui/client/any/upload/1"
    assert answer(server, path, {"Content-Length": "251000000"}, "POST").status == 413
    assert answer(server, path, {"Transfer-Encoding": "chunked"}, "POST").status == 411


@pytest.mark.parametrize(
    ("words", "message"),
    [(["--port", "{port}"], "port {port}: another program is using it"), (["absent.csv"], "there is no such file")],
)
def test_what_keeps_the_page_from_opening_is_said(server, capsys, words, message):
    assert main(["app", "--no-browser", *(word.format(port=server.port) for word in words)]) == 2
    assert message.format(port=server.port) in capsys.readouterr().err


def test_without_the_extra_the_command_says_what_to_install(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "nicegui", None)
    assert main(["app"]) == 2
    assert 'pip install "simrtd[app]"' in capsys.readouterr().err
