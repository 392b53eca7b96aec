"""The parts of a table that are not its data: the labels of its rows, and a header made of numbers."""

import re
from itertools import pairwise

from problems.formats.delimited import Table, is_text

_WHOLE = re.compile(r"-?[0-9]{1,18}")
_UNNAMED = re.compile(
    r"|Unnamed: [0-9.]+|\.\.\.[0-9]+"
)  # the last two after pandas or R has read it and saved it again
_COUNTER = re.compile(r"(?i:index|idx|id|i|row|node|dof|no\.?|nr\.?|#|level_[0-9])|X(?:\.[0-9]+)?")
_SUMMARY = re.compile(r"(?i)(?:grand )?totals?:?|sum(?:me|a)?:?|gesamt|mean|average|all")
_ROW, _COLUMN = re.compile(r"(?i)i|r|rows?(?:[ _]?\w+)?"), re.compile(r"(?i)j|c|col(?:umn)?s?(?:[ _]?i\w+)?")


def index_columns(names: list[str]) -> tuple[int, int] | None:
    """Return the places of the row and the column index, if the names are those of a list of entries."""
    if len(names) in (3, 4):
        for i, j in (0, 1), (1, 0):
            if _ROW.fullmatch(names[i]) and _COLUMN.fullmatch(names[j]):
                return i, j
    return None


def _are_whole(cells: list[str]) -> bool:
    return all(map(_WHOLE.fullmatch, cells))


def _rise(cells: list[str]) -> bool:
    return _are_whole(cells) and all(int(a) < int(b) for a, b in pairwise(cells))


def counts(cells: list[str]) -> bool:
    """Tell whether the cells are 0, 1, 2, ... or 1, 2, 3, ..."""
    return cells[0] in ("0", "1") and all(cell == str(k) for k, cell in enumerate(cells, int(cells[0])))


def label_columns(table: Table) -> int:
    """Count the leading columns that the header or their own text marks as the rows' labels."""
    names = table.names
    if len(names) == table.width - 1 > 0:  # R names every column but that of the labels
        is_r_header = len(names) > 1 or names[0] in ("x", "V1", "[,1]")
        if table.quotes_labels or (is_r_header and counts(table.column(0))):
            return 1
    for j in range(table.width - 1):
        cells, name = table.column(j), names[j] if len(names) == table.width else None
        if all(map(is_text, cells)) or (j == 0 and table.quotes_labels and not any("," in cell for cell in cells)):
            continue
        if name is None or index_columns(names[j:]):
            return j
        if _UNNAMED.fullmatch(name):
            if not (name or all(_WHOLE.fullmatch(cell) or is_text(cell) for cell in cells)):
                raise ValueError(
                    f"column {j + 1} has no name, so it could be the rows' labels or data; delete it, or name it"
                )
        elif not (_COUNTER.fullmatch(name) and (counts(cells) if name[0] == "X" else _rise(cells))):
            return j
    return table.width - 1


def refuse_summary_row(table: Table) -> None:
    """Refuse a last row whose label, such as Total, says that it is made from the others."""
    line, (label, *_) = table.rows[-1]
    if len(table.rows) > 1 and _SUMMARY.fullmatch(label):
        raise ValueError(f"line {line}: the row {label!r} could be data or a summary; delete it, or relabel it")


def may_number_rows(table: Table) -> bool:
    """Tell whether a first column without a name rises as row numbers do, beside columns of fractions."""
    if table.width < 2 or len(table.names) == table.width or len(table.rows) < 3:
        return False
    looks_so = _rise(table.column(0)) if len(table.names) == table.width - 1 else counts(table.column(0))
    return looks_so and not all(_are_whole(cells) for _, cells in table.rows)


def below_numeric_header(table: Table) -> tuple[Table, bool] | None:
    """Return the table without a first row that could be a header, and whether its spelling suggests that it is.

    pandas calls its columns 0, 1, 2, ..., people call them 50, 60, ..., and programs start with the number of rows.
    """
    (_, first), *rest = table.rows
    if not rest or len(table.names) == table.width or not _are_whole(first):
        return None
    is_usual = (counts(first) and first != ["1"]) or first == [str(len(rest)), str(table.width)][: table.width]
    is_apart = not any(_are_whole(cells) for _, cells in rest)
    if not (is_usual or (table.width > 1 and _rise(first) and is_apart)):
        return None
    has_only_fractions = not any(_WHOLE.fullmatch(cell) for _, cells in rest for cell in cells)
    return table._replace(names=first, rows=rest), is_usual and has_only_fractions
