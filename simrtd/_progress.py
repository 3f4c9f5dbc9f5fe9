"""Long calculations say how far they are; whoever shows progress listens."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[str, float], None]

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def advance(task: str, share_done: float) -> None:
    if listener := _listener.get():
        listener(task, share_done)


@contextmanager
def part_of(whole: str) -> Iterator[None]:
    """The tasks inside are named after the whole as well, as in "Study 'steady': following the start-up"."""
    outer = _listener.get()

    def named(task: str, share_done: float) -> None:
        assert outer
        outer(f"{whole}: {task[:1].lower()}{task[1:]}", share_done)

    advance(whole, 0.0)
    with listening(named if outer else None):
        yield


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    """Send progress to `listener`; None silences the calculations inside."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
