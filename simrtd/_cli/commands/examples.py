"""`simrtd examples`"""

import os
import re
from argparse import ArgumentParser, Namespace
from pathlib import Path

from simrtd._errors import ScenarioError, offer
from simrtd._shipped_files import example_title, examples, shipped

_EVERY = "all"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "name", nargs="?", metavar="NAME", help=f"the example to copy, or '{_EVERY}'; else they are listed"
    )
    parser.add_argument("--out", default=".", metavar="DIR", help="where to copy to (default: the current folder)")


def execute(arguments: Namespace) -> None:
    home = shipped("scenarios")
    known = examples()
    if arguments.name is None and arguments.out == ".":
        _list(known)
        return
    name = (arguments.name or _EVERY).removesuffix(".yaml")
    if name == _EVERY:
        files = [path for path in sorted(home.rglob("*")) if path.is_file()]
    elif name in known:
        files = _with_what_it_names(known[name])
    else:
        raise ScenarioError(f"There is no example '{name}'.\n{offer(name, known)} 'simrtd examples' lists them.")
    _copy({Path(arguments.out).expanduser() / path.relative_to(home): path.read_bytes() for path in files})


def _list(known: dict[str, Path]) -> None:
    width = max(map(len, known))
    for name, path in known.items():
        print(f"{name:{width}}  {example_title(path)}")
    print(f"\nCopy one with 'simrtd examples NAME', or every one with 'simrtd examples {_EVERY} --out DIR'.")


def _with_what_it_names(example: Path) -> list[Path]:
    """Its blocks and data, also those that only the commands in its comments need."""
    files = [example]
    for path in files:
        if path.suffix == ".yaml":
            words = re.findall(r"\w[\w/-]*\.\w+", path.read_text(encoding="utf-8"))
            named = [path.parent / word for word in dict.fromkeys(words)]
            files += [each for each in named if each.is_file() and each not in files]
    return files


def _copy(contents: dict[Path, bytes]) -> None:
    """A file that is there already, unchanged, is no obstacle."""
    for target, content in contents.items():
        is_same = target.is_file() and target.read_bytes() == content
        if os.path.lexists(target) and not is_same:
            raise ScenarioError(f"{target} exists and differs, so nothing was copied.\nGive --out another folder.")
    for target, content in contents.items():
        if not target.exists():
            target.parent.mkdir(parents=True, exist_ok=True)
            with target.open("xb") as file:
                file.write(content)
    print("\n".join(map(str, contents)))
