"""What the shape of a distribution says about the flow, in sentences that carry their evidence."""

import numpy as np

from simrtd._arrays import Array
from simrtd._curves.distribution import Distribution

# Departures smaller than this share are not worth a sentence.
_NOTICEABLE = 0.02
_SAMPLES = 600


def diagnose(distribution: Distribution, space_time: float | None, time_unit: str | None) -> list[str]:
    """The faults that the curve shows, or a sentence that it shows none."""
    unit = f" {time_unit}" if time_unit else ""
    if distribution.mean <= 0:
        return ["Bypassing: all of the flow leaves at once."]
    ages = np.linspace(0, distribution.age_with_washout(np.array([0.005]))[0], _SAMPLES + 1)
    repeats = _recirculation(distribution, ages, unit)
    findings = [
        *_idle_volume(distribution.mean, space_time, unit),
        *(_instant_bypass(distribution, unit, bool(repeats))),
        *(repeats or _uneven_flow(distribution, unit)),
    ]
    return findings or [_no_fault(distribution, space_time)]


def faults_in(distribution: Distribution, space_time: float | None, time_unit: str | None) -> list[str]:
    return [each for each in diagnose(distribution, space_time, time_unit) if not each.startswith("No fault")]


def _no_fault(distribution: Distribution, space_time: float | None) -> str:
    spread = distribution.variance / distribution.mean**2
    if np.isinf(spread):
        return "No fault shows. The variance is infinite because of the slow fluid at the wall, as in any laminar flow."
    if spread < 1e-6:
        likeness = "that of plug flow"
    elif abs(spread - 1) <= _NOTICEABLE:
        likeness = "that of an ideal stirred tank"
    else:
        likeness = f"that of {float(f'{1 / spread:.3g}'):,g} tanks in series"
    volume = ", and all of the volume takes part" if space_time else ""
    return f"No fault shows: the dimensionless variance, {spread:.3g}, is {likeness}{volume}."


def _idle_volume(mean: float, space_time: float | None, unit: str) -> list[str]:
    if not space_time or mean >= space_time * (1 - _NOTICEABLE):
        return []
    return [
        f"Dead volume: {100 * (1 - mean / space_time):.0f} % of the volume takes no part. "
        f"The mean residence time is {mean:.4g}{unit}, but V/Q is {space_time:.4g}{unit}."
    ]


def _instant_bypass(distribution: Distribution, unit: str, recirculates: bool) -> list[str]:
    """Impulses well before the mean. In a loop the first passes are early by nature, so only age 0 counts."""
    early = distribution.impulse_ages <= (0.0 if recirculates else 0.25 * distribution.mean)
    if len(early) and not recirculates and distribution.impulse_weights[0] < 0.98:
        # Behind a pipe, a bypass is an impulse that nothing comes before.
        early[0] |= distribution.washout(distribution.impulse_ages[:1] * (1 - 1e-9))[0] > 0.999
    share = distribution.impulse_weights[early].sum()
    if share < 1e-3:
        return []
    latest = distribution.impulse_ages[early].max()
    when = f"unmixed by an age of {latest:.3g}{unit}" if latest else "at once"
    return [f"Bypassing: {100 * share:.3g} % of the flow leaves {when} (an impulse in E)."]


def _recirculation(distribution: Distribution, ages: Array, unit: str) -> list[str]:
    """Three or more peaks at even intervals; two peaks are two paths."""
    peaks = distribution.impulse_ages[distribution.impulse_weights > 1e-4]
    if len(peaks) < 3 or not _evenly_spaced(peaks):
        peaks = _peak_ages(distribution, ages)
    if len(peaks) >= 3 and _evenly_spaced(peaks):
        period = (peaks[2] - peaks[0]) / 2
        shown = ", ".join(f"{age:.3g}" for age in peaks[:3])
        return [f"Recirculation: E has repeated peaks, at {shown}{unit}; one round takes about {period:.3g}{unit}."]
    if len(peaks) >= 2 and peaks[0] >= 0:
        shown = ", ".join(f"{age:.3g}" for age in peaks[:4])
        return [f"Recirculation or parallel paths: E has more than one peak, at {shown}{unit}."]
    return []


def _evenly_spaced(peaks: Array) -> bool:
    first, second = np.diff(peaks[:3])
    return bool(abs(first - second) <= 0.35 * max(first, second))


def _peak_ages(distribution: Distribution, ages: Array) -> Array:
    """Maxima of the outflow, by bins of age, that stand clear of the dips beside them."""
    if ages[-1] == 0:
        return ages[:0]
    shares = -np.diff(distribution.washout(ages))
    clear = 0.04 * np.sort(shares)[-3]
    peaks, best, dip, rising = [], 0, 0.0, True
    for index, share in enumerate([*shares.tolist(), 0.0]):
        if rising and share > shares[best]:
            best = index
        elif rising and share < shares[best] - max(clear, 1e-5):
            peaks.append(best)
            rising, dip = False, share
        elif not rising and share > dip + max(clear, 1e-5):
            rising, best = True, index
        dip = min(dip, share)
    return ages[np.array(peaks, dtype=int)]


def _uneven_flow(distribution: Distribution, unit: str) -> list[str]:
    """A falling intensity function: early on it shows a short cut, late a stagnant zone."""
    if np.isinf(distribution.variance):
        return []
    left = np.array([0.98, 0.9, 0.8, 0.65, 0.5, 0.35, 0.2, 0.1, 0.05, 0.02, 0.008, 0.003])
    at_once = distribution.impulse_weights[distribution.impulse_ages == 0].sum()
    ages = np.append(0.0, distribution.age_with_washout(left * (1 - at_once)))
    spans = np.diff(ages)
    intensity = -np.diff(np.log(np.append(1.0, left))) / np.maximum(spans, 1e-9 * distribution.mean)
    top = int(intensity.argmax())
    lowest = intensity[top:].min()
    spread = distribution.variance / distribution.mean**2
    # The share that leaves at once accounts for this much of the variance by itself.
    spread_of_rest = (1 + spread) * (1 - at_once) - 1
    falls = lowest < 0.7 * intensity[top] and spans[top] > 1e-6 * distribution.mean
    wide = spread_of_rest > 1 + _NOTICEABLE
    evidence = f"the dimensionless variance is {spread:.3g}, above an ideal tank's 1" if wide else ""
    if not falls:
        if not wide or distribution.impulse_weights.sum() - at_once > 1e-3:
            return []
        return [f"Stagnancy: a small share of the flow is held back for very long; {evidence}."]
    turn = top + int((intensity[top:] < np.sqrt(lowest * intensity[top])).argmax())
    fall = f"the intensity function falls from {intensity[top]:.3g} to {lowest:.3g}{f' per{unit}' if unit else ''}"
    evidence = f"{fall}, and {evidence}" if wide else fall
    gone = 1 - left[turn - 1]
    if gone <= 0.5 and ages[turn] < 0.3 * distribution.mean:
        return [f"Bypassing: about {100 * gone:.0f} % of the flow takes a short cut; {evidence}."]
    return [f"Stagnancy: about {100 * (1 - gone):.0f} % of the flow is held back in a slow zone; {evidence}."]
