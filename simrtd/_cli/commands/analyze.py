"""`simrtd analyze`"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import simrtd
from simrtd._cli.delivery import deliver
from simrtd._cli.options import add_outputs
from simrtd._cli.tracer_flags import add_record_options, record_options


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a tracer test, as text or a workbook")
    add_outputs(parser)
    add_record_options(parser)


def execute(arguments: Namespace) -> None:
    path = Path(arguments.file).expanduser()
    deliver(arguments, [path], lambda: simrtd.analyze(path, **record_options(arguments)))
