"""All of a case but its numbers. Cases with equal Forms share one compiled program."""

from typing import Any, Literal, NamedTuple

from simrtd._errors import Origin
from simrtd._model.topology import Topology

# Where a value comes from:
#   ("number", x)                        x itself
#   ("slot", i)                          the number in slot i
#   ("by_site", i)                       the numbers from slot i on, one for each site
#   ("per_site", operands)               one operand for each site
#   ("signal", i), ("time",)
#   ("variable", name)
#   ("reading", location, quantity)      the quantity is a channel, "flow" or "volume"
#   ("channel", i), ("site_volume",)     of the place at which a process runs
#   ("formula", tree, bindings, origin)  arithmetic, with an operand for each name in it
Operand = tuple[Any, ...]

# A transient keeps the books of mass and heat. A steady state sums its transport in the way that rounds least.
Purpose = Literal["transient", "steady", "plain"]


class Power(NamedTuple):
    """A factor c^order of a rate. Orders 0, 0.5, 1 and 2 are literal numbers."""

    channel: int
    order: Operand
    below_one: bool
    consumed: bool


class PowerRate(NamedTuple):
    """factor·exp(−activation/temperature)·Π powers. `direction` is the number by which it can be switched off."""

    direction: int
    factor: Operand
    powers: tuple[Power, ...]
    activation: Operand | None = None
    temperature: Operand | None = None


class WrittenRate(NamedTuple):
    """`reactants` are the channels that it names and consumes. Heating and cooling have no `direction`."""

    direction: int | None
    formula: Operand
    reactants: tuple[int, ...] = ()


class Process(NamedTuple):
    """It changes each channel in `effects` by that multiple of `forward` less `backward`, at `sites` or everywhere."""

    effects: tuple[tuple[int, Operand], ...]
    sites: tuple[int, ...] | None
    forward: tuple[PowerRate | WrittenRate, ...]
    backward: tuple[PowerRate | WrittenRate, ...] = ()

    @property
    def rates(self) -> tuple[PowerRate | WrittenRate, ...]:
        return self.forward + self.backward


class FlowInput(NamedTuple):
    """An input of the map of flows: a `feed`, or else the `stream` with that rule. `drain` is a tank's outflow."""

    rule: Literal["feed", "rate", "fraction", "recycle", "ratio", "drain", "overflow"]
    value: Operand
    origin: Origin
    stream: int = -1
    reference: int | None = None


class Flows(NamedTuple):
    """Rates are offset + gain·inputs. `offset`, `gain` and `idle_shares` are first slots.

    `gain` has its entries at `pattern`, which holds (stream, input). Flows that are `dynamic` are checked as they run.
    """

    offset: int
    idle_shares: int
    gain: int
    pattern: tuple[tuple[int, int], ...] = ()
    inputs: tuple[FlowInput, ...] = ()
    exchanges: frozenset[int] = frozenset()
    remainders: tuple[FlowInput, ...] = ()
    dynamic: bool = False


class Level(NamedTuple):
    """A tank that fills and empties."""

    site: int
    capacity: Operand | None


class Recovery(NamedTuple):
    channel: int
    stream: int
    share: Operand


class TransferForm(NamedTuple):
    source: int
    target: int
    channels: tuple[int, ...]
    rule: Literal["flow", "rate"]
    value: Operand

    @property
    def is_written(self) -> bool:
        """Whether its value is arithmetic or a variable, rather than a number or a signal."""
        return self.value[0] in ("formula", "variable")


class VariableForm(NamedTuple):
    """`operands` are named like the fields of its kind; a signal or arithmetic has just a `value`."""

    name: str
    kind: Literal["signal", "arithmetic", "state", "pi", "switch"]
    operands: tuple[tuple[str, Operand], ...]
    origin: Origin


class Form(NamedTuple):
    """`species`, `directions` and `slots` are counts.

    Four fields give the first of a block of slots: `volumes` by site, `volume_shares` and `coefficients` of the
    distinct elements, and `diffusion_times` by cell if there is a mesh.
    `periods` has an entry for each signal, which is None unless it is a sine. `feeds` holds (feed, channel, value).
    """

    purpose: Purpose
    topology: Topology
    channels: tuple[str, ...]
    species: int
    directions: int
    volumes: int
    volume_shares: int
    coefficients: int
    diffusion_times: int | None
    flows: Flows
    feeds: tuple[tuple[int, int, Operand], ...]
    processes: tuple[Process, ...]
    levels: tuple[Level, ...]
    variables: tuple[VariableForm, ...]
    transfers: tuple[TransferForm, ...]
    recoveries: tuple[Recovery, ...]
    retardation: tuple[tuple[int, Operand], ...]
    immobile: tuple[int, ...]
    stop_when: Operand | None
    periods: tuple[Operand | None, ...]
    slots: int

    @property
    def is_transient_on_a_mesh(self) -> bool:
        return self.purpose == "transient" and self.topology.has_mesh

    @property
    def fed_by_formulas(self) -> list[int]:
        """The channels that some feed carries as arithmetic says, which may follow the plant."""
        return [channel for _, channel, value in self.feeds if value[0] == "formula"]

    @property
    def controllers(self) -> list[VariableForm]:
        return [each for each in self.variables if each.kind in ("pi", "switch")]
