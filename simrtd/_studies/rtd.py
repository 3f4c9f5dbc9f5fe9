"""The study `rtd`: the residence time distribution, its moments, and what they say."""

import numpy as np

from simrtd._arrays import Array
from simrtd._curves.diagnosis import diagnose
from simrtd._curves.distribution import Distribution
from simrtd._curves.grids import faithful_grid
from simrtd._curves.variables import attributes, curve_values, moment_values, quantile_values
from simrtd._model.case import Grid, RtdOptions
from simrtd._model.variables import Formula
from simrtd._solvers.transient.methods import COLLOCATION
from simrtd._studies.flow_paths import flow_paths
from simrtd._studies.simulation import Simulation
from simrtd._studies.tracing import tracing

_LEFT_AT_HORIZON = 1e-5
_PAST_THE_OLDEST, _PAST_THE_MEAN = 1.02, 1.5
_LEAST_IMPULSE = 1e-12
# A step of F this high gets ages on both its sides.
_VISIBLE_IMPULSE = 1e-4


def rtd(simulation: Simulation, options: RtdOptions) -> None:
    simulation.require_flow("rtd", options.origin)
    results, plant, grid = simulation.results, simulation.at_rest, options.ages
    traced = tracing(simulation, options.species, options.origin) if options.species else simulation
    oldest = grid.until or 0.0 if grid.values is None else float(grid.values[-1])
    distribution = traced.distribution(options.inlet, options.outlet, options.origin, oldest)
    space_time = float(plant.volumes.sum() / plant.feed_flows.sum())

    def add(name: str, dims: tuple[str, ...], values: object) -> None:
        results.add(name, dims, values, **attributes(name, simulation.units))

    ages = _ages(distribution, grid)
    results.label("age", ages, **attributes("age", simulation.units))
    results.label("theta", ages / (distribution.mean or 1.0), along="age", **attributes("theta", simulation.units))
    for name, curve in curve_values(distribution, ages).items():
        add(name, ("age",), curve)
    shown = distribution.impulse_weights >= _LEAST_IMPULSE
    add("impulse_age", ("impulse",), distribution.impulse_ages[shown])
    add("impulse_weight", ("impulse",), distribution.impulse_weights[shown])
    numbers = moment_values(distribution.mean, distribution.variance, distribution.third_moment)
    for name, number in (numbers | quantile_values(distribution, space_time)).items():
        add(name, (), number)
    mean_ages = traced.ages(options.inlet).at_locations()
    add("mean_age", ("location",), mean_ages if options.inlet else np.nan_to_num(mean_ages, nan=np.inf))
    if options.between:
        spans = np.array(options.between, dtype=float)
        for name, ends in zip(("age_from", "age_to"), spans.T, strict=True):
            results.label(name, ends, along="span", **attributes(name, simulation.units))
        left = np.where(spans > 0, distribution.washout(spans), 1.0)
        add("share_between", ("span",), left[:, 0] - left[:, 1])

    results.attributes["rtd_method"] = COLLOCATION
    if traced is not simulation:
        results.say(
            "notes", f"The residence times are those of {options.species}, not of the liquid, and get no diagnosis."
        )
        return
    layout = simulation.case.layout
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
        f"At its rate in the feed, {simulation.case.species[key]} would be used up in {time:.3g}{unit}: "
        f"{100 * abs(round(young, 8)):.3g} % of the outflow is younger than that, against "
        f"{-100 * np.expm1(-time / space_time):.3g} % from an ideal tank of the same volume."
    ]
