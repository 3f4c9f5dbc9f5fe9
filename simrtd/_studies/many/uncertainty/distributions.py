"""The joint distribution of the uncertain parameters, as users state it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from simrtd._arrays import Array
from simrtd._errors import ScenarioError, listed, offer, quoted
from simrtd._scenario.loading import Scenario
from simrtd._studies.many.parameters import with_unit

# The keys of each type, in the order in which the command line takes them.
KEYS = {"uniform": ("low", "high"), "normal": ("mean", "sd"), "lognormal": ("median", "factor")}
_EXAMPLE = "{'type': 'uniform', 'low': 1, 'high': 3}"


class Marginal(NamedTuple):
    """One parameter's distribution, as one of scipy.stats and in words."""

    distribution: Any
    description: str


@dataclass
class JointDistribution:
    """A Gaussian copula: each parameter rises with a standard normal score, and the scores have this `correlation`."""

    marginals: dict[str, Marginal]
    correlation: Array
    notes: list[str] = field(default_factory=list)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.marginals)

    @property
    def is_correlated(self) -> bool:
        return not np.array_equal(self.correlation, np.eye(len(self.names)))

    def scores(self, samples: int, seed: int) -> tuple[Array, Array]:
        """Two independent sets, with a row for each sample, from one scrambled Sobol sequence."""
        engine = stats.qmc.Sobol(2 * len(self.names), rng=seed)
        # The middles of the sequence's finest cells, as 0 has no score.
        shares = engine.random(samples) + 0.5**engine.bits / 2
        # The symmetric square root, which unlike Cholesky's exists where two parameters are tied completely.
        variances, axes = np.linalg.eigh(self.correlation)
        root = axes * np.sqrt(np.maximum(variances, 0.0)) @ axes.T
        first, second = np.hsplit(stats.norm.ppf(shares), 2)
        return first @ root, second @ root

    def points(self, scores: Array) -> Array:
        shares = stats.norm.cdf(scores)
        columns = zip(self.marginals.values(), shares.T, strict=True)
        return np.column_stack([marginal.distribution.ppf(own) for marginal, own in columns])


def stated_distribution(scenario: Scenario, distributions: Any) -> JointDistribution:
    if not isinstance(distributions, Mapping) or not distributions:
        name = next(iter(scenario.parameter_names), "k")
        raise ScenarioError(
            f"No parameter is uncertain.\nGive each one's distribution, as {{'{name}': {_EXAMPLE}}} in Python or "
            f"--vary '{name}=uniform(1, 3)' on the command line; or give the result of calibrate or fit."
        )
    written = {scenario.parameter_name(name): fields for name, fields in distributions.items()}
    marginals = {name: _marginal(scenario, name, fields) for name, fields in written.items()}
    return JointDistribution(marginals, np.eye(len(marginals)))


def _marginal(scenario: Scenario, name: str, fields: Any) -> Marginal:
    kind = _checked_type(name, fields)
    unit = scenario.unit_of(name)
    first = scenario.number(name, fields[KEYS[kind][0]])
    if kind == "uniform":
        high = scenario.number(name, fields["high"])
        _require(first < high, name, f"its range from {first:g} to {high:g} is empty", "a 'low' below 'high'")
        return Marginal(stats.uniform(first, high - first), f"uniform from {first:.6g} to {with_unit(high, unit)}")
    if kind == "normal":
        deviation = scenario.difference(name, fields["sd"], f"the 'sd' of '{name}'")
        _require(deviation > 0, name, f"its standard deviation is {deviation:g}", "an 'sd' above 0")
        return normal(first, deviation, unit)
    factor = _factor(fields["factor"])
    _require(first > 0, name, f"its median is {first:g}", "a 'median' above 0")
    _require(1 < factor < math.inf, name, "its factor is not a number above 1", "a 'factor' such as 1.5")
    description = f"lognormal, median {with_unit(first, unit)}, factor {factor:.6g}"
    return Marginal(stats.lognorm(math.log(factor), scale=first), description)


def normal(mean: float, deviation: float, unit: str) -> Marginal:
    return Marginal(stats.norm(mean, deviation), f"normal, mean {mean:.6g}, sd {with_unit(deviation, unit)}")


def _checked_type(name: str, fields: Any) -> str:
    if not isinstance(fields, Mapping) or "type" not in fields:
        raise ScenarioError(f"The distribution of '{name}' needs a 'type'.\nWrite it like {_EXAMPLE}.")
    kind = str(fields["type"])
    if kind not in KEYS:
        raise ScenarioError(f"The distribution of '{name}' cannot be {quoted(kind)}.\n{offer(kind, KEYS)}")
    given = [key for key in fields if key != "type"]
    if set(given) != set(KEYS[kind]):
        raise ScenarioError(
            f"The {kind} distribution of '{name}' has {listed(given) or 'no numbers'}.\n"
            f"Give it '{KEYS[kind][0]}' and '{KEYS[kind][1]}'."
        )
    return kind


def _require(holds: bool, name: str, fault: str, remedy: str) -> None:
    if not holds:
        raise ScenarioError(f"'{name}' cannot be sampled: {fault}.\nGive it {remedy}.")


def _factor(written: Any) -> float:
    try:
        return float(written)
    except (TypeError, ValueError):
        return math.nan
