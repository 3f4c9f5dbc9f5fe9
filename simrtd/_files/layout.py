"""Which rows of a file are titles, headings, units, data and notes."""

import re
from itertools import pairwise
from typing import NamedTuple

from simrtd._errors import DataError
from simrtd._files.cells import is_text, is_value
from simrtd._files.headings import is_unit, looks_like_unit, split_spaced_headings
from simrtd._files.rows import MAX_COLUMNS, SPACES, Rows

_COMMENT = ("#", "%", "//")
_FAULT = re.compile(r"#\S+[!?]|[-+]?inf(inity)?|err(or)?", re.IGNORECASE)
_FOOTER = re.compile(r"(grand )?(total|sum|mean|average):?", re.IGNORECASE)
_MOST_ROWS_ABOVE = 2000
_SAMPLE_ROWS = 400
# So many rows of values on end are surely data.
_SURE_RUN = 3
# Less than half a number's score, so that it only breaks a tie.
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


class _ColumnKinds(NamedTuple):
    """Of the table's `width` columns, the `valued` mostly hold numbers or times, and the `named` mostly names."""

    width: int
    valued: list[int]
    named: list[int]


def find_layout(rows: Rows, name: str) -> TableLayout:
    kinds = _column_kinds(rows, name)
    above = _rows_above_data(rows, kinds)
    heading, unit = _heading_rows(above, kinds)
    used = [row for row in (heading, unit) if row is not None]
    for row in used:
        above[row] = _uncommented(above[row])
    first = max(used) + 1 if used else _first_row_of_values(above, kinds)
    headings = [] if heading is None else above[heading]
    units = [] if unit is None else [cell[1:-1] if cell[:1] in ("(", "[") else cell for cell in above[unit]]

    data, notes = _data_and_notes(rows, first, kinds, headings)
    if not data:
        raise DataError(f"{name}: there are no rows of data.")
    if rows.delimiter == "," and headings:
        _refuse_bare_decimal_commas(rows, data, len(headings), name)

    width = min(max(kinds.width, len(_trimmed(headings))), MAX_COLUMNS)
    titles = [_joined(cells) for row, cells in above.items() if row < first and row not in used]
    over = [cells for row, cells in above.items() if used and row < min(used)]
    groups = _groups(over[-1], width, kinds.valued) if over else []
    if not groups and unit is not None and (groups := _groups(headings, width, kinds.valued)):
        headings = units
    headings, units, groups = ((cells + [""] * width)[:width] for cells in (headings, units, groups))
    return TableLayout(headings, units, groups, data, notes, titles)


def _under(columns: list[int], cells: list[str]) -> list[str]:
    """The cells of a row in these columns, as far as the row goes."""
    return [cells[column] for column in columns if column < len(cells)]


def _joined(cells: list[str]) -> str:
    return " ".join(filter(None, cells))


def _uncommented(cells: list[str]) -> list[str]:
    """A lone # heads a row counter, and stays."""
    return cells if cells[0] == "#" or not cells[0].startswith("#") else [cells[0].lstrip("# "), *cells[1:]]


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
        if len(members) > 1:
            for column in members:
                groups[column] = cells[start]
    return groups if len(set(filter(None, groups))) > 1 else []


def _trimmed(row: list[str]) -> list[str]:
    cells = [cell.strip() for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _column_kinds(rows: Rows, name: str) -> _ColumnKinds:
    filled = [row for row in rows.cells if row and (row[0] or any(row))]
    sample = [_trimmed(row) for row in filled[:: len(filled) // _SAMPLE_ROWS + 1] + filled[-1:]]
    if max(map(len, sample), default=0) > MAX_COLUMNS:
        raise DataError(f"{name}: the table has more columns than the limit of {MAX_COLUMNS:,}.")
    sample = [row for row in sample if any(map(is_value, row)) and not row[0].startswith(_COMMENT)]
    if not sample:
        raise DataError(f"{name}: there is no table of numbers in it." if filled else f"{name}: the file is empty.")
    # A long list of settings above a short table must not outvote it.
    numeric = [row for row in sample if not any(map(is_text, row)) and sum(map(bool, row)) > 1]
    has_row_names = len(numeric) < len(sample) / 2 and is_text(sample[-1][0])
    if len(numeric) >= _SURE_RUN and not has_row_names:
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
    return _ColumnKinds(width, valued, named)


def _first_row_of_values(above: dict[int, list[str]], kinds: _ColumnKinds) -> int:
    """Where a table without headings begins."""
    for row, cells in above.items():
        has_values = sum(map(is_value, _under(kinds.valued, cells))) >= min(2, len(kinds.valued))
        has_names = len(cells) > max(kinds.named, default=-1)
        if has_values and has_names and not cells[0].startswith(_COMMENT):
            return row
    return max(above, default=-1) + 1


def _rows_above_data(rows: Rows, kinds: _ColumnKinds) -> dict[int, list[str]]:
    """The rows that are not blank, up to the first unbroken run of values."""
    above: dict[int, list[str]] = {}
    run = 0
    for row, raw in enumerate(rows.cells):
        if not any(raw) or not (cells := _trimmed(raw)):
            continue
        present = _under(kinds.valued, cells)
        values = sum(map(is_value, present))
        is_data = values >= min(2, len(kinds.valued)) and not any(map(is_text, present))
        run = run + 1 if is_data else 0
        if not is_data and rows.delimiter == SPACES and values <= len(kinds.valued) / 2:
            cells = split_spaced_headings(rows.spaced[row].strip().lstrip("#%"), kinds.width)
        above[row] = cells
        if run == _SURE_RUN or len(above) > _MOST_ROWS_ABOVE:
            break
    return above


def _heading_rows(above: dict[int, list[str]], kinds: _ColumnKinds) -> tuple[int | None, int | None]:
    """The row that names the most columns, the lowest of equals, and the row of units below or above it."""
    scores = {row: _score_as_headings(cells, kinds) for row, cells in above.items()}
    if not any(scores.values()):
        return None, None
    best = max(reversed(above), key=scores.__getitem__)
    before = max((row for row in above if row < best), default=None)
    after = min((row for row in above if row > best), default=None)
    units_below = after is not None and _states_units(above[after], kinds)
    best_states_units = _states_units(above[best], kinds)
    if units_below and not best_states_units:
        return best, after
    if before is not None:
        if _states_units(above[before], kinds) and _unit_count(above[before]) > _unit_count(above[best]):
            return best, before
        if best_states_units and scores[before] >= max(1, scores[best] - 1):
            return before, best
    return best, after if units_below else None


def _score_as_headings(cells: list[str], kinds: _ColumnKinds) -> float:
    if not any(map(is_text, _under(kinds.valued, cells))):
        return 0
    present = _under(kinds.valued + kinds.named, cells)
    texts = sum(is_text(cell) or cell == "-" for cell in present)
    # Probes may be headed by their numbers, but a row of data with a word in it is no heading.
    numbers = sum(map(is_value, present)) if is_text(present[0]) else 0
    if texts + numbers < min(2, len(kinds.valued + kinds.named)):
        return 0
    # Nor is a first row of names such as tank1 whose number is garbled.
    names = _under(kinds.named, cells)
    has_numbered_names = bool(names) and all(re.search(r"\d", name) for name in names)
    is_garbled = has_numbered_names or any(map(_FAULT.fullmatch, present))
    return texts + numbers / 2 - (_GARBLED_PENALTY if is_garbled else 0)


def _states_units(cells: list[str], kinds: _ColumnKinds) -> bool:
    filled = list(filter(None, cells))
    if any(map(is_value, filled)):
        return False
    # Tanks may be called m or h2, and their first row is no row of units.
    if kinds.named and all(name[:1].isalpha() for name in _under(kinds.named, cells)):
        return all(map(looks_like_unit, filled))
    return sum(map(looks_like_unit, filled)) >= len(filled) / 2


def _unit_count(cells: list[str]) -> int:
    """The cells that are surely units, as a single capital may be a name."""
    return sum(is_unit(cell) and not (len(cell) == 1 and cell.isupper()) for cell in cells)


def _data_and_notes(rows: Rows, first: int, kinds: _ColumnKinds, headings: list[str]) -> tuple[list[int], list[Note]]:
    data, notes = [], []
    key = kinds.valued[0]
    for row in range(first, len(rows.cells)):
        raw = rows.cells[row]
        # Nearly all rows pass this quick test, and need no closer look.
        if len(raw) > max(key, 1) and raw[key][:1].isdigit() and raw[0][:1] != "#":
            data.append(row)
        elif any(raw) and (cells := _trimmed(raw)) and cells != headings:
            if _is_data(cells, kinds, rows.delimiter):
                data.append(row)
            elif any(map(is_text, cells)):
                notes.append(Note(rows.lines[row], _joined(cells)))
    if data and _FOOTER.fullmatch(rows.cells[data[-1]][0].strip()):
        footer = data.pop()
        notes.append(Note(rows.lines[footer], _joined(rows.cells[footer])))
    return data, notes


def _is_data(cells: list[str], kinds: _ColumnKinds, delimiter: str) -> bool:
    if cells[0].startswith(_COMMENT):
        return False
    if delimiter == SPACES and not kinds.named:
        return not is_text(cells[0])
    has_names = bool(kinds.named) and len(cells) > max(kinds.named[-1], 1) and all(_under(kinds.named, cells))
    return has_names or any(map(is_value, _under(kinds.valued, cells)))


def _refuse_bare_decimal_commas(rows: Rows, data: list[int], width: int, name: str) -> None:
    for row in data:
        cells = rows.cells[row]
        if len(cells) > width and cells[width].strip().isdigit():
            raise DataError(
                f"{name}:{rows.lines[row]}: the row '{','.join(cells)[:80]}' has more cells than the {width} headings. "
                "If some of its commas are decimal commas, part the columns with semicolons or put the numbers in "
                "quotes; otherwise give each column a heading."
            )
