"""Looks for ordinary scenarios that are slow or fail: it times those of `ordinary.py`, each in a process of its own.

python benchmarks/cliffs.py [SEED or FIRST-LAST ...] [--limit SECONDS] [--tenfold size|horizon] [--keep FOLDER]

Times are CPU times of `simrtd.run`, without the start of Python. It needs Linux or macOS.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import argparse
import multiprocessing
import resource
import signal
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import ordinary
import yaml

import simrtd

WORST_SHOWN = 10
BYTES_IN_MAXRSS = 1 if sys.platform == "darwin" else 1024


class Timing(NamedTuple):
    """`failure` is empty if there was none. `horizon` is the transient's last time, or 0 without one."""

    seconds: float
    megabytes: float
    failure: str
    warnings: str
    horizon: float


class OutOfTime(BaseException):
    """No handler of errors is to catch it."""


def give_up(*_: Any) -> None:
    raise OutOfTime("stopped at the time limit")


def _run(path: Path, limit: float) -> Timing:
    signal.signal(signal.SIGPROF, give_up)
    signal.setitimer(signal.ITIMER_PROF, limit, 1.0)  # again and again, in case a destructor swallows it
    start, failure, warned, horizon = time.process_time(), "", "", 0.0
    try:
        result = simrtd.run(path)
        warned = result.attrs.get("warnings", "")
        horizon = float(result["time"][-1]) if "time" in result else 0.0
    except (Exception, OutOfTime) as error:
        failure = f"{type(error).__name__}: {str(error).splitlines()[0]}"
    signal.setitimer(signal.ITIMER_PROF, 0)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * BYTES_IN_MAXRSS / 1e6
    return Timing(time.process_time() - start, megabytes, failure, warned, horizon)


def timed(path: Path, limit: float) -> Timing:
    """In a copy of this process, so that no scenario gains from what another has compiled."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        return pool.submit(_run, path, limit).result()


def seconds_of_an_import() -> float:
    def once() -> float:
        before = os.times()
        subprocess.run([sys.executable, "-c", "import scipy.integrate, xarray"], check=True)
        after = os.times()
        return after.children_user + after.children_system - before.children_user - before.children_system

    return statistics.median(once() for _ in range(3))


def with_horizon(path: Path, until: float) -> Path:
    longer = path.with_stem(f"{path.stem}_until_{until:.0f}")
    longer.write_text(path.read_text() + f"studies: {{transient: {{until: {until!r}}}}}\n")
    return longer


def search(seeds: list[int], folder: Path, limit: float) -> None:
    an_import, lines, failures = seconds_of_an_import(), [], []
    for seed in seeds:
        path = ordinary.write_scenario(seed, folder)
        timing = timed(path, limit)
        line = f"{seed:4} {timing.seconds:6.2f} s {timing.megabytes:4.0f} MB  {_title(path)}"
        print(
            line, *(f"\n{'':23}{each}" for each in [timing.failure, *timing.warnings.splitlines()] if each), flush=True
        )
        lines.append((timing.seconds, line))
        if timing.failure:
            failures.append(f"{line}: {timing.failure}")
    times = sorted(seconds for seconds, _ in lines)
    print(f"\n{len(times)} scenarios; an import takes {an_import:.2f} s")
    for name, share in (("median", 0.5), ("nine in ten within", 0.9), ("worst", 1.0)):
        seconds = times[round(share * (len(times) - 1))]
        print(f"{name} {seconds:.2f} s, {seconds / an_import:.2f} imports")
    print("\nThe slowest:", *(line for _, line in sorted(lines, reverse=True)[:WORST_SHOWN]), sep="\n")
    print(f"\n{len(failures)} failed, were refused or ran out of time:", *failures, sep="\n")


def tenfold_pairs(seeds: list[int], folder: Path, limit: float, what: str) -> Iterator[tuple[int, Path, Path]]:
    """Each scenario and the one that is ten times as large or as long, if there is such a one."""
    for seed in seeds:
        path = ordinary.write_scenario(seed, folder)
        if what == "size":
            (folder / "larger").mkdir(exist_ok=True)
            larger = ordinary.write_scenario(seed, folder / "larger", size=10)
            if larger.read_text() != path.read_text():
                yield seed, path, larger
        elif horizon := timed(path, limit).horizon:
            yield seed, with_horizon(path, horizon), with_horizon(path, 10 * horizon)


def tenfold(seeds: list[int], folder: Path, limit: float, what: str) -> None:
    ratios, megabytes = [], []
    for seed, path, greater_path in tenfold_pairs(seeds, folder, limit, what):
        usual = timed(path, limit)
        if usual.failure:
            continue
        greater = timed(greater_path, 10 * limit)
        ratios.append(greater.seconds / usual.seconds)
        megabytes.append(greater.megabytes)
        times = f"{usual.seconds:6.2f} to {greater.seconds:6.2f} s, {ratios[-1]:5.1f} times"
        memory = f"{usual.megabytes:4.0f} to {greater.megabytes:4.0f} MB"
        print(f"{seed:4} {times}, {memory}  {_title(path)}  {greater.failure}", flush=True)
    print(f"\n{len(ratios)} scenarios at ten times their {what}: at most {max(megabytes):.0f} MB")
    print(f"median {statistics.median(ratios):.1f} times as long, worst {max(ratios):.1f}")


def _title(path: Path) -> str:
    return yaml.safe_load(path.read_text().splitlines()[0])["title"]


def seeds_in(word: str) -> range:
    first, _, last = word.partition("-")
    return range(int(first), int(last or first) + 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("seeds", nargs="*", type=seeds_in, default=[range(1, 301)])
    parser.add_argument("--limit", type=float, default=30, help="CPU seconds for each scenario")
    parser.add_argument("--tenfold", choices=["size", "horizon"], help="compare with ten times the size or horizon")
    parser.add_argument("--keep", type=Path, help="a folder for the scenario files")
    options = parser.parse_args()
    seeds = [seed for each in options.seeds for seed in each]
    warnings.simplefilter("ignore")
    simrtd.run(Path(__file__).parent.parent / "scenarios" / "bypass_and_dead_volume.yaml")  # for the imports
    with tempfile.TemporaryDirectory() as temporary:
        folder = options.keep or Path(temporary)
        folder.mkdir(parents=True, exist_ok=True)
        if options.tenfold:
            tenfold(seeds, folder, options.limit, options.tenfold)
        else:
            search(seeds, folder, options.limit)


if __name__ == "__main__":
    main()
