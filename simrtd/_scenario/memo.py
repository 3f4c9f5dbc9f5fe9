"""The parts of a scenario, each read again only when a parameter that it uses has changed."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, TypeVar

from simrtd._errors import gathered_warnings, warn
from simrtd._scenario.scope import Scope

Part = TypeVar("Part")
# Enough for one axis of a large sweep.
_MOST_VERSIONS = 256


class _Version(NamedTuple):
    part: Any
    warnings: list[str]
    formulas: list[Any]


class _Versions:
    """Of one part, by the values of the parameters in `names`. The first, at the defaults, is kept for good."""

    def __init__(self, names: tuple[str, ...]) -> None:
        self.names = names
        self.first: dict[Hashable, _Version] = {}
        self.later: dict[Hashable, _Version] = {}


class Memo:
    """Keeps up to `capacity` versions of each part, so that cases share the very objects that do not differ."""

    def __init__(self) -> None:
        self.capacity = _MOST_VERSIONS
        self._parts: dict[Hashable, _Versions] = {}

    def parameters_of(self, label: Hashable) -> tuple[str, ...]:
        return self._parts[label].names if label in self._parts else ()

    def get(
        self, label: Hashable, scope: Scope, formulas: list[Any], read: Callable[[], Part], inputs: Hashable = None
    ) -> Part:
        """The part that `read` gives. It may depend on the parameters of `scope`, and on `inputs`.

        Its warnings are given at every use, and what it added to `formulas` is added again.
        """
        versions = self._parts.get(label)
        if versions is not None:
            key = (inputs, *map(scope.quantities.__getitem__, versions.names))
            version = versions.first.get(key) or versions.later.get(key)
            if version is not None:
                scope.used.update(versions.names)
                formulas += version.formulas
                for message in version.warnings:
                    warn(message)
                return version.part

        used_before, scope.used = scope.used, set()
        formulas_before = len(formulas)
        with gathered_warnings() as messages:
            part = read()
        if versions is None or not scope.used.issubset(versions.names):
            names = scope.used.union(versions.names if versions else ())
            versions = self._parts[label] = _Versions(tuple(names))
            key = (inputs, *map(scope.quantities.__getitem__, versions.names))
        scope.used |= used_before
        if len(versions.later) >= self.capacity:
            versions.later = {}
        kept = versions.later if versions.first else versions.first
        kept[key] = _Version(part, messages, formulas[formulas_before:])
        return part
