"""Whether mixing matters, and whether its limits are bounds, in words."""

import numpy as np

from simrtd._arrays import Array
from simrtd._model.case import Case
from simrtd._model.kinetics import Kinetics

# A percentage point of conversion or yield, or this share of what is left unconverted.
_MATTERS, _MATTERS_FOR_REST = 0.01, 0.1


def verdict(case: Case, kinetics: Kinetics, feed: Array, outlets: Array, key: int, premixed: bool) -> list[str]:
    """`outlets` are segregated, as drawn, and at maximum mixedness."""
    count, name = len(case.species), case.species[key]
    left = np.round(np.maximum(outlets[:, key], 0.0) / feed[key], 12)
    spreads = np.ptp(outlets[:, :count], axis=0) / feed[key]
    span = f"the conversion of {name} ranges from {100 * (1 - left.max()):.4g} % to {100 * (1 - left.min()):.4g} %"
    if spreads.max() < 1e-6:
        sentences = ["Mixing makes no difference here: the residence time distribution alone fixes the outlet."]
    elif spreads[key] >= _MATTERS:
        sentences = [f"Mixing matters here: with this one distribution, {span}."]
    elif len(case.reactions) > 1 and spreads.max() >= _MATTERS:
        product = case.species[int(spreads.argmax())]
        sentences = [
            f"Mixing matters for the products: the outflow of {product} varies by "
            f"{100 * spreads.max():.3g} % of the {name} fed."
        ]
    elif np.ptp(left) > _MATTERS_FOR_REST * left.max() and left.max() > 1e-6:
        sentences = [
            f"Mixing matters only for what is left of {name}: from {left.min():.3g} to {left.max():.3g} of the feed."
        ]
    else:
        sentences = [f"Mixing matters little here: {span}."]
    if spreads.max() >= 1e-6:
        sentences.append(_bounds(case, kinetics, feed, premixed, left))
    return sentences


def _bounds(case: Case, kinetics: Kinetics, feed: Array, premixed: bool, left: Array) -> str:
    convex, concave = _curvature(case, kinetics, feed)
    enclosed = left[::2].min() - 1e-5 <= left[1] <= left[::2].max() + 1e-5
    if not premixed:
        reason = "the feeds enter apart"
    elif len(case.reactions) > 1:
        reason = "there are several reactions"
    elif not (convex or concave):
        reason = "the rate is neither convex nor concave"
    elif not enclosed or not kinetics.source(feed[None]).any():
        reason = "the outcome depends on what the vessel starts with"
    else:
        shape, best = ("convex", "segregation") if convex else ("concave", "maximum mixedness")
        return f"The limits are bounds: the one reaction's rate is {shape}, so {best} converts most."
    return f"The limits need not enclose what other ways of mixing give, because {reason}."


def _curvature(case: Case, kinetics: Kinetics, feed: Array) -> tuple[bool, bool]:
    """Of the rate along the reaction's path, from the feed until a reactant is gone or equilibrium is reached."""
    if not len(kinetics.effects):
        return False, False
    direction = kinetics.effects[0] * (1 if kinetics.source(feed[None])[0] @ kinetics.effects[0] >= 0 else -1)
    used = np.flatnonzero(direction[: len(case.species)] < 0)
    if not len(used):
        return False, False
    extents = (feed[used] / -direction[used]).min() * np.linspace(0, 1, 2001)
    rates = kinetics.source(np.maximum(feed + extents[:, None] * direction, 0.0)) @ direction
    stops = np.flatnonzero(rates < 0)
    bends = np.diff(rates[: stops[0] + 2] if len(stops) else rates, 2)
    noise = 1e-12 * abs(rates).max()
    return bool((bends >= -noise).all()), bool((bends <= noise).all())
