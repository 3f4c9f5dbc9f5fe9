"""Hands a result over as `--json` and `--out` ask."""

from argparse import Namespace
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from simrtd._cli.console import tell
from simrtd._cli.progress import clear_progress
from simrtd._files.paths import stored_path

if TYPE_CHECKING:
    import xarray as xr


def deliver(arguments: Namespace, inputs: Iterable[Path], calculate: Callable[[], "xr.Dataset"]) -> None:
    """`inputs` are the files that must not be written over. A folder that will not do is refused first."""
    from simrtd._report.formats.json import as_json
    from simrtd._report.formats.text import as_text
    from simrtd._report.kinds import report_of

    inputs = [stored_path(path) for path in inputs]
    if arguments.out:
        from simrtd._report.folder import check_folder

        check_folder(arguments.out, inputs)
    result = calculate()
    report = report_of(result)
    try:
        if arguments.out:
            from simrtd._report.outputs import write_outputs

            names = write_outputs(result, arguments.out, inputs)
    finally:
        # The files come first, as a closed pipe ends the command; but the summary outlives their failure.
        clear_progress()
        print(as_json(report) if arguments.json else as_text(report), flush=True)
    if arguments.out:
        tell(f"Wrote {len(names)} files to {arguments.out}; open {arguments.out / 'report.html'} to see the report.")
