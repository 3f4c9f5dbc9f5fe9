"""Whether residuals in the order of time are noise, and how much less they say if they are not."""

from simrtd._arrays import Array

# White noise has an autocorrelation beyond this many standard deviations about once in 4,000 tests.
_DEVIATIONS = 3.5
# Less than this hardly changes an interval, however many samples prove it.
_LEAST_AUTOCORRELATION = 0.1
# However smooth the residuals are, they hold about this many independent stretches.
_FEWEST_STRETCHES = 4


def is_noise(residuals: Array) -> bool:
    return _autocorrelation(residuals) <= max(_DEVIATIONS / len(residuals) ** 0.5, _LEAST_AUTOCORRELATION)


def widening(residuals: Array) -> float:
    """The factor on the standard errors, if each residual keeps a share ρ of the last: √((1 + ρ)/(1 − ρ))."""
    if is_noise(residuals):
        return 1.0
    kept, longest = _autocorrelation(residuals), len(residuals) / _FEWEST_STRETCHES
    samples_in_a_stretch = (1 + kept) / (1 - kept) if kept < 1 else longest
    return min(samples_in_a_stretch, longest) ** 0.5


def _autocorrelation(residuals: Array) -> float:
    return float(residuals[1:] @ residuals[:-1] / (residuals @ residuals or 1.0))
