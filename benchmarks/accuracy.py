"""Looks for wrong numbers given silently: it runs the scenarios of `ordinary.py` again with far tighter tolerances.

python benchmarks/accuracy.py [SEED or FIRST-LAST ...] [--limit SECONDS]

It shows the errors of the steps in time, not those of the equations or of a mesh. It needs Linux or macOS.
"""

import argparse
import signal
import statistics
import tempfile
import warnings
from pathlib import Path

import numpy as np
import ordinary
import xarray as xr
import yaml
from cliffs import OutOfTime, give_up, seeds_in

import simrtd

STATED_ACCURACY, TIGHT_RTOL = 1e-5, 1e-11
# A curve that stays below this share of its species' highest is judged against that share.
LEAST_PEAK = 1e-3


def error_of(result: xr.Dataset, closer: xr.Dataset) -> float:
    """The worst of all concentrations, as a share of its curve's peak."""
    found, exact = xr.align(result["concentration"], closer["concentration"])
    peaks = exact.max("time")
    peaks = np.maximum(peaks, LEAST_PEAK * peaks.max("location"))
    return float((abs(found - exact) / peaks.where(peaks > 0)).max())


def compared(path: Path) -> tuple[float, str] | None:
    """The error and the warnings, if the scenario has a transient."""
    result = simrtd.run(path)
    if "concentration" not in result:
        return None
    scenario = yaml.safe_load(path.read_text())
    options = scenario.get("studies", {}).get("transient", {})
    options = {key: value for key, value in options.items() if key not in ("until", "points")}
    scenario["studies"] = {"transient": options | {"times": result["time"].values.tolist()}}
    scenario["solver"] = {"rtol": TIGHT_RTOL}
    tight = path.with_stem("tight")
    tight.write_text(yaml.safe_dump(scenario, sort_keys=False))
    return error_of(result, simrtd.run(tight)), result.attrs["warnings"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("seeds", nargs="*", type=seeds_in, default=[range(1, 301)])
    parser.add_argument("--limit", type=float, default=30, help="CPU seconds for each scenario")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    signal.signal(signal.SIGPROF, give_up)
    silent, left_out = [], 0
    with tempfile.TemporaryDirectory() as folder:
        for seed in (seed for each in options.seeds for seed in each):
            signal.setitimer(signal.ITIMER_PROF, options.limit)
            try:
                outcome = compared(ordinary.write_scenario(seed, Path(folder)))
            except (simrtd.SimrtdError, OutOfTime) as error:
                left_out += 1
                print(f"{seed:4} left out: {str(error).splitlines()[0]}", flush=True)
                continue
            finally:
                signal.setitimer(signal.ITIMER_PROF, 0)
            if outcome:
                gap, warned = outcome
                print(f"{seed:4} {gap:.0e} {'TOO HIGH ' if gap > STATED_ACCURACY else ''}{warned[:100]}", flush=True)
                silent += [] if warned else [gap]
    print(
        f"\n{len(silent)} transients without a warning: median {statistics.median(silent):.0e}, worst {max(silent):.0e}"
    )
    print(f"{sum(gap > STATED_ACCURACY for gap in silent)} miss {STATED_ACCURACY:.0e}; {left_out} were left out")


if __name__ == "__main__":
    main()
