"""Warnings about a signal whose moments may mislead."""

import numpy as np

from simrtd._errors import warn
from simrtd._records.record import Record
from simrtd._records.signals.noise import DENSE, despiked, smoothed
from simrtd._records.signals.trace import Trace
from simrtd._records.vessel.moments import Moments
from simrtd._records.vessel.tail import Tail

# A tail that moves the mean and the variance by less than these shares is not worth a warning.
_MEAN_SHIFT, _VARIANCE_SHIFT = 0.02, 0.15


def check_trace(record: Record, trace: Trace, moments: Moments, tail: Tail) -> None:
    check_readings(record, trace)
    if trace.test == "pulse":
        _check_first_sample(record, trace)
        _check_negatives(trace, moments)
    _check_tail(record, trace, moments, tail)
    if moments.mean_error > 0.2 * moments.mean:
        warn(
            f"'{trace.name}' is too noisy or too thinly sampled to rely on: its mean is "
            f"{record.show(moments.mean)} ± {record.show(moments.mean_error)}."
        )


def check_readings(record: Record, trace: Trace) -> None:
    """Warn of what would mislead a fit as well."""
    first, last = trace.times[[0, -1]]
    if record.inlet is None and first > 10 * (last - first):
        warn(
            f"'{trace.name}' is first sampled {record.show(first)} after the start, and then for only "
            f"{record.show(last - first)}. If the injection was not at {record.start}, give the option 'start'."
        )
    if trace.test != "pulse":
        _check_fall(record, trace)
        return
    early = despiked(trace.corrected)[: len(trace.all_times) - len(trace.times)][-3:]
    if len(early) > 1 and early[-2:].min() > _clear_level(trace):
        warn(
            f"'{trace.name}' shows tracer before the start, {record.start}, which is left out. "
            "Check the option 'start'."
        )


def _clear_level(trace: Trace) -> float:
    return float(0.1 * trace.values.max() + 4 * trace.noise_floor)


def misses_its_start(trace: Trace) -> bool:
    """Whether a pulse was well under way at the first sample."""
    missed = trace.times[0] * trace.values[0] > 0.02 * np.trapezoid(trace.values, trace.times)
    return bool(trace.test == "pulse" and trace.all_times[0] > 0 and trace.values[0] > _clear_level(trace) and missed)


def _check_first_sample(record: Record, trace: Trace) -> None:
    first, peak = trace.times[0], trace.values.max()
    if misses_its_start(trace):
        warn(
            f"'{trace.name}' is already at {100 * trace.values[0] / peak:.0f} % of its peak at its first sample, "
            f"{record.show(first)} after the start. What left before that is not in the moments; "
            "a fitted model allows for it."
        )


def _check_tail(record: Record, trace: Trace, moments: Moments, tail: Tail) -> None:
    whole = "its peak" if trace.test == "pulse" else "the step"
    if tail.moments is not None:
        mean, variance = tail.moments.mean, tail.moments.variance
        if mean > (1 + _MEAN_SHIFT) * moments.mean or variance > (1 + _VARIANCE_SHIFT) * abs(moments.variance):
            short = "at" if trace.test == "pulse" else "short of its final level by about"
            may_drift = trace.test == "pulse" and tail.left > 0.05 and not np.ptp(trace.levels.baseline)
            warn(
                f"The tail of '{trace.name}' is cut off: the record ends {short} {100 * tail.left:.2g} % of {whole}. "
                f"With an exponential tail the mean would be {record.show(mean)} rather than "
                f"{record.show(moments.mean)}, and the variance {variance:.4g} rather than {moments.variance:.4g}."
                + (" If the baseline has drifted instead, give the option 'baseline' as 'linear'." if may_drift else "")
            )
            return
        if tail.share > 0 or abs(tail.left) < 0.01:
            return
    if trace.test != "pulse":
        if abs(tail.left) > 0.01:
            warn(
                f"'{trace.name}' does not settle at its final level by the end of the record, so that its moments "
                f"are unsure. Give that level as the option '{'plateau' if trace.test == 'step' else 'baseline'}', "
                "or record for longer."
            )
    elif abs(tail.left) > 0.01 or abs(tail.left) * trace.values.max() * np.ptp(trace.times) > 0.05 * moments.area:
        if tail.left > 0.8:
            remedy = "If this is a step test, give the option 'test' as 'step'."
        elif tail.left < -0.8:
            remedy = "If this is a washout, give the option 'test' as 'washout'."
        else:
            last = np.median(trace.raw[-(len(trace.raw) // DENSE + 1) :])
            remedy = f"Give the option 'baseline' as 'linear' if it drifts, or as {last:.4g} if that is the background."
        warn(
            f"'{trace.name}' does not return to its baseline: it ends at {100 * tail.left:.3g} % of its peak, "
            f"which distorts the moments. {remedy}"
        )


def _check_fall(record: Record, trace: Trace) -> None:
    rise, dense = 1 - trace.remainder, len(trace.times) >= DENSE
    if dense:
        rise = smoothed(despiked(rise), len(rise) // 100)
    highest = np.maximum.accumulate(rise)
    low = int((highest - rise).argmax())
    if highest[low] - rise[low] > max(0.03, 6 * trace.noise_floor):
        high = int(rise[:low].argmax())
        warn(
            f"F of '{trace.name}' falls from {rise[high]:.3g} at {record.show(trace.times[high])} to {rise[low]:.3g} "
            f"at {record.show(trace.times[low])}, which it cannot. Check those readings, and the option 'test'."
        )
    elif rise.max() > 1.05 + 6 * trace.noise_floor or rise.min() < -0.05 - 6 * trace.noise_floor:
        warn(
            f"F of '{trace.name}' runs from {rise.min():.3g} to {rise.max():.3g}, outside 0 to 1. "
            "Check the options 'baseline' and 'plateau'."
        )


def _check_negatives(trace: Trace, moments: Moments) -> None:
    times, values = trace.times[trace.passage], trace.values[trace.passage]
    below = -np.trapezoid(np.minimum(values + 2 * trace.noise_floor, 0.0), times) / moments.area
    if below > 0.03:
        warn(
            f"'{trace.name}' lies below its baseline, by {100 * below:.0f} % of its area, which distorts the moments. "
            "Check the options 'baseline' and 'window'."
        )
