"""The time from a slider to the new curve in the page, over the time of the run itself. It needs Chromium.

With a file's name it also saves the README's picture of the page there.
"""

import shutil
import signal
import statistics
import subprocess
import sys
import time
from pathlib import Path

from playwright.sync_api import Page, expect, sync_playwright

import simrtd

SCENARIO = Path(__file__).parents[1] / "scenarios" / "bypass_and_dead_volume.yaml"
MOVES = 15
# In milliseconds, from the next key to the moment at which every chart has been drawn anew.
STOPWATCH = """() => { window.elapsed = new Promise(stop => addEventListener("keydown", key => {
    const charts = [...document.querySelectorAll(".nicegui-echart")].map(each => getElement(each).chart);
    const drawn = charts.map(chart => new Promise(done => chart.on("rendered", done)));
    Promise.all(drawn).then(() => stop(performance.now() - key.timeStamp));
}, {once: true, capture: true})) }"""


def measure(page: Page) -> None:
    scenario, slider = simrtd.load(SCENARIO), page.get_by_role("slider", name="through, slider")
    in_page, alone = [], []
    for _ in range(MOVES):
        # The flow sheet is drawn in this pause.
        time.sleep(1)
        page.evaluate(STOPWATCH)
        slider.press("ArrowRight")
        in_page.append(page.evaluate("window.elapsed") / 1000)
        time.sleep(1)
        through, start = float(page.get_by_label("through", exact=True).input_value()), time.perf_counter()
        simrtd.run(scenario, {"through": through})
        alone.append(time.perf_counter() - start)
    in_page_time, run_time = statistics.median(in_page), statistics.median(alone)
    print(f"slider to curve {1000 * in_page_time:.0f} ms, run {1000 * run_time:.0f} ms: {in_page_time / run_time:.2f}")


def main() -> None:
    words = [sys.executable, "-m", "simrtd", "app", SCENARIO.name, "--no-browser"]
    with subprocess.Popen(words, cwd=SCENARIO.parent, stdout=subprocess.PIPE, text=True) as server:
        try:
            with sync_playwright() as playwright:
                browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
                page = browser.new_page(viewport={"width": 1366, "height": 860})
                page.goto(server.stdout.readline().split()[-1])
                expect(page.get_by_alt_text("flow sheet")).to_be_visible(timeout=60_000)
                if sys.argv[1:]:
                    page.get_by_role("button", name="Pin this run").click()
                measure(page)
                if sys.argv[1:]:
                    page.screenshot(path=sys.argv[1])
        finally:
            server.send_signal(signal.SIGINT)


if __name__ == "__main__":
    main()
