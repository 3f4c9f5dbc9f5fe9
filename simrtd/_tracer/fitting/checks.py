"""The warnings that go with a fit."""

from collections.abc import Iterator
from functools import partial

from simrtd._estimation.estimate import Estimate
from simrtd._estimation.identifiability import bound_warnings, inseparable_warnings, joined_names, loose_warnings
from simrtd._estimation.unknowns import Values
from simrtd._records.signals.noise import DENSE
from simrtd._tracer.fitting.intervals import LinearFit
from simrtd._tracer.fitting.misfit import Misfit
from simrtd._tracer.fitting.problem import FitProblem

# With more than this share of the flow still in the vessel, the record has not shown the curve.
_MUCH_UNSEEN = 0.3
# Even noise seldom makes an error seem larger than this many times itself.
_UNEVEN = 1.5
_SIMPLER = "A simpler model may do as well."


def fit_warnings(problem: FitProblem, linear: LinearFit, estimate: Estimate, misfit: Misfit) -> Iterator[str]:
    yield from inseparable_warnings(estimate, partial(_how_to_separate, problem))
    yield from loose_warnings(estimate, _SIMPLER, _SIMPLER)
    yield from bound_warnings(estimate)
    if misfit.matters:
        yield misfit.warning
    elif misfit.is_noise and problem.count >= DENSE and linear.unevenness > _UNEVEN:
        yield (
            f"The noise is not even, or a reading is off: the model {misfit.size}. The intervals are too narrow, "
            f"by a factor of up to {linear.unevenness:.2g}."
        )
    yield from _extrapolated(problem, linear.shape)
    if problem.jumps(linear.shape) > 1:
        yield (
            "The model's curve has several jumps, so that the misfit is a staircase in its parameters. "
            "The search may end a stair from the best, and the intervals are rough."
        )


def _how_to_separate(problem: FitProblem, names: list[str]) -> str:
    record, missing = problem.record, []
    if "tau" in names and not record.volume:
        missing.append("volume")
    if "area" in names and not problem.trace.amount:
        missing.append("amount")
    if ("tau" in names or "area" in names) and not (record.flow or problem.model.flow_factor):
        missing.append("flow")
    if missing:
        return f"Give {joined_names(missing)} with the data, or fit a simpler model."
    return "Name fewer of them in 'free'."


def _extrapolated(problem: FitProblem, values: Values) -> Iterator[str]:
    inlet = problem.record.inlet
    entry = inlet.tracer_times[0] if inlet else 0.0
    left = float(problem.model.curve(values).washout(problem.trace.times[-1:] - entry)[0])
    if left > _MUCH_UNSEEN:
        yield (
            f"By the fitted model, {100 * left:.0f} % of the flow stays longer than the record lasts, so that the "
            "values rest on the model more than on the data. Check the option 'test', or record for longer."
        )
