"""The diagnosis of a tracer test: what its curve shows beyond its noise and the gaps between its samples."""

import numpy as np

from simrtd._curves.diagnosis import diagnose
from simrtd._records.vessel.alternatives import dropouts
from simrtd._records.vessel.checks import misses_its_start
from simrtd._records.vessel.response import Vessel
from simrtd._records.wording import with_unit
from simrtd._tracer.analysis.trusted_curve import trusted_curve

# A variance is above an ideal tank's only by more than so many of its errors.
_CLEAR_IN_ERRORS = 2.5
# A mean above this share of V/Q shows no dead volume.
_WHOLE_VOLUME = 0.98


def diagnosis_of(vessel: Vessel, space_time: float | None, time_unit: str | None, balanced: bool) -> list[str]:
    """Without a `balanced` tracer the faults that show are named, but their absence proves nothing."""
    moments, whole = vessel.moments, vessel.with_tail
    if whole is None:
        return ["No diagnosis: the record ends before the signal has settled."]
    dropped = np.empty(0) if vessel.is_deconvolved else dropouts(vessel.trace)
    curve = trusted_curve(vessel, dropped)
    curve.mean, curve.variance = moments.mean, moments.variance
    # The verdicts on these two numbers are left out where the errors, or the unseen tail, could account for them.
    margin = _CLEAR_IN_ERRORS * (moments.variance_error + 2 * moments.mean * moments.mean_error)
    if 0 < moments.variance - moments.mean**2 < margin:
        curve.variance = moments.mean**2
    longest = max(moments.mean + 2 * moments.mean_error, whole.mean)
    if space_time and moments.mean < _WHOLE_VOLUME * space_time <= longest:
        space_time = None
    found = diagnose(curve, space_time, time_unit)
    if found[0].startswith("No fault") and not balanced:
        found = []
    elif found[0].startswith("No fault") and misses_its_start(vessel.trace):
        found = ["No diagnosis: a bypass would have shown before the first sample."]
    if len(dropped):
        at = with_unit(dropped[0], time_unit, digits=3)
        found.append(f"The signal drops out at {at} and leaps back, as when a bubble passes. That is no flow pattern.")
    return found
