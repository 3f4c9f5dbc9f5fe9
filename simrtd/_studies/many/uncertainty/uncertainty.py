"""Runs a scenario at many samples of its uncertain parameters, and gives the range of every result."""

from collections.abc import Mapping
from numbers import Integral

import numpy as np
import xarray as xr

from simrtd._arrays import Array
from simrtd._errors import ScenarioError, SolverError, gathered_warnings, warn
from simrtd._limits import MAX_SWEEP_POINTS
from simrtd._scenario.loading import GivenParameters, NumberOrQuantity, ScenarioSource, load
from simrtd._studies.many.ensemble.ensemble import Ensemble
from simrtd._studies.many.ensemble.joining import joined
from simrtd._studies.many.ensemble.outcomes import Outcomes
from simrtd._studies.many.ensemble.running import choose_grids, run_ensemble
from simrtd._studies.many.ensemble.sentences import condensed
from simrtd._studies.many.ensemble.workers import Submitter, Workers
from simrtd._studies.many.parameters import checked_parameters, refuse_overlap
from simrtd._studies.many.targets import Target
from simrtd._studies.many.uncertainty import sensitivity
from simrtd._studies.many.uncertainty.distributions import JointDistribution, stated_distribution
from simrtd._studies.many.uncertainty.estimates import estimated_distribution
from simrtd._studies.many.uncertainty.quantiles import BLOCKS, SAMPLE, quantile_results
from simrtd._studies.many.uncertainty.sobol import next_power_of_two
from simrtd._studies.results import Results

_FEWEST_SAMPLES = 2 * BLOCKS
_MOST_SAMPLES = next_power_of_two(MAX_SWEEP_POINTS + 1) // 2
# The first samples are spread evenly, so this many of them and the extremes span the others.
_EVEN_PILOTS = 8


def uncertainty(
    scenario: ScenarioSource,
    distributions: Mapping[str, Mapping[str, NumberOrQuantity]] | xr.Dataset,
    *,
    target: str | None = None,
    samples: int = 1024,
    seed: int = 0,
    executor: Submitter | None = None,
    parameters: GivenParameters | None = None,
) -> xr.Dataset:
    """Find the range of every result, given the ranges of some parameters.

    Parameters
    ----------
    scenario
        A path, a mapping with the keys of a scenario file, or what `load` returns.
    distributions
        For each uncertain parameter, `{"type": "uniform", "low": ..., "high": ...}`, or `normal` with `mean` and
        `sd`, or `lognormal` with `median` and `factor`. Or the result of `calibrate` or `fit`, whose correlations are
        kept.
    target
        One result, such as `"conversion.A"`, for which the parameters are ranked by their Sobol indices.
    samples
        The number of runs, which is rounded up to a power of two.
    seed
        Chooses the samples. The same seed gives the same result.
    executor
        An executor of `concurrent.futures` or a Dask client, to share the runs. It changes no digit.
    parameters
        Values that replace the scenario's own in every run, and any estimate of the same parameter.

    Returns
    -------
    xarray.Dataset
        The numbers and curves of `run` on a dimension `quantile` (0.025, 0.25, 0.5, 0.75 and 0.975), the main ones
        with a `…_sampling_error`. With `target`, also `sobol_first` and `sobol_total` on `parameter`. Samples that
        fail are left out, with a warning, and are marked in `sample_failed`.

    Raises
    ------
    ScenarioError
        The scenario, a distribution or the target is wrong, or every sample is refused.
    DataError
        The result of `calibrate` or `fit` gives no range for a parameter.
    SolverError
        Every sample failed, or the workers were lost.

    Examples
    --------
    >>> import simrtd
    >>> bypass = {"type": "uniform", "low": 0.18, "high": 0.26}
    >>> result = simrtd.uncertainty("failing_tank.yaml", {"bypass": bypass}, samples=32)
    >>> result.conversion.sel(species="A", quantile=[0.025, 0.5, 0.975]).round(2).values.tolist()
    [0.71, 0.75, 0.79]
    """
    with gathered_warnings() as warnings, np.errstate(invalid="ignore"):
        loaded = load(scenario)
        fixed = checked_parameters(loaded, parameters)
        if isinstance(distributions, xr.Dataset):
            joint = estimated_distribution(loaded, distributions, fixed)
        else:
            joint = stated_distribution(loaded, distributions)
        refuse_overlap(joint.names, fixed, "uncertain")
        aim = None if target is None else Target(target, loaded)
        workers = Workers(executor)
        scores = joint.scores(_checked_count(samples), _checked_seed(seed))
        points = joint.points(scores[0])
        ensemble = Ensemble(loaded, fixed, joint.names, points, _spanning(points), diagnosed=False)
        unit = sensitivity.checked_unit(aim, ensemble) if aim and ensemble.pilots else ""
        outcomes = run_ensemble(ensemble, choose_grids(ensemble, workers), workers, "Sampling")
        results = _quantiles(ensemble, outcomes)
        if aim:
            values = sensitivity.values_among(aim, outcomes, ensemble.count)
            if values is None:
                values = sensitivity.target_values(aim, ensemble, workers, "Sampling the target")
            sensitivity.add_target(results, aim, unit, values, ~results.variables["sample_failed"].values)
            sensitivity.add_indices(results, aim, joint, ensemble, scores, workers)
    _describe(results, ensemble, joint, seed)
    if ensemble.count != samples:
        results.say("notes", f"The samples are {ensemble.count:,}, as a Sobol sequence is even only in powers of two.")
    results.say("warnings", *warnings)
    return results.to_dataset()


def _checked_count(samples: int) -> int:
    if isinstance(samples, bool) or not isinstance(samples, Integral) or not 1 <= samples <= _MOST_SAMPLES:
        raise ScenarioError(f"'samples' must be a whole number from 1 to {_MOST_SAMPLES:,}.\n1,024 suit most work.")
    return max(next_power_of_two(int(samples)), _FEWEST_SAMPLES)


def _checked_seed(seed: int) -> int:
    if isinstance(seed, bool) or not isinstance(seed, Integral) or not 0 <= seed <= np.iinfo(np.int64).max:
        raise ScenarioError("'seed' must be a whole number, 0 or more.\nAny will do; the default is 0.")
    return int(seed)


def _spanning(points: Array) -> list[int]:
    return sorted({*range(_EVEN_PILOTS), *points.argmin(axis=0).tolist(), *points.argmax(axis=0).tolist()})


def _quantiles(ensemble: Ensemble, outcomes: Outcomes) -> Results:
    _report_failures(ensemble, outcomes)
    for sentence in condensed(outcomes.said("warnings"), ensemble.count, ensemble.name_of):
        warn(sentence)
    every = joined(outcomes, (SAMPLE,), (ensemble.count,))
    results = quantile_results(every, ~every.variables["failed"].values)
    for name in ("failed", "failure", "warnings"):
        results.variables[f"sample_{name}"] = every.variables[name]
    results.say("notes", *condensed(outcomes.said("notes"), ensemble.count, ensemble.name_of))
    results.attributes["samples_out_of_range"] = len(outcomes.refused)
    results.attributes["samples_failed"] = len(outcomes.failures) - len(outcomes.refused)
    return results


def _report_failures(ensemble: Ensemble, outcomes: Outcomes) -> None:
    def reason(members: set[int]) -> str:
        return f"At {ensemble.name_of(min(members))}: {outcomes.failures[min(members)]}"

    failed = outcomes.failures.keys() - outcomes.refused
    if not outcomes.groups:
        if failed:
            raise SolverError(f"Every sample failed. {reason(failed)}")
        raise ScenarioError(f"The scenario refuses every sample. {reason(outcomes.refused)}")
    for members, fate in ((outcomes.refused, "lie outside what the scenario allows"), (failed, "failed")):
        if members:
            warn(
                f"{len(members):,} of the {ensemble.count:,} samples {fate}, and the quantiles are those of the rest. "
                + reason(members).splitlines()[0]
            )


def _describe(results: Results, ensemble: Ensemble, joint: JointDistribution, seed: int) -> None:
    results.label("uncertain", joint.names, "uncertain parameter")
    units = [ensemble.scenario.unit_of(name) for name in joint.names]
    results.label_units("uncertain", units)
    descriptions = [marginal.description for marginal in joint.marginals.values()]
    results.add("distribution", ("uncertain",), descriptions, "distribution of a parameter")
    results.add("sample_value", (SAMPLE, "uncertain"), ensemble.points, "value of a parameter in a sample", "various")
    results.say("notes", *joint.notes)
    title = results.attributes["title"] or ensemble.scenario.name
    results.attributes |= {"kind": "uncertainty", "title": title, "samples": ensemble.count, "seed": int(seed)}
