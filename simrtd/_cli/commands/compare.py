"""`simrtd compare`"""

from argparse import ArgumentParser, Namespace

import simrtd
from simrtd._cli.delivery import deliver
from simrtd._cli.options import add_outputs, add_repeated, add_settings, assignments, settings, split_list
from simrtd._errors import ScenarioError

_EXAMPLE = "'larger: V=50, k=2'"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="scenarios; results are in the first one's units")
    add_repeated(
        parser, "--variant", metavar="'[LABEL:] NAME=VALUE, ...'", help="also run each file with these parameters"
    )
    add_settings(parser)
    add_outputs(parser)


def execute(arguments: Namespace) -> None:
    from simrtd._studies.many.compare.configurations import labels_of

    common = settings(arguments) or {}
    variants = [_variant(text) for text in arguments.variant]
    if len(arguments.files) == 1 and not variants:
        raise ScenarioError(f"There is nothing to compare it with.\nName another file, or add --variant {_EXAMPLE}.")
    scenarios = [simrtd.load(file) for file in arguments.files]
    # A setting goes to the files that have its parameter; if none has, the first one says so.
    known = {name for scenario in scenarios for name in scenario.parameter_names}
    members = {}
    for scenario, stem in zip(scenarios, labels_of(scenarios, [None] * len(scenarios)), strict=True):
        fixed = {name: value for name, value in common.items() if name in scenario.parameter_names or name not in known}
        members[stem] = scenario, fixed
        for label, changes in variants:
            label = label if len(scenarios) == 1 else f"{stem}, {label}"
            if label in members:
                raise ScenarioError(f"Two configurations are labelled '{label}'.\nGive --variant another label.")
            members[label] = scenario, fixed | changes
    deliver(arguments, [path for scenario in scenarios for path in scenario.files], lambda: simrtd.compare(members))


def _variant(text: str) -> tuple[str, dict[str, str]]:
    label, _, listed = text.rpartition(":")
    changes = assignments(split_list(listed), "--variant", _EXAMPLE)
    return label.strip() or ", ".join(f"{name}={value}" for name, value in changes.items()), changes
