"""What one signal of a record says about the vessel: its moments and its distribution."""

from dataclasses import dataclass

from simrtd._errors import DataError, warn
from simrtd._records.record import Record
from simrtd._records.signals.trace import Trace
from simrtd._records.vessel.checks import check_trace
from simrtd._records.vessel.moments import Moments, moments_of
from simrtd._records.vessel.polyline import Polyline
from simrtd._records.vessel.smoothing import distribution_of, with_moments
from simrtd._records.vessel.tail import tail_of

_POOR_FIT = 0.05


@dataclass(frozen=True, eq=False)
class Vessel:
    """With an inlet, the moments are the outlet's less the inlet's.

    `with_tail` are the moments had the record gone on, or None if it does not decay; `unseen` is that tail's share.
    """

    trace: Trace
    moments: Moments
    with_tail: Moments | None
    unseen: float
    distribution: Polyline
    inlet_moments: Moments | None = None


def vessel_of(record: Record, trace: Trace) -> Vessel:
    """Warns of whatever casts doubt on the signal or the inlet."""
    moments, with_tail, unseen = _checked_moments(record, trace)
    if record.inlet is None:
        distribution = distribution_of(trace, moments)
        return Vessel(trace, _with_spread(moments, distribution, trace), with_tail, unseen, distribution)

    # scipy.signal is slow to import, and most tests have no inlet.
    from simrtd._records.vessel.deconvolution import deconvolved

    entering, entering_with_tail, _ = _checked_moments(record, record.inlet)
    own = moments.less(entering)
    if own.mean <= 0:
        raise DataError(
            f"{record.source}: the tracer passes '{trace.name}' at a mean of {record.show(moments.mean)}, "
            f"no later than the inlet '{record.inlet.name}' at {record.show(entering.mean)}. "
            "Swap the options 'signal' and 'inlet', or check 'baseline' and 'window'."
        )
    distribution, misfit = deconvolved(trace, moments, record.inlet, entering)
    if misfit > _POOR_FIT or abs(distribution.mean - own.mean) > 0.1 * own.mean + 3 * own.mean_error:
        warn(
            f"The deconvolved curve of '{trace.name}' is in doubt: it misses the signal by {100 * misfit:.0f} % of its "
            f"height, and has a mean of {record.show(distribution.mean)} where the moments give "
            f"{record.show(own.mean)}. Check the baselines and the tails of both signals."
        )
    distribution = with_moments(distribution, own)
    with_tail = with_tail.less(entering_with_tail) if with_tail and entering_with_tail else None
    return Vessel(trace, _with_spread(own, distribution, trace), with_tail, unseen, distribution, entering)


def _checked_moments(record: Record, trace: Trace) -> tuple[Moments, Moments | None, float]:
    moments = moments_of(trace)
    tail = tail_of(trace, moments)
    check_trace(record, trace, moments, tail)
    return moments, tail.moments, tail.share


def _with_spread(moments: Moments, distribution: Polyline, trace: Trace) -> Moments:
    if moments.variance > 1e-12 * moments.mean**2:
        return moments
    warn(
        f"The samples of '{trace.name}' do not resolve the vessel's spread: they give a variance of "
        f"{moments.variance:.3g}. That of the curve drawn through them, {distribution.variance:.3g}, stands in for it."
    )
    error = max(moments.variance_error, distribution.variance)
    return moments._replace(variance=distribution.variance, third=distribution.third_moment, variance_error=error)
