"""Numbers and lists as the sentences about a record write them."""

from collections.abc import Sequence
from typing import Any


def with_unit(number: float, unit: str | None, digits: int = 4) -> str:
    return f"{number:.{digits}g} {unit or ''}".strip()


def first_few(items: Sequence[Any], most: int) -> str:
    shown = ", ".join(map(str, items[:most]))
    return f"{shown} and {len(items) - most} more" if len(items) > most else shown
