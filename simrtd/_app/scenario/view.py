"""A scenario's text and parameters, with the results that follow them."""

import asyncio
import re
import secrets
from functools import partial

import xarray as xr
from nicegui import ui

from simrtd._app.scenario import jobs
from simrtd._app.scenario.differences import differences, parameter_values
from simrtd._app.scenario.document import Document
from simrtd._app.scenario.flow_sheet import FlowSheetPicture
from simrtd._app.scenario.parameters import ParameterPanel
from simrtd._app.scenario.plots import places_of, plots_of
from simrtd._app.widgets.activity import Activity
from simrtd._app.widgets.answer import KeyNumbers, Sentences, TakeAway
from simrtd._app.widgets.chart import Charts
from simrtd._app.widgets.plain import button, confirmed, error_label, group, heading, note, table
from simrtd._app.worker import Worker
from simrtd._errors import SimrtdError, explained
from simrtd._report.key_numbers import key_numbers

# In seconds after the last key. Half-typed text is not worth a run, nor an error.
_TYPING_PAUSE = 0.5


class ScenarioView:
    def __init__(self, document: Document, worker: Worker) -> None:
        self._document, self._worker = document, worker
        self._draft = self._draft_of(document.text)
        # The draft that the sliders were made for, and those of its parameters that it sweeps.
        self._with_sliders: jobs.Draft | None = None
        self._swept: list[str] = []
        # The last good result, with the draft and the settings that gave it.
        self._result: xr.Dataset | None = None
        self._shown_draft = self._draft
        self._shown_settings: dict[str, str] = {}
        self._pinned: xr.Dataset | None = None

        with group("bar"):
            self._title = heading(document.name, 1)
            self._activity = Activity(worker, self._show_error)
            self._pin = button("Pin this run", lambda: self._set_pinned(self._result))
            self._unpin = button("Unpin", lambda: self._set_pinned(None))
        self._pin.enabled = self._unpin.visible = False
        with group("workspace"):
            with group("controls"):
                self._parameters = ParameterPanel(self._run, self._put_settings_into_text)
                self._error = error_label()
            with group("text"):
                self._build_editor()
            with group("results"):
                self._build_results()
        self._run()

    def _build_editor(self) -> None:
        with group("bar").style("margin: .3rem 0"):
            heading("Text")
            note("Esc and then Tab leaves the editor.")
            if self._document.stored is not None:
                button("Save", self._save)
        self._editor = ui.codemirror(
            self._document.text,
            language="YAML",
            theme="githubLight",
            indent="  ",
            line_wrapping=True,
            on_change=self._edited,
        ).props("role=group aria-label='text of the scenario'")

    def _build_results(self) -> None:
        self._numbers = KeyNumbers()
        with group("charts"):
            self._charts = Charts()
            self._flow_sheet = FlowSheetPicture()
        self._place = ui.select([], label="Curves against time at", on_change=self._show_charts)
        self._place.props("dense outlined options-dense").style("max-width: 16rem").visible = False
        self._diagnosis = Sentences("Diagnosis", "diagnosis", "mixing_verdict", "notes")
        self._differences = group("differences")
        self._take_away = TakeAway(self._document.path.stem)
        with self._take_away.buttons:
            button("Download the scenario", self._download)

    @property
    def is_edited(self) -> bool:
        return self._draft.text != self._document.text

    def close(self) -> None:
        self._activity.close()
        self._flow_sheet.close()

    def _draft_of(self, text: str) -> jobs.Draft:
        return jobs.Draft(text, self._document.name, self._document.path, secrets.token_hex(8))

    def _edited(self) -> None:
        self._draft = self._draft_of(self._editor.value)
        self._activity.start(partial(self._calculate, _TYPING_PAUSE))

    def _run(self) -> None:
        self._activity.start(self._calculate)

    async def _calculate(self, pause: float = 0.0) -> None:
        await asyncio.sleep(pause)
        draft = self._draft
        if draft != self._with_sliders:
            controls = await self._activity.calculate(partial(jobs.parameter_controls, draft))
            self._parameters.show(controls)
            self._with_sliders, self._swept = draft, [name for name, each in controls.items() if each.is_swept]
        settings = self._parameters.settings
        result = await self._activity.calculate(partial(jobs.run_draft, draft, settings))
        self._result, self._shown_draft, self._shown_settings = result, draft, settings
        self._show(result)

    def _show(self, result: xr.Dataset) -> None:
        self._title.text = result.attrs["title"]
        self._pin.enabled = True
        places = places_of(result)
        self._place.visible = len(places) > 1
        if places != self._place.options:
            kept = self._place.value if self._place.value in places else next(iter(places), None)
            self._place.set_options(places, value=kept)
        self._show_charts()
        self._numbers.show(key_numbers(result), result)
        self._diagnosis.show(result)
        self._show_differences()
        self._parameters.follow(parameter_values(result), self._shown_settings)
        self._show_command()
        self._flow_sheet.show(result)

    def _show_charts(self) -> None:
        if self._result is not None:
            pinned = None if self._pinned is None else plots_of(self._pinned, self._place.value)
            self._charts.show(plots_of(self._result, self._place.value), pinned)

    def _show_differences(self) -> None:
        self._differences.clear()
        if self._pinned is not None and self._result is not None:
            with self._differences:
                heading("Beside the pinned run")
                table(differences(self._pinned, self._result))

    def _show_command(self) -> None:
        if self._result is None:
            return
        values = parameter_values(self._result)
        # The command would sweep these, unless they are set.
        settings = {name: repr(values[name]) for name in self._swept if name in values} | self._shown_settings
        words = [word for name, value in settings.items() for word in ("--set", f"{name}={value}")]
        first_step = self._document.first_step
        if self._shown_draft.text != self._document.text:
            first_step = "First download the scenario." if self._document.stored is None else "First save the text."
        self._take_away.show(self._result, ["run", self._document.name, *words], first_step)

    def _show_error(self, message: str) -> None:
        self._error.text = message
        self._editor.decorations = []
        if found := re.match(rf"{re.escape(self._document.name)}:([1-9]\d*): (.*)", message):
            lines = self._draft.text.split("\n")[: int(found[1])]
            self._editor.decorations = [
                {"kind": "line", "line": len(lines), "class": "mistake"},
                {"kind": "widget", "position": len("\n".join(lines)), "text": found[2], "class": "cause"},
            ]

    def _set_pinned(self, result: xr.Dataset | None) -> None:
        self._pinned = result
        self._unpin.visible = result is not None
        self._show_charts()
        self._show_differences()

    async def _save(self) -> None:
        question = f"{self._document.name} has been changed elsewhere since it was opened or saved here."
        if self._document.was_changed_elsewhere and not await confirmed(question, "Overwrite it"):
            return
        try:
            self._document.save(self._draft.text)
        except OSError as error:
            ui.notify(f"Not saved. {explained(error)}", type="negative", timeout=0, close_button=True)
            return
        ui.notify(
            "Saved, without the sliders' values: put them into the text to keep them."
            if self._parameters.settings
            else "Saved."
        )
        self._show_command()

    async def _put_settings_into_text(self) -> None:
        draft = self._draft
        text = await self._text_with(draft, self._parameters.settings)
        if text is not None and draft == self._draft:
            self._editor.value = text

    async def _download(self) -> None:
        """The scenario of the result that is shown."""
        if (text := await self._text_with(self._shown_draft, self._shown_settings)) is not None:
            ui.download.content(text.encode("utf-8", "replace"), self._document.path.name)

    async def _text_with(self, draft: jobs.Draft, settings: dict[str, str]) -> str | None:
        if not settings:
            return draft.text
        try:
            return await self._worker.do(partial(jobs.with_settings, draft, settings), lambda *_: None)
        except SimrtdError as error:
            ui.notify(str(error), type="negative")
            return None
