"""What the members of an ensemble say, in few sentences."""

import re
from collections.abc import Callable, Mapping

_NUMBER = re.compile(r"[-+]?\d[\d,.]*(?:e[-+]?\d+)?")
# More than this would bury the result on a terminal.
_MOST_SENTENCES = 10


def condensed(texts: Mapping[int, str], count: int, name_of: Callable[[int], str]) -> list[str]:
    """Each kind of sentence once: those that differ only in their numbers count as one."""
    by_text: dict[str, list[int]] = {}
    for member in sorted(texts):
        by_text.setdefault(texts[member], []).append(member)
    kinds: dict[str, tuple[list[str], list[int]]] = {}
    for text, members in by_text.items():
        for line in text.splitlines():
            wordings, sources = kinds.setdefault(_NUMBER.sub("#", line), ([], []))
            wordings.append(line)
            sources += members
    sentences = []
    for wordings, sources in list(kinds.values())[:_MOST_SENTENCES]:
        number = len(set(sources))
        is_uniform = len(set(wordings)) == 1
        if number == count and is_uniform:
            sentences.append(wordings[0])
            continue
        alike = "likewise" if is_uniform else "with other numbers"
        others = f" (and {alike} in {number - 1:,} more of the {count:,} runs)" if number > 1 else ""
        sentences.append(f"At {name_of(sources[0])}{others}: {wordings[0]}")
    if len(kinds) > _MOST_SENTENCES:
        sentences.append(f"{len(kinds) - _MOST_SENTENCES:,} more are kept run by run in the result.")
    return sentences
