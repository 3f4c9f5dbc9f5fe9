"""`simrtd optimize`"""

import re
from argparse import ArgumentParser, Namespace

import simrtd
from simrtd._cli.delivery import deliver
from simrtd._cli.options import add_outputs, add_repeated, add_settings, assignments, settings
from simrtd._errors import ScenarioError

_CONSTRAINT = re.compile(r"\s*([^<>=]+?)\s*(>=?|<=?|=)\s*([^<>=]+?)\s*")
# The lower end is 0, and the upper one 1.
_ENDS_SET_BY = {">": [0], "<": [1], "=": [0, 1]}
_EXAMPLE = '"conversion.A >= 0.9"'


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a scenario")
    add_repeated(parser, "--vary", metavar="NAME=LOW:HIGH", help="a parameter to find, and its range", required=True)
    goal = parser.add_mutually_exclusive_group(required=True)
    goal.add_argument("--maximize", metavar="RESULT", help="a result, such as product_yield.B, or a parameter")
    goal.add_argument("--minimize", metavar="RESULT", help="the same, to be least")
    add_repeated(parser, "--subject-to", metavar="CONSTRAINT", help=f"such as {_EXAMPLE}, with >=, <= or =, in quotes")
    add_settings(parser)
    add_outputs(parser)


def execute(arguments: Namespace) -> None:
    vary = {name: _range(name, text) for name, text in assignments(arguments.vary, "--vary", "V=1:100").items()}
    options = {
        "maximize": arguments.maximize,
        "minimize": arguments.minimize,
        "subject_to": _constraints(arguments.subject_to),
        "parameters": settings(arguments),
    }
    scenario = simrtd.load(arguments.file)
    deliver(arguments, scenario.files, lambda: simrtd.optimize(scenario, vary, **options))


def _range(name: str, text: str) -> list[str]:
    ends = [end.strip() for end in text.split(":")]
    if len(ends) != 2 or not all(ends):
        raise ScenarioError(f"--vary {name}={text} is not a range.\nWrite LOW:HIGH, like {name}=1:100.")
    return ends


def _constraints(texts: list[str]) -> dict[str, list[str | None]]:
    limits: dict[str, list[str | None]] = {}
    for text in texts:
        written = _CONSTRAINT.fullmatch(text)
        if not written:
            raise ScenarioError(
                f"--subject-to takes a result, a comparison and a limit, not '{text}'.\n"
                f"Write it like --subject-to {_EXAMPLE}, with the quotes, and once for each limit."
            )
        name, comparison, limit = written.groups()
        ends = limits.setdefault(name, [None, None])
        for end in _ENDS_SET_BY[comparison[0]]:
            if ends[end] is not None:
                raise ScenarioError(f"--subject-to gives '{name}' the same limit twice.\nLeave one out.")
            ends[end] = limit
    return limits
