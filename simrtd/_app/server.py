"""Serves the page on this machine alone, until Ctrl-C."""

import errno
import secrets
import socket
import tempfile
import threading
import webbrowser
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

import uvicorn
from fastapi import FastAPI
from nicegui import ui
from starlette.formparsers import MultiPartParser

from simrtd._app.guard import LOOPBACK, MAX_REQUEST_BYTES, Guard
from simrtd._app.page import Page, check_file
from simrtd._app.worker import Worker
from simrtd._errors import ScenarioError

# In seconds. A tab that sleeps with its laptop keeps its unsaved text for a day.
_RECONNECT_TIMEOUT = 24 * 3600.0
_SHUTDOWN_TIMEOUT = 2


def serve(file: Path | None, port: int, open_browser: bool) -> None:
    """A `port` of 0 is any free one."""
    if file:
        check_file(file)
    with _listening_on(port) as listener:
        port = listener.getsockname()[1]
        token = secrets.token_urlsafe(24)
        address = f"http://{LOOPBACK}:{port}/{token}/"
        config = uvicorn.Config(
            Guard(_application(file, token), port, token),
            log_level="warning",
            proxy_headers=False,
            timeout_graceful_shutdown=_SHUTDOWN_TIMEOUT,
        )
        print(f"The page is at {address}\nPress Ctrl-C to end it.", flush=True)
        if open_browser:
            # Some browsers do not return until they are closed.
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
        uvicorn.Server(config).run([listener])


def _listening_on(port: int) -> socket.socket:
    try:
        return socket.create_server((LOOPBACK, port))
    except OSError as error:
        cause = "another program is using it" if error.errno == errno.EADDRINUSE else "the system does not allow it"
        raise ScenarioError(
            f"The page cannot open on port {port}: {cause}.\nGive --port another number, or leave it out."
        ) from None


def _application(file: Path | None, token: str) -> FastAPI:
    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        # The readers take paths, so a dropped file is kept in a private folder for as long as the server runs.
        with Worker() as worker, tempfile.TemporaryDirectory(prefix="simrtd-") as dropped:

            @ui.page("/")
            def page() -> None:
                Page(worker, Path(dropped), file)

            yield

    # Uploads stay in memory until they have been accepted.
    MultiPartParser.spool_max_size = MAX_REQUEST_BYTES
    application = FastAPI(lifespan=lifespan, openapi_url=None)
    ui.run_with(
        application,
        mount_path=f"/{token}",
        title="simrtd",
        favicon="🧪",
        language="en-US",
        tailwind=False,
        gzip_middleware_factory=None,
        binding_refresh_interval=None,
        reconnect_timeout=_RECONNECT_TIMEOUT,
        show_welcome_message=False,
    )
    return application
