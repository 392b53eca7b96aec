"""The parts of a table that may not be its data: the labels of its rows, and a header made of numbers."""

import re
from collections.abc import Callable
from itertools import pairwise

from problems.formats.delimited import Table
from problems.formats.spelling import WHOLE, as_number, counts, has_unit, is_text
from problems.text import quoted

_UNNAMED = re.compile(r"|Unnamed: [0-9.]+|\.\.\.[0-9]+")  # the last two after pandas or R has saved it again
_COUNTER = re.compile(r"(?i)(?:\w+[ _])?(?:index|idx|id|no\.?|nr\.?)|i|row|node|dof|#|level_[0-9]")
# Those of the names above that also stand for a quantity, each with a name beside it that shows that it does.
_QUANTITIES = {
    r"I": r".*",  # a current, an intensity or a moment of inertia
    r"i": r"[vVU](?: ?[\[(].*)?|(?i:volt).*",  # a current
    r"I[dD]": r"(?i)V_?[dg]s?(?: ?[\[(].*)?",  # a transistor's drain current
    r"NO": r"NO[2xX]|O3|CO2?|SO2",  # nitric oxide
    r"(?i)(?:price|cost|heat|uv|refractive)[ _]index": r".*",
}
_QUOTED_ALONE = re.compile(r'\s*"[^",]*"[^"]*$')
_RESAVED_BY_R = re.compile(r'"X(\.\d+)?"(?!."Y")')
_SUMMARY = re.compile(r"(?i)(?:grand )?totals?:?|sum(?:me|a)?:?|gesamt|mean|average|all")
_ROW = re.compile(r"(?i)i|r|rows?(?:[ _]?\w+)?")
_COLUMN = re.compile(r"(?i)j|c|col(?:umn)?s?(?:[ _]?i\w+)?")
_MOST_LISTED = 3  # cells in one warning


def entry_columns(names: list[str]) -> list[int] | None:
    """Return the places of the row, the column and the values, if the names are those of a list of entries."""
    rows, columns = ([j for j, name in enumerate(names) if kind.fullmatch(name)] for kind in (_ROW, _COLUMN))
    if len(names) not in (3, 4) or not (rows and columns):
        return None
    if len(names) == 4 and {rows[0], columns[0]} != {0, 1}:  # the fourth may number the lines, and be no imaginary part
        return None
    return [rows[0], columns[0], *(j for j in range(len(names)) if j not in (rows[0], columns[0]))]


def are_whole(cells: list[str]) -> bool:
    return all(map(WHOLE.fullmatch, cells))


def _has_whole_value(cell: str) -> bool:
    """Tell a whole number in any spelling, such as the 1.0e+00 of ``numpy.savetxt``."""
    value = as_number(cell)
    return isinstance(value, float) and value.is_integer()


def _is_word(cell: str) -> bool:
    return cell[:1].isalpha() and is_text(cell)


def _rise(cells: list[str]) -> bool:
    return are_whole(cells) and all(int(a) < int(b) for a, b in pairwise(cells))


def _is_consecutive(cells: list[str]) -> bool:
    """Tell whether whole numbers go up by one, as a loop's counter does. A single one must be 0 or 1."""
    if len(cells) == 1:
        return counts(cells)
    return int(cells[0]) >= 0 and all(int(b) == int(a) + 1 for a, b in pairwise(cells))


def without_first_column(table: Table, is_sure: bool) -> Table:
    if not is_sure:
        what = f"column {table.places[0] + 1} was left out as the rows' labels"
        table.findings.guess(what, "usecols", table.places[1:], table.places)
    return table.with_columns(range(1, len(table.places)))


def without_labels(table: Table, is_too_wide: Callable[[Table], bool]) -> Table:
    """Drop the leading columns that the header or their own text marks as the rows' labels, and any other of words.

    ``is_too_wide`` tells whether a table makes sense only without its first column, which is then not taken for data.
    """
    if table.dialect.usecols:
        return table
    columns = [j for j in range(len(table.places)) if j == 0 or not all(map(_is_word, table.column(j)))]
    kept = table.with_columns(columns) if len(columns) < len(table.places) else table
    while len(kept.places) > 1 and could_be_labels(kept) and not _starts_with_entries_index(kept):
        if _is_quantity(kept) and not is_too_wide(kept):
            break
        _refuse_summary_row(kept)
        kept = without_first_column(kept, _are_surely_labels(kept))
    _doubt_text(table, kept.places)
    _doubt_empty_cell(table, kept.places)
    return kept


def _first_name(table: Table) -> str:
    return table.names[0] if table.names else "?"


def _starts_with_entries_index(table: Table) -> bool:
    order = entry_columns(table.names)
    return order is not None and 0 in order[:2] and not all(map(is_text, table.column(0)))


def _is_quoted_alone(table: Table) -> bool:
    """Tell whether the first column is in quotes and no other is, as R writes the rows' names."""
    return table.places[0] == 0 and all(_QUOTED_ALONE.match(table.lines[line - 1]) for line, _ in table.rows)


def could_be_labels(table: Table) -> bool:
    """Tell whether the first column's name, text or quotes are those of the rows' labels."""
    cells = table.column(0)
    name = _first_name(table)
    if _UNNAMED.fullmatch(name) or all(map(is_text, cells)) or _is_quoted_alone(table):
        return True
    line_above = table.lines[table.rows[0][0] - 2]
    if name.startswith("X") and _RESAVED_BY_R.search(line_above) and counts(cells):
        return True
    return _is_named_as_labels(table) and _rise(cells)


def _is_quantity(table: Table) -> bool:
    """Tell whether a first column that could be labels is likelier to be data."""
    cells = table.column(0)
    name = _first_name(table)
    if _UNNAMED.fullmatch(name):
        return False
    if not are_whole(cells):  # fractions in quotes are numbers that a program held as text
        return not _is_named_as_labels(table) and all(as_number(cell) is not None for cell in cells)
    if _is_consecutive(cells) or _is_quoted_alone(table):
        return False
    return any(
        re.fullmatch(symbol, name) and any(re.fullmatch(neighbour, other) for other in table.names[1:])
        for symbol, neighbour in _QUANTITIES.items()
    )


def _are_surely_labels(table: Table) -> bool:
    """Tell whether the first column can go without a warning. `_doubt_text` has the last word on one of text."""
    cells = table.column(0)
    is_unnamed = _UNNAMED.fullmatch(_first_name(table)) is not None
    if all(map(is_text, cells)):
        return True
    if not _is_quoted_alone(table):
        return is_unnamed and are_whole(cells)
    if is_unnamed:
        return True
    return len(cells) > 1 and (counts(cells) or any(map(is_text, cells)))


def _refuse_summary_row(table: Table) -> None:
    line, cells = table.rows[-1]
    if len(table.rows) > 1 and _SUMMARY.fullmatch(cells[0]):
        raise ValueError(f"line {line}: the row {cells[0]!r} could be data or a summary; delete it, or relabel it")


def _doubt_text(table: Table, kept: list[int]) -> None:
    """Say so if text that was left out could stand for numbers: it has no other row to compare with, or has units."""
    line, cells = table.rows[0]
    doubted = []
    for j, place in enumerate(table.places):
        is_index = bool(table.names) and place < kept[0] and _UNNAMED.fullmatch(table.names[j])
        if place in kept or is_index or not is_text(cells[j]):
            continue
        if len(table.rows) == 1 or all(map(has_unit, table.column(j))):
            doubted.append(f"{quoted(cells[j])} in column {place + 1}")
    if doubted:
        listed = ", ".join(doubted[:_MOST_LISTED])
        if len(doubted) > _MOST_LISTED:
            listed += f" and {len(doubted) - _MOST_LISTED} more"
        advice = f"pass usecols={kept} if that is right, or else write plain numbers there"
        rows = f"line {line}" if len(table.rows) == 1 else f"from line {line} on"
        table.findings.guesses.append(f"{rows}, text was left out ({listed}): {advice}")


def _doubt_empty_cell(table: Table, kept: list[int]) -> None:
    """Say so if a single row has a gap, which no header or other row shows to be an empty column."""
    if len(table.rows) > 1 or table.names:
        return
    if gaps := [left + 1 for left, right in pairwise(table.places) if right > left + 1]:
        advice = f"pass usecols={kept} if that is right, or else write the missing number"
        table.findings.guesses.append(f"the empty cell in column {gaps[0] + 1} was left out: {advice}")


def _is_named_as_labels(table: Table) -> bool:
    """Tell whether the first column has a name such as ``id`` or ``node``."""
    return _COUNTER.fullmatch(_first_name(table)) is not None


def doubt_first_column(table: Table) -> None:
    """Say so if a column that is kept could number the rows."""
    if len(table.places) > 1 and not table.dialect.usecols and _could_number_rows(table):
        what = f"column {table.places[0] + 1} was kept, though it could number the rows"
        table.findings.guess(what, "usecols", table.places, table.places[1:])


def _could_number_rows(table: Table) -> bool:
    cells = table.column(0)
    if _is_named_as_labels(table) and not entry_columns(table.names) and all(map(_has_whole_value, cells)):
        return True
    if not are_whole(cells):
        return _is_quoted_alone(table)
    is_apart = not any(WHOLE.fullmatch(row[1]) for _, row in table.rows) and len(set(cells)) == len(cells)
    return is_apart or counts(cells, "01" if cells[1:] else "0") or (len(cells) > 4 and _rise(cells))


def could_start_with_header(table: Table, is_one_too_many: bool) -> bool:
    """pandas names columns 0, 1, 2, ..., people name them 50, 60, ..., and programs start with the table's size."""
    (_, first), rest = table.rows[0], table.rows[1:]
    if table.dialect.header != "infer" or not rest or table.names or not are_whole(first):
        return False
    is_usual = counts(first) or first == [str(len(rest)), str(len(first))][: len(first)]
    return counts(first, "0") or (is_usual and is_one_too_many) or not any(are_whole(cells) for _, cells in rest)


def with_first_row_as(is_header: bool, table: Table) -> Table:
    (line, first), here = table.rows[0], table.as_header(table.rows[0][0])
    above = here - 1 if here else None
    what, values = ("left out as a header", (here, above)) if is_header else ("kept as a row", (above, here))
    table.findings.guess(f"line {line} was {what}", "header", *values)
    return table._replace(names=first, rows=table.rows[1:]) if is_header else table
