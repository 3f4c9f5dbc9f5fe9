"""What a distribution says about the flow, in sentences that carry their evidence.

A curve alone often has two causes, and then both are named. Where the network is known, it decides.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from simrtd._curves.distribution import Distribution
from simrtd._curves.symptoms import NOTICEABLE, early_impulses, intensity_fall, is_wider_than_a_tank, peaks_of
from simrtd._errors import listed, roughly

# A dimensionless variance below this is that of plug flow.
_NO_SPREAD = 1e-6
_MOST_NAMED = 3


class ShortCut(NamedTuple):
    """`share` of the flow that reaches `end` has come from `start` in `time`, where the rest takes `usual_time`."""

    start: str
    end: str
    share: float
    time: float
    usual_time: float


class StagnantZone(NamedTuple):
    """It has a `share` of the volume, and what enters it stays for `time` on average."""

    names: list[str]
    share: float
    time: float


@dataclass(frozen=True)
class FlowPaths:
    """What a network is known to have. Ways into stagnant zones and back are no loops."""

    short_cuts: list[ShortCut]
    stagnant_zone: StagnantZone | None
    has_parallel_paths: bool
    has_loops: bool
    has_unknown_vessels: bool = False


def diagnose(
    distribution: Distribution, space_time: float | None, time_unit: str | None, paths: FlowPaths | None = None
) -> list[str]:
    """The faults that show, or a sentence that none does."""
    return faults_in(distribution, space_time, time_unit, paths) or [_no_fault(distribution, space_time)]


def faults_in(
    distribution: Distribution, space_time: float | None, time_unit: str | None, paths: FlowPaths | None = None
) -> list[str]:
    if distribution.mean <= 0:
        return ["Bypassing: all of the flow leaves at once."]
    diagnosis = _Diagnosis(distribution, f" {time_unit}" if time_unit else "")
    return diagnosis.dead_volume(space_time) + (diagnosis.of_network(paths) if paths else diagnosis.of_curve_alone())


def _no_fault(distribution: Distribution, space_time: float | None) -> str:
    spread = distribution.variance / distribution.mean**2
    if np.isinf(spread):
        return "No fault shows. The variance is infinite because of the slow fluid at the wall, as in any laminar flow."
    if spread < _NO_SPREAD:
        likeness = "that of plug flow"
    elif abs(spread - 1) <= NOTICEABLE:
        likeness = "that of an ideal stirred tank"
    elif spread > 1:
        likeness = "above an ideal tank's 1 by the nature of the vessels' own curves"
    else:
        likeness = f"that of {float(f'{1 / spread:.3g}'):,g} tanks in series"
    volume = ", and all of the volume takes part" if space_time else ""
    return f"No fault shows: the dimensionless variance, {spread:.3g}, is {likeness}{volume}."


class _Diagnosis:
    """The symptoms of one curve, and their sentences."""

    def __init__(self, distribution: Distribution, unit: str) -> None:
        self._distribution, self._unit = distribution, unit
        self._peaks = peaks_of(distribution)
        self._has_peaks = len(self._peaks.ages) > 1
        self._impulses = early_impulses(distribution, self._has_peaks)
        # Peaks and notches make the intensity function fall too, and a laminar tail falls for ever.
        is_plain = not self._has_peaks and np.isfinite(distribution.variance)
        self._fall = intensity_fall(distribution) if is_plain and not self._peaks.notches else None
        self._is_wide = is_plain and is_wider_than_a_tank(distribution)

    def dead_volume(self, space_time: float | None) -> list[str]:
        mean = self._distribution.mean
        if not space_time or mean >= space_time * (1 - NOTICEABLE):
            return []
        return [
            f"Dead volume: {100 * (1 - mean / space_time):.0f} % of the volume takes no part. "
            f"The mean residence time is {mean:.4g}{self._unit}, but V/Q is {space_time:.4g}{self._unit}."
        ]

    def of_curve_alone(self) -> list[str]:
        faults = self._instant_bypass()
        if self._peaks.notches:
            faults.append(
                f"A narrow dip in E at {self._ages(self._peaks.notches)}: a bubble on the probe or lost readings are "
                "likelier than two paths of nearly the same length. If the probe is at fault, delete those readings."
            )
        if self._has_peaks:
            faults.append(self._peaks_of_either_cause())
        return faults + self._uneven_flow_of_any_cause()

    def of_network(self, paths: FlowPaths) -> list[str]:
        known = self._short_cuts(paths) + ([self._stagnant_zone(paths.stagnant_zone)] if paths.stagnant_zone else [])
        if paths.has_unknown_vessels:
            named = {sentence.partition(":")[0] for sentence in known}
            return known + [each for each in self.of_curve_alone() if each.partition(":")[0] not in named]
        if self._has_peaks or self._peaks.notches:
            return known + self._peaks_by_cause(paths)
        return known or self._uneven_flow_by_cause(paths)

    def _instant_bypass(self) -> list[str]:
        if not self._impulses:
            return []
        share, age = self._impulses
        when = f"unmixed by an age of {roughly(age)}{self._unit}" if age else "at once"
        return [f"Bypassing: {100 * share:.3g} % of the flow leaves {when} (an impulse in E)."]

    def _short_cuts(self, paths: FlowPaths) -> list[str]:
        instant = self._instant_bypass() if paths.has_parallel_paths else []
        if instant and len(paths.short_cuts) <= 1:
            return instant
        return [
            f"Bypassing: {100 * cut.share:.3g} % of the flow into '{cut.end}' takes a short cut from '{cut.start}', "
            f"in {roughly(cut.time)}{self._unit} where the rest takes {roughly(cut.usual_time)}{self._unit}."
            for cut in paths.short_cuts[:_MOST_NAMED]
        ]

    def _stagnant_zone(self, zone: StagnantZone) -> str:
        evidence = f"; {self._unevenness}" if self._unevenness else ""
        return (
            f"Stagnancy: {100 * zone.share:.3g} % of the volume, in {listed(zone.names, _MOST_NAMED)}, is reached only "
            f"by exchange, and holds what enters it for {roughly(zone.time)}{self._unit}{evidence}."
        )

    def _peaks_by_cause(self, paths: FlowPaths) -> list[str]:
        if not (cause := _cause(paths)):
            return []
        if not self._has_peaks:
            return [f"{cause}: E has a narrow dip, at {self._ages(self._peaks.notches)}."]
        if not paths.has_parallel_paths and (period := self._peaks.period):
            return [f"{cause}: {self._peak_ages}; one round takes about {roughly(period)}{self._unit}."]
        return [f"{cause}: {self._peak_ages}."]

    def _peaks_of_either_cause(self) -> str:
        if period := self._peaks.period:
            round_time = roughly(period) + self._unit
            causes = f"A loop with a round of {round_time} gives this, and so do paths of evenly rising length"
        else:
            causes = "A bypass or two paths of different length give this, and so does a loop"
        return f"Recirculation or parallel paths: {self._peak_ages}. {causes}."

    def _uneven_flow_by_cause(self, paths: FlowPaths) -> list[str]:
        """With neither paths nor loops, it is the nature of a vessel's own curve."""
        if not self._unevenness or not (cause := _cause(paths)):
            return []
        if paths.has_parallel_paths and paths.has_loops:
            return self._uneven_flow_of_any_cause()
        return [f"{cause}: {self._held_back} is held back on a slower way; {self._unevenness}."]

    def _uneven_flow_of_any_cause(self) -> list[str]:
        if not self._unevenness:
            return []
        if self._fall and self._fall.is_early:
            return [
                f"Bypassing or stagnancy: about {100 * self._fall.share_before:.0f} % of the flow leaves early; "
                f"{self._unevenness}. A short cut gives this, and so does a small active zone beside a stagnant one."
            ]
        return [
            f"Stagnancy or bypassing: {self._held_back} is held back; {self._unevenness}. A stagnant zone gives this, "
            "and so does a short cut beside a slower path, or strong dispersion."
        ]

    @property
    def _held_back(self) -> str:
        if not self._fall:
            return "a little of the flow"
        return f"about {100 * (1 - self._fall.share_before):.0f} % of the flow"

    @property
    def _unevenness(self) -> str:
        """The evidence, which is empty if there is none."""
        evidence = []
        if self._fall:
            per_unit = f" per{self._unit}" if self._unit else ""
            highest, lowest = roughly(self._fall.highest), roughly(self._fall.lowest)
            evidence.append(f"the intensity function falls from {highest} to {lowest}{per_unit}")
        if self._is_wide:
            spread = self._distribution.variance / self._distribution.mean**2
            evidence.append(f"the dimensionless variance is {spread:.3g}, above an ideal tank's 1")
        return ", and ".join(evidence)

    @property
    def _peak_ages(self) -> str:
        peaks = "repeated peaks" if self._peaks.period else "more than one peak"
        return f"E has {peaks}, at {self._ages(self._peaks.ages)}"

    def _ages(self, ages: list[float]) -> str:
        return ", ".join(f"{roughly(age)}" for age in ages[:_MOST_NAMED]) + self._unit


def _cause(paths: FlowPaths) -> str:
    if paths.has_loops and paths.has_parallel_paths:
        return "Recirculation and parallel paths"
    if paths.has_loops:
        return "Recirculation"
    return "Parallel paths" if paths.has_parallel_paths else ""
