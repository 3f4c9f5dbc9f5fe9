"""Has work done here, or by an executor or a Dask cluster."""

import os
import pickle
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, ProcessPoolExecutor, wait
from functools import cache, lru_cache
from itertools import islice
from typing import Any, Protocol, TypeVar

from threadpoolctl import ThreadpoolController

from simrtd._errors import ScenarioError, SolverError
from simrtd._progress import listening
from simrtd._version import __version__

Argument = TypeVar("Argument")
Answer = TypeVar("Answer")

# Work changes settings of the whole process, such as the threads of the linear algebra. So threads take turns.
_ONE_AT_A_TIME = threading.RLock()
# One piece of work in hand and one waiting keep a worker busy.
_PIECES_PER_WORKER = 2


class Submitter(Protocol):
    """An executor of concurrent.futures, or a Dask client."""

    @property
    def submit(self) -> Callable[..., Any]: ...


class Workers:
    def __init__(self, executor: Any) -> None:
        self._executor = executor
        self._count = 1
        if hasattr(executor, "get_executor") and hasattr(executor, "nthreads"):
            # A cluster may gain its workers later.
            self._count = max(len(executor.nthreads()), 2)
            self._executor = executor.get_executor(pure=False)
        elif hasattr(executor, "submit"):
            self._count = getattr(executor, "_max_workers", None) or os.cpu_count() or 1
        elif executor is not None:
            raise ScenarioError(
                f"'executor' is a concurrent.futures executor or a Dask client, not {type(executor).__name__}.\n"
                "For four processes, give concurrent.futures.ProcessPoolExecutor(4)."
            )

    def answers(
        self, function: Callable[[Argument], Answer], arguments: Iterable[tuple[int, Argument]]
    ) -> Iterator[tuple[int, Answer]]:
        """For numbered arguments, each number with what `function` returns, in the order in which they finish."""
        if self._executor is None:
            for number, argument in arguments:
                yield number, _reproducibly(function, argument)
            return
        self._check_start()
        try:
            yield from self._submitted(pickle.dumps(function), iter(arguments))
        except Exception as error:
            if not isinstance(error, BrokenExecutor | CancelledError) and type(error).__name__ != "KilledWorker":
                raise
            raise SolverError(
                "The workers were lost, perhaps for lack of memory.\n"
                "Try again with fewer. A sweep with --out or a checkpoint resumes where it stopped."
            ) from error

    def _check_start(self) -> None:
        """A new process imports the script that made it, and dies if that starts processes in turn."""
        if not isinstance(self._executor, ProcessPoolExecutor):
            return
        try:
            self._executor.submit(int).result()
        except BrokenExecutor as error:
            raise SolverError(
                "The worker processes could not start. Each of them imports your script, and must not run it again.\n"
                'Put the script\'s work under the line\nif __name__ == "__main__":'
            ) from error

    def _submitted(self, pickled: bytes, waiting: Iterator[tuple[int, Any]]) -> Iterator[tuple[int, Any]]:
        """Arguments are drawn only as they are needed."""
        running: dict[Future[Any], int] = {}
        try:
            while True:
                for number, argument in islice(waiting, _PIECES_PER_WORKER * self._count - len(running)):
                    running[self._executor.submit(_perform, __version__, pickled, argument)] = number
                if not running:
                    return
                done, _ = wait(running, return_when=FIRST_COMPLETED)
                # What has finished is handed over before a failure is raised.
                for future in sorted(done, key=lambda each: each.cancelled() or each.exception() is not None):
                    yield running.pop(future), future.result()
        finally:
            for future in running:
                future.cancel()


@lru_cache(maxsize=2)
def _unpickled(pickled: bytes) -> Any:
    return pickle.loads(pickled)


def _perform(version: str, pickled: bytes, argument: Any) -> Any:
    if version != __version__:
        raise ScenarioError(f"A worker has simrtd {__version__}, not {version}.\nInstall the same version everywhere.")
    # Unpickling loads a scenario, and so must wait for its turn too.
    return _reproducibly(lambda each: _unpickled(pickled)(each), argument)


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _reproducibly(function: Callable[[Argument], Answer], argument: Argument) -> Answer:
    """With one thread for the linear algebra, whose sums would otherwise round by the number of cores."""
    with _ONE_AT_A_TIME, _thread_pools().limit(limits=1), listening(None):
        return function(argument)
