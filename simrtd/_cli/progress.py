"""Progress on standard error, once a command has taken long enough to need it."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from simrtd._cli.console import tell
from simrtd._progress import advance, listening

# In seconds. A bar may come soon and move smoothly, but each line in a log stays there.
_BEFORE_BAR, _BETWEEN_BAR_UPDATES = 1.0, 0.1
_BEFORE_LOG_LINE, _BETWEEN_LOG_LINES = 5.0, 10.0
_FINISHED = ""


class _Display:
    """A bar on a terminal; in a log, a line now and then."""

    def __init__(self) -> None:
        self._on_terminal = sys.stderr.isatty()
        self._due: float | None = None
        self._bar: Any = None

    def __call__(self, task: str, share_done: float) -> None:
        now = time.monotonic()
        if task == _FINISHED:
            self.clear()
        elif self._due is None:
            self._due = now + (_BEFORE_BAR if self._on_terminal else _BEFORE_LOG_LINE)
        elif now >= self._due:
            self._due = now + (_BETWEEN_BAR_UPDATES if self._on_terminal else _BETWEEN_LOG_LINES)
            self._show(task, min(max(share_done, 0.0), 1.0))

    def _show(self, task: str, share_done: float) -> None:
        if not self._on_terminal:
            tell(f"{task}: {100 * share_done:.0f} %")
            return
        if self._bar is None:
            from rich.console import Console
            from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

            columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
            # No thread refreshes it, as a sweep may fork.
            self._bar = Progress(
                *columns, console=Console(stderr=True), transient=True, auto_refresh=False, redirect_stdout=False
            )
            self._bar.add_task(task, total=1.0)
            self._bar.start()
        self._bar.update(self._bar.task_ids[0], description=task, completed=share_done, refresh=True)

    def clear(self) -> None:
        if self._bar is not None:
            self._bar.stop()
            self._bar = None


@contextmanager
def shown_progress() -> Iterator[None]:
    display = _Display()
    try:
        with listening(display):
            yield
    finally:
        display.clear()


def clear_progress() -> None:
    """Take the bar away before results are printed."""
    advance(_FINISHED, 1.0)
