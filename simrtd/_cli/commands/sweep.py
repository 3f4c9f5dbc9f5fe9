"""`simrtd sweep`"""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

import simrtd
from simrtd._cli.console import tell
from simrtd._cli.delivery import deliver
from simrtd._cli.executors import add_executors, executor_for
from simrtd._cli.options import add_outputs, add_settings, assignments, settings, split_list
from simrtd._cli.progress import clear_progress
from simrtd._errors import ScenarioError
from simrtd._limits import MAX_SWEEP_POINTS

if TYPE_CHECKING:
    import xarray as xr

    from simrtd._scenario.loading import Scenario

# The folder inside --out that holds finished runs until the results are written.
_PROGRESS = "unfinished-sweep"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a scenario")
    parser.add_argument(
        "--over",
        action="append",
        default=[],
        metavar="NAME=VALUES",
        help="a list (k=0.1,1,10), or FIRST:LAST:POINTS (k=1:10:19, k=0.1:10:21:log); may be repeated, and replaces "
        "the file's own sweep",
    )
    add_settings(parser)
    add_outputs(parser)
    add_executors(parser)
    parser.epilog = "With --out, a sweep that is interrupted resumes when the same command is given again."


def execute(arguments: Namespace) -> None:
    written = assignments(arguments.over, "--over", "k=0.1,1,10")
    scenario = simrtd.load(arguments.file)
    grid = {name: _values(scenario, name, text) for name, text in written.items()}
    deliver_sweep(arguments, scenario, grid or None, arguments.jobs, arguments.scheduler)


def deliver_sweep(
    arguments: Namespace,
    scenario: "Scenario",
    grid: dict[str, Any] | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
) -> None:
    from simrtd._studies.many.sweep.checkpoint import discard

    parameters = settings(arguments)
    checkpoint = arguments.out and arguments.out / _PROGRESS

    def calculate() -> "xr.Dataset":
        with executor_for(jobs, scheduler) as executor:
            return simrtd.sweep(scenario, grid, executor, parameters=parameters, checkpoint=checkpoint)

    try:
        deliver(arguments, scenario.files, calculate)
    except KeyboardInterrupt:
        clear_progress()
        tell("Give the same command again to resume." if checkpoint else "With --out, a sweep can be resumed.")
        raise
    if checkpoint:
        discard(checkpoint)


def _values(scenario: "Scenario", name: str, text: str) -> list[Any]:
    from simrtd._scenario.readers.sweep import spaced_values

    if ":" not in text:
        return split_list(text)
    parts = [part.strip() for part in text.split(":")]
    scale = parts.pop() if parts[-1] in ("log", "linear") else "linear"
    points = float(parts[2]) if len(parts) == 3 and parts[2].isdecimal() else 0
    if not 2 <= points <= MAX_SWEEP_POINTS:
        raise ScenarioError(
            f"--over {name}={text} is not a range of 2 to {MAX_SWEEP_POINTS:,} points.\n"
            f"Write FIRST:LAST:POINTS, like {name}=1:10:19, and add :log for even ratios."
        )
    first, last = scenario.number(name, parts[0]), scenario.number(name, parts[1])
    if scale == "log" and min(first, last) <= 0:
        raise ScenarioError(f"The logarithmic range of '{name}' must stay above 0.\nLeave out :log.")
    return spaced_values(first, last, int(points), logarithmic=scale == "log")
