"""A field for each option of a tracer test, and the same options as arguments and as flags."""

from collections.abc import Callable, Mapping
from typing import Any

from nicegui import ui

from simrtd._app.widgets.plain import group, heading, note
from simrtd._errors import DataError
from simrtd._records.options import OPTIONS, as_sentence

_USUAL = ("time", "signal", "inlet", "test", "window", "start", "baseline", "flow", "volume", "amount", "sheet")
_ENDS = ("window from", "window to")


class OptionPanel:
    """An empty field leaves its option to be worked out from the record."""

    def __init__(self, on_change: Callable[[], None]) -> None:
        self._on_change = on_change
        self._fields: dict[str, ui.input | ui.select] = {}
        heading("How to read it")
        note("What you leave empty is worked out from the file.")
        with group("options"):
            for name in _USUAL:
                self._add(name)
        with ui.expansion("More options").props("dense"), group("options"):
            for name in OPTIONS:
                if name not in _USUAL:
                    self._add(name)
        self._reported = self._entries()

    def _add(self, name: str) -> None:
        option = OPTIONS[name]
        for key in _ENDS if name == "window" else (name,):
            label = key.replace("_", " ")
            field: ui.input | ui.select
            if option.choices or option.placeholder == "COLUMN":
                several = option.form == "names"
                field = ui.select(list(option.choices), label=label, multiple=several, clearable=True)
                field.props("options-dense").on_value_change(self._changed)
            else:
                field = ui.input(label).on("keydown.enter", self._changed, args=[]).on("blur", self._changed, args=[])
                if option.form in ("mapping", "pairs"):
                    field.props["placeholder"] = f"{option.placeholder.lower()}; …"
            field.props("dense outlined").props["title"] = as_sentence(option.help)
            self._fields[key] = field

    def offer_columns(self, columns: list[str]) -> None:
        for name, field in self._fields.items():
            is_column = name in OPTIONS and OPTIONS[name].placeholder == "COLUMN"
            if is_column and isinstance(field, ui.select) and field.options != columns:
                field.set_options(columns)

    def set_window(self, first: str, last: str) -> None:
        for key, end in zip(_ENDS, (first, last), strict=True):
            self._fields[key].value = end
        self._changed()

    def options(self) -> dict[str, Any]:
        """As `analyze` and `fit` take them."""
        entries = self._entries()
        window = [entries.pop(key, None) for key in _ENDS]
        options = {name: _argument(name, entry) for name, entry in entries.items()}
        return options | ({"window": window} if any(window) else {})

    def _entries(self) -> dict[str, Any]:
        values = {key: field.value for key, field in self._fields.items()}
        entries = {key: value.strip() if isinstance(value, str) else list(value or ()) for key, value in values.items()}
        return {key: entry for key, entry in entries.items() if entry}

    def _changed(self) -> None:
        if self._entries() != self._reported:
            self._reported = self._entries()
            self._on_change()


def _argument(name: str, entry: Any) -> Any:
    option = OPTIONS[name]
    if option.form not in ("mapping", "pairs"):
        return entry
    pairs = [[side.strip() for side in part.split("=")] for part in entry.split(";") if part.strip()]
    if any(len(pair) != 2 for pair in pairs):
        raise DataError(f"Write '{name}' as {option.placeholder.lower()}, with a semicolon between several.")
    return dict(pairs) if option.form == "mapping" else pairs


def as_flags(options: Mapping[str, Any]) -> list[str]:
    words = []
    for name, value in options.items():
        flag, form = f"--{name.replace('_', '-')}", OPTIONS[name].form
        if form == "span":
            words += [flag, *(end or "-" for end in value)]
            continue
        if form in ("mapping", "pairs"):
            value = [f"{left}={right}" for left, right in (value.items() if form == "mapping" else value)]
        for each in value if isinstance(value, list) else [value]:
            words += [f"{flag}={each}"] if each.startswith("-") else [flag, each]
    return words
