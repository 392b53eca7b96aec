"""The results of ``rkrylov stability`` as text: one table for each family or matrix."""

import math
from collections.abc import Iterable

from problems.benchmark.labels import lacks_sketch
from problems.benchmark.records import Record
from problems.benchmark.stability.results import MEASURES, flat_rows, grouped, has_dropped
from problems.benchmark.tables import ABSENT, cell, format_table
from problems.text import printable

_HEADER = (
    *("method", "least rank", "largest loss", "largest cond(Q)", "largest error"),
    *("first drop at", "first breakdown at", "sketch"),
)
_DROPPED = "*"
_FOOTNOTE = (
    f"{_DROPPED} The method has dropped columns. Its loss and cond(Q) are those of the columns that it has kept."
)


def caption(record: Record) -> str:
    """What holds for all of its matrices."""
    setup = record["setup"]
    matrices = "Matrices"
    if record["series"][0]["generated"]:
        matrices = f"{setup['rows']:,} x {setup['columns']} matrices"
    parts = [f"{matrices} of {setup['dtype']}, in blocks of {setup['block_size']}"]
    if setup["seeds"] > 1:
        parts.append(f"{setup['seeds']} seeds")
    if kinds := {row["sketch"] for row in flat_rows(record) if row["sketch_size"]} - {None}:
        parts.append(f"sketch {kinds.pop()}")
    if not setup["drop"]:
        parts.append("dropping of columns off")
    return "; ".join(parts)


def _least_condition(rows: Iterable[Record]) -> str:
    """Format the least condition number of the rows' matrices. A singular one has none in the results."""
    return cell(min((row["x"] or math.inf for row in rows), default=None), ".0e")


def _least_rank(rows: list[Record]) -> str:
    """Format the rank of the factorization that has dropped most, or else of the widest."""
    finished = [row for row in rows if row["rank"] is not None]
    if not finished:
        return ABSENT
    worst = max(finished, key=lambda row: (row["columns"] - row["rank"], row["columns"]))
    return f"{worst['rank']} of {worst['columns']}"


def _largest(rows: list[Record], field: str) -> str:
    """A measure that is missing although Q has columns was not finite."""
    values = [math.inf if row[field] is None else row[field] for row in rows if row["rank"]]
    return cell(max(values, default=None), ".0e")


def _line(method: str, rows: list[Record]) -> list[str]:
    dropped = [row for row in rows if has_dropped(row)]
    broken = [row for row in rows if row["rank"] is None]
    sketch_size = max(row["sketch_size"] or 0 for row in rows)
    return [
        f"{method} {_DROPPED}" if dropped else method,
        _least_rank(rows),
        *(_largest(rows, field) for field in MEASURES),
        _least_condition(dropped),
        _least_condition(broken),
        str(sketch_size or "none"),
    ]


def _table(family: str, rows: list[Record]) -> str:
    title = family
    if not rows[0]["generated"]:
        whole = max(rows, key=lambda row: row["columns"])
        title = f"{family}: {whole['rows']:,} x {whole['columns']}, condition number {_least_condition([whole])}"
    by_method = grouped(rows, "method")
    lines = [printable(title), format_table(_HEADER, [_line(method, own) for method, own in by_method.items()])]
    if unsketched := [method for method, own in by_method.items() if any(map(lacks_sketch, own))]:
        lines.append(printable(f"{', '.join(unsketched)} used no sketch where the columns are too short for one"))
    return "\n".join(lines)


def summary(record: Record) -> str:
    """Each figure is the worst over the seeds."""
    rows = flat_rows(record)
    parts = [printable(caption(record))]
    parts += [_table(family, own) for family, own in grouped(rows, "family").items()]
    if any(map(has_dropped, rows)):
        parts.append(_FOOTNOTE)
    return "\n\n".join(parts)
