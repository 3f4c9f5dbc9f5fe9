"""pint's quantities as text. They are converted by their own registry, whose symbols may differ from ours."""

import math
from typing import Any

import numpy as np

from simrtd._errors import ValueTextError
from simrtd._units.names import Unit, unit_in_registry
from simrtd._units.syntax import parse_unit

# Two registries' scales of one unit differ only by the rounding of the factors that they are made from.
_SAME_SCALE = 1e-12


def is_pint_quantity(value: Any) -> bool:
    return hasattr(value, "magnitude") and hasattr(value, "unit_items")


def pint_as_text(quantity: Any) -> str | list[str]:
    """Such as "2.0 m**3/h", or a list of such for an array. A unit that we would misread is replaced by SI units."""
    numbers = np.ravel(quantity.magnitude).astype(float)
    factors, all_agree = [], True
    powers = list(quantity.unit_items())
    for name, power in powers:
        one = type(quantity)(1.0, name)
        symbol = f"{one.units:~C}"
        try:
            theirs = unit_in_registry(one)
        except ValueError:
            raise ValueTextError(f"a quantity in {name} cannot be converted.", "Give it in a linear unit.") from None
        # Counts and the like have no SI unit.
        if not theirs.dimension.other and not _reads_as(symbol, theirs):
            numbers = numbers * theirs.scale**power + (theirs.zero if len(powers) == 1 else 0.0)
            symbol = _in_si(theirs)
            all_agree = False
        if symbol:
            factors.append(f"({symbol})^{power:.17g}")
    unit = f"{quantity.units:~C}" if all_agree else "*".join(factors)
    texts = [f"{number!r} {unit}".strip() for number in numbers.tolist()]
    return texts if np.ndim(quantity.magnitude) else texts[0]


def _reads_as(symbol: str, unit: Unit) -> bool:
    try:
        ours = parse_unit(symbol)
    except ValueTextError:
        return False
    same_size = math.isclose(ours.scale, unit.scale, rel_tol=_SAME_SCALE) and math.isclose(ours.zero, unit.zero)
    return same_size and ours.dimension.matches(unit.dimension)


def _in_si(unit: Unit) -> str:
    time, volume, amount, mass, temperature, energy, _ = unit.dimension
    powers = {"s": time, "m": 3 * volume, "mol": amount, "kg": mass, "K": temperature, "J": energy}
    return "*".join(f"{base}^{power:.12g}" for base, power in powers.items() if power)
