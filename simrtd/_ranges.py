"""The values that a number may take."""

import math
from typing import NamedTuple


class Range(NamedTuple):
    """`open` leaves out `low` itself."""

    low: float = -math.inf
    high: float = math.inf
    open: bool = False
    whole: bool = False

    def holds(self, value: float) -> bool:
        return (self.low < value if self.open else self.low <= value) and value <= self.high

    def __str__(self) -> str:
        low, high = (f"{bound:,.0f}" if bound > 1e3 else f"{bound:g}" for bound in (self.low, self.high))
        bounds = f"above {low}" if self.open else f"{low} or more"
        if self.high < math.inf:
            bounds = f"above {low} and at most {high}" if self.open else f"from {low} to {high}"
        return f"a whole number, {bounds}" if self.whole else bounds


ANY = Range()
NOT_NEGATIVE = Range(0)
POSITIVE = Range(0, open=True)
SHARE = Range(0, 1)
