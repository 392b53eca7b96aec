"""The rows of a benchmark, as they are kept in JSON and CSV files."""

import os
from dataclasses import asdict
from typing import Any

from orthogonalizers.block import METHODS
from problems.benchmark.case import LISTED, PHASES, Settings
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
from problems.benchmark.style import check_look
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
    "reads": OPTIONAL_NUMBER,
    **dict.fromkeys(("restart", "seed"), OPTIONAL_COUNT),
    "variant": str,
}
_LATER_MAPPINGS = ("arguments", "options", "look")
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
    **dict.fromkeys(("maxiter", "repeats", "seed", "seeds"), int),
    "phases": bool,
    "side": str,
    "restart_values": [int],
    "sketch_values": [str],
    "sketch_size_values": [int],
}


def new_row(**known: Any) -> Record:
    lists: Record = {name: [] for name in ("times", "history", *_LATER_LISTS)}
    mappings: Record = {name: {} for name in _LATER_MAPPINGS}
    return dict.fromkeys(FIELDS) | {"repeats": 0, "message": "", "variant": ""} | lists | mappings | known


def needs_sketch(method: str) -> bool | None:
    """Tell from its name whether a method is sketched, for a file that does not say. Return None if that fails too."""
    return METHODS[method].sketched if method in METHODS else None


def by_matrix(record: Record) -> dict[str, list[Record]]:
    groups: dict[str, list[Record]] = {}
    for row in record["results"]:
        groups.setdefault(row["matrix"], []).append(row)
    return groups


def _stated_settings(record: Record) -> Record:
    """Return the run's settings, with the default for any that its release did not have."""
    return asdict(Settings()) | {f"{option}_values": [] for option in LISTED} | record["settings"]


def _check_mappings(row: Record, where: str) -> None:
    check_schema(row, dict.fromkeys(_LATER_MAPPINGS, dict), where)
    for name in "arguments", "options":
        check_schema(row[name], dict.fromkeys(row[name], (*NUMBER, str)), f"{where}.{name}")
    check_look(row["look"], f"{where}.look")


def load_results(path: str | os.PathLike[str]) -> dict[str, Any]:
    """`problems.load_results`, for a file from ``rkrylov bench``."""
    record = read_record(path, "bench", _SCHEMA)
    stated = _stated_settings(record)
    shared = {"restart": stated["restart"], "seed": stated["seed"]}
    record["results"] = [new_row(needs_sketch=needs_sketch(row["method"]), **shared) | row for row in record["results"]]
    with reporting(path):
        check_schema(stated, _SETTINGS, "settings")
        check_schema(record, {"results": [_LATER_FIELDS | {name: [OPTIONAL_NUMBER] for name in _LATER_LISTS}]})
        for i, row in enumerate(record["results"]):
            _check_mappings(row, f"results[{i}]")
    return record


def settings_of(record: Record) -> Settings:
    """Return the settings that a loaded run was made with."""
    stated = _stated_settings(record)
    for option in LISTED:
        stated[f"{option}_values"] = tuple(stated[f"{option}_values"])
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
    """Each argument of any method gets a column, such as ``argument_k``."""
    rows = record["results"]
    columns = {f"argument_{name}": name for row in rows for name in row["arguments"]}
    lines = [row | {column: row["arguments"].get(name) for column, name in columns.items()} for row in rows]
    return csv_table([*FIELDS, *columns], lines)
