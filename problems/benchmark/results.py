"""The rows of a benchmark, as they are kept in JSON and CSV files."""

import os
from dataclasses import asdict
from typing import Any

from orthogonalizers.block import METHODS
from problems.benchmark.case import PHASES, Settings
from problems.benchmark.records import (
    NUMBER,
    OPTIONAL_COUNT,
    OPTIONAL_FLAG,
    OPTIONAL_NUMBER,
    OPTIONAL_TEXT,
    Record,
    check_schema,
    read_record,
)
from problems.benchmark.spreadsheets import csv_table
from problems.text import reporting

CONVERGED, NOT_CONVERGED, FAILED, SKIPPED = "converged", "not converged", "failed", "skipped"
TIMES = tuple(f"seconds_{phase}" for phase in (*PHASES, "other"))

# The columns of the CSV file, in order.
FIELDS: Record = {
    "matrix": str,
    "method": str,
    "status": str,
    **dict.fromkeys(("rows", "nonzeros", "columns", "block_size"), OPTIONAL_COUNT),
    "basis_dtype": OPTIONAL_TEXT,
    "steps": OPTIONAL_COUNT,
    **dict.fromkeys(("residual", "condition"), OPTIONAL_NUMBER),
    **dict.fromkeys(("reductions", "memory_bytes"), OPTIONAL_COUNT),
    **dict.fromkeys(("seconds", *TIMES), OPTIONAL_NUMBER),
    "repeats": int,
    "message": str,
}
# Those that a file from an earlier release lacks. They follow the others.
_LATER_FIELDS: Record = {
    **dict.fromkeys(("seconds_reductions", "orthogonality", "arnoldi_error"), OPTIONAL_NUMBER),
    "sketch": OPTIONAL_TEXT,
    **dict.fromkeys(("sketch_size", "breakdowns"), OPTIONAL_COUNT),
    "breakdown": OPTIONAL_TEXT,
    "needs_sketch": OPTIONAL_FLAG,
    "compiled_steps": OPTIONAL_FLAG,
    "chosen": OPTIONAL_TEXT,
}
_LATER_LISTS = ("condition_history", "orthogonality_history")
_SCHEMA = {
    "complete": bool,
    "settings": {"preconditioner": str, "ordering": str, "shift": [NUMBER], "rtol": NUMBER, "restart": int},
    "results": [FIELDS | {"times": [NUMBER], "history": [OPTIONAL_NUMBER]}],
}
FIELDS = FIELDS | _LATER_FIELDS
_SETTINGS = {
    **dict.fromkeys(("rhs", "basis_dtype", "sketch"), OPTIONAL_TEXT),
    **dict.fromkeys(("columns", "block_size", "sketch_size", "recycle"), OPTIONAL_COUNT),
    **dict.fromkeys(("maxiter", "repeats", "seed"), int),
    "phases": bool,
}


def new_row(**known: Any) -> Record:
    lists: Record = {name: [] for name in ("times", "history", *_LATER_LISTS)}
    return dict.fromkeys(FIELDS) | {"repeats": 0, "message": ""} | lists | known


def needs_sketch(method: str) -> bool | None:
    """Tell from its name whether a method is sketched, for a file that does not say. Return None if that fails too."""
    return METHODS[method].sketched if method in METHODS else None


def by_matrix(record: Record) -> dict[str, list[Record]]:
    groups: dict[str, list[Record]] = {}
    for row in record["results"]:
        groups.setdefault(row["matrix"], []).append(row)
    return groups


def load_results(path: str | os.PathLike[str]) -> dict[str, Any]:
    """`problems.load_results`, for a file from ``rkrylov bench``."""
    record = read_record(path, "bench", _SCHEMA)
    record["results"] = [new_row(needs_sketch=needs_sketch(row["method"])) | row for row in record["results"]]
    with reporting(path):
        check_schema(record, {"results": [_LATER_FIELDS | {name: [OPTIONAL_NUMBER] for name in _LATER_LISTS}]})
    return record


def settings_of(record: Record, path: str | os.PathLike[str]) -> Settings:
    """Return the settings that the run in the file `path` was made with."""
    stated = asdict(Settings()) | record["settings"]
    with reporting(path):
        check_schema(stated, _SETTINGS, "settings")
    shift = complex(*stated["shift"][:2])
    stated["shift"] = shift if shift.imag else shift.real
    if "ranks" in stated:  # then it names PETSc's
        stated["preconditioner"] = Settings.preconditioner
    return Settings(**{name: stated[name] for name in asdict(Settings())})


def plan_of(record: Record, path: str | os.PathLike[str]) -> Record:
    """The run's matrices and methods. A file from an earlier release knows only those that it has reached."""
    methods = list(dict.fromkeys(row["method"] for row in record["results"]))
    plan = record.get("plan", {"matrices": list(by_matrix(record)), "methods": methods})
    with reporting(path):
        check_schema(plan, {"matrices": [str], "methods": [str]}, "plan")
    return plan


def as_csv(record: Record) -> str:
    return csv_table(list(FIELDS), record["results"])
