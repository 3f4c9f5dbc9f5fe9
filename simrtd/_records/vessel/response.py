"""What one signal of a record says about the vessel: its moments and its distribution."""

from dataclasses import dataclass

from simrtd._errors import DataError, roughly, warn
from simrtd._records.record import Record
from simrtd._records.signals.trace import Trace
from simrtd._records.vessel.checks import checked_moments
from simrtd._records.vessel.deconvolution import TracerInput, deconvolved, even_input, measured_input
from simrtd._records.vessel.moments import Moments, feed_moments, moments_of
from simrtd._records.vessel.polyline import Polyline
from simrtd._records.vessel.smoothing import distribution_of, with_moments
from simrtd._records.vessel.tail import tail_of

# A deconvolved curve may miss the signal by this share of its height, and the mean by this share and three errors.
_POOR_FIT, _POOR_MEAN = 0.05, 0.1
# A dimensionless variance below this is rounding.
_NO_SPREAD = 1e-12


@dataclass(frozen=True, eq=False)
class Vessel:
    """With an inlet or a feed that lasted, the moments are the outlet's less those, and the curve `is_deconvolved`.

    `with_tail` are the moments had the record gone on, or None if it does not decay; `unseen` is that tail's share.
    """

    trace: Trace
    moments: Moments
    with_tail: Moments | None
    unseen: float
    distribution: Polyline
    is_deconvolved: bool = False
    inlet_moments: Moments | None = None


def vessel_of(record: Record, trace: Trace) -> Vessel:
    """Warns of whatever makes the signal or the inlet unsure."""
    moments, with_tail, unseen = _read_moments(record, trace)
    if record.inlet:
        entering, entering_with_tail, _ = _read_moments(record, record.inlet)
        entry = measured_input(record.inlet, entering)
    elif record.duration:
        entering = entering_with_tail = feed_moments(record.duration)
        entry = even_input(record.duration)
    else:
        distribution = distribution_of(trace, moments)
        return Vessel(trace, _with_spread(moments, distribution, trace), with_tail, unseen, distribution)
    own = moments_between(record, trace, entering, moments)
    distribution = _deconvolved(record, trace, moments, own, entry)
    with_tail = with_tail.less(entering_with_tail) if with_tail and entering_with_tail else None
    own = _with_spread(own, distribution, trace)
    return Vessel(trace, own, with_tail, unseen, distribution, True, entering if record.inlet else None)


def moments_between(record: Record, trace: Trace, entering: Moments, leaving: Moments) -> Moments:
    """The vessel's own, between the inlet or a feed that lasted, and the outlet."""
    own = leaving.less(entering)
    if own.mean > 0:
        return own
    if record.inlet:
        entry, remedy = f"the inlet '{record.inlet.name}'", "Swap the options 'signal' and 'inlet'"
    else:
        entry, remedy = "the middle of the feed", "Check the options 'duration' and 'start'"
    raise DataError(
        f"{record.source}: the tracer passes '{trace.name}' at a mean of {record.show(leaving.mean)}, no later than "
        f"{entry} at {record.show(entering.mean)}. {remedy}, or check 'baseline' and 'window'."
    )


def _deconvolved(record: Record, trace: Trace, leaving: Moments, own: Moments, entry: TracerInput) -> Polyline:
    distribution, misfit = deconvolved(trace, leaving, entry)
    if misfit > _POOR_FIT or abs(distribution.mean - own.mean) > _POOR_MEAN * own.mean + 3 * own.mean_error:
        suspects = (
            "the baselines and the tails of both signals" if record.inlet else "the option 'duration' and the baseline"
        )
        warn(
            f"The deconvolved curve of '{trace.name}' is in doubt: it misses the signal by {100 * misfit:.0f} % of its "
            f"height, and has a mean of {record.show(distribution.mean)} where the moments give "
            f"{record.show(own.mean)}. Check {suspects}."
        )
    return with_moments(distribution, own)


def _read_moments(record: Record, trace: Trace) -> tuple[Moments, Moments | None, float]:
    moments = moments_of(trace)
    tail = tail_of(trace, moments)
    return checked_moments(record, trace, moments, tail), tail.moments, tail.share


def _with_spread(moments: Moments, distribution: Polyline, trace: Trace) -> Moments:
    if moments.variance > _NO_SPREAD * moments.mean**2:
        return moments
    warn(
        f"The samples of '{trace.name}' do not resolve the vessel's spread: they give a variance of "
        f"{roughly(moments.variance)}. That of the curve drawn through them, {roughly(distribution.variance)}, "
        "stands in for it."
    )
    error = max(moments.variance_error, distribution.variance)
    return moments._replace(variance=distribution.variance, third=distribution.third_moment, variance_error=error)
