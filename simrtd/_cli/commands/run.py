"""`simrtd run`"""

from argparse import ArgumentParser, Namespace

import simrtd
from simrtd._cli.commands.sweep import deliver_sweep
from simrtd._cli.delivery import deliver
from simrtd._cli.options import add_outputs, add_settings, settings


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a scenario")
    add_settings(parser)
    add_outputs(parser)


def execute(arguments: Namespace) -> None:
    parameters = settings(arguments)
    scenario = simrtd.load(arguments.file)
    still_swept = set(scenario.sweep or ()) - set(parameters or ())
    if still_swept:
        deliver_sweep(arguments, scenario)
    else:
        deliver(arguments, scenario.files, lambda: simrtd.run(scenario, parameters))
