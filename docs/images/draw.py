"""Redraws the pictures of the manual: all of them, or those that are named, as in `draw.py report laminar`.

Those of the gallery come from the commands that the gallery shows. Those of the report and the page need Chromium.
"""

import io
import re
import shlex
import shutil
import subprocess
import sys
import textwrap
from collections.abc import Iterator
from contextlib import chdir, contextmanager, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory

from matplotlib.figure import Figure
from PIL import Image
from playwright.sync_api import Page, expect, sync_playwright

import simrtd
from simrtd._cli import main

HERE = Path(__file__).resolve().parent
# An entry of the gallery: the figure that its text names, its command, and its picture.
ENTRY = re.compile(r"`(\w+\.png)`.*?```sh\n(.*?)```\s*!\[.*?\]\(images/(gallery/\w+)\.png\)", re.DOTALL)
RECORD = "analyze data/contact_tank_log.csv --window 23:15 00:35 --pulse 2 --start 23:58 --time-unit min --out results"
# At this share of their size and with so few colours, the figures can still be read and take about 20 kB each.
SCALE, PALETTE = 0.6, 64
# In milliseconds.
PATIENCE = 120_000
COLOURS = ("#0072B2", "#D55E00", "#009E73")
MODELS: dict[str, list[dict[str, float]]] = {
    "cstr": [{}],
    "pfr": [{}],
    "cascade": [{"tanks": 5, "backflow": backflow} for backflow in (0, 1, 10)],
    "dispersion": [{"peclet": peclet} for peclet in (1, 10, 50)],
    "open_dispersion": [{"peclet": peclet} for peclet in (1, 10, 50)],
    "transient_storage": [{"peclet": 30, "stagnant": 0.25, "exchange": exchange} for exchange in (0.3, 3)],
    "gaussian": [{"peclet": peclet} for peclet in (100, 400)],
    "gamma": [{"tanks": tanks} for tanks in (0.7, 2.5, 10)],
    "laminar": [{}],
    "bypass_dead_volume": [{"bypass": 0.2, "dead": 0.3}],
    "stagnant_exchange": [{"stagnant": 0.4, "exchange": 0.2}],
    "parallel_tanks": [{"flow_split": 0.7, "volume_split": 0.3}],
    "delayed_tanks": [{"plug": 0.4, "tanks": tanks} for tanks in (1, 3)],
    "plug_flow_recycle": [{"ratio": 1}],
}


def models() -> Figure:
    figure = Figure(figsize=(11, 10), layout="constrained")
    for place, (kind, shapes) in enumerate(MODELS.items(), 1):
        axes = figure.add_subplot(4, 4, place)
        for colour, shape in zip(COLOURS, shapes, strict=False):
            vessel = {"vessel": {"type": kind, "volume": 1, **shape}}
            plant = {"feeds": {"feed": {"flow": 1}}, "compartments": vessel, "flows": ["feed -> vessel -> outlet"]}
            result = simrtd.run(plant | {"studies": {"rtd": {"until": 2.8}}})
            label = textwrap.fill(", ".join(f"{name}\N{NO-BREAK SPACE}{value}" for name, value in shape.items()), 26)
            axes.plot(result.age, result.E, color=colour, label=label)
            for age, weight in zip(result.impulse_age.values[:5], result.impulse_weight.values, strict=False):
                top, arrow = 0.3 + 1.4 * weight, {"arrowstyle": "<-", "color": colour}
                axes.annotate(f"{weight:.2g}", (age, 0), (age, top), arrowprops=arrow, ha="center", fontsize=8)
        axes.set(
            title=kind,
            ylim=(0, {"gaussian": 7, "laminar": 4.3, "transient_storage": 3.5}.get(kind, 2.8)),
            xlim=(-0.15, 2.8),
        )
        if shapes[0]:
            axes.legend(fontsize=8, frameon=False, loc="upper right")
    figure.supxlabel("θ = t/τ")
    figure.supylabel("E·τ; arrows are impulses, with their weight")
    return figure


def save(source: Path | io.BytesIO, name: str, scale: float = 1.0) -> None:
    picture = Image.open(source).convert("RGB")
    picture = picture.resize((round(scale * picture.width), round(scale * picture.height)), Image.Resampling.BICUBIC)
    picture.quantize(PALETTE, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
        HERE / f"{name}.png", optimize=True
    )


def run(command: str) -> None:
    with redirect_stdout(io.StringIO()):
        if main(shlex.split(command.replace("\\\n", " ").removeprefix("simrtd "))):
            sys.exit(f"This failed: {command}")


@contextmanager
def opened(address: str, width: int) -> Iterator[Page]:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": width, "height": 860})
        page.set_default_timeout(PATIENCE)
        page.goto(address)
        yield page


def top_of_report() -> bytes:
    """Down to the end of the flow sheet."""
    run("run bypass_and_dead_volume.yaml --out results")
    with opened(Path("results/report.html").resolve().as_uri(), 1100) as page:
        sheet = page.get_by_alt_text("flow sheet").bounding_box()
        return page.screenshot(clip={"x": 0, "y": 0, "width": 1100, "height": sheet["y"] + sheet["height"]})


def page_with_a_pinned_run() -> bytes:
    """After the steps of app.md."""
    command = [sys.executable, "-m", "simrtd", "app", "bypass_and_dead_volume.yaml", "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            with opened(server.stdout.readline().split()[-1], 1366) as page:
                sheet = page.get_by_alt_text("flow sheet")
                sheet.wait_for()
                first_sheet = sheet.get_attribute("src")
                page.get_by_role("button", name="Pin this run").click()
                page.get_by_label("through", exact=True).fill("0.93")
                page.keyboard.press("Enter")
                # The flow sheet is the last to follow.
                expect(sheet).not_to_have_attribute("src", first_sheet, timeout=PATIENCE)
                return page.screenshot()
        finally:
            server.terminate()


def draw(names: list[str]) -> None:
    entries = ENTRY.findall((HERE.parent / "gallery.md").read_text("utf-8"))
    for figure, command, name in [*entries, ("record.png", RECORD, "record")]:
        if not names or Path(name).name in names:
            run(command)
            save(Path("results", figure), name, SCALE)
    if not names or "models" in names:
        models().savefig("models.png", dpi=85)
        save(Path("models.png"), "models")
    for name, screenshot in (("report", top_of_report), ("page", page_with_a_pinned_run)):
        if not names or name in names:
            save(io.BytesIO(screenshot()), name)


if __name__ == "__main__":
    with TemporaryDirectory() as folder, chdir(folder):
        run("examples all")
        draw(sys.argv[1:])
