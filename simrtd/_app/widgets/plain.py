"""Groups, headings, buttons, tables and questions, in the page's own look."""

from collections.abc import Callable, Sequence
from typing import Any

from nicegui import ui

from simrtd._report.sections import SummaryTable
from simrtd._report.spelling import spelled


def group(classes: str = "", tag: str = "div") -> ui.element:
    return ui.element(tag).classes(classes)


def heading(text: str, level: int = 2) -> ui.label:
    return ui.label(text).classes("heading").props(f"role=heading aria-level={level}")


def note(text: str = "") -> ui.label:
    return ui.label(text).classes("note")


def error_label() -> ui.label:
    """It is hidden while it is empty."""
    return ui.label().classes("error").props("role=alert")


def button(text: str, on_click: Callable[[], Any]) -> ui.button:
    return ui.button(text, on_click=on_click).props("outline dense no-caps padding='0 .6rem'")


def show_lines(container: ui.element, lines: Sequence[str]) -> None:
    container.clear()
    with container:
        for line in lines:
            ui.label(line)


def table(content: SummaryTable) -> ui.table:
    """Numbers are aligned on the right."""
    columns = []
    for at, label in enumerate(content.columns):
        is_text = all(isinstance(row[at], str) for row in content.rows)
        columns.append({"name": str(at), "field": str(at), "label": label, "align": "left" if is_text else "right"})
    rows = [{str(at): spelled(cell) for at, cell in enumerate(row)} for row in content.rows]
    return ui.table(columns=columns, rows=rows, row_key="0").props("dense flat bordered wrap-cells")


async def confirmed(situation: str, action: str) -> bool:
    """Ask before something is lost. Cancel has the focus, so that a stray Enter loses nothing."""
    with ui.context.client.content, ui.dialog() as dialog, ui.card():
        ui.label(situation)
        with group("bar"):
            button("Cancel", lambda: dialog.submit(False)).props("autofocus")
            button(action, lambda: dialog.submit(True))
    return bool(await dialog)
