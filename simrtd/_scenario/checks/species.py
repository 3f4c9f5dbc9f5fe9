"""Whether the species that do not simply follow the flow exist, and can do what is asked of them."""

from collections.abc import Collection, Iterable, Iterator

from simrtd._errors import Origin, listed, offer, quoted
from simrtd._model.case import Compartment, Layout, Reaction, RtdOptions
from simrtd._model.compartments.types import COMPARTMENT_TYPES
from simrtd._scenario.readers.compartments import holds_fluid


def held_back(layout: Layout) -> Iterator[tuple[str, str, Origin]]:
    """Each species with a retardation or a recovery, with that key and its line."""
    for compartment in layout.compartments:
        for name in compartment.retardation:
            yield name, "retardation", compartment.origin
    for flow in layout.flows:
        for name in flow.recovery:
            yield name, "recovery", flow.origin


def check_species(layout: Layout, species: Collection[str], immobile_at: Origin, rtd: RtdOptions | None) -> None:
    moving = list(held_back(layout))
    if rtd and rtd.species:
        moving.append((rtd.species, "species", rtd.origin))
    named = [(name, "immobile", immobile_at) for name in layout.immobile] + moving
    named += [(name, "species", transfer.origin) for transfer in layout.transfers for name in transfer.species]
    for name, key, origin in named:
        if name not in species:
            raise origin.error(
                f"'{key}' names {quoted(name)}, which is no species.",
                f"{offer(name, species)} A species that is named nowhere else can be listed under 'species'.",
            )
    moving += [(name, "concentration", feed.origin) for feed in layout.feeds for name in feed.concentration]
    for name, key, origin in moving:
        if name in layout.immobile:
            raise origin.error(
                f"'{name}' is immobile and never flows, so it cannot stand under '{key}' here.",
                "Remove it here, or from 'immobile'. What is there at first goes under 'initial'.",
            )


def check_immobile(layout: Layout, reactions: Iterable[Reaction]) -> None:
    """A type that cannot hold an immobile species may be in the plant, as long as it has none and makes none."""
    unable = [
        each for each in layout.compartments if holds_fluid(each) and not COMPARTMENT_TYPES[each.type].takes_immobile
    ]
    for compartment in unable:
        for name in layout.immobile:
            if compartment.initial.get(name):
                cause = f"it starts with the immobile '{name}'"
                raise _refusal(compartment.origin, compartment, cause, f"give it initial: {{{name}: 0}}")
        for reaction in reactions:
            staying = [name for name in layout.immobile if name in reaction.reactants or name in reaction.products]
            if staying and (reaction.places is None or compartment.name in reaction.places):
                cause = f"{quoted(reaction.equation)} runs in it, with the immobile {listed(staying)}"
                raise _refusal(reaction.origin, compartment, cause, "confine the reaction with 'in'")


def _refusal(origin: Origin, compartment: Compartment, cause: str, otherwise: str) -> Exception:
    able = [name for name, kind in COMPARTMENT_TYPES.items() if kind.takes_immobile]
    return origin.error(
        f"'{compartment.name}' is a {compartment.type}, in which nothing can stay behind, but {cause}.",
        f"Use one of the types {listed(able)}, or {otherwise}. "
        "A 'dispersion' with a large 'peclet' is close to plug flow.",
    )
