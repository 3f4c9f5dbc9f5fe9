"""What an integrator needs of the equations that it solves."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from typing import TypeVar

from simrtd._arrays import Array
from simrtd._system.states import Event
from simrtd._system.timetable import Timetable

Built = TypeVar("Built")


class Dynamics(ABC):
    """A state has `width` entries: `size` that have rates, and then the `channels` of each passage's exit.

    `quantities` gives each entry's place in the arrays of an Accuracy. Times are counted from the last `enter`.
    The Jacobian is that of `rates`, and has its entries at the rows and columns in `pattern`.
    `has_kinks` says that the slope of a rate may jump, as with `min` or a controller's limits.
    """

    size: int
    width: int
    channels: int
    quantities: Array
    origin: float = 0.0
    is_linear: bool = False
    uses_time: bool = False
    has_kinks: bool = False
    events: Sequence[Event] = ()

    @abstractmethod
    def timetable(self, horizon: float) -> Timetable:
        """Of its signals, which then hold up to `horizon`."""

    @abstractmethod
    def enter(self, origin: float, within: float) -> None:
        """Count time from `origin`, with each signal going on as it does at the time `within`."""

    @abstractmethod
    def rates(self, elapsed: float, state: Array) -> Array:
        """The rates, and then what enters each passage. The next call may overwrite them."""

    @abstractmethod
    def rates_at(self, elapsed: Array, states: Array) -> Array:
        """The same, with a row for each time."""

    @abstractmethod
    def rates_over(self, times: Array) -> Callable[[Array], Array]:
        """The same as a function of the states at `times`, which have a row for each step and may pass breakpoints."""

    @property
    @abstractmethod
    def pattern(self) -> tuple[Array, Array]:
        """The rows and columns."""

    @abstractmethod
    def jacobian(self, elapsed: float, state: Array) -> Array: ...

    @abstractmethod
    def describe(self, entry: int) -> str:
        """An entry of the state, in the user's words."""

    def kept(self, key: Hashable, build: Callable[[], Built]) -> Built:
        """Something that follows from the pattern alone, and may be kept with it."""
        return build()
