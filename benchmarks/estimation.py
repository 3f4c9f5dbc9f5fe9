"""The workloads of `calibrate` and of the ranking in `fit`, with made-up data.

Real data can take their place. CALIBRATION_TABLE is the path of a table with the columns time and tank.A to tank.E.
TRACER_TESTS is the path of a text file, each line of which holds a logger's file and its options for `simrtd fit`.
"""

import os
import shlex
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import linalg, optimize, stats
from scipy.integrate import solve_ivp

import simrtd

# The scheme by which α-pinene isomerises.
ISOMERISATION = """\
parameters: {k1: 1e-4, k2: 1e-4, k3: 1e-4, k4: 1e-4, k5: 1e-4}
compartments: {tank: {type: cstr, volume: 1}}
initial: {A: 100}
reactions:
  - {equation: A -> B, k: k1}
  - {equation: A -> C, k: k2}
  - {equation: C -> D, k: k3}
  - {equation: C <=> E, k: k4, k_reverse: k5}
"""
INITIAL = np.array([100.0, 0, 0, 0, 0])


def rates(_: float, c: np.ndarray, k1: float, k2: float, k3: float, k4: float, k5: float) -> list[float]:
    a, _b, middle, _d, e = c
    return [-(k1 + k2) * a, k1 * a, k2 * a - (k3 + k4) * middle + k5 * e, k3 * middle, k4 * middle - k5 * e]


def write_isomerisation(folder: Path) -> tuple[Path, Path]:
    scenario, table = folder / "isomerisation.yaml", folder / "isomerisation.csv"
    scenario.write_text(ISOMERISATION)
    if real := os.environ.get("CALIBRATION_TABLE"):
        return scenario, Path(real)
    times = np.geomspace(1200, 36_000, 8).round()
    matrix = np.transpose([rates(0, unit, 6e-5, 3e-5, 2e-5, 2.7e-4, 4e-5) for unit in np.eye(5)])
    measured = np.random.default_rng(0).normal(linalg.expm(matrix * times[:, None, None]) @ INITIAL, 0.7)
    pd.DataFrame(measured.round(2), pd.Index(times, name="time"), [f"tank.{each}" for each in "ABCDE"]).to_csv(table)
    return scenario, table


def calibrated(scenario: Path, table: Path) -> np.ndarray:
    with warnings.catch_warnings(action="ignore"):
        return simrtd.calibrate(scenario, table, ["k1", "k2", "k3", "k4", "k5"]).parameter_value.values


def fitted_by_hand(table: Path) -> np.ndarray:
    """As a user would write it, with the tolerances that four digits need."""
    data = pd.read_csv(table).to_numpy()
    times, measured = data[:, 0], data[:, 1:]

    def residuals(constants: np.ndarray) -> np.ndarray:
        solution = solve_ivp(rates, (0, times[-1]), INITIAL, t_eval=times, args=tuple(constants), rtol=1e-8, atol=1e-10)
        return (solution.y.T - measured).ravel()

    return optimize.least_squares(residuals, np.full(5, 1e-4), bounds=(0, np.inf), x_scale="jac").x


def tracer_tests(folder: Path) -> dict[str, list[str]]:
    """The arguments of `simrtd fit` for each test."""
    if listing := os.environ.get("TRACER_TESTS"):
        lines = [shlex.split(line) for line in Path(listing).read_text().splitlines() if line.strip()]
        return {Path(words[0]).name: words for words in lines}
    random = np.random.default_rng(0)

    def written(name: str, times: np.ndarray, **curves: np.ndarray) -> str:
        noisy = {column: random.normal(curve, 0.005 * np.ptp(curve)) for column, curve in curves.items()}
        pd.DataFrame({"time (s)": times, **noisy}).to_csv(folder / name, index=False)
        return str(folder / name)

    river, tank, pipe = np.arange(0, 1800, 2.0), np.arange(-30, 1200, 3.0), np.arange(0, 120, 0.05)
    tailing = 0.8 * stats.gamma(90, scale=3.2).pdf(river) + 0.2 * stats.gamma(2, 260, 80).pdf(river)
    stations = {"inlet": stats.gamma(20, 45, 0.15).pdf(pipe), "outlet": stats.gamma(35, 52, 0.15).pdf(pipe)}
    return {
        "a pulse in a stream, 900 samples": [written("river.csv", river, salt=tailing)],
        "a step, 410 samples": [written("tank.csv", tank, dye=stats.gamma(1.3, 40, 200).cdf(tank)), "--test", "step"],
        "two stations, 2,400 samples": [
            written("pipe.csv", pipe, **stations),
            "--inlet",
            "inlet",
            "--signal",
            "outlet",
        ],
    }
