"""A tracer test: from the logger's file to its moments, and on to a model."""

from collections.abc import Awaitable, Callable
from functools import partial
from pathlib import Path

import xarray as xr
from nicegui import ui

from simrtd._app.curves import Curve, Plot, points_of
from simrtd._app.scenario.document import Document
from simrtd._app.tracer import jobs
from simrtd._app.tracer.options import OptionPanel, as_flags
from simrtd._app.tracer.record_chart import RecordChart
from simrtd._app.widgets.activity import Activity
from simrtd._app.widgets.answer import KeyNumbers, Sentences, TakeAway, command_line
from simrtd._app.widgets.chart import Charts
from simrtd._app.widgets.plain import button, error_label, group, heading, note, show_lines, table
from simrtd._app.worker import Worker
from simrtd._errors import DataError
from simrtd._report.contents import labels, sentences
from simrtd._report.key_numbers import key_numbers
from simrtd._report.kinds import report_of
from simrtd._report.sections import SummaryTable
from simrtd._report.spelling import with_unit


class TracerView:
    """`name` stands for the file in messages and commands."""

    def __init__(
        self, path: Path, name: str, worker: Worker, open_scenario: Callable[[Document], Awaitable[None]]
    ) -> None:
        self._path, self._name, self._open_scenario = path, name, open_scenario
        with group("bar"):
            heading(f"Tracer test: {path.name}", 1)
            self._activity = Activity(worker, self._show_error)
            self._rank = button("Rank the models", lambda: self._activity.start(self._rank_models))
        self._rank.disable()
        with group("workspace"):
            with group("controls"):
                self._options = OptionPanel(self._options_changed)
                self._error = error_label()
            with group("text"):
                self._assumptions = Sentences("What was assumed", "assumptions")
            with group("results"):
                self._record = RecordChart(self._options.set_window)
                self._numbers = KeyNumbers()
                self._ranking = group("ranking")
                self._diagnosis = Sentences("Diagnosis", "diagnosis")
                self._charts = Charts()
                self._take_away = TakeAway(path.stem)
        self._options_changed()

    def close(self) -> None:
        self._activity.close()

    def _options_changed(self) -> None:
        self._ranking.clear()
        self._rank.disable()
        self._activity.start(self._analyze)

    def _show_error(self, message: str) -> None:
        self._error.text = message.replace(str(self._path), self._name)

    def _named(self, result: xr.Dataset) -> xr.Dataset:
        """With the file's name in its warnings, in place of the path of a dropped file's copy."""
        return result.assign_attrs(warnings=result.attrs.get("warnings", "").replace(str(self._path), self._name))

    async def _analyze(self) -> None:
        options = self._options.options()
        inspection = await self._activity.calculate(partial(jobs.inspect, self._path, options))
        if inspection.columns:
            self._options.offer_columns(inspection.columns)
        self._record.show(inspection)
        if inspection.result is None:
            raise DataError(inspection.error)
        result = self._named(inspection.result)
        self._numbers.show(key_numbers(result), result)
        self._assumptions.show(result)
        self._diagnosis.show(result)
        self._charts.show({name: _distribution_plot(result, name) for name in "EF"})
        self._take_away.show(result, ["analyze", self._name, *as_flags(options)], "")
        self._rank.enable()

    async def _rank_models(self) -> None:
        options = self._options.options()
        fit = self._named(await self._activity.calculate(partial(jobs.rank, self._path, options)))
        if options != self._options.options():
            return
        best = Document.made(f"{self._path.stem}_fitted.yaml", fit.attrs["scenario"])
        ranking = next(section for section in report_of(fit).sections if "candidate_aic" in section.values)
        self._ranking.clear()
        with self._ranking:
            with group("bar"):
                heading(ranking.heading)
                button("Open the best as a scenario", partial(self._open_scenario, best))
            for part in ranking.parts:
                if isinstance(part, SummaryTable):
                    table(part)
                elif isinstance(part, str):
                    note(part)
            show_lines(group("warnings"), sentences(fit, "warnings"))
            Charts().show({"fit": _fit_plot(fit)})
            ui.label(command_line(["fit", self._name, *as_flags(options)])).classes("code")


def _distribution_plot(result: xr.Dataset, name: str) -> Plot:
    by_signal = zip(labels(result, "signal"), result[name].values, strict=True)
    curves = [Curve(signal, points_of(result.age.values, values)) for signal, values in by_signal]
    return Plot(with_unit("age", result.age), with_unit(name, result[name]), curves)


def _fit_plot(fit: xr.Dataset) -> Plot:
    measured = Curve("measured", points_of(fit.time.values, fit.measured.values))
    fitted = Curve(str(fit.attrs["model"]), points_of(fit.curve_time.values, fit.fitted_curve.values))
    return Plot(with_unit("time since the start", fit.time), with_unit("signal", fit.measured), [measured, fitted])
