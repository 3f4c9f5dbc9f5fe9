"""Has work done here, or by an executor or a Dask cluster."""

import os
import pickle
import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from functools import lru_cache
from itertools import islice
from typing import Any

from simrtd._errors import ScenarioError, SolverError
from simrtd._version import __version__

# Some of scipy's integrators keep global state, so the threads of one process take turns.
_ONE_AT_A_TIME = threading.Lock()


class Workers:
    """`count` is how many pieces of work can be under way at once."""

    def __init__(self, executor: Any) -> None:
        self._executor, self.count = executor, 1
        if hasattr(executor, "get_executor") and hasattr(executor, "nthreads"):
            self._executor, self.count = executor.get_executor(pure=False), max(len(executor.nthreads()), 2)
        elif hasattr(executor, "submit"):
            self.count = getattr(executor, "_max_workers", None) or os.cpu_count() or 1
        elif executor is not None:
            raise ScenarioError(
                f"'executor' is a concurrent.futures executor or a Dask client, not {type(executor).__name__}.\n"
                "For four processes, give concurrent.futures.ProcessPoolExecutor(4)."
            )

    def results(self, work: Any, method: str, arguments: Iterable[Any]) -> Iterator[Any]:
        """What `work.method(argument)` returns, as each finishes. Arguments are drawn only as they are needed."""
        if self._executor is None:
            yield from map(getattr(work, method), arguments)
            return
        parcel, waiting, running = pickle.dumps(work), iter(arguments), set[Future[Any]]()
        try:
            while True:
                for argument in islice(waiting, 2 * self.count - len(running)):
                    running.add(self._executor.submit(_perform, __version__, parcel, method, argument))
                if not running:
                    return
                done, running = wait(running, return_when=FIRST_COMPLETED)
                # What has finished is handed over before a failure is raised.
                for future in sorted(done, key=lambda each: each.cancelled() or each.exception() is not None):
                    yield future.result()
        except Exception as error:
            if not isinstance(error, BrokenExecutor | CancelledError) and type(error).__name__ != "KilledWorker":
                raise
            raise SolverError(
                "The workers were lost, perhaps for lack of memory.\n"
                "Run the sweep again, with fewer workers: with --out or a checkpoint it resumes where it stopped."
            ) from error
        finally:
            for future in running:
                future.cancel()


@lru_cache(maxsize=2)
def _unpacked(parcel: bytes) -> Any:
    return pickle.loads(parcel)


def _perform(version: str, parcel: bytes, method: str, argument: Any) -> Any:
    if version != __version__:
        raise ScenarioError(f"A worker has simrtd {__version__}, not {version}.\nInstall the same version everywhere.")
    with _ONE_AT_A_TIME:
        return getattr(_unpacked(parcel), method)(argument)
