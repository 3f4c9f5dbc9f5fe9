"""Times simrtd beside its peers, from a model's text to its result, and prints a table of ratios.

python benchmarks/run.py [GROUP ...], where the groups are the functions named in `main`.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import math
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import bsm1
import demanding
import estimation
import numpy as np
import peers
import workloads
import yaml
from workloads import Tanks

import simrtd
from simrtd._model.topology import topology_of
from simrtd._solvers.linear.narrow_band import kernels_of
from simrtd._system.compilation import program_of

AGREEMENT = 1e-5


class Timed(NamedTuple):
    seconds: float
    result: Any


def in_turns(*tasks: Callable[[], Any], seconds: float = 5.0, most: int = 40) -> list[Timed]:
    """The least time of each in up to `most` rounds: at least two, unless one takes far longer than `seconds`.

    They take turns, so that a spell in which the machine is slow hits them all.
    """
    best, began = [Timed(math.inf, None)] * len(tasks), time.perf_counter()
    for done in range(1, most + 1):
        for place, task in enumerate(tasks):
            start = time.perf_counter()
            result = task()
            best[place] = Timed(min(best[place].seconds, time.perf_counter() - start), result)
        if time.perf_counter() - began > (seconds if done > 1 else 5 * seconds):
            break
    return best


def from_text(call: Callable[..., Any], *arguments: Any) -> Any:
    """As the first such call in a process: nothing compiled by an earlier one is used."""
    program_of.cache_clear()
    topology_of.cache_clear()
    kernels_of.cache_clear()
    return call(*arguments)


def peak_memory(*arguments: str) -> str:
    """Of Python with these arguments. A small process starts it, as it inherits the peak of the one that does."""
    starter = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, capture_output=True); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    peak = int(subprocess.check_output([sys.executable, "-c", starter, sys.executable, *arguments]))
    return f"{peak / (1e6 if sys.platform == 'darwin' else 1e3):.0f} MB"


def against_the_import(workload: str, *words: str, remark: str = "") -> None:
    """The command `simrtd` with these words, as a process."""
    commands = ["-m", "simrtd", *words], ["-c", "import scipy.integrate, xarray"]
    tasks = [partial(subprocess.run, [sys.executable, *each], check=True, capture_output=True) for each in commands]
    ours, theirs = in_turns(*tasks, seconds=8)
    row(workload, ours.seconds, "importing scipy.integrate and xarray", theirs.seconds, remark)


def row(workload: str, ours: float, other: str, theirs: float, remark: str = "") -> None:
    ratio = f"{theirs / ours:.3g} times as fast" if theirs >= ours else f"{ours / theirs:.3g} times as long"
    print(f"| {workload} | {1e3 * ours:,.1f} ms | {other} | {1e3 * theirs:,.1f} ms | {ratio} | {remark} |", flush=True)


def agreement(ours: Any, theirs: Any) -> str:
    gap = float(np.abs(ours - theirs).max())
    return f"answers within {gap:.0e}" if gap <= AGREEMENT else f"ANSWERS DIFFER by {gap:.1e}"


def outlet_curve(result: Any) -> Any:
    return result["concentration"].sel(location="outlet", species="R").values


def running(tanks: Tanks, folder: Path) -> Callable[[], Any]:
    own_folder = Path(tempfile.mkdtemp(dir=folder))
    return partial(from_text, simrtd.run, workloads.write_scenario(tanks, own_folder))


def in_roadrunner(tanks: Tanks) -> tuple[Callable[[], Any], Callable[[], Any]]:
    """Loading, and simulating."""
    load = partial(peers.roadrunner_load, peers.antimony_text(tanks), tanks)
    return load, partial(peers.roadrunner_simulate, load(), "k1", tanks.k1)


def against_roadrunner(name: str, ours: Timed, loading: Timed, simulating: Timed) -> None:
    remark = agreement(outlet_curve(ours.result), simulating.result)
    row(name, ours.seconds, "libRoadRunner, loading and simulating", loading.seconds + simulating.seconds, remark)
    row(name, ours.seconds, "libRoadRunner, simulating alone", simulating.seconds)


def cascades(folder: Path) -> None:
    for tanks in (workloads.cascade(3, 0.5, 10, 1), workloads.cascade(200, 2, 1e4, 10)):
        in_cantera = partial(peers.cantera_run, tanks, preconditioned=tanks.count > 10)
        load, simulate = in_roadrunner(tanks)
        ours, loading, simulating, cantera = in_turns(running(tanks, folder), load, simulate, in_cantera)
        against_roadrunner(tanks.name, ours, loading, simulating)
        row(tanks.name, ours.seconds, "Cantera", cantera.seconds, agreement(outlet_curve(ours.result), cantera.result))
        name, peer = ("Cantera", in_cantera) if tanks.count < 10 else ("libRoadRunner, simulating alone", simulate)
        again, theirs = in_turns(partial(simrtd.run, simrtd.load(workloads.write_scenario(tanks, folder))), peer)
        row(f"{tanks.name}, loaded and run again", again.seconds, name, theirs.seconds)
    long = workloads.cascade(2000, 20, 1e4, 10)
    longer, shorter = in_turns(running(long, folder), running(tanks, folder))
    remark = f"R = {outlet_curve(longer.result)[-1]:.6f}"
    row(long.name, longer.seconds, f"simrtd, {tanks.name}", shorter.seconds, remark)


def meshes(folder: Path) -> None:
    small, middle, large = (workloads.mesh(side) for side in (6, 10, 22))
    against_roadrunner(small.name, *in_turns(running(small, folder), *in_roadrunner(small)))
    shorter, longer = in_turns(running(middle, folder), running(large, folder), seconds=1)
    path = str(workloads.write_scenario(large, folder))
    memory = peak_memory("-c", "import sys, simrtd; simrtd.run(sys.argv[1])", path)
    ends = " and ".join(f"{outlet_curve(each.result)[-1]:.6f}" for each in (longer, shorter))
    row(large.name, longer.seconds, f"simrtd, {middle.name}", shorter.seconds, f"R = {ends}; {memory}")


def sweep(folder: Path) -> None:
    tanks, constants = workloads.cascade(3, 0.5, 10, 1), np.linspace(1, 100, 1000)
    sweeps = {
        "a rate constant": (tanks, "k1", constants),
        "a volume": (tanks, "V", np.linspace(0.5, 2, 1000)),
        "a constant of a written rate law": (replace(tanks, saturation=0.5), "k1", constants),
    }
    for subject, (own, parameter, values) in sweeps.items():
        model = peers.roadrunner_load(peers.antimony_text(own, with_volume=parameter == "V"), own)
        ours, theirs = in_turns(
            partial(from_text, simrtd.sweep, workloads.write_scenario(own, folder), {parameter: values}),
            partial(peers.roadrunner_sweep, model, parameter, values),
            seconds=15,
        )
        name = f"1,000 runs of the {tanks.name} over {subject}"
        remark = agreement(outlet_curve(ours.result), theirs.result)
        row(name, ours.seconds, "libRoadRunner, loaded beforehand", theirs.seconds, remark)


def five_tanks(folder: Path) -> None:
    log = bsm1.influent()
    ours, theirs = in_turns(
        partial(from_text, simrtd.run, bsm1.write_five_tanks(log, folder)),
        partial(bsm1.roadrunner_five_tanks, log),
        seconds=12,
    )
    curves = ours.result["concentration"].sel(location="outlet", species=list(bsm1.SPECIES)).values
    peaks = theirs.result.max(axis=0)
    remark = agreement(curves / peaks, theirs.result / peaks)
    row("BSM1's five tanks, 14 days", ours.seconds, "libRoadRunner, loading and simulating", theirs.seconds, remark)


def plant(folder: Path) -> None:
    for name, controlled in (("open loop", False), ("closed loop", True)):
        path = bsm1.write_steady_plant(controlled, folder)
        against_the_import(f"`simrtd run`, the steady state of BSM1 in {name}", "run", str(path))
    log = bsm1.influent()
    ours, theirs = in_turns(
        partial(from_text, simrtd.run, bsm1.write_dry_weather(log, folder)),
        partial(bsm1.bsm2_python_dry_weather, log),
        most=1,
    )
    row("BSM1, 14 days from its steady state", ours.seconds, "bsm2-python, compiling and simulating", theirs.seconds)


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
        sampling = partial(from_text, simrtd.uncertainty, path, distributions)
        samples = sampling()["sample_value"].to_pandas().to_dict("records")
        ours, theirs = in_turns(sampling, partial(one_by_one, samples), seconds=2)
        quantiles = np.quantile(theirs.result, ours.result["quantile"].values, method="hazen")
        remark = agreement(ours.result["conversion"].values[:, 0], quantiles)
        row(f"1,024 samples of an uncertain {name}", ours.seconds, "1,024 calls of `run`", theirs.seconds, remark)


def dispersion(folder: Path) -> None:
    for peclet in (1, 10, 100, 1000):
        task = partial(from_text, simrtd.run, workloads.write_dispersion(peclet, folder))
        ours, theirs = in_turns(task, partial(peers.rtdpy_dispersion, peclet), seconds=2)
        exact = peers.exact_dispersion(peclet, ours.result["age"].values)
        errors = [np.abs(each - exact).max() / exact.max() for each in (ours.result["E"].values, theirs.result)]
        remark = f"off by {errors[0]:.0e} of the peak; rtdpy by {errors[1]:.0e}"
        row(f"closed dispersion, Pe = {peclet:,}", ours.seconds, "rtdpy", theirs.seconds, remark)


def delay(folder: Path) -> None:
    paths = [workloads.write_delayed_recycle(share, Path(tempfile.mkdtemp(dir=folder))) for share in (1e-4, 1e-2)]
    short, long = in_turns(*(partial(from_text, simrtd.run, path) for path in paths), seconds=2)
    row("recycle delayed by 1/10,000 of the horizon", short.seconds, "simrtd, delayed by 1/100", long.seconds)


def start(folder: Path) -> None:
    small = workloads.write_scenario(workloads.cascade(3, 0.5, 10, 1), folder)
    with_units = Path(__file__).parent.parent / "scenarios" / "bypass_and_dead_volume.yaml"
    against_the_import("`simrtd run`, a small file", "run", str(small))
    against_the_import("`simrtd run`, a file with units to convert", "run", str(with_units))
    against_the_import("`simrtd --help`", "--help")


def default_studies(folder: Path) -> None:
    for name, path in demanding.write_scenarios(folder).items():
        memory = peak_memory("-m", "simrtd", "run", str(path))
        against_the_import(f"`simrtd run`, {name}", "run", str(path), remark=memory)


def calibrate(folder: Path) -> None:
    scenario, data = estimation.write_isomerisation(folder)
    by_hand = partial(estimation.fitted_by_hand, data)
    ours, theirs = in_turns(partial(from_text, estimation.calibrated, scenario, data), by_hand)
    remark = f"within {np.abs(ours.result / theirs.result - 1).max():.0e}"
    row("`calibrate`, five rate constants", ours.seconds, "least_squares around solve_ivp", theirs.seconds, remark)


def ranking(folder: Path) -> None:
    for name, words in estimation.tracer_tests(folder).items():
        against_the_import(f"`simrtd fit`, ranking on {name}", "fit", *words)


def main() -> None:
    every = (cascades, meshes, sweep, five_tanks, plant, uncertainty, dispersion, delay, start, calibrate, ranking)
    groups = {group.__name__: group for group in (*every, default_studies)}
    print("| workload | simrtd | beside | its time | simrtd is | check |\n|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for name in sys.argv[1:] or groups:
            groups[name](Path(folder))


if __name__ == "__main__":
    main()
