"""The key numbers and the sentences of a result, and the ways to take it away."""

import asyncio
import io
import os
import shlex
import subprocess
import zipfile
from collections.abc import Callable, Sequence

import xarray as xr
from nicegui import ui

from simrtd._app.widgets.plain import button, group, heading, note, show_lines
from simrtd._errors import gathered_warnings
from simrtd._report.contents import sentences
from simrtd._report.formats.csv import as_csv
from simrtd._report.formats.html import MOST_KEY_NUMBERS
from simrtd._report.outputs import report_page
from simrtd._report.sections import KeyNumber
from simrtd._report.summary import summary


class KeyNumbers:
    """The numbers, and below them the warnings, which nobody must miss."""

    def __init__(self) -> None:
        self._tiles, self._warnings = group("key-numbers"), group("warnings")

    def show(self, numbers: Sequence[KeyNumber], result: xr.Dataset) -> None:
        self._tiles.clear()
        with self._tiles:
            for number in numbers[:MOST_KEY_NUMBERS]:
                with group():
                    ui.label(number.text).classes("value")
                    note(number.label)
        show_lines(self._warnings, sentences(result, "warnings"))


class Sentences:
    """Those in some attributes of a result, under a heading."""

    def __init__(self, title: str, *attributes: str) -> None:
        self._attributes = attributes
        with group() as self._whole:
            heading(title)
            self._lines = group("sentences")
        self._whole.visible = False

    def show(self, result: xr.Dataset) -> None:
        lines = [line for name in self._attributes for line in sentences(result, name)]
        self._whole.visible = bool(lines)
        show_lines(self._lines, lines)


class TakeAway:
    """The whole summary, the command that gives the same result, and downloads. `buttons` takes further ones."""

    def __init__(self, stem: str) -> None:
        self._stem = stem
        self._result = xr.Dataset()
        with group() as self._whole:
            with ui.expansion("All numbers", on_value_change=self._show_summary).props("dense") as self._expansion:
                self._summary = ui.label().classes("code")
            heading("The same result, without the page")
            self._note = note()
            self._command = ui.label().classes("code command")
            with group("bar").style("margin-top: .5rem") as self.buttons:
                self._download_button("Download the report", "report.html", report_page)
                self._download_button("Download the tables", "tables.zip", _zipped_tables)
        self._whole.visible = False

    def show(self, result: xr.Dataset, words: Sequence[str], first_step: str) -> None:
        self._result = result
        self._whole.visible = True
        self._command.text = command_line(words)
        self._note.text = first_step
        self._show_summary()

    def _show_summary(self) -> None:
        if self._expansion.value:
            self._summary.text = summary(self._result)

    def _download_button(self, text: str, name: str, make: Callable[[xr.Dataset], bytes]) -> None:
        async def download() -> None:
            pressed.props("loading")
            try:
                with gathered_warnings(repeat=False) as warnings:
                    content = await asyncio.to_thread(make, self._result)
            finally:
                pressed.props(remove="loading")
            for warning in warnings:
                ui.notify(warning, type="warning")
            ui.download.content(content, f"{self._stem}-{name}")

        pressed = button(text, download)


def command_line(words: Sequence[str]) -> str:
    """Quoted for this machine's shell."""
    join = subprocess.list2cmdline if os.name == "nt" else shlex.join
    return join(["simrtd", *words])


def _zipped_tables(result: xr.Dataset) -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, table in as_csv(result):
            archive.writestr(f"{name}.csv", table)
    return content.getvalue()
