"""From delimited text to a table of cells, below any titles and header."""

import csv
import re
from collections import Counter
from contextlib import suppress
from itertools import chain
from typing import NamedTuple

import numpy as np

from problems.formats import separators
from problems.formats.separators import Row
from problems.formats.spelling import NO_VALUE, STARTS_AS_NUMBER, as_number, join_complex, number

_PADDING = ' \t,;|"'
_RULE = re.compile(r"[\s|+:,;]*[-=_]{3}[-=_\s|+:,;]*")
_DATE = re.compile(r"\d{4}-\d\d(?:-\d\d.*)?|\d\d?[./]\d\d?[./]\d{2,4}")
# 50Hz and 3-element are names, but 1O and 2e are mistyped numbers.
_WITH_UNIT = re.compile(
    r"\d+(?P<fraction>[.,]\d+)?[ _-]?(?![OolIeEdD][-+\d]*$)(?:[^\W\d]|[%°\N{MULTIPLICATION SIGN}]).*"
)
_DASH = re.compile(r"[-\N{EN DASH}\N{EM DASH}?./]+")  # a missing value, or the unit of a pure number
_FRACTION = re.compile(r"[-+]?\d*[.,]\d+(?:[eE][-+]?\d+)?")
_SAMPLE = 20


class Table(NamedTuple):
    """Rows of equally many cells."""

    names: list[str]  # the header's cells, however many there are
    rows: list[Row]
    delimiter: str | None
    quotes_labels: bool = False  # only the first cell of each row is in quotes, as R writes

    @property
    def width(self) -> int:
        return len(self.rows[0][1])

    def column(self, j: int) -> list[str]:
        return [cells[j] for _, cells in self.rows]

    def values(self, first: int = 0) -> np.ndarray:
        """Return the numbers from column ``first`` on."""
        rows = [(line, cells[first:]) for line, cells in self.rows] if first else self.rows
        separators.check_marks(rows, self.delimiter)
        if not any("_" in "".join(cells) for _, cells in rows):  # Python would read 1_0 as 10
            with suppress(ValueError):  # most files need nothing more than Python's own conversion
                flat = chain.from_iterable(cells for _, cells in rows)
                return np.fromiter(map(float, flat), float).reshape(len(rows), -1)
        return np.array([[number(cell, line, j) for j, cell in enumerate(row, first + 1)] for line, row in rows])


def read(text: bytes, height: int | None = None) -> Table:
    """Split the text into cells. The matrix's ``height``, if known, helps to tell what commas mean."""
    all_lines = join_complex(text.decode(errors="replace")).split("\n")
    lines = [(k + 1, line) for k, line in enumerate(all_lines) if _has_content(line, all_lines, k)]
    delimiter = separators.delimiter_of([line for _, line in lines[-_SAMPLE:]])
    if delimiter or any(len(line.split()) > 1 for _, line in lines[-2:]):  # neither can be a row of several cells
        lines = [(k, line) for k, line in lines if line.strip('#" \t')]
    rows = [(k, _cells(k, line, delimiter)) for k, line in lines]
    first = _first_data_row(rows, delimiter)
    names = rows[first - 1][1] if first else _commented_names(all_lines[: lines[0][0] - 1], rows[0], delimiter)
    lines, rows = lines[first:], rows[first:]
    if delimiter == "," and separators.commas_are_decimal(names, lines, height):
        delimiter, rows = ";", [(k, [line.strip()]) for k, line in lines]
    if delimiter is None:
        separators.check_spaces(names, lines)
    quotes_labels = all(line.lstrip().startswith('"') and line.count('"') == 2 for _, line in lines)
    return Table(*_without_padding(names, rows), delimiter, quotes_labels)


def _has_content(line: str, lines: list[str], k: int) -> bool:
    start = line.lstrip(_PADDING)
    if not start:
        return line.strip() == '""'  # a missing value in a table of one column
    if start[0] not in "#%":
        return start[0] not in "-=_+:" or not _RULE.fullmatch(line)
    if not start.rstrip("# "):  # a rule around a comment, or a number too wide for its column
        return len(start) > 1 and not any(re.match(r"\s*#+ *[^#\s]", near) for near in lines[max(k - 1, 0) : k + 2])
    return NO_VALUE.match(start) is not None


def _cells(line_number: int, line: str, delimiter: str | None) -> list[str]:
    if '"' not in line:
        return line.split() if delimiter is None else list(map(str.strip, line.split(delimiter)))
    if delimiter is None:
        return [cell.strip('"').strip() for cell in re.findall(r'"[^"]*"(?!\S)|\S+', line)]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error as error:
        raise ValueError(f"line {line_number}: {error}") from None


def is_text(cell: str, alone: bool = False) -> bool:
    """Tell a name or a label from a number, and from a number that is missing or mistyped."""
    if as_number(cell) is not None or NO_VALUE.match(cell):
        return False
    if unit := _WITH_UNIT.fullmatch(cell):
        return not (alone and unit["fraction"])
    if _DATE.fullmatch(cell) or re.fullmatch(r"\[(?:\d+,|,\d+)\]|\.\.\.\d+", cell):  # R's [1,], [,1] and ...1
        return True
    return bool(cell) and not (STARTS_AS_NUMBER.match(re.sub(r"^\W+", "", cell)) or _DASH.fullmatch(cell))


def _first_data_row(rows: list[Row], delimiter: str | None) -> int:
    last = [[cell for cell in cells if cell] for _, cells in rows[-2:]]
    has_labels = all(len(cells) > 1 and is_text(cells[0]) for cells in last)
    first = 0
    for k, (_, cells) in enumerate(rows):
        if filled := [cell for cell in cells if cell]:  # a missing value counts only below the header
            is_pandas_header = cells == ["", *map(str, range(len(cells) - 1))] and bool(rows[-1][1][0])
            if not is_pandas_header and _is_data(filled, delimiter, len(last[-1]), has_labels):
                return first
            first = k + 1
    raise ValueError("the file holds no numbers, and is not in any other known format")


def _is_data(cells: list[str], delimiter: str | None, width: int, has_labels: bool) -> bool:
    """Tell a row of the table, even a faulty one, from a title or a header."""
    if not has_labels and any(map(is_text, cells)):
        cells = ["unit" if _DASH.fullmatch(cell) else cell for cell in cells]
    is_value = [not is_text(cell, alone=len(cells) == 1) for cell in cells]
    if delimiter is not None:
        return any(is_value)
    if len(cells) == width and (is_value[0] or (has_labels and any(is_value))):
        return True
    if len(cells) in (width, width + 1) and sum(is_value) == len(cells) - 1 and any(map(_FRACTION.fullmatch, cells)):
        return True  # "about 1.5" is a faulty row, but "Run 3" is a title
    return is_value[0] and bool(NO_VALUE.match(cells[0]) or re.search(r"\d", "".join(cells[:2])))


def _commented_names(above: list[str], first: Row, delimiter: str | None) -> list[str]:
    """Return the names in a comment such as ``# b1,b2``, which is how ``numpy.savetxt`` writes a header."""
    comment = next((line for line in reversed(above) if line.strip(_PADDING)), "")
    names = [name.strip() for name in comment.lstrip("#% ").split(delimiter)]
    are_names = all(re.fullmatch(r"\S+(?: ?[\[(].*[\])])?", name) and is_text(name) for name in names)
    return names if are_names and len(names) == len(first[1]) > 1 else []


def _without_padding(names: list[str], rows: list[Row]) -> tuple[list[str], list[Row]]:
    """Drop the empty columns that spreadsheets put around a table. A column with a name is not one of those."""
    widths = Counter(len(cells) for _, cells in rows)
    width = max(widths)
    if len(widths) == 1 and all(all(cells) for _, cells in rows):
        return (names[:width] if not any(names[width:]) else names), rows
    named = names if len(names) == len(rows[0][1]) > 1 and all(names[1:]) else []
    filled = sorted({j for cells in (named, *(cells for _, cells in rows)) for j, cell in enumerate(cells) if cell})
    filled = filled or [0]
    for line, cells in rows:
        if len(cells) <= filled[-1]:
            longest = next(line for line, cells in rows if len(cells) > filled[-1])
            raise ValueError(f"line {line} has {len(cells)} of the {filled[-1] + 1} values that line {longest} has")
    return [names[j] for j in filled if j < len(names)], [(line, [cells[j] for j in filled]) for line, cells in rows]
