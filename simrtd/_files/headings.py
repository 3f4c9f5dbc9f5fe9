"""Headings, and the units that they state."""

import re
import unicodedata

# Longer text is no heading, and would only slow the patterns down.
_LONGEST_HEADING = 200
_LONGEST_LINE = 20_000
_BRACKETED = re.compile(r"\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\)")
_SIMPLE_UNIT = (
    r"(?:[kcdmµμunp]?(?:g|l|m|mol|s|v|a|pa|gal)|sec|secs|seconds?|mins?|minutes?|h|hrs?|hours?|d|days?|ft|lb"
    r"|pp[mbt]|ntu|rfu|a\.?u\.?|volts?|counts?|°[cf]|deg ?[cf]|bar|%|1)(?:\^?-?[23]|\^?-1|⁻?[¹²³])?"
)
_UNIT = re.compile(rf"{_SIMPLE_UNIT}(?:\s?[/·*. ]\s?{_SIMPLE_UNIT})*", re.IGNORECASE)
# In these the slash belongs to the unit, whereas in t/min or V/mL it parts a name from its unit.
_RATIO = re.compile(
    r"(?<![^\W\d_])(?:[kdmµμun]?(?:g|mol|s|l|mhos?|bq)|(?:c?m|dm|ft)\^?[3³]|gal|cfu|cells|counts)\s?/\s?"
    r"(?:[cdm]?m(?:\^?[3³])?|[dm]?l|kg|s|sec|min|h|hr|d|day)$",
    re.IGNORECASE,
)
# Units that may stand alone as a heading. Others, such as Cl, Mg, UV or H2, are more often names.
_LONE_UNIT = re.compile(r"(?i:sec|secs|seconds|mins?|minutes|hrs?|hours|days|pp[mbt]|ntu|rfu|volts)|mV|[mµμ]M|AU|ms")
# After a name, these are more often the label of a run or a probe.
_LABELS = re.compile(r"\d+|[A-Za-z]\d+|[A-LN-UW-Za]")
_SERIAL = r"(?:#|\b(?:s/?n|serial(?: n\w+)?|no|nr|id)\b\.?)\s*[:#]?\s*[\w-]*\d[\w-]*"
_NAMES_A_PROBE = re.compile(rf"{_SERIAL}|\d{{4}}|\b(?:probe|sensor|logger|ch|channel)\s*\d", re.IGNORECASE)
_TRAILING_SERIAL = re.compile(rf"[\s,;_-]+(?:(?:probe|sensor|logger)\s+)?(?:{_SERIAL}|\d{{4,}})$", re.IGNORECASE)
# Full-width letters and signs, and units in one character such as ㎎.
_WIDE = re.compile("[！-～\u3380-\u33df\u3000]+")
_EASTERN_BRACKETS = str.maketrans("【】〔〕〖〗", "[][][]")


def narrowed(text: str) -> str:
    """Text with its full-width letters and brackets as ordinary ones."""
    if text.isascii():
        return text
    return _WIDE.sub(lambda wide: unicodedata.normalize("NFKC", wide[0]), text).translate(_EASTERN_BRACKETS)


def unit_in(heading: str) -> str | None:
    """The unit in `t (min)`, `C [mg/L]`, `t / min`, `time, s`, `time in s`, `time_s`, or `mg/L` alone."""
    heading = narrowed(heading[:_LONGEST_HEADING])
    # Square brackets are likelier than round ones to hold the unit, and later ones than earlier.
    matches = _BRACKETED.findall(heading)[::-1]
    contents = [square.strip() for square, _ in matches] + [rounded.strip() for _, rounded in matches]
    bracketed = [text for text in contents if text and not text.isdigit()]
    for unit in bracketed:
        if _UNIT.fullmatch(unit):
            return unit
    if unit := _trailing_unit(_without_remarks(heading)):
        return unit
    for unit in bracketed:
        if unit not in ("-", "–") and heading.strip("[]() ") != unit and not _NAMES_A_PROBE.search(unit):
            return unit
    return None


def _without_remarks(heading: str) -> str:
    """A heading without what stands in brackets, and without a probe's serial number."""
    return _TRAILING_SERIAL.sub("", _BRACKETED.sub("", heading).strip())


def _trailing_unit(heading: str) -> str | None:
    if _LONE_UNIT.fullmatch(heading):
        return heading
    ratio = _RATIO.search(heading)
    for cut in re.finditer(r"\s*[/,_]\s*|\s+in\s+|\s+", heading):
        if ratio and cut.start() > ratio.start():
            break
        rest = heading[cut.end() :].replace("_per_", "/").replace("_", "/")
        if _UNIT.fullmatch(rest) and not _LABELS.fullmatch(rest):
            return rest
    return ratio[0] if ratio else None


def is_unit(cell: str) -> bool:
    """Whether a cell is a known unit, in brackets or not."""
    bare = narrowed(cell[:_LONGEST_HEADING]).strip("[]() ")
    return not bare.isdigit() and bool(_UNIT.fullmatch(bare) or _RATIO.fullmatch(bare))


def looks_like_unit(cell: str) -> bool:
    """Whether a cell could stand in a row of units, as anything in brackets and the form of a time can."""
    cell = narrowed(cell[:_LONGEST_HEADING])
    return is_unit(cell) or bool(_BRACKETED.fullmatch(cell) or re.fullmatch(r"[hHmMsSdDyY:/. -]+|K|°?C|1", cell))


def plain(heading: str) -> str:
    """A heading without what people type differently: case, spacing, and the two letters mu."""
    return "".join(unicodedata.normalize("NFKC", narrowed(heading)).casefold().split())


def stem(heading: str) -> str:
    """A heading without its unit and its remarks."""
    heading = narrowed(heading[:_LONGEST_HEADING])
    bare = _without_remarks(heading)
    unit = _trailing_unit(bare)
    if unit and unit == unit_in(heading):
        written = bare.replace("_per_", "_")
        bare = re.sub(r"(?:[\s/,_:.-]|\bin\b)+$", "", written[: -len(unit)])
    return bare.strip()


def split_spaced_headings(line: str, width: int) -> list[str]:
    """Cut a line of headings that spaces both part and are part of, into `width` if there is a way."""
    line = line.strip()[:_LONGEST_LINE]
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
