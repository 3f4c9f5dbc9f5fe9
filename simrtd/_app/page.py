"""One browser tab's page: the start, a scenario and a tracer test, each under a tab of its own."""

import secrets
from functools import partial
from pathlib import Path

from nicegui import events, ui

from simrtd._app.scenario.document import Document
from simrtd._app.scenario.view import ScenarioView
from simrtd._app.tracer.view import TracerView
from simrtd._app.widgets.plain import confirmed, error_label, group, heading
from simrtd._app.worker import Worker
from simrtd._errors import SimrtdError, explained
from simrtd._files.table import MAX_TABLE_BYTES
from simrtd._files.text import read_bytes
from simrtd._shipped_files import example_title, examples

_SCENARIO_SUFFIXES = (".yaml", ".yml", ".json")
_START, _SCENARIO, _TRACER = "Start", "Scenario", "Tracer test"
_TOO_LARGE = f"Give one file, of up to {MAX_TABLE_BYTES / 1e6:.0f} MB."


def _is_scenario(path: Path) -> bool:
    return path.suffix.lower() in _SCENARIO_SUFFIXES


def check_file(path: Path) -> None:
    """Refuse a file that cannot be read at all. Mistakes in it are for the page to show."""
    if _is_scenario(path):
        Document.opened(path)
    else:
        read_bytes(path, MAX_TABLE_BYTES)


class Page:
    """`dropped` is the folder for the files that are dropped on it."""

    def __init__(self, worker: Worker, dropped: Path, file: Path | None) -> None:
        self._worker, self._dropped = worker, dropped
        self._scenario: ScenarioView | None = None
        self._tracer: TracerView | None = None
        ui.add_css(Path(__file__).with_name("page.css").read_text("utf-8"))
        ui.colors(primary="#0072B2")
        with group("top", "header"):
            ui.label("simrtd").classes("name")
            with ui.tabs(on_change=self._show_chosen_tab).props("dense no-caps") as self._tabs:
                self._tab = {name: ui.tab(name) for name in (_START, _SCENARIO, _TRACER)}
        self._content = {name: group("tab") for name in self._tab}
        self._tab[_SCENARIO].disable()
        self._tab[_TRACER].disable()
        with self._content[_START]:
            self._build_start()
        try:
            if file and _is_scenario(file):
                self._show_scenario(Document.opened(file))
            elif file:
                self._show_tracer_test(file, str(file))
        except SimrtdError as error:
            self._refusal.text = str(error)
        self._tabs.value = self._tabs.value or _START
        ui.context.client.on_delete(self._close)

    def _build_start(self) -> None:
        heading("Open a file", 1)
        self._upload = ui.upload(
            label="Drop a logger's file or a scenario here, or choose one with +",
            auto_upload=True,
            max_file_size=MAX_TABLE_BYTES,
            on_upload=self._open_dropped,
            on_rejected=lambda: self._refusal.set_text(_TOO_LARGE),
        ).props("flat bordered")
        self._refusal: ui.label = error_label()
        heading("Or start from an example", 1)
        self._examples = group("examples")

    def _list_examples(self) -> None:
        with self._examples:
            for name, path in examples().items():
                button = ui.button(example_title(path) or name, on_click=partial(self._open_example, path), color=None)
                button.props("flat no-caps align=left")

    def _show_chosen_tab(self) -> None:
        for name, content in self._content.items():
            content.visible = name == self._tabs.value
        # The browser goes through every element at each update, even the hidden ones, so they are made when needed.
        if self._tabs.value == _START and not list(self._examples):
            self._list_examples()

    async def _open_example(self, path: Path) -> None:
        await self._open_scenario(Document.example(path))

    async def _open_dropped(self, event: events.UploadEventArguments) -> None:
        self._upload.reset()
        self._refusal.text = ""
        path = self._dropped / secrets.token_hex(8) / (event.file.name or "data")
        try:
            await event.file.save(path)
            if _is_scenario(path):
                await self._open_scenario(Document.dropped(path))
            else:
                self._show_tracer_test(path, path.name)
        except (SimrtdError, OSError, ValueError) as error:
            self._refusal.text = explained(error).replace(str(path), path.name)

    async def _open_scenario(self, document: Document) -> None:
        unsaved = self._scenario and self._scenario.is_edited
        if not unsaved or await confirmed("The scenario that is open has changes that are not saved.", "Discard them"):
            self._show_scenario(document)

    def _show_scenario(self, document: Document) -> None:
        if self._scenario:
            self._scenario.close()
        with self._emptied(_SCENARIO):
            self._scenario = ScenarioView(document, self._worker)

    def _show_tracer_test(self, path: Path, name: str) -> None:
        if self._tracer:
            self._tracer.close()
        with self._emptied(_TRACER):
            self._tracer = TracerView(path, name, self._worker, self._open_scenario)

    def _emptied(self, name: str) -> ui.element:
        """Go to a tab, and give its content to be filled anew."""
        self._content[name].clear()
        self._tab[name].enable()
        self._tabs.value = name
        return self._content[name]

    def _close(self) -> None:
        for view in (self._scenario, self._tracer):
            if view:
                view.close()
