"""The places of a plant that can be named, and what can be read at each."""

from functools import cached_property

from simrtd._model.case import Compartment, Feed
from simrtd._model.compartments.types import COMPARTMENT_TYPES
from simrtd._model.variables import Reading
from simrtd._scenario.readers.compartments import is_tank_number


class Locations:
    def __init__(
        self, feeds: tuple[Feed, ...], compartments: tuple[Compartment, ...], outlets: tuple[str, ...], has_heat: bool
    ) -> None:
        self._feeds, self.compartments, self._outlets, self._has_heat = feeds, compartments, outlets, has_heat

    @cached_property
    def by_name(self) -> dict[str, Compartment | None]:
        """Feeds and outlets are no compartments."""
        ends = dict.fromkeys([*(feed.name for feed in self._feeds), *self._outlets])
        return {**ends, **{compartment.name: compartment for compartment in self.compartments}}

    def __contains__(self, name: str) -> bool:
        return name in self.by_name or self.compartment(name) is not None

    def compartment(self, name: str) -> Compartment | None:
        """That of this name, or the cascade that has a tank of this name."""
        if name in self.by_name:
            return self.by_name[name]
        stem, _, number = name.rpartition(".")
        cascade = self.by_name.get(stem)
        return cascade if cascade and is_tank_number(number, cascade) else None

    def obstacle(self, reading: Reading) -> tuple[str, str] | None:
        """Why a reading cannot be taken at a location that exists, and the remedy."""
        name = reading.location
        compartment = self.compartment(reading.location)
        kind = COMPARTMENT_TYPES[compartment.type] if compartment else None
        if reading.quantity == "volume":
            if kind is None or not kind.has_volume:
                return f"'{name}' has no volume of its own", "Name a vessel; in a block, one of those inside it."
        elif kind is not None and not kind.takes_flow:
            return f"'{name}' is dead volume, which no flow reaches", "Read a vessel that takes part."
        elif reading.quantity == "T" and not self._has_heat and not (compartment and has_temperature(compartment)):
            return (
                f"'{name}' has no temperature",
                "Add 'heat_capacity', or read a compartment that has a fixed 'temperature'.",
            )
        return None


def has_temperature(compartment: Compartment) -> bool:
    return compartment.temperature is not None or compartment.temperature_programme is not None
