"""The type `settler`: a block of stirred layers, written out for their number and for the species that settle.

The model is that of Takács, Patry and Nolasco (1991), as the benchmark plant BSM1 uses it. With X the suspended
solids of a layer, and X₀ the unsettleable share of those in the feed, they sink at

    v = velocity·(exp(−hindered·(X − X₀)) − exp(−flocculant·(X − X₀))), held between 0 and max_velocity.

The flux into the next layer is the lesser of the two layers' v·X. Above the feed that holds only once the lower
layer's solids pass the threshold.
"""

from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

from simrtd._arithmetic.syntax import NAME
from simrtd._errors import quoted
from simrtd._limits import MAX_SETTLER_LAYERS
from simrtd._ranges import NOT_NEGATIVE, POSITIVE, SHARE, Range
from simrtd._scenario.readers.blocks import Block
from simrtd._scenario.scope import Scope
from simrtd._scenario.yaml.from_python import from_mapping
from simrtd._scenario.yaml.nodes import Node
from simrtd._units.dimensions import AREA, LENGTH, MASS_CONCENTRATION, PURE, TIME

_USUAL_LAYERS = 10
# The values of BSM1, for activated sludge.
_SETTLING = {
    "velocity": "474 m/d",
    "max_velocity": "250 m/d",
    "hindered": "0.000576 m^3/g",
    "flocculant": "0.00286 m^3/g",
    "threshold": "3000 g/m^3",
}
_SHARES = {"tss_factor": 1, "unsettleable": 0.00228}
# Keeps a layer without solids from dividing by zero. It is far below any concentration in any unit.
_NO_SOLIDS = 1e-30


def settler_block(name: str, fields: Mapping[str, Node], scope: Scope, node: Node) -> Block:
    _check_values(name, fields, scope, node)
    layers = _whole(fields, "layers", name, scope, Range(2, MAX_SETTLER_LAYERS, whole=True)) or _USUAL_LAYERS
    feed_layer = _whole(fields, "feed_layer", name, scope, Range(1, layers, whole=True)) or (layers + 1) // 2
    solids = fields["solids"].names("'solids'")
    for species in solids:
        if not NAME.fullmatch(species):
            raise fields["solids"].error(
                f"{quoted(species)} cannot stand in arithmetic.", "Name the solids with letters, digits and _."
            )
    carried = fields["carried"].names("'carried'") if "carried" in fields else ()
    return _block(layers, feed_layer, solids, carried)


def _whole(fields: Mapping[str, Node], key: str, name: str, scope: Scope, within: Range) -> int | None:
    return int(scope.number(fields[key], f"'{key}' of '{name}'", PURE, within)) if key in fields else None


def _check_values(name: str, fields: Mapping[str, Node], scope: Scope, node: Node) -> None:
    units = scope.units
    concentration = units.concentration_dimension
    speed = LENGTH.times(TIME, -1)
    has_units = units.time and units.volume and concentration == MASS_CONCENTRATION
    if not has_units and not fields.keys() >= _SETTLING.keys():
        raise node.error(
            f"the settling parameters of '{name}' are in metres, days and grams, and cannot be converted.",
            f"Add, say, units: {{time: d, volume: m^3, concentration: g/m^3}}, or give {', '.join(_SETTLING)}.",
        )
    for key, dimension, within in (
        ("area", AREA, POSITIVE),
        ("height", LENGTH, POSITIVE),
        ("velocity", speed, NOT_NEGATIVE),
        ("max_velocity", speed, NOT_NEGATIVE),
        ("hindered", PURE.times(concentration, -1), NOT_NEGATIVE),
        ("flocculant", PURE.times(concentration, -1), NOT_NEGATIVE),
        ("threshold", concentration, NOT_NEGATIVE),
        ("tss_factor", PURE, POSITIVE),
        ("unsettleable", PURE, SHARE),
    ):
        if key not in fields:
            continue
        what = f"'{key}' of '{name}'"
        quantity = scope.quantity(fields[key], what)
        scope.checked(quantity, fields[key], what, dimension, within)
        if dimension in (AREA, LENGTH, speed) and quantity.dimension is None and not units.lengths_are_plain:
            raise fields[key].error(
                f"{what} needs a unit, as the scenario's volumes are not in m^3.",
                "Write it like 4 m, 1500 m^2 or 250 m/d.",
            )


@lru_cache(maxsize=16)
def _block(layers: int, feed_layer: int, solids: tuple[str, ...], carried: tuple[str, ...]) -> Block:
    def suspended_solids(location: str) -> str:
        return f"tss_factor * ({' + '.join(f'{location}.{species}' for species in solids)})"

    names = [f"layer{number}" for number in range(1, layers + 1)]
    variables = {"unsettled": f"unsettleable * {suspended_solids('inlet')}"}
    for number, layer in enumerate(names, 1):
        excess = f"max(tss{number} - unsettled, 0)"
        unbounded = f"velocity * (exp(-hindered * {excess}) - exp(-flocculant * {excess}))"
        variables[f"tss{number}"] = suspended_solids(layer)
        variables[f"velocity{number}"] = f"min(max_velocity, max(0, {unbounded}))"
    transfers = []
    for upper in range(1, layers):
        lower = upper + 1
        sinking = f"min(velocity{upper}, velocity{lower} * tss{lower} / max(tss{upper}, {_NO_SOLIDS}))"
        if upper < feed_layer:
            sinking = f"where(tss{lower} <= threshold, velocity{upper}, {sinking})"
        ends = {"from": f"layer{upper}", "to": f"layer{lower}"}
        transfers.append({**ends, "species": [*solids, *carried], "flow": f"area * {sinking}"})
    upward, downward = names[feed_layer - 1 :: -1], names[feed_layer - 1 :]
    compartments: dict[str, Any] = {layer: {"type": "cstr", "volume": f"area * height / {layers}"} for layer in names}
    mapping = {
        "parameters": {"area": None, "height": None, **_SHARES, **_SETTLING},
        "compartments": compartments | {"underflow": {"type": "junction"}},
        "flows": [" -> ".join(["inlet", *upward, "outlet"]), " -> ".join([*downward, "underflow"])],
        "variables": variables,
        "transfers": transfers,
    }
    root, _ = from_mapping(mapping, "settler")
    return Block(Path("settler"), "settler", is_shipped=True, root=root)
