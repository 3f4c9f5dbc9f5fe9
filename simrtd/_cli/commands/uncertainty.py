"""`simrtd uncertainty`"""

import re
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import simrtd
from simrtd._cli.delivery import deliver
from simrtd._cli.executors import add_executors, executor_for
from simrtd._cli.options import add_outputs, add_repeated, add_settings, assignments, settings, split_list
from simrtd._errors import DataError, ScenarioError, offer
from simrtd._files.paths import stored_path

if TYPE_CHECKING:
    import xarray as xr

_EXAMPLE = '"k=lognormal(2, 1.5)"'


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a scenario")
    source = parser.add_mutually_exclusive_group()
    add_repeated(
        source,
        "--vary",
        metavar="NAME=DISTRIBUTION",
        help="uniform(LOW, HIGH), normal(MEAN, SD) or lognormal(MEDIAN, FACTOR), in quotes",
    )
    source.add_argument(
        "--from", dest="estimate", metavar="DIR", help="take the parameters' ranges from the --out of calibrate or fit"
    )
    parser.add_argument("--target", metavar="RESULT", help="rank the parameters for this result, such as conversion.A")
    parser.add_argument("--samples", type=int, default=1024, metavar="N", help="the number of runs (default: 1024)")
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="chooses the samples (default: 0)")
    add_settings(parser)
    add_outputs(parser)
    add_executors(parser)


def execute(arguments: Namespace) -> None:
    scenario = simrtd.load(arguments.file)
    parameters = settings(arguments)
    inputs = list(scenario.files)
    distributions: Any
    if arguments.estimate is None:
        written = assignments(arguments.vary, "--vary", _EXAMPLE)
        distributions = {name: _distribution(name, text) for name, text in written.items()}
    else:
        inputs.append(_saved_result(arguments.estimate))
        distributions = _opened(inputs[-1])
    options = {name: getattr(arguments, name) for name in ("target", "samples", "seed")}

    def calculate() -> "xr.Dataset":
        with executor_for(arguments.jobs, arguments.scheduler) as executor:
            return simrtd.uncertainty(scenario, distributions, executor=executor, parameters=parameters, **options)

    deliver(arguments, inputs, calculate)


def _distribution(name: str, text: str) -> dict[str, str]:
    from simrtd._studies.many.uncertainty.distributions import KEYS

    call = re.fullmatch(r"(\w+)\s*\((.*)\)", text)
    if not call:
        raise ScenarioError(f"--vary {name}={text} is not a distribution.\nWrite it like --vary {_EXAMPLE}.")
    kind = call[1]
    numbers = split_list(call[2])
    if kind not in KEYS:
        raise ScenarioError(f"There is no distribution '{kind}'.\n{offer(kind, KEYS)}")
    if len(numbers) != len(KEYS[kind]):
        form = f"{kind}({', '.join(KEYS[kind]).upper()})"
        raise ScenarioError(f"--vary {name}={text} needs two numbers.\nWrite {form}, with decimal points.")
    return {"type": kind, **dict(zip(KEYS[kind], numbers, strict=True))}


def _saved_result(written: str) -> Path:
    from simrtd._report.folder import DATASET

    path = stored_path(Path(written).expanduser())
    return path / DATASET if path.is_dir() else path


def _opened(path: Path) -> "xr.Dataset":
    import xarray as xr

    remedy = "Give --from the folder that calibrate or fit wrote with --out."
    if not path.is_file():
        raise DataError(f"{path}: there is no such file.\n{remedy}")
    try:
        return xr.load_dataset(path, engine="h5netcdf")
    except (OSError, ValueError):
        raise DataError(f"{path}: this is not a saved result.\n{remedy}") from None
