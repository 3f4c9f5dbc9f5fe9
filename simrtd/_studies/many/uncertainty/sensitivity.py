"""Evaluates a target on the samples that its Sobol indices need, and adds these to the result."""

from dataclasses import replace
from functools import partial

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import SimrtdError, SolverError, gathered_warnings, warn
from simrtd._progress import advance, listening
from simrtd._scenario.loading import Scenario
from simrtd._studies.many.ensemble.chunks import chunk_size
from simrtd._studies.many.ensemble.ensemble import Chunk, Ensemble, bound
from simrtd._studies.many.ensemble.outcomes import Outcomes
from simrtd._studies.many.ensemble.workers import Workers
from simrtd._studies.many.targets import Target
from simrtd._studies.many.uncertainty.distributions import JointDistribution
from simrtd._studies.many.uncertainty.quantiles import ERROR_SUFFIX, SAMPLE, add_quantiles
from simrtd._studies.many.uncertainty.sobol import further_scores, sobol_indices
from simrtd._studies.results import ResultArray, Results

# A target whose spread is a smaller share of its size shows only the solvers' noise.
_LEAST_SPREAD = 1e-8
_LONG_NAMES = {
    "sobol_first": "share of the target's variance that a parameter explains alone",
    "sobol_total": "share of the target's variance that is left once all other parameters are known",
}


def checked_unit(target: Target, ensemble: Ensemble) -> str:
    """The target's unit. One that the scenario does not give is refused here, before the long work."""
    errors, unit = [], None
    for case in ensemble.pilots.values():
        try:
            with gathered_warnings(repeat=False), listening(None):
                results = target.results(case)
        except SimrtdError as error:
            errors.append(error)
            continue
        unit = target.unit_in(results)
        if not np.isnan(target.value_in(results)):
            return unit
    raise errors[0] if unit is None else target.no_value_error()


def values_among(target: Target, outcomes: Outcomes, count: int) -> Array | None:
    """The target's values in the runs themselves, if each has it. A transient's differ, as it ran on a common grid."""
    values = np.full(count, np.nan)
    for group in outcomes.groups:
        if target.study == "transient" or not target.is_among(group.variables):
            return None
        values[group.members] = target.values_in(Results(group.variables, group.coordinates))
    return values


def target_values(target: Target, ensemble: Ensemble, workers: Workers, task: str) -> Array:
    """NaN for a member that fails, or has no such value."""
    examples = [target.minimal_case(case) for case in ensemble.pilots.values()]
    chunks = ensemble.chunks(range(ensemble.count), chunk_size(examples, ensemble.count))
    values = np.full(ensemble.count, np.nan)
    done = 0
    advance(task, 0.0)
    for _, part in workers.answers(partial(_values_in, ensemble.scenario, target), chunks):
        values[list(part)] = list(part.values())
        done += len(part)
        advance(task, done / ensemble.count)
    return values


def _values_in(scenario: Scenario, target: Target, chunk: Chunk) -> dict[int, float]:
    values = dict.fromkeys(chunk, np.nan)
    cases = bound(scenario, chunk, Outcomes())
    with gathered_warnings(repeat=False):
        for member, outcome in zip(cases, target.results_of_many(list(cases.values())), strict=True):
            if isinstance(outcome, Results):
                values[member] = target.value_in(outcome)
    return values


def add_target(results: Results, target: Target, unit: str, values: Array, ran: Array) -> None:
    samples = ResultArray((SAMPLE,), values, {"units": unit, "long_name": target.name})
    results.variables["sample_target"] = samples
    add_quantiles(results, "target_value", samples, ran, with_error=True, nan_is_never=target.name == "stop_time")
    results.attributes["target"] = target.name


def add_indices(
    results: Results,
    target: Target,
    joint: JointDistribution,
    ensemble: Ensemble,
    scores: tuple[Array, Array],
    workers: Workers,
) -> None:
    """`ensemble` holds the first set of `scores`, and `results` the target's values there."""
    further = further_scores(joint, *scores).reshape(-1, len(joint.names))
    others = target_values(target, replace(ensemble, points=joint.points(further)), workers, "Ranking the parameters")
    values = np.vstack([results.variables["sample_target"].values, others.reshape(-1, ensemble.count)])
    usable = np.isfinite(values).all(axis=0)
    _check_usable(target, values, usable)
    if np.ptp(values[:, usable]) <= _LEAST_SPREAD * abs(values[:, usable]).max():
        warn(f"{target.name} does not depend on the uncertain parameters, so its Sobol indices are 0.")
        values = np.zeros_like(values)
    indices = sobol_indices(values, len(joint.names), usable)
    every = results.coordinates["parameter"].values.tolist()
    places = [every.index(name) for name in joint.names]
    for (name, long_name), found, errors in zip(_LONG_NAMES.items(), *indices, strict=True):
        table = np.full((2, len(every)), np.nan)
        table[:, places] = found, errors
        results.add(name, ("parameter",), table[0], long_name)
        results.add(name + ERROR_SUFFIX, ("parameter",), table[1], f"standard error that sampling leaves in {name}")
    if joint.is_correlated:
        results.say(
            "notes",
            "As the parameters are correlated, a first-order index includes the effects of those that move with the "
            "parameter, and a total index leaves them out. The first can then be the larger.",
        )


def _check_usable(target: Target, values: Array, usable: Array) -> None:
    if usable.all():
        return
    gaps = f"{target.name} has no finite value in {(~np.isfinite(values)).sum():,} of the {values.size:,} runs"
    if usable.sum() < 2:
        raise SolverError(f"{gaps}, which leaves too few for Sobol indices.\nNarrow the distributions.")
    warn(
        f"{gaps} made for its Sobol indices. These rest on {usable.sum():,} of {len(usable):,} samples, and may be off."
    )
