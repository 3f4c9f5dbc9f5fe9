"""What changes in time: signals, arithmetic on the plant's state, states of the user's own, and controllers."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from simrtd._arithmetic.expressions import Expression
from simrtd._errors import Origin
from simrtd._model.signals import Signal


@dataclass(frozen=True)
class Reading:
    """`quantity` is a species, `T`, `flow` or `volume`. `location` is any node, even a port, or a tank in a cascade."""

    location: str
    quantity: str


@dataclass(frozen=True)
class Reference:
    """The value of the variable with this flattened name."""

    variable: str


@dataclass(frozen=True)
class Time:
    """The time since the start."""


# What a name in arithmetic stands for. A number is a parameter's value.
Meaning = float | Reading | Reference | Time


@dataclass(frozen=True, eq=False)
class Formula:
    """Arithmetic that changes in time. `meanings` has an entry for each name in it."""

    expression: Expression
    meanings: Mapping[str, Meaning]
    origin: Origin = Origin()


# A value that may change in time. One that does not is a constant Signal.
Varying = Signal | Formula


@dataclass(frozen=True, eq=False)
class State:
    """It starts at `initial` and changes at `rate`."""

    initial: float
    rate: Varying
    origin: Origin = Origin()


@dataclass(frozen=True, eq=False)
class Controller:
    """A PI controller with back-calculation. Without `integral_time` it is proportional only.

    With e = setpoint − measure and w = bias + gain·e + I, its value u is w held within `limits`,
    and dI/dt = gain·e/integral_time + (u − w)/tracking_time.
    """

    measure: Varying
    setpoint: Varying
    gain: float
    integral_time: float | None = None
    tracking_time: float | None = None
    bias: float = 0.0
    limits: tuple[float, float] = (-math.inf, math.inf)
    origin: Origin = Origin()


@dataclass(frozen=True, eq=False)
class Switch:
    """It is `above` once the measure has risen to `high`, and `below` once it has fallen to `low`."""

    measure: Varying
    low: float
    high: float
    below: float
    above: float
    origin: Origin = Origin()


Variable = Varying | State | Controller | Switch


def constant_value(value: float | Variable, variables: Mapping[str, Variable]) -> float | None:
    """The number that it always is, if neither time nor the plant can change it."""
    if isinstance(value, Signal):
        return None if value.varies else value.long_run
    if not isinstance(value, Formula):
        return value if isinstance(value, float | int) else None
    numbers = {}
    for name, meaning in value.meanings.items():
        if isinstance(meaning, Reading | Time):
            return None
        named = variables[meaning.variable] if isinstance(meaning, Reference) else meaning
        numbers[name] = constant_value(named, variables)
        if numbers[name] is None:
            return None
    return float(value.expression.evaluate(numbers))
