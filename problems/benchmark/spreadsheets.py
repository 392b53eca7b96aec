"""CSV files in which every piece of text stays text."""

import csv
import io
from collections.abc import Iterable, Sequence
from typing import Any

from problems.benchmark.records import Record
from problems.text import printable


def _inert(value: Any) -> Any:
    """A cell that a spreadsheet will not take for a formula."""
    if not isinstance(value, str):
        return value
    text = printable(value)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def csv_table(fields: Sequence[str], rows: Iterable[Record]) -> str:
    """Text is always quoted, so that it is one cell also to a spreadsheet that splits at semicolons."""
    stream = io.StringIO()
    writer = csv.writer(stream, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerow(fields)
    writer.writerows([_inert(row[field]) for field in fields] for row in rows)
    return stream.getvalue()
