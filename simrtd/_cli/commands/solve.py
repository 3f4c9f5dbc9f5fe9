"""`simrtd solve`"""

from argparse import ArgumentParser, Namespace

import simrtd
from simrtd._cli.delivery import deliver
from simrtd._cli.options import add_outputs, add_settings, assignments, settings


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a scenario")
    parser.add_argument("--vary", required=True, metavar="NAME", help="the parameter to find")
    parser.add_argument(
        "--target",
        required=True,
        action="append",
        metavar="RESULT=VALUE",
        help="such as conversion.A=0.96, 'steady_concentration.outlet.A=5 mg/L' or 't10=20 min'",
    )
    add_settings(parser)
    add_outputs(parser)


def execute(arguments: Namespace) -> None:
    target = assignments(arguments.target, "--target", "conversion.A=0.96")
    parameters = settings(arguments)
    scenario = simrtd.load(arguments.file)
    deliver(
        arguments, scenario.files, lambda: simrtd.solve_for(scenario, arguments.vary, target, parameters=parameters)
    )
