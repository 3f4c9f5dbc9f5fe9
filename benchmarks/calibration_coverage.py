"""How often the 95 % intervals of `simrtd.calibrate` hold the truth.

python benchmarks/calibration_coverage.py [RUNS [TRIAL...]], where a trial is a number from 1.
"""

import sys
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

import simrtd


class Trial(NamedTuple):
    """`exact` holds closed forms that owe nothing to simrtd. The scenario starts from other values than the truth."""

    label: str
    scenario: dict[str, Any]
    truth: dict[str, float]
    exact: pd.DataFrame
    noise: dict[str, float]
    is_sigma_given: bool = False


def batch(*reactions: dict[str, Any], initial: float | str = 1, **keys: Any) -> dict[str, Any]:
    tank = {"tank": {"type": "cstr", "volume": 1}}
    return {"compartments": tank, "initial": {"A": initial}, "reactions": list(reactions), **keys}


def first_order() -> Trial:
    times = np.array([0.5, 1, 2, 3, 5, 8])
    scenario = batch({"equation": "A -> B", "k": "k"}, initial="c0", parameters={"k": 1.2, "c0": 0.7})
    exact = pd.DataFrame({"time": times, "tank.A": 2 * np.exp(-0.4 * times)})
    return Trial("first order, 6 samples", scenario, {"k": 0.4, "c0": 2}, exact, {"tank.A": 0.04})


def two_steps() -> Trial:
    times = np.linspace(1, 12, 8)
    steps = {"equation": "A -> B", "k": "k1"}, {"equation": "B -> C", "k": "k2"}
    middle = 0.5 / (0.15 - 0.5) * (np.exp(-0.5 * times) - np.exp(-0.15 * times))
    exact = pd.DataFrame({"time": times, "tank.A": np.exp(-0.5 * times), "tank.B": middle})
    scenario, noise = batch(*steps, parameters={"k1": 0.17, "k2": 0.45}), {"tank.A": 0.005, "tank.B": 0.03}
    return Trial("A → B → C, unequal noise, with `sigma`", scenario, {"k1": 0.5, "k2": 0.15}, exact, noise, True)


def saturation() -> Trial:
    times = np.linspace(0.6, 7, 10)
    left = 0.3 * special.lambertw(np.exp((1 - 0.2 * times) / 0.3) / 0.3).real
    scenario = batch({"equation": "A -> B", "rate": "most * A / (half + A)"}, parameters={"most": 0.6, "half": 0.1})
    exact = pd.DataFrame({"time": times, "tank.A": left})
    return Trial("saturation kinetics, 10 samples", scenario, {"most": 0.2, "half": 0.3}, exact, {"tank.A": 0.015})


def arrhenius() -> Trial:
    flows, heats = np.tile([0.5, 1, 3], 3), np.repeat([315.0, 330, 345], 3)
    damkohler = 2e9 * np.exp(-7300 / heats) * 2 / flows
    scenario = {
        "parameters": {"Q": 1, "heat": 330, "factor": 6e9, "theta": 7000},
        "feeds": {"feed": {"flow": "Q", "concentration": {"A": 1}}},
        "compartments": {"tank": {"type": "cstr", "volume": 2}},
        "flows": ["feed -> tank -> outlet"],
        "temperature": "heat",
        "reactions": [{"equation": "A -> B", "k": {"factor": "factor", "activation_temperature": "theta"}}],
    }
    exact = pd.DataFrame({"Q": flows, "heat": heats, "conversion.A": damkohler / (1 + damkohler)})
    truth = {"factor": 2e9, "theta": 7300}
    return Trial("Arrhenius factor and energy, 9 steady runs", scenario, truth, exact, {"conversion.A": 0.015})


TRIALS = [first_order(), two_steps(), saturation(), arrhenius()]


def coverage(trial: Trial, runs: int) -> pd.Series:
    random, truth, covered = np.random.default_rng(0), pd.Series(trial.truth), 0
    scenario, sigma = simrtd.load(trial.scenario), trial.noise if trial.is_sigma_given else None
    for _ in range(runs):
        noisy = {name: random.normal(trial.exact[name], noise) for name, noise in trial.noise.items()}
        result = simrtd.calibrate(scenario, trial.exact.assign(**noisy), list(trial.truth), sigma=sigma)
        covered += (result.parameter_low.to_series() <= truth) & (truth <= result.parameter_high.to_series())
    return 100 * covered / runs


if __name__ == "__main__":
    warnings.simplefilter("ignore", simrtd.SimrtdWarning)
    runs, *chosen = map(int, sys.argv[1:] or ["200"])
    print("| experiment | intervals that hold the truth, % |\n|---|---|")
    for each in [TRIALS[number - 1] for number in chosen] or TRIALS:
        found = ", ".join(f"`{name}` {share:.1f}" for name, share in coverage(each, runs).items())
        print(f"| {each.label} | {found} |", flush=True)
