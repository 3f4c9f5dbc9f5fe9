"""Reasons to doubt a fit: parameters that the data do not fix, and residuals that are not noise."""

from collections.abc import Iterator

import numpy as np

from simrtd._arrays import Array
from simrtd._records.signals.noise import DENSE
from simrtd._tracer.fitting.intervals import Estimate
from simrtd._tracer.fitting.model import Values
from simrtd._tracer.fitting.problem import Problem

_CLOSE_CORRELATION = 0.98
# Residuals below this share of the signal's range are rounding.
_ROUNDING = 3e-4
_MUCH_UNSEEN = 0.3


def doubts_of(problem: Problem, estimate: Estimate, fitted: Array) -> Iterator[str]:
    yield from _tangled(problem, estimate)
    yield from _loose(estimate)
    yield from _at_bounds(estimate)
    yield from _residuals(problem, estimate, fitted)
    values = tuple(estimate.values[: len(problem.model.unknowns)].tolist())
    yield from _extrapolated(problem, values)
    if problem.jumps(values) > 1:
        yield (
            "The model's curve has several jumps, so that the misfit is a staircase in its parameters. "
            "The search may end a stair from the best, and the intervals are rough."
        )


def is_determined(estimate: Estimate) -> bool:
    return not estimate.tangled and not any(_is_loose(estimate, index) for index in range(len(estimate.unknowns)))


def is_noise(residuals: Array) -> bool:
    """White noise fails this about once in 4,000 tests."""
    return _autocorrelation(residuals) <= max(3.5 / len(residuals) ** 0.5, 0.1)


def _autocorrelation(residuals: Array) -> float:
    return float(residuals[1:] @ residuals[:-1] / (residuals @ residuals))


def _and(names: list[str]) -> str:
    quoted = [f"'{name}'" for name in names]
    return " and ".join(filter(None, [", ".join(quoted[:-1]), quoted[-1]]))


def _tangled(problem: Problem, estimate: Estimate) -> Iterator[str]:
    names = [estimate.unknowns[index].name for index in sorted({each for group in estimate.tangled for each in group})]
    if len(names) == 1:
        yield f"The data say nothing of '{names[0]}': the curve does not change with it, and its value is arbitrary."
    elif names:
        record = problem.record
        missing = ["volume"] * ("tau" in names and not record.volume)
        missing += ["amount"] * ("area" in names and not problem.trace.amount)
        missing += ["flow"] * (bool({"tau", "area"} & {*names}) and not (record.flow or problem.model.flow_factor))
        remedy = "Name fewer of them in 'free'."
        if missing:
            remedy = f"Give {_and(missing)} with the data, or fit a simpler model."
        yield (
            f"The data cannot tell {_and(names)} apart: other values give the same curve, so that these are "
            f"arbitrary. {remedy}"
        )


def _loose(estimate: Estimate) -> Iterator[str]:
    tangled = {index for group in estimate.tangled for index in group}
    loose = [index for index in range(len(estimate.unknowns)) if index not in tangled and _is_loose(estimate, index)]
    if not loose:
        return
    close = np.abs(estimate.correlation[loose]).max(axis=0) > _CLOSE_CORRELATION
    names = [each.name for index, each in enumerate(estimate.unknowns) if close[index] or index in loose]
    cause = f"can hardly tell {_and(names)} apart" if close.sum() > 1 else f"hardly fix {_and(names)}"
    spans = ", ".join(
        f"'{estimate.unknowns[index].name}' from {estimate.low[index]:.3g} to {estimate.high[index]:.3g}"
        for index in loose
    )
    yield f"The data {cause}: they allow {spans}. A simpler model may do as well."


def _is_loose(estimate: Estimate, index: int) -> bool:
    """Whether the interval spans half of a finite range, or else more than the value itself."""
    unknown, value = estimate.unknowns[index], estimate.values[index]
    width = estimate.high[index] - estimate.low[index]
    if unknown.is_bounded:
        return bool(width > unknown.scale / 2)
    return bool(width > max(abs(value), 1.0 if unknown.whole else 0.0 if unknown.open else 0.2 * unknown.scale))


def _at_bounds(estimate: Estimate) -> Iterator[str]:
    for unknown, value, error in zip(estimate.unknowns, estimate.values, estimate.errors, strict=True):
        least, most = unknown.limits
        # One tank is an answer like any other.
        ends = (most,) if unknown.whole else (least, most)
        for end in ends:
            if np.isfinite(error) and abs(value - end) <= 1e-6 * unknown.size(value):
                whose = "its range" if end in (unknown.low, unknown.high) else "the range that is searched"
                yield (
                    f"'{unknown.name}' is at the end of {whose}, {end:.4g}: the model does not need it, or does not "
                    "suit the data. Its interval is only a guide."
                )


def _extrapolated(problem: Problem, values: Values) -> Iterator[str]:
    trace, inlet = problem.trace, problem.record.inlet
    oldest = trace.times[-1:] - (inlet.times[inlet.passage][0] if inlet else 0.0)
    left = float(problem.model.curve(values, problem.exact.rtol).washout(oldest)[0])
    if left > _MUCH_UNSEEN:
        yield (
            f"By the fitted model, {100 * left:.0f} % of the flow stays longer than the record lasts, so that the "
            "values rest on the model more than on the data. Check the option 'test', or record for longer."
        )


def _residuals(problem: Problem, estimate: Estimate, fitted: Array) -> Iterator[str]:
    measured = problem.trace.values
    residuals, span = measured - fitted, np.ptp(measured)
    squares = float(residuals @ residuals)
    if squares < len(residuals) * (_ROUNDING * span) ** 2:
        return
    worst = int(np.abs(residuals).argmax())
    miss = (
        f"it misses by up to {100 * abs(residuals[worst]) / span:.2g} % of the signal's range, "
        f"at {problem.record.show(problem.trace.times[worst])}"
    )
    runs = not is_noise(residuals)
    if problem.r_squared(squares) < 0.9 and (runs or len(residuals) < DENSE):
        yield (
            f"The model does not describe the data: {miss}. "
            "Try another, and check the options 'test', 'start' and 'baseline'."
        )
    elif runs:
        alike = _autocorrelation(residuals)
        factor = min((1 + alike) / max(1 - alike, 1e-9), len(residuals) / 4) ** 0.5
        yield (
            f"The residuals are not noise, but stay to one side of the curve for long stretches: {miss}. The model "
            f"is not exact or the signal drifts, and the intervals are too narrow, by a factor of {factor:.2g} or more."
        )
    elif len(residuals) >= DENSE and estimate.uneven > 1.5:
        yield (
            f"The noise is not even, or a reading is off: {miss}. The intervals are too narrow, "
            f"by a factor of up to {estimate.uneven:.2g}."
        )
