"""Whether mixing matters, and whether its limits are bounds, in words."""

import numpy as np

from simrtd._arrays import Array
from simrtd._model.case import Case
from simrtd._system.parcels import ParcelKinetics

# A percentage point of conversion or yield, or this share of what is left unconverted.
_MATTERS, _MATTERS_FOR_REST = 0.01, 0.1
# Shares of the feed that are within the solvers' errors, for one result and between two.
_NO_DIFFERENCE, _ENCLOSED = 1e-6, 1e-5
_DIGITS = 12
_POINTS_ON_THE_PATH = 2001


def verdict(case: Case, kinetics: ParcelKinetics, feed: Array, outlets: Array, key: int, premixed: bool) -> list[str]:
    """`outlets` are segregated, as drawn, and at maximum mixedness."""
    count, name = len(case.species), case.species[key]
    left = np.round(np.maximum(outlets[:, key], 0.0) / feed[key], _DIGITS)
    spreads = np.ptp(outlets[:, :count], axis=0) / feed[key]
    span = f"the conversion of {name} ranges from {100 * (1 - left.max()):.4g} % to {100 * (1 - left.min()):.4g} %"
    if spreads.max() < _NO_DIFFERENCE:
        sentences = ["Mixing makes no difference here: the residence time distribution alone fixes the outlet."]
    elif spreads[key] >= _MATTERS:
        sentences = [f"Mixing matters here: with this one distribution, {span}."]
    elif len(case.reactions) > 1 and spreads.max() >= _MATTERS:
        product = case.species[int(spreads.argmax())]
        sentences = [
            f"Mixing matters for the products: the outflow of {product} varies by "
            f"{100 * spreads.max():.3g} % of the {name} fed."
        ]
    elif np.ptp(left) > _MATTERS_FOR_REST * left.max() and left.max() > _NO_DIFFERENCE:
        sentences = [
            f"Mixing matters only for what is left of {name}: from {left.min():.3g} to {left.max():.3g} of the feed."
        ]
    else:
        sentences = [f"Mixing matters little here: {span}."]
    if spreads.max() >= _NO_DIFFERENCE:
        sentences.append(_bounds(case, kinetics, feed, premixed, left))
    return sentences


def _bounds(case: Case, kinetics: ParcelKinetics, feed: Array, premixed: bool, left: Array) -> str:
    convex, concave = _curvature(case, kinetics, feed)
    enclosed = left[::2].min() - _ENCLOSED <= left[1] <= left[::2].max() + _ENCLOSED
    if not premixed:
        reason = "the feeds enter apart"
    elif len(case.reactions) > 1:
        reason = "there are several reactions"
    elif not (convex or concave):
        reason = "the rate is neither convex nor concave"
    elif not enclosed or not kinetics.made(feed[None]).any():
        reason = "the outcome depends on what the vessel starts with"
    else:
        shape, best = ("convex", "segregation") if convex else ("concave", "maximum mixedness")
        return f"The limits are bounds: the one reaction's rate is {shape}, so {best} converts most."
    return f"The limits need not enclose what other ways of mixing give, because {reason}."


def _curvature(case: Case, kinetics: ParcelKinetics, feed: Array) -> tuple[bool, bool]:
    """Of the rate along the reaction's path, from the feed until a reactant is gone or equilibrium is reached."""
    if kinetics.inert:
        return False, False
    first = kinetics.system.kinetics.directions[0]
    effect = np.append(first.change, [first.warming] if case.heat_capacity else [])
    direction = effect if kinetics.made(feed[None])[0] @ effect >= 0 else -effect
    used = np.flatnonzero(direction[: len(case.species)] < 0)
    if not len(used):
        return False, False
    extents = (feed[used] / -direction[used]).min() * np.linspace(0, 1, _POINTS_ON_THE_PATH)
    rates = kinetics.made(np.maximum(feed + extents[:, None] * direction, 0.0)) @ direction
    stops = np.flatnonzero(rates < 0)
    bends = np.diff(rates[: stops[0] + 2] if len(stops) else rates, 2)
    noise = 10.0**-_DIGITS * abs(rates).max()
    return bool((bends >= -noise).all()), bool((bends <= noise).all())
