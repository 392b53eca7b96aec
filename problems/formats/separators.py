"""What the commas, points and spaces in a table of numbers separate: cells, decimals or thousands."""

import re
from collections.abc import Iterator

from problems.formats.spelling import STARTS_AS_NUMBER
from problems.text import quoted

Line = tuple[int, str]  # with its number in the file
Row = tuple[int, list[str]]

_COMMA_PAIR = re.compile(r"[+-]?[0-9]+(?:,[0-9]+(?:[eEdD][+-]?[0-9]+)?)?")
_NO_SECOND_NUMBER = re.compile(r",0[0-9]|,[0-9]{2,}[eEdD]")  # no program writes 05 or 25e-3 for a number of its own
_GROUPED = {mark: re.compile(rf"[+-]?[1-9][0-9]{{0,2}}(?:[{mark}][0-9]{{3}})+") for mark in ",."}
_SPACE_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}(?: [0-9]{3})+(?:,[0-9]+)?")
_LABEL = re.compile(r'^\s*(?:"[^"]*[^\d\s".,eE+-][^"]*"|\[\d+,\]|[^\W\d][^,;|\t]*(?=[,;|\t]))')


def delimiter_of(lines: list[str]) -> str | None:
    """Return the delimiter of the lines with numbers. None stands for white space."""
    sample = [_LABEL.sub("0", line).strip() for line in lines if _ends_with_number(line)]
    sample = sample or [line.strip() for line in lines]
    for mark in ";|":
        if any(mark in line for line in sample):
            return mark
    if any(re.search(r"[0-9ij)]\t+ ?[-+.0-9(]|\"\t", line) for line in sample):
        return "\t" if not any(re.search(r"[0-9] +[-+.0-9]|\t\t", line) for line in sample) else None
    sample = [re.sub(r"^\d{4}-\d\d-\d\d[ T][\d:]+", "0", line) for line in sample]  # a time as a row's label
    if any("," in line for line in sample) and not any(re.search(r"[0-9\"] +[-+]?[0-9]", line) for line in sample):
        return ","
    return None


def _ends_with_number(line: str) -> bool:
    """Tell rows of numbers, with or without a label, from titles such as ``Loads, run 3``."""
    rest = _LABEL.sub("", line).lstrip(' \t,;|"')
    return bool(STARTS_AS_NUMBER.match(rest) or re.fullmatch(r"\w+(?: +[-+.,\deEj]+)+ *", line))


def commas_are_decimal(names: list[str], lines: list[Line], height: int | None) -> bool:
    """Decide whether lines such as ``1,5`` are one number or two, and refuse them where nothing tells."""
    texts = [line.strip() for _, line in lines]
    if len(names) > 1 or not all(map(_COMMA_PAIR.fullmatch, texts)) or (len(texts), height) == (1, 2):
        return False
    if any("," not in text for text in texts[:-1]):
        check_marks([(number, [line.strip()]) for number, line in lines], ",")
        return True
    if (len(names) == 1 and " " not in names[0]) or any(map(_NO_SECOND_NUMBER.search, texts)):
        return True
    if any(re.match(r"-0,[0-9]{2}", text) for text in texts):
        return True
    raise ValueError(
        f"line {lines[0][0]}: {quoted(texts[0])} could be two numbers, or one with a decimal comma; "
        "add a line just above it that names the columns, such as 'b1,b2' or 'b'"
    )


def check_spaces(names: list[str], lines: list[Line]) -> None:
    """Refuse a column such as ``1 500``, unless a header names its parts."""
    if len(names) < 2 and all(_SPACE_GROUPED.fullmatch(line.strip()) for _, line in lines):
        raise ValueError(
            f"line {lines[0][0]}: the space in {quoted(lines[0][1])} could separate columns or thousands; "
            "put semicolons between columns, and write the numbers without grouping"
        )


def _cells(rows: list[Row]) -> Iterator[tuple[int, str]]:
    return ((number, cell) for number, cells in rows for cell in cells)


def check_marks(rows: list[Row], delimiter: str | None) -> None:
    """Refuse commas and points that could group thousands."""
    commas = [(n, cell) for n, cells in rows for cell in cells if "," in cell and STARTS_AS_NUMBER.match(cell)]
    point = next(((number, cell) for number, cell in _cells(rows) if "." in cell), None)
    if commas and (point or (delimiter != ";" and all(_GROUPED[","].fullmatch(cell) for _, cell in commas))):
        raise ValueError(
            f"line {commas[0][0]}: the comma in {quoted(commas[0][1])} could mark decimals or thousands; "
            "write the numbers with decimal points and no grouping"
        )
    if point is None or not all(_GROUPED["."].fullmatch(cell) for _, cell in _cells(rows) if "." in cell):
        return
    # Semicolons suggest a country that groups with points. So does 1.500 beside 250, which no number format writes.
    is_padded = any(cell.endswith("0") for _, cell in _cells(rows) if "." in cell)
    if delimiter == ";" or (is_padded and any(re.fullmatch(r"-?[1-9][0-9]{0,2}", cell) for _, cell in _cells(rows))):
        number, cell = point
        raise ValueError(
            f"line {number}: the point in {quoted(cell)} could mark decimals or thousands; write the numbers without "
            f"grouping ({cell.replace('.', '')}), or this one with a fourth decimal ({cell}0)"
        )
