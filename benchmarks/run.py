"""Times simrtd beside its peers, from a model's text to its result, and prints a table of ratios.

python benchmarks/run.py [GROUP ...], where the groups are the functions named in `main`.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import bsm1
import estimation
import numpy as np
import peers
import workloads
import yaml
from workloads import Tanks

import simrtd
from simrtd._model.topology import topology_of
from simrtd._system.compilation import program_of

AGREEMENT = 1e-5


def best_of(task: Callable[[], Any], seconds: float = 3.0, most: int = 25) -> tuple[float, Any]:
    """The least time of up to `most` runs: at least two, unless one takes far longer than `seconds`."""
    times: list[float] = []
    while len(times) < most and (sum(times) < seconds or (len(times) < 2 and sum(times) < 5 * seconds)):
        began = time.perf_counter()
        result = task()
        times.append(time.perf_counter() - began)
    return min(times), result


def from_text(call: Callable[..., Any], *arguments: Any) -> Any:
    """As the first such call in a process: nothing compiled by an earlier one is used."""
    program_of.cache_clear()
    topology_of.cache_clear()
    return call(*arguments)


def process(*arguments: str) -> float:
    return best_of(partial(subprocess.run, [sys.executable, *arguments], check=True, capture_output=True), 8)[0]


@cache
def imports() -> tuple[str, float]:
    return "importing scipy.integrate and xarray", process("-c", "import scipy.integrate, xarray")


def row(workload: str, ours: float, other: str, theirs: float, remark: str = "") -> None:
    ratio = f"{theirs / ours:.3g} times as fast" if theirs >= ours else f"{ours / theirs:.3g} times as long"
    print(f"| {workload} | {1e3 * ours:,.1f} ms | {other} | {1e3 * theirs:,.1f} ms | {ratio} | {remark} |", flush=True)


def agreement(ours: Any, theirs: Any) -> str:
    gap = float(np.abs(ours - theirs).max())
    return f"answers within {gap:.0e}" if gap <= AGREEMENT else f"ANSWERS DIFFER by {gap:.1e}"


def outlet_curve(result: Any) -> Any:
    return result["concentration"].sel(location="outlet", species="R").values


def run_tanks(tanks: Tanks, folder: Path) -> tuple[float, Any]:
    seconds, result = best_of(partial(from_text, simrtd.run, workloads.write_scenario(tanks, folder)))
    return seconds, outlet_curve(result)


def against_roadrunner(tanks: Tanks, seconds: float, curve: Any) -> float:
    """Returns its time for simulating alone."""
    loading, model = best_of(partial(peers.roadrunner_load, peers.antimony_text(tanks), tanks))
    running, theirs = best_of(partial(peers.roadrunner_simulate, model, "k1", tanks.k1))
    row(tanks.name, seconds, "libRoadRunner, loading and simulating", loading + running, agreement(curve, theirs))
    row(tanks.name, seconds, "libRoadRunner, simulating alone", running)
    return running


def cascades(folder: Path) -> None:
    for tanks in (workloads.cascade(3, 0.5, 10, 1), workloads.cascade(200, 2, 1e4, 10)):
        seconds, curve = run_tanks(tanks, folder)
        simulating = against_roadrunner(tanks, seconds, curve)
        theirs, their_curve = best_of(partial(peers.cantera_run, tanks, preconditioned=tanks.count > 10))
        row(tanks.name, seconds, "Cantera", theirs, agreement(curve, their_curve))
        again, _ = best_of(partial(simrtd.run, simrtd.load(workloads.write_scenario(tanks, folder))))
        peer = ("Cantera", theirs) if tanks.count < 10 else ("libRoadRunner, simulating alone", simulating)
        row(f"{tanks.name}, loaded and run again", again, *peer)
    long = workloads.cascade(2000, 20, 1e4, 10)
    longer, curve = run_tanks(long, folder)
    row(long.name, longer, f"simrtd, {tanks.name}", seconds, f"R = {curve[-1]:.6f}")


def meshes(folder: Path) -> None:
    small, middle, large = (workloads.mesh(side) for side in (6, 10, 22))
    against_roadrunner(small, *run_tanks(small, folder))
    (shorter, middle_curve), (longer, curve) = run_tanks(middle, folder), run_tanks(large, folder)
    measure = "import resource, sys, simrtd; simrtd.run(sys.argv[1]); print(resource.getrusage(0).ru_maxrss)"
    peak = int(subprocess.check_output([sys.executable, "-c", measure, str(folder / "tanks.yaml")]))
    megabytes = peak / (1e6 if sys.platform == "darwin" else 1e3)
    remark = f"R = {curve[-1]:.6f} and {middle_curve[-1]:.6f}; at most {megabytes:.0f} MB"
    row(large.name, longer, f"simrtd, {middle.name}", shorter, remark)


def sweep(folder: Path) -> None:
    tanks, constants = workloads.cascade(3, 0.5, 10, 1), np.linspace(1, 100, 1000)
    sweeps = {
        "a rate constant": (tanks, "k1", constants),
        "a volume": (tanks, "V", np.linspace(0.5, 2, 1000)),
        "a constant of a written rate law": (replace(tanks, saturation=0.5), "k1", constants),
    }
    for subject, (own, parameter, values) in sweeps.items():
        path = workloads.write_scenario(own, folder)
        seconds, result = best_of(partial(from_text, simrtd.sweep, path, {parameter: values}))
        model = peers.roadrunner_load(peers.antimony_text(own, with_volume=parameter == "V"), own)
        theirs, curves = best_of(partial(peers.roadrunner_sweep, model, parameter, values))
        name = f"1,000 runs of the {tanks.name} over {subject}"
        row(name, seconds, "libRoadRunner, loaded beforehand", theirs, agreement(outlet_curve(result), curves))


def five_tanks(folder: Path) -> None:
    log = bsm1.influent()
    seconds, result = best_of(partial(from_text, simrtd.run, bsm1.write_five_tanks(log, folder)), 6)
    theirs, curves = best_of(partial(bsm1.roadrunner_five_tanks, log))
    ours, peaks = result["concentration"].sel(location="outlet", species=list(bsm1.SPECIES)).values, curves.max(axis=0)
    remark = agreement(ours / peaks, curves / peaks)
    row("BSM1's five tanks, 14 days", seconds, "libRoadRunner, loading and simulating", theirs, remark)


def plant(folder: Path) -> None:
    for name, controlled in (("open loop", False), ("closed loop", True)):
        seconds = process("-m", "simrtd", "run", str(bsm1.write_steady_plant(controlled, folder)))
        row(f"`simrtd run`, the steady state of BSM1 in {name}", seconds, *imports())
    log = bsm1.influent()
    seconds, _ = best_of(partial(from_text, simrtd.run, bsm1.write_dry_weather(log, folder)), most=1)
    theirs, _ = best_of(partial(bsm1.bsm2_python_dry_weather, log), most=1)
    row("BSM1, 14 days from its steady state", seconds, "bsm2-python, compiling and simulating", theirs)


def uncertainty(folder: Path) -> None:
    """The README's scenario, with an uncertain rate constant, and with an uncertain bypass and dead volume."""
    written = yaml.safe_load((Path(__file__).parent.parent / "scenarios" / "bypass_and_dead_volume.yaml").read_text())
    written["parameters"]["k"] = written["reactions"][0]["k"]
    written["reactions"][0]["k"] = "k"
    path = folder / "uncertain.yaml"
    path.write_text(yaml.safe_dump(written | {"studies": ["rtd", "steady"]}))
    rate = {"k": {"type": "lognormal", "median": 32.8, "factor": 1.5}}
    flows = {
        name: {"type": "normal", "mean": written["parameters"][name], "sd": 0.02} for name in ("through", "active")
    }

    def one_by_one(samples: list[dict[str, float]]) -> Any:
        return [simrtd.run(path, sample)["conversion"].values[0] for sample in samples]

    for name, distributions in (("rate constant", rate), ("bypass and dead volume", flows)):
        seconds, result = best_of(partial(from_text, simrtd.uncertainty, path, distributions))
        theirs, conversions = best_of(partial(one_by_one, result["sample_value"].to_pandas().to_dict("records")))
        quantiles = np.quantile(conversions, result["quantile"].values, method="hazen")
        remark = agreement(result["conversion"].values[:, 0], quantiles)
        row(f"1,024 samples of an uncertain {name}", seconds, "simrtd, 1,024 calls of `run`", theirs, remark)


def dispersion(folder: Path) -> None:
    for peclet in (1, 10, 100, 1000):
        seconds, result = best_of(partial(from_text, simrtd.run, workloads.write_dispersion(peclet, folder)), seconds=1)
        theirs, curve = best_of(partial(peers.rtdpy_dispersion, peclet))
        exact = peers.exact_dispersion(peclet, result["age"].values)
        ours_off, theirs_off = (np.abs(each - exact).max() / exact.max() for each in (result["E"].values, curve))
        remark = f"off by {ours_off:.0e} of the peak; rtdpy by {theirs_off:.0e}"
        row(f"closed dispersion, Pe = {peclet:,}", seconds, "rtdpy", theirs, remark)


def delay(folder: Path) -> None:
    short, long = (
        best_of(partial(from_text, simrtd.run, workloads.write_delayed_recycle(share, folder)))[0]
        for share in (1e-4, 1e-2)
    )
    row("recycle delayed by 1/10,000 of the horizon", short, "simrtd, delayed by 1/100", long)


def start(folder: Path) -> None:
    small = workloads.write_scenario(workloads.cascade(3, 0.5, 10, 1), folder)
    with_units = Path(__file__).parent.parent / "scenarios" / "bypass_and_dead_volume.yaml"
    row("`simrtd run`, a small file", process("-m", "simrtd", "run", str(small)), *imports())
    row("`simrtd run`, a file with units to convert", process("-m", "simrtd", "run", str(with_units)), *imports())
    row("`simrtd --help`", process("-m", "simrtd", "--help"), *imports())


def calibrate(folder: Path) -> None:
    scenario, data = estimation.write_isomerisation(folder)
    seconds, result = best_of(partial(from_text, estimation.calibrated, scenario, data))
    theirs, constants = best_of(partial(estimation.fitted_by_hand, data))
    gap = np.abs(result / constants - 1).max()
    row("`calibrate`, five rate constants", seconds, "least_squares around solve_ivp", theirs, f"within {gap:.0e}")


def ranking(folder: Path) -> None:
    for name, words in estimation.tracer_tests(folder).items():
        seconds = process("-m", "simrtd", "fit", *words)
        row(f"`simrtd fit`, ranking on {name}", seconds, *imports())


def main() -> None:
    every = (cascades, meshes, sweep, five_tanks, plant, uncertainty, dispersion, delay, start, calibrate, ranking)
    groups = {group.__name__: group for group in every}
    print("| workload | simrtd | beside | its time | simrtd is | check |\n|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for name in sys.argv[1:] or groups:
            groups[name](Path(folder))


if __name__ == "__main__":
    main()
