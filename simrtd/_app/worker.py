"""A process that calculates for the page. The page stays responsive, and any calculation can be stopped."""

import asyncio
import multiprocessing
import os
import signal
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from multiprocessing.connection import Connection
from typing import Any, Self, TypeVar

from simrtd._errors import SimrtdError, SimrtdWarning, explained
from simrtd._progress import Listener, listening

Answer = TypeVar("Answer")
# In seconds. A job that does not heed a stop for this long is ended with its process, which costs the imports again.
_GRACE = 1.5
_BETWEEN_REPORTS = 0.1
_STOP = "stop"


class Worker:
    """It does one job at a time. A job is a function of a module, with its arguments bound by `partial`."""

    def __enter__(self) -> Self:
        self._turn = asyncio.Lock()
        self._start()
        return self

    def __exit__(self, *_: object) -> None:
        self._process.kill()
        self._process.join()

    async def do(self, job: Callable[[], Answer], on_progress: Listener) -> Answer:
        """Whatever goes wrong is raised as a SimrtdError. Cancelling the call stops the job."""
        async with self._turn:
            if not self._process.is_alive():
                self._start()
            await asyncio.shield(self._ready)
            with suppress(OSError):
                self._connection.send(job)
            reply = self._next_reply(on_progress)
            try:
                kind, content = await asyncio.shield(reply)
            except asyncio.CancelledError:
                await self._stop(reply)
                raise
        if kind == "failed":
            raise SimrtdError(content)
        return content

    def _start(self) -> None:
        context = multiprocessing.get_context("spawn")
        self._connection, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=[theirs], daemon=True)
        self._process.start()
        theirs.close()
        self._ready = self._next_reply(lambda *_: None)

    def _next_reply(self, on_progress: Listener) -> "asyncio.Future[tuple[str, Any]]":
        loop = asyncio.get_running_loop()
        connection = self._connection
        process = self._process

        def receive() -> tuple[str, Any]:
            try:
                while (message := connection.recv())[0] == "progress":
                    loop.call_soon_threadsafe(on_progress, *message[1])
            except (EOFError, OSError):
                process.join()
                return "failed", "The calculation ended without a result; perhaps the memory ran out."
            return message

        return loop.run_in_executor(None, receive)

    async def _stop(self, reply: "asyncio.Future[Any]") -> None:
        with suppress(OSError):
            self._connection.send(_STOP)
        await asyncio.wait([reply], timeout=_GRACE)
        if not reply.done():
            self._process.kill()
            await reply
            self._start()


class _Stopped(BaseException):
    """Not an Exception, so that no solver takes it for a trial that failed."""


def _serve(connection: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # The results hold their warnings, and the page shows them from there.
    warnings.simplefilter("ignore", SimrtdWarning)
    # Idle threads of the linear algebra would spin on the cores that the page and the browser need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for tab in ("scenario", "tracer"):
        import_module(f"simrtd._app.{tab}.jobs")
    with suppress(EOFError, OSError):
        connection.send(("ready", None))
        while True:
            if (job := connection.recv()) != _STOP:
                connection.send(_outcome(job, connection))


def _outcome(job: Callable[[], Any], connection: Connection) -> tuple[str, Any]:
    due = time.monotonic() + _BETWEEN_REPORTS

    def report(task: str, share_done: float) -> None:
        nonlocal due
        if time.monotonic() >= due:
            if connection.poll():
                raise _Stopped
            connection.send(("progress", (task, float(share_done))))
            due = time.monotonic() + _BETWEEN_REPORTS

    try:
        with listening(report):
            return "done", job()
    except _Stopped:
        return "failed", "Stopped."
    except Exception as error:
        return "failed", explained(error)
