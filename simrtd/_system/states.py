"""What each entry of a state is, and the events at which the equations change."""

from collections.abc import Sequence
from enum import Enum, auto
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import Origin
from simrtd._model.chemistry import HEAT_LEDGER, MASS_LEDGER
from simrtd._system.formulation.form import Form


class Kind(Enum):
    VOLUME = auto()
    STATE = auto()  # of the user's own
    INTEGRAL = auto()  # of a controller
    THROUGHPUT = auto()  # the volumes that have passed through a pipe
    LEFT = auto()  # the running total of a channel through all outlets, per typical volume
    FED = auto()  # likewise of what a feed brings that follows the plant


TOTALS = (Kind.LEFT, Kind.FED)


class Extra(NamedTuple):
    """An entry of the state besides the cells. It belongs to the site, variable, passage or channel `owner`."""

    kind: Kind
    owner: int
    name: str


class Event(NamedTuple):
    """It happens when its function falls below zero. It then flips its `mode`, ends the run, or is a `failure`.

    A tank's `volume`, an entry of the state, is then set to exactly empty or full.
    """

    kind: Literal["switch", "where", "limit", "empty", "full", "stop", "failure"]
    subject: str
    mode: int | None = None
    volume: int | None = None
    origin: Origin = Origin()
    remedy: str = ""


class StateLayout:
    """A state holds the channels of each cell, then the `extras`, and then the channels of each passage's exit.

    The first `size` entries have a rate of change. `quantities` gives each entry's place in a list of the channels and
    then the extras, by which sizes and tolerances are kept.
    """

    def __init__(self, form: Form, extras: Sequence[Extra]) -> None:
        self._form, self.extras = form, extras
        self.channels, self.cells = len(form.channels), form.topology.cells
        self.passages = len(form.topology.passage_sites)
        self.first_extra = self.cells * self.channels
        self.size = self.first_extra + len(extras)
        self.width = self.size + self.passages * self.channels
        self.index = {(extra.kind, extra.owner): index for index, extra in enumerate(extras, self.first_extra)}
        channels = np.arange(self.channels)
        own = [each.owner if each.kind in TOTALS else self.channels + at for at, each in enumerate(extras)]
        self.quantities = np.concatenate([np.tile(channels, self.cells), own, np.tile(channels, self.passages)])
        self.quantities = self.quantities.astype(int)
        # The entries of the cells and the exits, with a row for each.
        fluid = np.append(np.arange(self.first_extra), np.arange(self.size, self.width))
        self.fluid = fluid.reshape(self.cells + self.passages, self.channels)

    def of_kind(self, *kinds: Kind) -> list[int]:
        return [index for index, extra in enumerate(self.extras, self.first_extra) if extra.kind in kinds]

    @cached_property
    def is_bookkeeping(self) -> Array:
        """Which entries are ledgers, running totals or throughputs, and so are nothing that the user has asked for."""
        ledgers = [at for at, name in enumerate(self._form.channels) if name in (HEAT_LEDGER, MASS_LEDGER)]
        flags = np.isin(self.quantities, ledgers)
        flags[self.of_kind(Kind.THROUGHPUT, *TOTALS)] = True
        return flags

    def parts_of(self, entry: int) -> tuple[str, str]:
        """What an entry is, and where; an extra has no place."""
        if self.first_extra <= entry < self.size:
            return self.extras[entry - self.first_extra].name, ""
        unknown, channel = divmod(entry if entry < self.size else entry - len(self.extras), self.channels)
        return self._form.channels[channel], self._form.topology.name_of(unknown)

    def describe(self, entry: int) -> str:
        what, where = self.parts_of(entry % self.width)
        return f"{what} in '{where}'" if where else f"'{what}'"


def extras_of(form: Form, clocked_pipes: Sequence[int]) -> list[Extra]:
    names = form.topology.site_names
    extras = [Extra(Kind.VOLUME, level.site, f"{names[level.site]}.volume") for level in form.levels]
    for number, variable in enumerate(form.variables):
        if variable.kind == "state":
            extras.append(Extra(Kind.STATE, number, variable.name))
        elif "integral_time" in dict(variable.operands):
            extras.append(Extra(Kind.INTEGRAL, number, f"{variable.name}.integral"))
    extras += [Extra(Kind.THROUGHPUT, pipe, names[form.topology.passage_sites[pipe]]) for pipe in clocked_pipes]
    if form.purpose == "transient":
        kinds = [Kind.LEFT] if len(form.topology.outlet_nodes) else []
        if form.flows.dynamic or form.fed_by_formulas:
            kinds.append(Kind.FED)
        extras += [Extra(kind, channel, name) for kind in kinds for channel, name in enumerate(form.channels)]
    return extras
