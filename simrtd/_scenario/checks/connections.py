"""Whether flows and transfers join compartments of the types that they need."""

from collections import defaultdict
from collections.abc import Iterable

from simrtd._errors import offer, quoted
from simrtd._model.case import Flow, Transfer
from simrtd._model.compartments.types import COMPARTMENT_TYPES
from simrtd._model.signals import Signal
from simrtd._scenario.checks.locations import Locations
from simrtd._scenario.readers.compartments import holds_fluid, tanks_in

# Shares such as 0.1, 0.2 and 0.7 miss 1 by rounding.
_ROUNDING = 1e-12


def check_outflows_and_recoveries(flows: Iterable[Flow], locations: Locations) -> None:
    leaving: dict[str, list[Flow]] = defaultdict(list)
    for flow in flows:
        leaving[flow.source].append(flow)
        source = locations.by_name.get(flow.source)
        is_given = flow.exchange or flow.rule in ("rate", "table", "overflow")
        if source and COMPARTMENT_TYPES[source.type].has_level and not is_given:
            raise flow.origin.error(
                f"the flow from '{flow.source}' to '{flow.target}' needs a 'rate': the volume of '{flow.source}' "
                "changes, so no balance gives it.",
                "Write it as {from: ..., to: ..., rate: q}, and end any chain at the tank. "
                "For a tank that stays full, use type cstr, or 'capacity' and 'overflow'.",
            )
        if flow.recovery and not (source and source.type == "junction"):
            raise flow.origin.error(
                f"the flow from '{flow.source}' has 'recovery', but only a junction separates species.",
                f"Put a compartment of type junction after '{flow.source}', and let the flow leave that.",
            )
    for streams in leaving.values():
        for species in dict.fromkeys(species for flow in streams for species in flow.recovery):
            _check_shares(species, streams)


def _check_shares(species: str, streams: list[Flow]) -> None:
    """Those that are formulas are checked as they are simulated."""
    named = [flow for flow in streams if species in flow.recovery]
    signals = [share for flow in named if isinstance(share := flow.recovery[species], Signal)]
    # Any one share does reach its highest, and the others are then at least at their lowest.
    widest_swing = max((share.high - share.low for share in signals), default=0.0)
    surely_reached = sum(share.low for share in signals) + widest_swing
    what = f"the recoveries of '{species}' from '{named[0].source}'"
    if surely_reached > 1 + _ROUNDING:
        raise named[-1].origin.error(
            f"{what} add up to {surely_reached:.12g}, which is more than 1.",
            "Lower them. A stream without a recovery takes the rest.",
        )
    surely_fallen_to = sum(share.high for share in signals) - widest_swing
    if len(signals) == len(streams) and surely_fallen_to < 1 - _ROUNDING:
        raise named[-1].origin.error(
            f"{what} add up to {surely_fallen_to:.12g}, and no stream is left to take the rest.",
            "Leave out the recovery of one stream, or add another stream.",
        )


def check_transfers(transfers: Iterable[Transfer], locations: Locations) -> None:
    for transfer in transfers:
        for name in (transfer.source, transfer.target):
            if name not in locations:
                raise transfer.origin.error(f"{quoted(name)} is not a compartment.", offer(name, locations.by_name))
            end = locations.compartment(name)
            if end and end.name == name and tanks_in(end):
                raise transfer.origin.error(
                    f"a transfer joins two stirred tanks, but '{name}' is a cascade.",
                    f"Name one of its tanks, such as {name}.1.",
                )
            if not (end and COMPARTMENT_TYPES[end.type].stirred and holds_fluid(end)):
                found = f"a {end.type}" if end and holds_fluid(end) else "no vessel with a volume"
                raise transfer.origin.error(
                    f"a transfer joins two stirred tanks, but '{name}' is {found}.",
                    "Use type cstr or variable_volume, or a tank of a cascade; in a block, name the tank inside it.",
                )
