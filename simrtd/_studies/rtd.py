"""The study `rtd`: the residence time distribution, its moments, and what they say."""

from collections.abc import Mapping

import numpy as np

from simrtd._arrays import Array
from simrtd._curves.diagnosis import diagnose
from simrtd._curves.distribution import Distribution
from simrtd._curves.grids import faithful_grid
from simrtd._curves.variables import attributes, curve_values, moment_values, quantile_values
from simrtd._errors import roughly
from simrtd._model.case import Grid, RtdOptions
from simrtd._model.plant import Plant
from simrtd._model.variables import Formula
from simrtd._solvers.transient.methods import COLLOCATION
from simrtd._studies.flow_paths import flow_paths
from simrtd._studies.simulation import Simulation
from simrtd._studies.tracing import tracing

_LEFT_AT_HORIZON = 1e-5
_PAST_THE_OLDEST, _PAST_THE_MEAN = 1.02, 1.5
LEAST_IMPULSE = 1e-12
# A step of F this high gets ages on both its sides.
_VISIBLE_IMPULSE = 1e-4
_BUNCHED = (
    "The loops split the tracer into so many impulses that faint neighbours, up to a millionth of it, count as one. "
    "The far tail of the residence times is then good to about 1 % of its own height."
)


def rtd(simulation: Simulation, options: RtdOptions) -> None:
    distribution = undiagnosed_rtd(simulation, options)
    if distribution is not None:
        _add_diagnosis(simulation, options, distribution)


def undiagnosed_rtd(simulation: Simulation, options: RtdOptions) -> Distribution | None:
    """Returns the distribution if it is the liquid's."""
    simulation.require_flow("rtd", options.origin)
    results, grid = simulation.results, options.ages
    traced = tracing(simulation, options.species, options.origin) if options.species else simulation
    oldest = grid.until or 0.0 if grid.values is None else float(grid.values[-1])
    distribution = traced.distribution(options.inlet, options.outlet, options.origin, oldest)
    ages, shown = _ages(distribution, grid), distribution.impulse_weights >= LEAST_IMPULSE
    moments = moment_values(distribution.mean, distribution.variance, distribution.third_moment)
    spans = np.array(options.between, dtype=float)
    add_rtd(
        simulation,
        options,
        ages,
        curve_values(distribution, ages),
        impulses=(distribution.impulse_ages[shown], distribution.impulse_weights[shown]),
        numbers=moments | quantile_values(distribution, space_time_of(simulation.at_rest)),
        mean_ages=traced.ages(options.inlet).at_locations(),
        left_at_spans=distribution.washout(spans) if options.between else spans,
    )
    results.label("theta", ages / (distribution.mean or 1.0), along="age", **attributes("theta", simulation.units))
    results.attributes["rtd_method"] = COLLOCATION
    if distribution.has_bunched_impulses:
        results.say("notes", _BUNCHED)
    if traced is simulation:
        return distribution
    results.say(
        "notes", f"The residence times are those of {options.species}, not of the liquid, and get no diagnosis."
    )
    return None


def space_time_of(plant: Plant) -> float:
    return float(plant.volumes.sum() / plant.feed_flows.sum())


def add_rtd(
    simulation: Simulation,
    options: RtdOptions,
    ages: Array,
    curves: Mapping[str, Array],
    *,
    impulses: tuple[Array, Array],
    numbers: Mapping[str, object],
    mean_ages: Array,
    left_at_spans: Array,
) -> None:
    """For a stack, all but the `ages` have a first axis of members."""
    results = simulation.results

    def add(name: str, dims: tuple[str, ...], values: object) -> None:
        results.add(name, dims, values, **attributes(name, simulation.units))

    results.label("age", ages, **attributes("age", simulation.units))
    for name, curve in curves.items():
        add(name, ("age",), curve)
    add("impulse_age", ("impulse",), impulses[0])
    add("impulse_weight", ("impulse",), impulses[1])
    for name, number in numbers.items():
        add(name, (), number)
    add("mean_age", ("location",), mean_ages if options.inlet else np.nan_to_num(mean_ages, nan=np.inf))
    if options.between:
        spans = np.array(options.between, dtype=float)
        for name, ends in zip(("age_from", "age_to"), spans.T, strict=True):
            results.label(name, ends, along="span", **attributes(name, simulation.units))
        left = np.where(spans > 0, left_at_spans, 1.0)
        add("share_between", ("span",), left[..., 0] - left[..., 1])


def _add_diagnosis(simulation: Simulation, options: RtdOptions, distribution: Distribution) -> None:
    results, plant, layout = simulation.results, simulation.at_rest, simulation.case.layout
    space_time = space_time_of(plant)
    one_outlet = len(layout.outlets) == 1 and options.outlet in layout.outlets
    whole = (options.inlet is None or len(layout.feeds) == 1) and (options.outlet is None or one_outlet)
    paths = flow_paths(plant, options.inlet, options.outlet, distribution)
    results.say("diagnosis", *diagnose(distribution, space_time if whole else None, simulation.units.time, paths))
    if whole and space_time:
        results.say("diagnosis", *_too_young_to_react(simulation, distribution, space_time))


def _ages(distribution: Distribution, grid: Grid) -> Array:
    if grid.values is not None:
        return grid.values
    oldest = float(distribution.age_with_washout(np.array([_LEFT_AT_HORIZON]))[0])
    until = grid.until or float(f"{max(_PAST_THE_OLDEST * oldest, _PAST_THE_MEAN * distribution.mean):.3g}") or 1.0
    if grid.points:
        return np.linspace(0, until, grid.points)

    def curves(ages: Array) -> Array:
        density = distribution.density(ages)
        # Age times E keeps the rest of the curve in view where E is infinite at 0.
        return np.column_stack([density, ages * density, distribution.washout(ages)])

    steps = distribution.impulse_ages[distribution.impulse_weights > _VISIBLE_IMPULSE]
    return faithful_grid(curves, np.union1d(distribution.edges, steps), until)


def _too_young_to_react(simulation: Simulation, distribution: Distribution, space_time: float) -> list[str]:
    case, layout = simulation.case, simulation.case.layout
    if not case.reactions or layout.variables or any(isinstance(each, Formula) for each in layout.values_in_time):
        return []
    if (key := simulation.key_reactant(simulation.premixed_feed)) is None:
        return []
    feed = simulation.premixed_feed
    speed = -simulation.long_run.making(feed)[:, key].min(initial=0.0)
    if not 0 < speed < np.inf:
        return []
    time, unit = feed[key] / speed, f" {simulation.units.time}" if simulation.units.time else ""
    young = 1 - float(distribution.washout(np.array([time]))[0])
    return [
        f"At its rate in the feed, {simulation.case.species[key]} would be used up in {roughly(time)}{unit}: "
        f"{100 * abs(round(young, 8)):.3g} % of the outflow is younger than that, against "
        f"{-100 * np.expm1(-time / space_time):.3g} % from an ideal tank of the same volume."
    ]
