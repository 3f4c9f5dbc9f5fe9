"""How often `simrtd.analyze` is right or says why not, on seeded records.

python benchmarks/trust.py [RECORDS [FAULT ...]]
"""

import sys
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.signal import lfilter

import simrtd

# Each fault, with words of which a warning must hold one to name it.
FAULTS = {
    "clean": (),
    "slow noise": ("baseline", "noisy"),
    "few samples": ("thinly", "resolve", "baseline"),
    "drift": ("drift", "baseline"),
    "settling": ("baseline",),
    "dip": ("baseline", "dropout"),
    "spikes": ("spike",),
    "gap": ("gap",),
    "cut tail": ("cut off", "record for longer", "does not return"),
}
# The method's thresholds were chosen on lower seeds.
FIRST_SEED = 1000
TESTS = ("pulse", "pulse", "step", "washout")


class Part(NamedTuple):
    """A share of the flow, and its distribution from scipy, which owes nothing to simrtd."""

    share: float
    curve: stats.distributions.rv_frozen


MODELS: dict[str, Callable[[np.random.Generator], list[Part]]] = {
    "one tank": lambda random: [Part(1, stats.expon())],
    "tanks in series": lambda random: [Part(1, stats.gamma(random.uniform(2, 30)))],
    "pipe and tanks": lambda random: [Part(1, stats.gamma(random.integers(2, 5), loc=random.uniform(1, 8)))],
    "dispersion": lambda random: [Part(1, stats.invgauss(2 / 10 ** random.uniform(0.7, 2.3)))],
    "slow side path": lambda random: [
        Part(0.85, stats.gamma(4, scale=1 / 4)),
        Part(0.15, stats.gamma(2, scale=random.uniform(0.7, 1.5))),
    ],
}


class Record(NamedTuple):
    label: str
    test: str
    times: np.ndarray
    signal: np.ndarray
    mean: float
    variance: float


def record_of(fault: str, seed: int) -> Record:
    """Noise is 0.05 to 2 % of the height, and the background is up to five heights."""
    random = np.random.default_rng([seed, list(FAULTS).index(fault)])
    model, test = list(MODELS)[seed % len(MODELS)], TESTS[seed % len(TESTS)]
    parts = MODELS[model](random)

    def mixed(method: str, at: np.ndarray) -> np.ndarray:
        return sum(share * getattr(curve, method)(at) for share, curve in parts)

    mean = sum(share * curve.mean() for share, curve in parts)
    variance = sum(share * (curve.var() + (curve.mean() - mean) ** 2) for share, curve in parts)
    ages = np.linspace(0, mean + 30 * variance**0.5, 3000)
    left = 10 ** random.uniform(-2.3, -0.8) if fault == "cut tail" else 1e-4
    end = ages[(mixed("sf", ages) < left).argmax()] * (1 if fault == "cut tail" else random.uniform(1.1, 2.5))
    count = random.integers(20, 60) if fault == "few samples" else int(60 * 50 ** random.random())
    # A tank's response starts at once, and only samples before the start can show the level that a step leaves.
    needs_lead = fault in ("settling", "dip") or (model == "one tank" and test != "pulse")
    lead = random.uniform(0.05, 0.4) if needs_lead or random.random() < 0.6 else 0.0
    times = end * np.arange(-int(lead * count), count + 1) / count
    if random.random() < 0.3:
        times += random.uniform(-0.3, 0.3, len(times)) * end / count * (times != 0)

    response = mixed({"pulse": "pdf", "step": "cdf", "washout": "sf"}[test], times)
    noise = 10 ** random.uniform(np.log10(5e-4), np.log10(2e-2))
    scatter = random.normal(0, noise, len(times))
    if fault == "slow noise":
        memory = random.uniform(0.3, 0.9)
        scatter = lfilter([(1 - memory**2) ** 0.5], [1, -memory], scatter)
    signal = response / response.max() + scatter + random.choice([0, random.uniform(0, 5)])
    times, signal = _with_fault(fault, times, signal, mean, random)
    if random.random() < 0.3:
        signal = noise * np.round(signal / noise)
    label = f"{model}, {test}, {len(times)} samples, {(times < 0).sum()} before the start, noise {noise:.2g}"
    return Record(label, test, times, signal, mean, variance)


def _with_fault(
    fault: str, times: np.ndarray, signal: np.ndarray, mean: float, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    sign, lead = random.choice([-1, 1]), -times[0]
    if fault == "drift":
        signal = signal + sign * 10 ** random.uniform(-2.7, -1) * (times - times[0]) / np.ptp(times)
    elif fault == "settling":
        signal = signal + sign * random.uniform(0.02, 0.3) * np.exp(-(times - times[0]) / lead * random.uniform(2, 8))
    elif fault == "dip":
        middle, width = -lead * random.uniform(0.2, 0.8), lead * random.uniform(0.03, 0.1)
        signal = signal - random.uniform(0.005, 0.1) * np.exp(-(((times - middle) / width) ** 2) / 2)
    elif fault == "spikes":
        places = random.integers(1, len(times) - 1, random.integers(1, 5))
        signal[places] += random.choice([-1, 1], len(places)) * random.uniform(0.1, 1, len(places))
    elif fault == "gap":
        begins = mean * random.uniform(0.1, 1.5)
        kept = (times < begins) | (times > begins + mean * random.uniform(0.1, 0.5))
        times, signal = times[kept], signal[kept]
    return times, signal


class Outcome(NamedTuple):
    """`misses` are those of the mean and the variance, in their stated standard errors."""

    misses: tuple[float, float]
    relative_error: float
    warnings: str
    names_cause: bool

    @property
    def right(self) -> bool:
        return max(map(abs, self.misses)) <= 3

    @property
    def trusted(self) -> bool:
        return self.right or self.names_cause


def outcome_of(fault: str, seed: int) -> Outcome:
    record = record_of(fault, seed)
    with warnings.catch_warnings(action="ignore", category=simrtd.SimrtdWarning):
        try:
            result = simrtd.analyze((record.times, record.signal), test=record.test).squeeze()
        except simrtd.DataError as error:
            return Outcome((np.inf, np.inf), np.nan, str(error), names_cause=False)
    mean_miss = (result.mean_residence_time - record.mean) / result.mean_stderr
    variance_miss = (result.variance - record.variance) / result.variance_stderr
    names_cause = any(word in result.warnings for word in FAULTS[fault])
    misses = float(mean_miss), float(variance_miss)
    return Outcome(misses, float(result.mean_stderr) / record.mean, result.warnings, names_cause)


if __name__ == "__main__":
    print("| record | within three errors, % | that, or the cause named, % | warned, % | median error of the mean, % |")
    print("|---|---|---|---|---|")
    seeds = range(FIRST_SEED, FIRST_SEED + (int(sys.argv[1]) if sys.argv[1:] else 300))
    for name in sys.argv[2:] or FAULTS:
        outcomes = [outcome_of(name, seed) for seed in seeds]
        right, trusted, warned = 100 * np.mean(
            [(each.right, each.trusted, bool(each.warnings)) for each in outcomes], 0
        )
        error = 100 * np.nanmedian([each.relative_error for each in outcomes])
        print(f"| {name} | {right:.1f} | {trusted:.1f} | {warned:.1f} | {error:.2f} |", flush=True)
