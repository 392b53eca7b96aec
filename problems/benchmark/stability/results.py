"""The results of ``rkrylov stability``, as they are kept in JSON and CSV files."""

import os
from dataclasses import asdict, dataclass

from problems.benchmark.records import (
    OPTIONAL_COUNT,
    OPTIONAL_FLAG,
    OPTIONAL_NUMBER,
    OPTIONAL_TEXT,
    Record,
    check_schema,
    read_record,
)
from problems.benchmark.results import needs_sketch
from problems.benchmark.spreadsheets import csv_table
from problems.benchmark.style import check_look
from problems.text import reporting

DTYPES = ("float64", "float32", "complex128", "complex64")
DEFAULT_SKETCH = "sparse_sign"
MEASURES = ("orthogonality", "condition", "error")

_POINT = {"x": OPTIONAL_NUMBER, "rank": OPTIONAL_COUNT} | dict.fromkeys(MEASURES, OPTIONAL_NUMBER)
_SCHEMA = {
    "setup": {"rows": int, "columns": int, "block_size": int, "dtype": str},
    "series": [{"family": str, "method": str, "points": [_POINT]}],
}
# What a file from an earlier release lacks.
_LATER_POINT = {"member": int, "columns": int, "sketch_size": OPTIONAL_COUNT}
_LATER_SERIES = {
    "seed": int,
    "rows": int,
    "generated": bool,
    "needs_sketch": OPTIONAL_FLAG,
    "look": dict,
    "points": [_LATER_POINT],
}
_LATER_SCHEMA = {
    "setup": {"seed": int, "seeds": int, "sketch": OPTIONAL_TEXT, "drop": bool},
    "series": [_LATER_SERIES],
}
_CSV_FIELDS = (
    *("family", "method", "seed", "rows", "columns", "block_size", "dtype", "drop", "sketch", "sketch_size"),
    *("x", "rank", *MEASURES),
)


@dataclass(frozen=True)
class Setup:
    """The options of ``rkrylov stability``. `rows` and `columns` are those of the generated matrices."""

    rows: int = 2000
    columns: int = 48
    block_size: int = 4
    dtype: str = "float64"
    seed: int = 0  # the first
    seeds: int = 1
    sketch: str | None = None
    sketch_size: int | None = None
    drop: bool = True  # whether the methods drop columns that are dependent up to rounding


def _completed(line: Record, setup: Record) -> Record:
    points = [
        {"member": member, "columns": setup["columns"], "sketch_size": None} | point
        for member, point in enumerate(line["points"])
    ]
    defaults = {
        "seed": setup["seed"],
        "rows": setup["rows"],
        "generated": True,
        "look": {},
        "needs_sketch": needs_sketch(line["method"]),
    }
    return defaults | line | {"points": points}


def load_stability(path: str | os.PathLike[str]) -> Record:
    """`problems.load_results`, for a file from ``rkrylov stability``."""
    record = read_record(path, "stability", _SCHEMA)
    record["setup"] = asdict(Setup()) | record["setup"]
    record["series"] = [_completed(line, record["setup"]) for line in record["series"]]
    with reporting(path):
        check_schema(record, _LATER_SCHEMA)
        for i, line in enumerate(record["series"]):
            check_look(line["look"], f"series[{i}].look")
        if record["setup"]["dtype"] not in DTYPES:
            raise ValueError(f"setup.dtype must be one of {', '.join(DTYPES)}")
        if not record["series"] or not all(line["points"] for line in record["series"]):
            raise ValueError("it holds no results, or a series without any")
    return record


def _sketch(point: Record, setup: Record) -> str | None:
    """Return the name of the sketch, or None where the method has broken down and has not told."""
    if point["rank"] is None:
        return None
    return (setup["sketch"] or DEFAULT_SKETCH) if point["sketch_size"] else "none"


def flat_rows(record: Record) -> list[Record]:
    """One for each factorization: its point, with what its series and the setup say."""
    setup = record["setup"]
    return [
        setup | line | point | {"sketch": _sketch(point, setup)}
        for line in record["series"]
        for point in line["points"]
    ]


def grouped(rows: list[Record], field: str) -> dict[str, list[Record]]:
    groups: dict[str, list[Record]] = {}
    for row in rows:
        groups.setdefault(row[field], []).append(row)
    return groups


def has_dropped(row: Record) -> bool:
    return row["rank"] is not None and row["rank"] < row["columns"]


def as_csv(record: Record) -> str:
    return csv_table(_CSV_FIELDS, flat_rows(record))
