"""The joint distribution of parameters that `calibrate` or `fit` has estimated."""

from collections.abc import Container
from itertools import combinations

import numpy as np
import xarray as xr
from scipy import stats

from simrtd._arrays import Array
from simrtd._errors import DataError, ScenarioError, listed, warn
from simrtd._scenario.loading import Scenario
from simrtd._studies.many.uncertainty.distributions import JointDistribution, normal
from simrtd._units.units import UNIT_KINDS, is_stated

_NEEDED = ("parameter_value", "parameter_stderr", "parameter_low", "parameter_high", "parameter_correlation")
_NORMAL_95 = float(stats.norm.ppf(0.975))
# What `fit` estimates beside the model's own parameters.
_OF_THE_SIGNAL = ("area", "plateau", "signal_area", "signal_plateau")


def estimated_distribution(scenario: Scenario, estimate: xr.Dataset, fixed: Container[str]) -> JointDistribution:
    """Normal, with the estimate's correlations, and as wide as its 95 % intervals. What is `fixed` is left out."""
    _check_kind(estimate)
    estimated = [str(name) for name in estimate.parameter.values]
    open_names = [name for name in scenario.parameter_names if name not in fixed]
    places = [place for place, name in enumerate(estimated) if name in open_names]
    if not places:
        raise ScenarioError(
            f"The scenario has none of the parameters that were fitted, or all are set: {listed(estimated)}.\n"
            "Give the scenario that was fitted, which --out saves, or name your parameters alike."
        )
    used = estimate.isel(parameter=places)
    names = tuple(estimated[place] for place in places)
    _check_determined(used, names)
    correlation = estimate.parameter_correlation.values[np.ix_(places, places)]
    _warn_of_curved_valleys(used, names, correlation)
    widening = _widening(estimate)
    values, errors = used.parameter_value.values, used.parameter_stderr.values
    marginals = {}
    for name, value, error, unit in zip(names, values, errors, _units_of(used), strict=True):
        mean = _converted(scenario, name, value, unit)
        deviation = _converted(scenario, name, value + widening * error, unit) - mean
        marginals[name] = normal(mean, deviation, scenario.unit_of(name))
    joint = JointDistribution(marginals, correlation)
    joint.notes.append(f"The parameters have the 95 % intervals and the correlations that {estimate.kind} found.")
    left_out = [name for name in estimated if name not in (*scenario.parameter_names, *_OF_THE_SIGNAL)]
    if left_out:
        warn(f"The scenario has no parameter {listed(left_out)}, so what was fitted for it is not used.")
    _warn_of_other_units(scenario, used, names)
    return joint


def _check_kind(estimate: xr.Dataset) -> None:
    if estimate.attrs.get("kind") not in ("fit", "calibrate") or "parameter_stderr" not in estimate:
        raise DataError("This dataset holds no estimates.\nGive the whole result of calibrate or fit.")
    if any(name not in estimate for name in _NEEDED):
        raise DataError("This result was saved without the correlations of its parameters.\nFit again.")
    if estimate.parameter_value.ndim != 1:
        raise DataError("This is a fit of several signals.\nFit one of them, or select one with .sel(signal=...).")


def _check_determined(used: xr.Dataset, names: tuple[str, ...]) -> None:
    errors = used.parameter_stderr.values
    unusable = [name for name, error in zip(names, errors, strict=True) if not 0 < error < np.inf]
    if unusable:
        raise DataError(
            f"The fit gives no range for {listed(unusable)}: the data leave it open, or it is a whole number.\n"
            "Fit again without it, or give the distributions yourself."
        )


def _widening(estimate: xr.Dataset) -> float:
    """Student's t over the normal quantile: with few data the intervals are wider than 1.96 standard errors.

    An interval may be cut at the end of a parameter's range, so the widest half is the one that tells.
    """
    known = estimate.isel(parameter=np.isfinite(estimate.parameter_stderr) & (estimate.parameter_stderr > 0))
    halves = np.maximum(known.parameter_high - known.parameter_value, known.parameter_value - known.parameter_low)
    return max(float((halves / known.parameter_stderr).max()) / _NORMAL_95, 1.0)


def _units_of(used: xr.Dataset) -> list[str]:
    if "parameter_unit" not in used.variables:
        return [""] * used.sizes["parameter"]
    return [str(unit) for unit in used.parameter_unit.values]


def _converted(scenario: Scenario, name: str, value: float, unit: str) -> float:
    is_own = unit in ("", "1", scenario.unit_of(name)) or not is_stated(unit)
    return float(value) if is_own else scenario.number(name, f"{float(value)!r} {unit}")


def _warn_of_other_units(scenario: Scenario, used: xr.Dataset, names: tuple[str, ...]) -> None:
    """A calibration's bare numbers are in the units of the scenario that was calibrated."""
    units = scenario.bind().units
    theirs = {kind: used.attrs.get(f"{kind}_unit") for kind in UNIT_KINDS}
    differing = [unit for kind, unit in theirs.items() if unit and unit != (getattr(units, kind) or unit)]
    bare = [name for name, unit in zip(names, _units_of(used), strict=True) if not unit]
    if differing and bare and used.kind == "calibrate":
        warn(f"The calibration is in {listed(differing)}, unlike the scenario, and {listed(bare)} is not converted.")


def _warn_of_curved_valleys(used: xr.Dataset, names: tuple[str, ...], correlation: Array) -> None:
    """Values that fit well lie along a valley, which a normal distribution takes for straight.

    Over a relative error δ a valley bends by about δ²/2, and its width is δ·√(1 − ρ²).
    """
    with np.errstate(divide="ignore"):
        relative = used.parameter_stderr.values / abs(used.parameter_value.values)
    for one, other in combinations(range(len(names)), 2):
        width = np.sqrt(max(1 - correlation[one, other] ** 2, 0.0))
        delta = min(max(relative[one], relative[other]), 1.0)
        if delta / 2 > width:
            warn(
                f"'{names[one]}' and '{names[other]}' are so closely tied and so loosely known that the ranges may be "
                "too wide. Fit parameters that are less tied, such as a rate constant at a middle temperature."
            )
