"""`simrtd schema`"""

import json
from argparse import ArgumentParser, Namespace


def add_arguments(parser: ArgumentParser) -> None:
    parser.epilog = "Save it, and start a scenario with the line '# yaml-language-server: $schema=FILE'."


def execute(arguments: Namespace) -> None:
    from simrtd._scenario.schema import json_schema

    print(json.dumps(json_schema(), indent=2))
