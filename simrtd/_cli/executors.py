"""The processes or the cluster that `--jobs` and `--scheduler` ask for."""

import os
import signal
import threading
from argparse import ArgumentParser
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from simrtd._cli.console import tell
from simrtd._errors import ScenarioError

# Python's pools take no more than 61 processes on Windows.
_MOST_JOBS = 61 if os.name == "nt" else 1024
_THREAD_SETTINGS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")
_CONNECTION_SECONDS = 10


def add_executors(parser: ArgumentParser) -> None:
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--jobs", type=int, default=1, metavar="N", help="run in N processes")
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on a Dask cluster, such as tcp://host:8786")


@contextmanager
def executor_for(jobs: int, scheduler: str | None) -> Iterator[Any]:
    if not 1 <= jobs <= _MOST_JOBS:
        raise ScenarioError(f"--jobs takes a number from 1 to {_MOST_JOBS}.\nThis machine has {os.cpu_count()} cores.")
    if scheduler is not None:
        with _client(scheduler) as client:
            yield client
    elif jobs > 1:
        with _processes(jobs) as pool:
            yield pool
    else:
        yield None


def _client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ScenarioError("--scheduler needs Dask.\nInstall it with: pip install 'dask[distributed]'") from None
    if not address.strip():
        raise ScenarioError("--scheduler is empty.\nGive the address that 'dask scheduler' prints.")
    try:
        client = Client(address, timeout=_CONNECTION_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise ScenarioError(
            f"No Dask scheduler answers at {address}: {error}\nGive the address that 'dask scheduler' prints."
        ) from None
    if not client.nthreads():
        tell("The cluster has no workers yet; the work waits for them.")
    return client


@contextmanager
def _processes(jobs: int) -> Iterator[Any]:
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    # The workers inherit these. Each has a core, so threads in its linear algebra would only get in the way.
    added = [name for name in _THREAD_SETTINGS if name not in os.environ]
    os.environ.update(dict.fromkeys(added, "1"))
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _prepare_worker)
    try:
        yield pool
    except BaseException:
        for worker in set(multiprocessing.active_children()) - others:
            worker.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)
        for name in added:
            del os.environ[name]


def _prepare_worker() -> None:
    """Ctrl-C is the command's to handle; and if the command is killed, its workers end too."""
    import multiprocessing

    def leave_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=leave_with_parent, daemon=True).start()
