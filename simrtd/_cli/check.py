"""`simrtd check`"""

from argparse import ArgumentParser, Namespace

import simrtd
from simrtd._cli.options import add_settings, settings


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a scenario")
    add_settings(parser)


def execute(arguments: Namespace) -> None:
    parameters, scenario = settings(arguments), simrtd.load(arguments.file)
    case = scenario.bind(parameters)

    from simrtd._report.as_text import as_text
    from simrtd._report.check.report import check_report

    print(as_text(check_report(case, scenario.name)))
