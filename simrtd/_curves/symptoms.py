"""What the shape of a distribution shows: early impulses, peaks, narrow dips and a falling intensity function."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from simrtd._arrays import Array
from simrtd._curves.distribution import Distribution
from simrtd._curves.grids import JUST_BESIDE
from simrtd._curves.turning_points import turning_points

# Departures smaller than this share are not worth a sentence.
NOTICEABLE = 0.02
# An impulse is early before this share of the mean.
_EARLY = 0.25
# Less than this share of the flow is none at all, and an impulse with less than the second is no peak.
_LEAST_SHARE, _LEAST_PEAK = 1e-3, 1e-4
# Peaks are looked for in so many bins of age, until this share is left.
_BINS, _LEFT_AT_LAST_BIN = 600, 0.005
# A peak stands above the dips beside it by this share of the highest bins, and by the second share of the flow.
_PROMINENCE, _LEAST_PROMINENCE = 0.04, 1e-5
# Peaks are evenly spaced if their gaps agree to this share.
_EVEN = 0.35
# Between two bell curves a dip is at least 0.4 times as wide as they are together. One of half that is a notch.
_NOTCH = 0.2
# The intensity function is averaged between the ages at which these shares are left.
_SHARES_LEFT = np.array([0.98, 0.9, 0.8, 0.65, 0.5, 0.35, 0.2, 0.1, 0.05, 0.02, 0.008, 0.003])
# It falls if it gets below this share of its highest value. That is early before the second share of the mean.
_FALLEN, _EARLY_FALL = 0.7, 0.3
# A span of ages below this share of the mean is an impulse.
_INSTANT = 1e-6


class EarlyImpulses(NamedTuple):
    share: float
    latest_age: float


class Peaks(NamedTuple):
    """`notches` are the ages of dips that are too narrow to part two peaks."""

    ages: list[float]
    notches: list[float]

    @property
    def period(self) -> float | None:
        """Of three or more peaks at even intervals."""
        if len(self.ages) < 3:
            return None
        first, second = np.diff(self.ages[:3])
        return float(first + second) / 2 if abs(first - second) <= _EVEN * max(first, second) else None


class IntensityFall(NamedTuple):
    """`share_before` of the flow has left by the time of the fall."""

    highest: float
    lowest: float
    share_before: float
    is_early: bool


def early_impulses(distribution: Distribution, has_peaks: bool) -> EarlyImpulses | None:
    """Among several peaks the first are early by nature, so that only age 0 counts."""
    ages, weights = distribution.impulse_ages, distribution.impulse_weights
    is_early = ages <= (0.0 if has_peaks else _EARLY * distribution.mean)
    if len(ages) and not has_peaks and weights[0] < 1 - NOTICEABLE:
        # Behind a pipe, a bypass is an impulse that nothing comes before.
        is_early[0] |= distribution.washout(ages[:1] * (1 - JUST_BESIDE))[0] > 1 - _LEAST_SHARE
    share = float(weights[is_early].sum())
    return EarlyImpulses(share, float(ages[is_early].max())) if share >= _LEAST_SHARE else None


def peaks_of(distribution: Distribution) -> Peaks:
    impulses = Peaks(distribution.impulse_ages[distribution.impulse_weights > _LEAST_PEAK].tolist(), [])
    if impulses.period:
        return impulses
    last = distribution.age_with_washout(np.array([_LEFT_AT_LAST_BIN]))[0]
    if last == 0:
        return Peaks([], [])
    ages = np.linspace(0, last, _BINS + 1)
    shares = -np.diff(distribution.washout(ages))
    tops = _tops(shares)
    kept, notches = tops[:1], []
    for left, right in pairwise(tops):
        if _is_notch(shares, left, right):
            notches.append(float(ages[left + shares[left:right].argmin()]))
            kept[-1] = max(kept[-1], right, key=lambda top: shares[top])
        else:
            kept.append(right)
    return Peaks(ages[kept].tolist(), notches)


def _tops(shares: Array) -> list[int]:
    """The bins of the maxima that stand clear of the dips beside them."""
    # The third highest bin gives the scale, as an impulse or two would dwarf the rest.
    prominence = max(_PROMINENCE * np.sort(shares)[-3], _LEAST_PROMINENCE)
    padded = np.append(shares, 0.0)
    return [top for top in turning_points(padded, prominence)[1:-1:2] if padded[top] > prominence]


def _is_notch(shares: Array, left: int, right: int) -> bool:
    """By the widths of the dip and of the humps beside it, half way down from the lower top."""
    level = (min(shares[left], shares[right]) + shares[left:right].min()) / 2
    below = np.flatnonzero(shares < level)
    dip = np.sum((left < below) & (below < right))
    first = below[below < left].max(initial=-1) + 1
    last = below[below > right].min(initial=len(shares))
    return bool(dip < _NOTCH * (last - first - dip))


def intensity_fall(distribution: Distribution) -> IntensityFall | None:
    """In a well used vessel, the older the fluid is, the more likely it is to leave. Impulses at age 0 are left out."""
    ages = np.append(0.0, distribution.age_with_washout(_SHARES_LEFT * (1 - _at_once(distribution))))
    spans = np.diff(ages)
    decays = -np.diff(np.log(np.append(1.0, _SHARES_LEFT)))
    intensity = decays / np.maximum(spans, JUST_BESIDE * distribution.mean)
    top = int(intensity.argmax())
    highest, lowest = float(intensity[top]), float(intensity[top:].min())
    if lowest >= _FALLEN * highest or spans[top] <= _INSTANT * distribution.mean:
        return None
    half_way = top + int(np.argmax(intensity[top:] < np.sqrt(lowest * highest)))
    share_before = float(1 - _SHARES_LEFT[half_way - 1])
    is_early = share_before <= 1 / 2 and ages[half_way] < _EARLY_FALL * distribution.mean
    return IntensityFall(highest, lowest, share_before, bool(is_early))


def is_wider_than_a_tank(distribution: Distribution) -> bool:
    """Beyond the variance that impulses account for by themselves."""
    at_once = _at_once(distribution)
    of_the_rest = (1 + distribution.variance / distribution.mean**2) * (1 - at_once) - 1
    return bool(of_the_rest > 1 + NOTICEABLE and distribution.impulse_weights.sum() - at_once <= _LEAST_SHARE)


def _at_once(distribution: Distribution) -> float:
    return float(distribution.impulse_weights[distribution.impulse_ages == 0].sum())
