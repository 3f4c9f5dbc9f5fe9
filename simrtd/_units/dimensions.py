"""Physical dimensions. Energy is a base of its own, so that it is never confused with the mass in a concentration."""

from typing import NamedTuple

# Powers such as 1/3 and 0.1 add up with rounding, so those this close are equal.
SAME_POWER = 1e-9


class Dimension(NamedTuple):
    """Powers of the bases. A length is a volume to the power 1/3; `other` stands for electrical and other bases."""

    time: float = 0
    volume: float = 0
    amount: float = 0
    mass: float = 0
    temperature: float = 0
    energy: float = 0
    other: float = 0

    def times(self, other: "Dimension", power: float = 1) -> "Dimension":
        """This dimension times `other` to a power."""
        return Dimension(*[mine + power * theirs for mine, theirs in zip(self, other, strict=True)])

    def matches(self, other: "Dimension") -> bool:
        return self == other or all(abs(mine - theirs) < SAME_POWER for mine, theirs in zip(self, other, strict=True))


PURE = Dimension()
TIME = Dimension(time=1)
VOLUME = Dimension(volume=1)
LENGTH = Dimension(volume=1 / 3)
AREA = Dimension(volume=2 / 3)
FLOW = Dimension(volume=1, time=-1)
TEMPERATURE = Dimension(temperature=1)
MOLAR_CONCENTRATION = Dimension(amount=1, volume=-1)
MASS_CONCENTRATION = Dimension(mass=1, volume=-1)
MOLAR_ENERGY = Dimension(energy=1, amount=-1)
HEAT_CAPACITY = Dimension(energy=1, volume=-1, temperature=-1)
POWER = Dimension(energy=1, time=-1)
CONDUCTANCE = Dimension(energy=1, time=-1, temperature=-1)
