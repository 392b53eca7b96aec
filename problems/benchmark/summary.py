"""A benchmark as text: one table for each matrix."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from orthogonalizers.block import METHODS
from problems.benchmark.labels import lacks_sketch, runs_in_python
from problems.benchmark.profiles import comparable, count_matrices, overview, solvable
from problems.benchmark.records import Record
from problems.benchmark.results import CONVERGED, TIMES, by_matrix
from problems.benchmark.style import bare_name
from problems.benchmark.tables import ABSENT, cell, condition_cell, format_table
from problems.text import printable

_MACHINERY = {True: "compiled", False: "Python", None: ABSENT}


def _milliseconds(seconds: float | None) -> str:
    return cell(seconds and 1e3 * seconds, ".1f")


def _count(count: float | None) -> str:
    """A median may end in .5."""
    return cell(count, ".12g")


# heading: (field, its text)
_COLUMNS: dict[str, tuple[str, Callable[[Any], str]]] = {
    "method": ("method", str),
    "status": ("status", str),
    "steps": ("steps", _count),
    "residual": ("residual", partial(cell, spec=".1e")),
    "cond(Q)": ("condition", condition_cell),
    "loss": ("orthogonality", partial(cell, spec=".0e")),
    "Arnoldi": ("arnoldi_error", partial(cell, spec=".0e")),
    "read": ("reads", partial(cell, spec=".1f")),
    "ms": ("seconds", _milliseconds),
    **{heading: (field, _milliseconds) for heading, field in zip(("A", "M", "orth", "other"), TIMES, strict=True)},
    "reductions": ("reductions", _count),
    "MB": ("memory_bytes", lambda size: cell(size and size / 1e6, ".1f")),
    "sketch": ("sketch", lambda kind: kind or ABSENT),
    "ran in": ("compiled_steps", _MACHINERY.__getitem__),
}
_DISTRIBUTED_COLUMNS = {
    **{heading: _COLUMNS[heading] for heading in ("method", "status", "steps", "residual", "ms", "reductions")},
    "their ms": ("seconds_reductions", _milliseconds),
    **{heading: _COLUMNS[heading] for heading in ("sketch", "ran in")},
}


def caption(row: Record, settings: Record) -> str:
    """What the matrix of this row is, and how it was solved."""
    if None in (row["rows"], row["nonzeros"], row["columns"]):
        return row["matrix"]
    shift = complex(*settings["shift"][:2])
    shifted = f" shifted by {shift if shift.imag else shift.real:g}" if shift else ""
    ordering = "" if settings["ordering"] == "natural" else f" ({settings['ordering']})"
    ranks = f"; {settings['ranks']} MPI ranks" if "ranks" in settings else ""
    side = " on the left" if settings.get("side") == "left" else ""
    restarts = ", ".join(map(str, settings.get("restart_values") or [settings["restart"]]))
    seeds = f"; medians of {settings['seeds']} seeds" if settings.get("seeds", 1) > 1 else ""
    return (
        f"{row['matrix']}{shifted}: {row['rows']:,} rows, {row['nonzeros']:,} nonzeros, "
        f"{row['columns']} column{'s' * (row['columns'] != 1)}; "
        f"preconditioner {settings['preconditioner']}{ordering}{side}, "
        f"restart {restarts}, rtol {settings['rtol']:g}{ranks}{seeds}"
    )


def _cell(row: Record, field: str, text: Callable[[Any], str], settings: Record) -> str:
    if field not in ("steps", "seconds") or settings.get("seeds", 1) == 1 or row[field] is None:
        return text(row[field])
    least, median, largest = map(text, row["spreads"][field])
    return f"{median} ({least}-{largest})"


def _table(rows: list[Record], settings: Record) -> str:
    columns = _DISTRIBUTED_COLUMNS if "ranks" in settings else _COLUMNS
    lines = [[_cell(row, field, text, settings) for field, text in columns.values()] for row in rows]
    return format_table(list(columns), lines, left=2)


def _is_slowed_by_phases(row: Record, settings: Record) -> bool:
    name = bare_name(row["method"])
    has_column_steps = name in METHODS and METHODS[name].has_column_steps
    is_timed = settings.get("phases", True) and "ranks" not in settings
    return is_timed and has_column_steps and row["block_size"] == 1 and runs_in_python(row)


def _remarks(row: Record, settings: Record) -> Iterator[str]:
    if row["status"] != CONVERGED:
        yield f"{row['status']}: {row['message']}"
    if row["chosen"]:
        yield f"chose {row['chosen']}"
    if row["breakdowns"]:
        yield f"ended a cycle early: {row['breakdown']}"
    if row["sketch_size"]:
        yield f"used the sketch {row['sketch']} of {row['sketch_size']} rows"
    elif lacks_sketch(row):
        yield "used no sketch: the vectors are too short for one"
    if _is_slowed_by_phases(row, settings):
        yield "ran in Python, where phases can be timed: --no-phases allows compiled steps"


def _notes(rows: list[Record], settings: Record) -> list[str]:
    methods: dict[str, list[str]] = {}
    for row in rows:
        for remark in _remarks(row, settings):
            methods.setdefault(remark, []).append(row["method"])
    separator = "; " if any("," in row["method"] for row in rows) else ", "
    return [printable(f"{separator.join(names)} {remark}") for remark, names in methods.items()]


def _overviews(rows: list[Record]) -> list[str]:
    parts = [overview(group, title) for title, group in comparable(rows).items()]
    if unsolved := count_matrices(rows) - count_matrices(solvable(rows)):
        parts.append(f"No method has solved {unsolved} of the {count_matrices(rows)} matrices.")
    return parts


def summary(record: Record) -> str:
    """Word a record from `over_seeds`."""
    settings = record["settings"]
    parts = []
    for rows in by_matrix(record).values():
        lines = [printable(caption(rows[0], settings)), _table(rows, settings), *_notes(rows, settings)]
        parts.append("\n".join(lines))
    if len(parts) > 1:
        parts += _overviews(record["results"])
    if not record["complete"]:
        parts.append("The benchmark was cut short: rows may be missing, or timed fewer times than asked.")
    return "\n\n".join(parts)
