"""`simrtd schema`"""

import json
from argparse import ArgumentParser, Namespace


def add_arguments(parser: ArgumentParser) -> None:
    kinds = ("scenario", "block", "kinetics")
    parser.add_argument(
        "kind", nargs="?", choices=kinds, default="scenario", help="the kind of file (default: scenario)"
    )
    parser.epilog = "Save it, and start a scenario with the line '# yaml-language-server: $schema=FILE'."


def execute(arguments: Namespace) -> None:
    from simrtd._scenario.schema import json_schema

    print(json.dumps(json_schema(arguments.kind), indent=2))
