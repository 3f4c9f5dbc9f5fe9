"""Which rows of a file are titles, headings, units, data and notes."""

import re
from itertools import pairwise
from typing import NamedTuple

from simrtd._errors import DataError
from simrtd._files.cells import is_text, is_value
from simrtd._files.headings import is_unit, looks_like_unit, split_spaced
from simrtd._files.rows import MAX_COLUMNS, SPACES, Rows

_COMMENT = ("#", "%", "//")
_FAULT = re.compile(r"#\S+[!?]|[-+]?inf(inity)?|err(or)?", re.IGNORECASE)
_FOOTER = re.compile(r"(grand )?(total|sum|mean|average):?", re.IGNORECASE)
_MOST_ROWS_ABOVE = 2000
_SAMPLE_ROWS = 400
# Less than half a number's merit, so that it only breaks a tie.
_GARBLED_PENALTY = 0.25


class Note(NamedTuple):
    line: int
    text: str


class TableLayout(NamedTuple):
    """`data` indexes the file's rows. `headings`, `units` and `groups` are as wide as the table, and empty where not
    given. A group is a name that stands over several columns, such as a probe's over its clock and its signal.
    """

    headings: list[str]
    units: list[str]
    groups: list[str]
    data: list[int]
    notes: list[Note]
    titles: list[str]


def find_layout(rows: Rows, name: str) -> TableLayout:
    width, valued, named = _column_kinds(rows, name)
    above = _rows_above_data(rows, width, valued)
    heading, unit = _heading_rows(above, valued, named)
    if heading is None:
        first = next((row for row, cells in above.items() if _holds_values(cells, valued, named)), None)
        first = max(above, default=-1) + 1 if first is None else first
    else:
        first = max(heading, unit or 0) + 1
    headings = [] if heading is None else above[heading]
    units = [] if unit is None else [cell[1:-1] if cell[:1] in ("(", "[") else cell for cell in above[unit]]
    data, notes = _data_and_notes(rows, first, valued, named, headings)
    if not data:
        raise DataError(f"{name}: there are no rows of data.")
    if rows.delimiter == "," and headings:
        _refuse_bare_decimal_commas(rows, data, len(headings), name)
    width = min(max(width, len(_trimmed(headings))), MAX_COLUMNS)
    used = [row for row in (heading, unit) if row is not None]
    titles = [cells for row, cells in above.items() if row < first and row not in used]
    over = [cells for row, cells in above.items() if used and row < min(used)]
    groups = _groups(over[-1], width, valued) if over else []
    if not groups and unit is not None and (groups := _groups(headings, width, valued)):
        headings = units
    headings, units, groups = ((cells + [""] * width)[:width] for cells in (headings, units, groups))
    return TableLayout(headings, units, groups, data, notes, [" ".join(filter(None, cells)) for cells in titles])


def _groups(cells: list[str], width: int, valued: list[int]) -> list[str]:
    """Each column's name, if the row spreads two or more names over two or more columns each."""
    starts = [column for column, cell in enumerate(cells) if cell and cell not in cells[column - 1 : column]]
    if len(starts) < 2:
        return []
    # A name stands over the first column of its group, or else over the last.
    span = starts[1] - starts[0]
    over_last = starts[0] == valued[0] + span - 1 and starts[-1] == valued[-1]
    bounds = [valued[0], *(start + 1 for start in starts)] if over_last else [*starts, starts[-1] + span]
    groups = [""] * width
    for start, (first, stop) in zip(starts, pairwise(bounds), strict=True):
        members = [column for column in valued if first <= column < stop]
        for column in members if len(members) > 1 else ():
            groups[column] = cells[start]
    return groups if len(set(filter(None, groups))) > 1 else []


def _trimmed(row: list[str]) -> list[str]:
    cells = [cell.strip() for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _column_kinds(rows: Rows, name: str) -> tuple[int, list[int], list[int]]:
    """The table's width, the columns that mostly hold numbers or times, and those that mostly hold names."""
    filled = [row for row in rows.cells if row and (row[0] or any(row))]
    sample = [_trimmed(row) for row in filled[:: len(filled) // _SAMPLE_ROWS + 1] + filled[-1:]]
    if max(map(len, sample), default=0) > MAX_COLUMNS:
        raise DataError(f"{name}: the table has more columns than the limit of {MAX_COLUMNS:,}.")
    sample = [row for row in sample if any(map(is_value, row)) and not row[0].startswith(_COMMENT)]
    if not sample:
        raise DataError(f"{name}: there is no table of numbers in it." if filled else f"{name}: the file is empty.")
    # A long list of settings above a short table must not outvote it.
    numeric = [row for row in sample if not any(map(is_text, row)) and sum(map(bool, row)) > 1]
    if len(numeric) >= 3 and not (len(numeric) < len(sample) / 2 and is_text(sample[-1][0])):
        sample = numeric
    width = max(map(len, sample))
    valued, named = [], []
    for column in range(width):
        cells = [row[column] for row in sample if column < len(row)]
        values, texts = sum(map(is_value, cells)), sum(map(is_text, cells))
        if values > texts:
            valued.append(column)
        elif texts > len(sample) / 2:
            named.append(column)
    if not valued:
        raise DataError(f"{name}: no column holds numbers.")
    return width, valued, named


def _holds_values(cells: list[str], valued: list[int], named: list[int]) -> bool:
    """Whether a row could be the first of a table without headings."""
    present = [cells[column] for column in valued if column < len(cells)]
    enough = sum(map(is_value, present)) >= min(2, len(valued)) and len(cells) > max(named, default=-1)
    return enough and not cells[0].startswith(_COMMENT)


def _rows_above_data(rows: Rows, width: int, valued: list[int]) -> dict[int, list[str]]:
    """The rows that are not blank, up to the first unbroken run of values."""
    above: dict[int, list[str]] = {}
    run = 0
    for row, raw in enumerate(rows.cells):
        if not any(raw) or not (cells := _trimmed(raw)):
            continue
        present = [cells[column] for column in valued if column < len(cells)]
        values = sum(map(is_value, present))
        run = run + 1 if values >= min(2, len(valued)) and not any(map(is_text, present)) else 0
        if not run and rows.delimiter == SPACES:
            line = rows.spaced[row].strip().lstrip("#%")
            cells = cells if values > len(valued) / 2 else split_spaced(line, width)
        above[row] = cells
        if run == 3 or len(above) > _MOST_ROWS_ABOVE:
            break
    return above


def _heading_rows(above: dict[int, list[str]], valued: list[int], named: list[int]) -> tuple[int | None, int | None]:
    """The row that names the most columns, the lowest of equals, and the row of units below or above it."""

    def merit(cells: list[str]) -> float:
        present = [cells[column] for column in valued + named if column < len(cells)]
        if not any(is_text(cells[column]) for column in valued if column < len(cells)):
            return 0
        texts = sum(is_text(cell) or cell == "-" for cell in present)
        # Probes may be headed by their numbers, but a row of data with a word in it is no heading.
        numbers = sum(map(is_value, present)) if is_text(present[0]) else 0
        # Nor is a first row of names such as tank1 whose number is garbled.
        names = [cells[column] for column in named if column < len(cells)]
        garbled = any(_FAULT.fullmatch(cell) for cell in present) or (names and all(re.search(r"\d", n) for n in names))
        if texts + numbers < min(2, len(valued + named)):
            return 0
        return texts + numbers / 2 - _GARBLED_PENALTY * bool(garbled)

    def states_units(cells: list[str]) -> bool:
        filled = [cell for cell in cells if cell]
        # Tanks may be called m or h2, and their first row is no row of units.
        if named and all(cells[column][:1].isalpha() for column in named if column < len(cells)):
            return all(map(looks_like_unit, filled)) and not any(map(is_value, filled))
        return not any(map(is_value, filled)) and sum(map(looks_like_unit, filled)) >= len(filled) / 2

    merits = {row: merit(cells) for row, cells in above.items()}
    if not any(merits.values()):
        return None, None
    order = list(above)
    best = max(reversed(order), key=lambda row: merits[row])
    place = order.index(best)
    before = order[place - 1] if place else None
    after = order[place + 1] if place + 1 < len(order) else None
    heading, unit = best, None
    if after is not None and states_units(above[after]) and not states_units(above[best]):
        unit = after
    elif before is not None and states_units(above[before]) and _unit_count(above[before]) > _unit_count(above[best]):
        unit = before
    elif before is not None and states_units(above[best]) and merits[before] >= max(1, merits[best] - 1):
        heading, unit = before, best
    elif after is not None and states_units(above[after]):
        unit = after
    for row in (heading, unit):
        if row is not None and above[row][0].startswith("#") and len(above[row][0]) > 1:
            above[row][0] = above[row][0].lstrip("# ")
    return heading, unit


def _unit_count(cells: list[str]) -> int:
    """The cells that are surely units, as a single capital may be a name."""
    return sum(is_unit(cell) and not (len(cell) == 1 and cell.isupper()) for cell in cells)


def _data_and_notes(
    rows: Rows, first: int, valued: list[int], named: list[int], headings: list[str]
) -> tuple[list[int], list[Note]]:
    data, notes = [], []
    key = valued[0]
    for row in range(first, len(rows.cells)):
        raw = rows.cells[row]
        if len(raw) > max(key, 1) and raw[key][:1].isdigit() and raw[0][:1] != "#":
            data.append(row)
        elif any(raw) and (cells := _trimmed(raw)) and cells != headings:
            has_value = any(is_value(cells[column]) for column in valued if column < len(cells))
            has_names = bool(named) and len(cells) > max(named[-1], 1) and all(cells[column] for column in named)
            if rows.delimiter == SPACES and not named:
                has_value = not is_text(cells[0])
            if (has_value or has_names) and not cells[0].startswith(_COMMENT):
                data.append(row)
            elif any(map(is_text, cells)):
                notes.append(Note(rows.lines[row], " ".join(filter(None, cells))))
    if data and _FOOTER.fullmatch(rows.cells[data[-1]][0].strip()):
        footer = data.pop()
        notes.append(Note(rows.lines[footer], " ".join(filter(None, rows.cells[footer]))))
    return data, notes


def _refuse_bare_decimal_commas(rows: Rows, data: list[int], width: int, name: str) -> None:
    for row in data:
        cells = rows.cells[row]
        if len(cells) > width and cells[width].strip().isdigit():
            raise DataError(
                f"{name}:{rows.lines[row]}: the row '{','.join(cells)[:80]}' has more cells than the {width} headings. "
                "If some of its commas are decimal commas, part the columns with semicolons or put the numbers in "
                "quotes; otherwise give each column a heading."
            )
