"""A slider and a field for each parameter."""

import math
from collections.abc import Callable, Mapping

from nicegui import ui

from simrtd._app.scenario.jobs import ParameterControl
from simrtd._app.widgets.plain import button, group, heading, note

# A slider has between this many steps and ten times as many.
_FEWEST_STEPS = 50
# A share up to this would be lost on a slider that runs to 1.
_SMALL_SHARE = 0.05
# In kelvin, either way. From 0 to twice the value, all that is of interest would be a few pixels.
_TEMPERATURE_REACH = 50.0


def slider_range(control: ParameterControl, value: float) -> tuple[float, float, float]:
    """The lowest value, the highest and the step. As a rule a slider runs up to twice the value."""
    if control.is_whole:
        return min(value, 1), max(2 * value, 10), 1
    low, high = sorted((0.0, 2 * value or 1.0))
    if control.is_share:
        high = max(1.0, value) if value > _SMALL_SHARE else min(high, 1.0)
    elif control.unit == "K" and value > 2 * _TEMPERATURE_REACH:
        low, high = round(value - _TEMPERATURE_REACH), round(value + _TEMPERATURE_REACH)
    step = 10.0 ** math.floor(math.log10((high - low) / _FEWEST_STEPS))
    # Most quantities cannot be 0.
    low = min(step, value) if low == 0 else math.floor(low / step) * step
    return low, high, step


def _written(value: float) -> str:
    return f"{value:.10g}"


class _Row:
    """`setting` is what the user has put in place of the value in the text, or None."""

    def __init__(self, name: str, control: ParameterControl, on_change: Callable[[], None]) -> None:
        self.control, self._on_change, self._is_following = control, on_change, False
        self.setting: str | None = None
        self._shown = _written(control.value)
        low, high, step = slider_range(control, control.value)
        with group("parameter"):
            ui.label(name)
            self._slider = ui.slider(min=low, max=high, step=step, value=control.value, on_change=self._slid)
            self._field = ui.input(value=self._shown).props("dense outlined")
        self._slider.props["aria-label"] = f"{name}, slider"
        self._field.props.update({"aria-label": name, "suffix": control.unit})
        self._field.on("keydown.enter", self._typed, args=[]).on("blur", self._typed, args=[])

    def _slid(self) -> None:
        if not self._is_following and self._slider.value is not None:
            self.setting = self._field.value = self._shown = _written(self._slider.value)
            self._on_change()

    def _typed(self) -> None:
        text = (self._field.value or "").strip()
        if text != self._shown:
            self.setting, self._shown = text or None, text
            self._on_change()

    def follow(self, value: float) -> None:
        """Show the value that a run has used. The slider's range moves if it must."""
        if (self._field.value or "").strip() == self._shown:
            self._field.value = self._shown = _written(value)
        self._is_following = True
        if not self._slider.min <= value <= self._slider.max:
            low, high, self._slider.props["step"] = slider_range(self.control, value)
            # In this order the lower end is never above the upper one.
            self._slider.min = min(low, self._slider.min)
            self._slider.max = high
            self._slider.min = low
        self._slider.value = value
        self._is_following = False


class ParameterPanel:
    def __init__(self, on_change: Callable[[], None], on_keep: Callable[[], object]) -> None:
        self._on_change = on_change
        self._rows: dict[str, _Row] = {}
        with group("bar"):
            heading("Parameters")
            button("Put into the text", on_keep)
            button("Reset", self._reset)
        self._list = group("parameters")

    @property
    def settings(self) -> dict[str, str]:
        """As `--set` takes them."""
        return {name: row.setting for name, row in self._rows.items() if row.setting is not None}

    def show(self, controls: Mapping[str, ParameterControl]) -> None:
        """A setting stays, unless the parameter's value in the text has been changed."""
        if self._rows and controls == {name: row.control for name, row in self._rows.items()}:
            return
        earlier = self._rows
        self._list.clear()
        with self._list:
            self._rows = {name: _Row(name, control, self._on_change) for name, control in controls.items()}
            if not controls:
                note("Name a number under 'parameters' in the text, and it gets a slider here.")
        for name, row in self._rows.items():
            if name in earlier and earlier[name].control.value == row.control.value:
                row.setting = earlier[name].setting

    def follow(self, values: Mapping[str, float], settings: Mapping[str, str]) -> None:
        """Show a run's values, which came from these settings. A row that has been moved since is left alone."""
        for name, row in self._rows.items():
            if name in values and row.setting == settings.get(name):
                row.follow(values[name])

    def _reset(self) -> None:
        for row in self._rows.values():
            row.setting = None
        self._on_change()
