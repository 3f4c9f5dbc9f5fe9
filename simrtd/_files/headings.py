"""Headings, and the units that they state."""

import re
import unicodedata

_BRACKETED = re.compile(r"\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\)")
_SIMPLE_UNIT = (
    r"(?:[kcdmµμunp]?(?:g|l|m|mol|s|v|a|pa|gal)|sec|secs|seconds?|mins?|minutes?|h|hrs?|hours?|d|days?|ft|lb"
    r"|pp[mbt]|ntu|rfu|a\.?u\.?|volts?|counts?|°[cf]|deg ?[cf]|bar|%|1)(?:\^?-?[23]|\^?-1|⁻?[¹²³])?"
)
_UNIT = re.compile(rf"{_SIMPLE_UNIT}(?:\s?[/·*. ]\s?{_SIMPLE_UNIT})*", re.IGNORECASE)
# After a name, these are more often the label of a run or a probe.
_LABELS = re.compile(r"\d+|[A-Za-z]\d+|[A-LN-UW-Za]")


def unit_in(heading: str) -> str | None:
    """The unit in `t (min)`, `C [mg/L]`, `t / min`, `time, s`, `time in s` or `time_s`."""
    heading = heading[:200]
    square_first = sorted(_BRACKETED.findall(heading), key=lambda match: bool(match[0]))[::-1]
    bracketed = [unit for match in square_first if (unit := (match[0] or match[1]).strip())]
    for unit in bracketed:
        if _UNIT.fullmatch(unit) and not unit.isdigit():
            return unit
    for unit in bracketed:
        if not unit.isdigit() and unit not in ("-", "–") and heading.strip("[]() ") != unit:
            return unit
    for cut in re.finditer(r"\s*[/,_]\s*|\s+in\s+|\s+", heading):
        rest = heading[cut.end() :].replace("_per_", "/").replace("_", "/")
        if _UNIT.fullmatch(rest) and not _LABELS.fullmatch(rest):
            return rest
    return None


def looks_like_unit(cell: str) -> bool:
    cell = cell[:200]
    bracketed = _BRACKETED.fullmatch(cell) is not None
    return bracketed or _UNIT.fullmatch(cell) is not None or re.fullmatch(r"[hHmMsSdDyY:/. -]+|K|°?C", cell) is not None


def plain(heading: str) -> str:
    """A heading without what people type differently: case, spacing, and the two letters mu."""
    return "".join(unicodedata.normalize("NFKC", heading).casefold().split())


def stem(heading: str) -> str:
    """A heading without its unit."""
    heading = heading[:200]
    bare = _BRACKETED.sub("", heading)
    if bare == heading and (unit := unit_in(heading)):
        bare = re.sub(r"(?:[\s/,_]|\bin\b)+$", "", heading[: -len(unit)])
    return bare.strip()


def split_spaced(line: str, width: int) -> list[str]:
    """Cut a line of headings that spaces both part and are part of, into `width` if there is a way."""
    line = line.strip()[:20_000]
    words = re.findall(r'"[^"]*"|[^\s(\[]+(?:\s*(?:\([^()]*\)|\[[^\[\]]*\]))*|\([^()]*\)|\[[^\[\]]*\]', line)
    ways = (
        words,
        re.split(r"\s{2,}|\t", line),
        line.split(),
        re.split(r"(?<=[)\]])\s+(?![(\[])", line),
        [" ".join(words[:2]), *words[2:]] if line.lower().startswith("dat") else [],
        re.split(r"\s+(?=[^\W\d])", line),
    )
    return [cell.strip('"') for cell in next((way for way in ways if len(way) == width), [line])]
