"""Does a tab's calculations, of which the newest wins, with their progress, a way to stop them, and their errors."""

import asyncio
from collections.abc import Awaitable, Callable

from nicegui import background_tasks, ui

from simrtd._app.widgets.plain import button, group, note
from simrtd._app.worker import Answer, Worker
from simrtd._errors import explained

Request = Callable[[], Awaitable[None]]
# In seconds. A request that ends this soon is not cut off by the next, so that the curves follow a moving slider.
_QUICK = 0.3
# A quicker run is over before its bar would be of use, and drawing the bar would only delay the curves.
_BEFORE_BAR = 0.6


class NewestWins:
    """Works on one request at a time. Of those that arrive meanwhile only the last is kept."""

    def __init__(self) -> None:
        self._waiting: Request | None = None
        self._stopping = False
        self._loop: asyncio.Task[None] | None = None

    @property
    def is_superseded(self) -> bool:
        return self._waiting is not None

    def start(self, request: Request) -> None:
        self._waiting = request
        if self._loop is None or self._loop.done():
            self._loop = background_tasks.create(self._work())

    def stop(self) -> None:
        self._waiting, self._stopping = None, True

    async def _work(self) -> None:
        while self._waiting:
            request, self._waiting, self._stopping = self._waiting, None, False
            task = background_tasks.create(request())
            while not task.done():
                await asyncio.wait([task], timeout=_QUICK)
                if not task.done() and (self._waiting or self._stopping):
                    task.cancel()
                    await asyncio.wait([task])


class Activity:
    """`on_error` gets the message of a request that failed, and an empty one for a request that did not."""

    def __init__(self, worker: Worker, on_error: Callable[[str], object]) -> None:
        self._worker = worker
        self._on_error = on_error
        self._requests = NewestWins()
        self._is_closed = self._is_running = False
        self._last: Request | None = None
        with group("activity"):
            self._status = note().props("role=status")
            with group("busy") as self._busy:
                self._bar = ui.linear_progress(show_value=False).props("instant-feedback aria-label=progress")
                button("Stop", self.stop)
            self._again = button("Run again", self._run_again)
        self._show_idle("")
        self._busy.client.on_disconnect(self._stop_unwatched)

    def start(self, request: Request) -> None:
        async def with_outcome() -> None:
            delayed_bar = asyncio.get_running_loop().call_later(_BEFORE_BAR, self._show_bar)
            try:
                await request()
                message = ""
            except Exception as error:
                message = explained(error)
            finally:
                delayed_bar.cancel()
            if not self._is_closed and not self._requests.is_superseded:
                self._on_error(message)
                self._show_idle("Failed; any results below are from before." if message else "Up to date.")

        self._last = request
        self._is_running = True
        self._status.text = "Running…"
        self._again.visible = False
        self._requests.start(with_outcome)

    async def calculate(self, job: Callable[[], Answer]) -> Answer:
        answer = await self._worker.do(job, self._show_progress)
        if self._is_closed:
            raise asyncio.CancelledError
        return answer

    def stop(self) -> None:
        self._requests.stop()
        if not self._is_closed:
            self._show_idle("Stopped; any results below are from before.")
            self._again.visible = True

    def close(self) -> None:
        self._is_closed = True
        self.stop()

    def _run_again(self) -> None:
        if self._last:
            self.start(self._last)

    def _stop_unwatched(self) -> None:
        """Nobody would see the result, and other tabs may wait for the worker."""
        if self._is_running:
            self.stop()

    def _show_idle(self, status: str) -> None:
        self._status.text = status
        self._is_running = self._busy.visible = self._again.visible = False

    def _show_bar(self) -> None:
        if self._is_running and not self._is_closed:
            self._busy.visible = True
            self._bar.props("indeterminate")

    def _show_progress(self, task: str, share_done: float) -> None:
        if not self._is_closed and self._busy.visible:
            self._status.text = f"{task}…"
            self._bar.value = share_done
            self._bar.props(remove="indeterminate")
