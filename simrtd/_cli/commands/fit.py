"""`simrtd fit`"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import simrtd
from simrtd._cli.delivery import deliver
from simrtd._cli.options import add_outputs
from simrtd._cli.tracer_flags import add_record_options, record_options


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a tracer test, as text or a workbook")
    parser.add_argument(
        "--model",
        metavar="MODEL",
        help="a compartment type, a block or a scenario file; without it the built-in models are ranked",
    )
    parser.add_argument("--free", action="append", metavar="NAMES", help="the parameters to fit, parted by commas")
    add_outputs(parser)
    add_record_options(parser)


def execute(arguments: Namespace) -> None:
    path = Path(arguments.file).expanduser()
    model = arguments.model
    free = arguments.free and [name for names in arguments.free for name in names.replace(",", " ").split()]
    inputs = [path, Path(model).expanduser()] if model else [path]
    deliver(arguments, inputs, lambda: simrtd.fit(model, path, free, **record_options(arguments)))
