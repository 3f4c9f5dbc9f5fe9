"""What the data cannot tell: parameters without effect, that only act together, that are loose, or on a bound."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from simrtd._errors import roughly
from simrtd._estimation.estimate import Estimate
from simrtd._estimation.unknowns import Magnitude

# Above this, two parameters are each over five times as uncertain as they would be alone.
_CLOSE_CORRELATION = 0.98
# A value near a closed end of its range is loose once its interval spans this share of its scale.
_LOOSE_NEAR_AN_END = 0.2
# A value is on a bound within this share of its size.
_ON_BOUND = 1e-6


def joined_names(names: Iterable[str]) -> str:
    *others, last = (f"'{name}'" for name in names)
    return f"{', '.join(others)} and {last}" if others else last


def is_determined(estimate: Estimate) -> bool:
    return not estimate.inseparable and not loose_unknowns(estimate)


def inseparable_warnings(estimate: Estimate, remedy: Callable[[list[str]], str]) -> Iterator[str]:
    """`remedy` says what to do about parameters of these names that only act together."""
    for index in sorted(estimate.without_effect):
        name = estimate.unknowns[index].name
        yield f"The data say nothing of '{name}': it has no effect on the fitted values, so its value is arbitrary."
    together = estimate.left_open - estimate.without_effect
    if names := [estimate.unknowns[index].name for index in sorted(together)]:
        yield (
            f"The data cannot tell {joined_names(names)} apart: they only act together, so that other values give the "
            f"same curve and these are arbitrary. {remedy(names)}"
        )


def loose_unknowns(estimate: Estimate) -> list[int]:
    determined = sorted(set(range(len(estimate.unknowns))) - estimate.left_open)
    return [index for index in determined if _is_loose(estimate, index)]


def loose_warnings(estimate: Estimate, remedy: str, remedy_for_pairs: str) -> Iterator[str]:
    if not (loose := loose_unknowns(estimate)):
        return
    with_others = np.abs(estimate.correlation - np.eye(len(estimate.unknowns)))[loose]
    partners = np.flatnonzero(with_others.max(axis=0) > _CLOSE_CORRELATION).tolist()
    names = joined_names(estimate.unknowns[index].name for index in sorted({*loose, *partners}))
    spans = ", ".join(
        f"'{estimate.unknowns[index].name}' from {roughly(estimate.low[index])} to {roughly(estimate.high[index])}"
        for index in loose
    )
    if partners:
        yield (
            f"The data can hardly tell {names} apart, which mostly act together, with a correlation of up to "
            f"{with_others.max():.4f}: they allow {spans}. {remedy_for_pairs}"
        )
    else:
        yield f"The data hardly fix {names}: they allow {spans}. {remedy}"


def _is_loose(estimate: Estimate, index: int) -> bool:
    """Whether the interval spans half of a share's range, or else more than the value itself."""
    unknown, value = estimate.unknowns[index], abs(estimate.values[index])
    width = estimate.high[index] - estimate.low[index]
    if isinstance(unknown, Magnitude):
        return bool(value and width > 2 * value)
    if unknown.is_bounded:
        return bool(width > unknown.scale / 2)
    if unknown.whole:
        return bool(width > max(value, 1.0))
    return bool(width > (value if unknown.open else max(value, _LOOSE_NEAR_AN_END * unknown.scale)))


def on_bounds(estimate: Estimate) -> dict[int, float]:
    """The unknowns that have an effect and lie on a limit of the search, each with that limit."""
    found = {}
    for index, (unknown, value) in enumerate(zip(estimate.unknowns, estimate.values, strict=True)):
        least, most = unknown.limits
        # One tank is an answer like any other.
        for end in (most,) if unknown.whole else (least, most):
            if np.isfinite(estimate.errors[index]) and abs(value - end) <= _ON_BOUND * unknown.size(value):
                found[index] = end
    return found


def bound_warnings(estimate: Estimate, remedy: str = "") -> Iterator[str]:
    for index, end in on_bounds(estimate).items():
        unknown = estimate.unknowns[index]
        whose = "its range" if end in (unknown.low, unknown.high) else "the range that is searched"
        yield (
            f"'{unknown.name}' is at the end of {whose}, {end:.4g}: the model does not need it, or does not suit the "
            f"data. On a bound, its interval is only a guide. {remedy}"
        ).strip()
