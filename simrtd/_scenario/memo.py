"""A part of a scenario that is rebuilt only when a parameter that it uses has changed."""

from collections.abc import Callable, Hashable
from typing import Any, Generic, TypeVar

from simrtd._errors import gathered_warnings, warn
from simrtd._scenario.scope import Scope
from simrtd._units.quantities import Quantity
from simrtd._units.units import Units

Part = TypeVar("Part")


class Memo(Generic[Part]):
    """Keeps the first result and up to `capacity` later ones. A part's warnings are given at every use."""

    def __init__(self, units: Units, build: Callable[..., Part]) -> None:
        self.names: tuple[str, ...] = ()
        self.capacity = 256
        self._units, self._build = units, build
        self._first: dict[Hashable, tuple[Part, list[str]]] = {}
        self._later: dict[Hashable, tuple[Part, list[str]]] = {}

    def get(self, quantities: dict[str, Quantity], *arguments: Any) -> Part:
        """`arguments` go to `build` after the scope, and are part of the key."""
        key = (*[quantities[name] for name in self.names], *arguments)
        known = self._first.get(key) or self._later.get(key)
        if known is None:
            scope = Scope(self._units, quantities)
            with gathered_warnings(repeat=False) as doubts:
                known = self._build(scope, *arguments), doubts
            if not scope.used.issubset(self.names):
                self.names, self._first, self._later = tuple(scope.used.union(self.names)), {}, {}
                key = (*[quantities[name] for name in self.names], *arguments)
            if len(self._later) >= self.capacity:
                self._later = {}
            (self._later if self._first else self._first)[key] = known
        for message in known[1]:
            warn(message)
        return known[0]
