"""How often the 95 % intervals of `simrtd.fit` hold the truth.

python benchmarks/fit_coverage.py [RUNS [TRIAL...]], where a trial is a number from 1.
"""

import sys
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, stats

import simrtd


class Trial(NamedTuple):
    """The curves are closed forms that owe nothing to simrtd. `noise` is a share of each signal's peak."""

    label: str
    model: str
    truth: dict[str, float]
    times: np.ndarray
    curve: Callable[[np.ndarray], np.ndarray]
    noise: float
    options: dict[str, Any] = {}  # noqa: RUF012
    inlet: Callable[[np.ndarray], np.ndarray] | None = None


def open_dispersion(times: np.ndarray) -> np.ndarray:
    return stats.recipinvgauss(2 / 20, scale=10 * 2 / 20).pdf(times)


def stagnant_washout(times: np.ndarray) -> np.ndarray:
    rates = np.array([[-1.3 / 6, 0.3 / 6], [0.3 / 4, -0.3 / 4]])
    return linalg.expm(rates * times[:, None, None]).sum(axis=2)[:, 0]


TRIALS = [
    Trial(
        "pulse, 20 samples", "gamma", {"tanks": 3, "tau": 10, "area": 1},
        np.linspace(0, 38, 20), stats.gamma(3, scale=10 / 3).pdf, 0.02, {"baseline": 0},
    ),
    Trial(
        "pulse on an unknown background, 200 samples", "open_dispersion", {"peclet": 20, "tau": 10, "area": 1},
        np.linspace(0, 30, 200), lambda t: 0.3 + open_dispersion(t), 0.02,
    ),
    Trial(
        "step that has not settled, 100 samples", "gamma", {"tanks": 2, "tau": 10, "plateau": 1},
        np.linspace(-5, 20, 100), stats.gamma(2, scale=5).cdf, 0.01, {"test": "step"},
    ),
    Trial(
        "washout, 60 samples", "stagnant_exchange", {"stagnant": 0.4, "exchange": 0.3, "tau": 10},
        np.linspace(0, 60, 60), stagnant_washout, 0.005, {"test": "washout", "baseline": 0},
    ),
    Trial(
        "pulse with a bypass, 8 samples", "bypass_dead_volume", {"bypass": 0.2, "dead": 0.4},
        np.linspace(5, 40, 8), lambda t: 0.8 * stats.expon(scale=7.5).pdf(t), 0.01,
        {"baseline": 0, "volume": 10, "flow": 1, "amount": 1},
    ),
    Trial(
        "pulse with a jump, 80 samples", "delayed_tanks", {"plug": 0.4, "tanks": 1, "tau": 10},
        np.linspace(0, 41, 80), stats.expon(4, 6).pdf, 0.02, {"baseline": 0},
    ),
    Trial(
        "whole number of tanks, 60 samples", "delayed_tanks", {"plug": 0.3, "tanks": 4, "tau": 10},
        np.linspace(0, 25, 60), stats.gamma(4, 3, 7 / 4).pdf, 0.04, {"baseline": 0},
    ),
    Trial(
        "noisy inlet, 300 samples", "gamma", {"tanks": 4, "tau": 8},
        np.linspace(0, 50, 300), stats.gamma(7, 8, 2).pdf, 0.02, {"signal": "c", "inlet": "inlet"},
        stats.gamma(3, 8, 2).pdf,
    ),
]  # fmt: skip


def coverage(trial: Trial, runs: int) -> pd.Series:
    random, truth, covered = np.random.default_rng(0), pd.Series(trial.truth), 0
    signals = {"c": trial.curve(trial.times)} | ({"inlet": trial.inlet(trial.times)} if trial.inlet else {})
    for _ in range(runs):
        noisy = {name: random.normal(exact, trial.noise * np.ptp(exact)) for name, exact in signals.items()}
        result = simrtd.fit(trial.model, pd.DataFrame({"t": trial.times, **noisy}), **trial.options)
        low, high = (result[name].to_series()[truth.index] for name in ("parameter_low", "parameter_high"))
        covered += (low <= truth) & (truth <= high)
    return 100 * covered / runs


if __name__ == "__main__":
    warnings.simplefilter("ignore", simrtd.SimrtdWarning)
    print("| test | model | noise | intervals that hold the truth, % |\n|---|---|---|---|")
    runs, *chosen = map(int, sys.argv[1:] or ["200"])
    for each in [TRIALS[number - 1] for number in chosen] or TRIALS:
        shares = coverage(each, runs)
        found = ", ".join(f"`{name}` {share:.0f}" for name, share in shares.items())
        print(f"| {each.label} | `{each.model}` | {100 * each.noise:g} % | {found} |", flush=True)
