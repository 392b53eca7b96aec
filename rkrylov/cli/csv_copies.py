"""The CSV files of a benchmark, which its JSON file names so that ``--resume`` can bring them up to date."""

import csv
import io
import os
import sys
from itertools import islice
from pathlib import Path

from problems.benchmark.records import Record, check_schema
from problems.benchmark.results import as_csv
from problems.text import printable, reporting

_IDENTIFYING = ("matrix", "method", "steps", "residual")
_HEAD_BYTES = 1 << 16


def is_csv(path: Path) -> bool:
    return path.suffix.lower() == ".csv"


def names_from(json_file: Path, outputs: list[Path]) -> list[str]:
    """The CSV files among the `outputs`, relative to the JSON file, so that their folder can be moved."""
    folder = json_file.parent.resolve()
    files = [path.resolve() for path in outputs if is_csv(path)]
    return [Path(os.path.relpath(file, folder) if file.drive == folder.drive else file).as_posix() for file in files]


def _first_row(text: str) -> list[str | None]:
    rows = islice(csv.DictReader(io.StringIO(text)), 1)
    return [row.get(field) for row in rows for field in _IDENTIFYING]


def _holds(path: Path, record: Record) -> bool:
    """Whether the file begins with the results of this run."""
    if not (is_csv(path) and os.path.isfile(path)):
        return False
    try:
        with open(path, "rb") as stream:
            first = _first_row(stream.read(_HEAD_BYTES).decode(errors="replace"))
    except (OSError, csv.Error):
        return False
    return bool(first) and first == _first_row(as_csv(record))


def to_refresh(json_file: Path, record: Record) -> list[Path]:
    """The run's CSV files. One that holds anything else by now is left alone.

    A JSON file from an earlier release names none. Its CSV file is looked for beside it, under the same name.
    """
    if "csv_files" not in record:
        beside = json_file.with_suffix(".csv")
        return [beside] if _holds(beside, record) else []
    with reporting(json_file):
        check_schema(record, {"csv_files": [str]})
    files = []
    for name in record["csv_files"]:
        path = json_file.parent / name
        if _holds(path, record):
            files.append(path)
        else:
            print(f"Note: {printable(path)} no longer holds this run, so only -o will write it.", file=sys.stderr)
    return files
