"""Warnings about a signal whose moments may mislead, and errors that take in what the record leaves open."""

import numpy as np

from simrtd._errors import roughly, warn
from simrtd._records.record import Record
from simrtd._records.signals.noise import DENSE
from simrtd._records.signals.trace import Trace
from simrtd._records.vessel.alternatives import (
    gaps,
    with_faint_drift,
    with_gaps_filled,
    with_other_baselines,
    without_settling,
    without_spikes,
)
from simrtd._records.vessel.moments import Moments, feed_moments
from simrtd._records.vessel.reading_checks import check_readings, clear_level, scatter_of
from simrtd._records.vessel.tail import Tail

# What moves the mean and the variance by less than these shares goes into their errors, without a warning.
_MEAN_SHIFT, _VARIANCE_SHIFT = 0.02, 0.15
# Another baseline clearly moves the mean by this many of its errors.
_CLEAR_IN_ERRORS = 4
# A mean whose error is this share of it is of no use.
_USELESS_ERROR = 0.2
# Shares of the tracer that are worth a warning: missed at the start, below the baseline, in an offset, and in a gap.
_MISSED_SHARE, _NEGATIVE_SHARE, _OFFSET_SHARE, _GAP_SHARE = 0.02, 0.03, 0.05, 0.1
# Shares of the height at which a record ends: as good as nothing, enough to suggest a drift, and nearly all.
_BACK_AT_REST, _MAY_BE_DRIFT, _NEVER_BACK = 0.01, 0.05, 0.8


def checked_moments(record: Record, trace: Trace, moments: Moments, tail: Tail) -> Moments:
    """The moments, with errors that allow for each other reading of the record. One that matters is warned of."""
    check_readings(record, trace)
    feed = feed_moments(record.duration)
    own = moments.less(feed)
    if trace.test == "pulse":
        _check_first_sample(record, trace)
        _check_negatives(trace, moments)
    if own.mean_error > _USELESS_ERROR * own.mean > 0:
        warn(
            f"'{trace.name}' is too noisy or too thinly sampled to rely on: its mean is "
            f"{record.show(own.mean)} ± {record.show(own.mean_error)}."
        )
    with_tail = [tail.moments] if tail.moments else []
    # Under a step that is still decaying, what looks like drift is that tail.
    baselines = [] if tail.share > 0 and trace.test != "pulse" else with_other_baselines(trace)
    if tail.background:
        baselines.append(tail.background.moments)
    if not _warned_of_cut(record, trace, own, tail):
        _check_end(record, trace, own, tail, [each.less(feed) for each in baselines])
    _check_gaps(record, trace, moments)
    despiked_moments = _checked_spikes(record, trace, own)
    settled = without_settling(trace)
    for other in settled:
        _check_settling(record, trace, own, other.less(feed))
    if not tail.share > 0:
        baselines += with_faint_drift(trace)
    for alternatives in (with_tail, baselines, despiked_moments, settled, with_gaps_filled(trace)):
        moments = moments.allowing_for(alternatives)
    return moments


def misses_its_start(trace: Trace) -> bool:
    """Whether a pulse was well under way at the first sample."""
    missed = trace.times[0] * trace.values[0] > _MISSED_SHARE * np.trapezoid(trace.values, trace.times)
    return bool(trace.test == "pulse" and trace.all_times[0] > 0 and trace.values[0] > clear_level(trace) and missed)


def _matters(own: Moments, other: Moments) -> bool:
    mean_moves = abs(other.mean - own.mean) > _MEAN_SHIFT * abs(own.mean)
    return mean_moves or abs(other.variance - own.variance) > _VARIANCE_SHIFT * abs(own.variance)


def _instead(record: Record, own: Moments, other: Moments) -> str:
    return (
        f"{record.show(other.mean)} rather than {record.show(own.mean)}, and the variance {other.variance:.4g} "
        f"rather than {own.variance:.4g}"
    )


def _check_settling(record: Record, trace: Trace, own: Moments, other: Moments) -> None:
    if _matters(own, other):
        warn(
            f"'{trace.name}' falls from its first sample to its baseline, which is taken for tracer that bypasses the "
            f"vessel. If the probe was still settling, the mean is {_instead(record, own, other)}. Then give "
            f"'start', and a 'window' that opens {record.show(trace.levels.settles_at)} after it."
        )


def _check_first_sample(record: Record, trace: Trace) -> None:
    first, peak = trace.times[0], trace.values.max()
    if misses_its_start(trace):
        warn(
            f"'{trace.name}' is already at {100 * trace.values[0] / peak:.0f} % of its peak at its first sample, "
            f"{record.show(first)} after the start. What left before that is not in the moments; "
            "a fitted model allows for it."
        )


def _warned_of_cut(record: Record, trace: Trace, own: Moments, tail: Tail) -> bool:
    feed = feed_moments(record.duration)
    if tail.moments is None or not _matters(own, whole := tail.moments.less(feed)):
        return False
    left = f"{100 * tail.left:.2g} %"
    ends = (
        f"at {left} of its peak" if trace.test == "pulse" else f"short of its final level by about {left} of the step"
    )
    may_drift = trace.test == "pulse" and tail.left > _MAY_BE_DRIFT and not np.ptp(trace.levels.baseline)
    remedy = " If the baseline has drifted instead, give the option 'baseline' as 'linear'." if may_drift else ""
    if tail.background:
        level, above = trace.as_reading(tail.background.level), tail.background.moments.less(feed)
        remedy = (
            f" But the record shows no baseline, and seems to level off at {roughly(level)}. If that is the "
            f"background, the mean is {record.show(above.mean)}; give it as the option 'baseline'."
        )
    warn(
        f"The tail of '{trace.name}' is cut off: the record ends {ends}. "
        f"With an exponential tail the mean would be {_instead(record, own, whole)}.{remedy}"
    )
    return True


def _check_end(record: Record, trace: Trace, own: Moments, tail: Tail, alternatives: list[Moments]) -> None:
    """Warn of a signal that does not come to rest where it should."""
    if tail.share > 0:
        # A tail that is still decaying explains the last level better than a baseline that has moved.
        return
    left, is_pulse = abs(tail.left), trace.test == "pulse"
    offset_area = left * trace.values.max() * np.ptp(trace.times)
    astray = left > _BACK_AT_REST or (is_pulse and tail.moments is None and offset_area > _OFFSET_SHARE * own.area)
    slack = max(_MEAN_SHIFT * abs(own.mean), _CLEAR_IN_ERRORS * own.mean_error)
    if not astray and all(abs(other.mean - own.mean) <= slack for other in alternatives):
        return
    means = [each.mean for each in (own, *alternatives)]
    span = f" The mean may be from {record.show(min(means))} to {record.show(max(means))}." if alternatives else ""
    if not is_pulse:
        warn(
            f"'{trace.name}' does not settle at its final level by the end of the record, so that its moments are "
            f"unsure.{span} Give that level as the option '{'plateau' if trace.test == 'step' else 'baseline'}', "
            "give 'baseline' as 'linear' if it drifts, or record for longer."
        )
        return
    if left > _NEVER_BACK:
        test = "step" if tail.left > 0 else "washout"
        remedy = f"If this is a {test} test, give the option 'test' as '{test}'."
    else:
        last = float(np.median(trace.raw[-(len(trace.raw) // DENSE + 1) :]))
        level = trace.as_reading(tail.background.level if tail.background else last)
        remedy = f"Give the option 'baseline' as 'linear' if it drifts, or as {level:.4g} if that is the background."
    if astray:
        cause = f"'{trace.name}' does not return to its baseline: it ends at {100 * tail.left:.3g} % of its peak"
    else:
        levels = np.concatenate([trace.levels.baseline, *trace.levels.alternatives])
        cause = f"The baseline of '{trace.name}' may lie anywhere from {levels.min():.5g} to {levels.max():.5g}"
    warn(f"{cause}, which distorts the moments.{span} {remedy}")


def _checked_spikes(record: Record, trace: Trace, own: Moments) -> list[Moments]:
    if (found := without_spikes(trace)) is None:
        return []
    times, moments = found
    other = moments.less(feed_moments(record.duration))
    if _matters(own, other):
        more = f", and {len(times) - 1} more such readings" if len(times) > 1 else ""
        warn(
            f"'{trace.name}' has a spike or a dropout at {record.show(times[0])}{more}. Without them the mean would be "
            f"{_instead(record, own, other)}. If they are bubbles, empty those cells."
        )
    return [moments]


def _check_gaps(record: Record, trace: Trace, moments: Moments) -> None:
    times, remainder = trace.curve
    for gap in gaps(trace):
        ends = slice(gap, gap + 2)
        passed = np.trapezoid(remainder[ends], times[ends]) if trace.test == "pulse" else np.ptp(remainder[ends])
        if passed > _GAP_SHARE * moments.area:
            warn(
                f"'{trace.name}' has a gap from {record.show(times[gap])} to {record.show(times[gap + 1])}, in which "
                f"about {100 * passed / moments.area:.0f} % of the tracer passed. The moments bridge it with a "
                "straight line; a fitted model does better."
            )
            return


def _check_negatives(trace: Trace, moments: Moments) -> None:
    times, values = trace.curve
    below = -np.trapezoid(np.minimum(values + 2 * scatter_of(trace), 0.0), times) / moments.area
    if below > _NEGATIVE_SHARE:
        warn(
            f"'{trace.name}' lies below its baseline, by {100 * below:.0f} % of its area, which distorts the moments. "
            "Check the options 'baseline' and 'window'."
        )
