"""`simrtd check`"""

from argparse import ArgumentParser, Namespace

import simrtd
from simrtd._cli.options import add_settings, settings
from simrtd._errors import gathered_warnings


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a scenario")
    add_settings(parser)


def execute(arguments: Namespace) -> None:
    parameters = settings(arguments)
    scenario = simrtd.load(arguments.file)

    from simrtd._report.check.report import check_report
    from simrtd._report.formats.text import as_text

    with gathered_warnings():
        report = check_report(scenario.bind(parameters), scenario.name)
    print(as_text(report))
