"""A benchmark's rows as tables and plots show them: those of all seeds as one."""

import math
from statistics import median

from problems.benchmark.records import Record
from problems.benchmark.results import CONVERGED, FAILED, TIMES
from problems.benchmark.timing import median_run

_MEDIANS = ("steps", "seconds", "reads", "reductions", "memory_bytes")
_WORST = ("residual", "condition", "orthogonality", "arnoldi_error")
_PHASES = (*TIMES, "seconds_reductions")


def full_name(row: Record) -> str:
    """Name the row's method with the values of the listed options, as in ``"truncated(k=4), restart 60"``."""
    return f"{row['method']}, {row['variant']}" if row["variant"] else row["method"]


def _median_phases(rows: list[Record]) -> Record:
    """Return the phases of the seed with the median time, so that they still add up to that."""
    timed = [row for row in rows if row["seconds"] is not None]
    if not timed:
        return {}
    phases = [phase for phase in _PHASES if timed[0][phase] is not None]
    run = median_run([{"total": row["seconds"]} | {phase: row[phase] or 0 for phase in phases} for row in timed])
    return {phase: run[phase] for phase in phases}


def _verdict(rows: list[Record]) -> Record:
    """A method has converged only if it has for every seed."""
    unsolved = [row for row in rows if row["status"] != CONVERGED]
    if not unsolved:
        return {}
    worst = max(unsolved, key=lambda row: row["status"] == FAILED)
    count = sum(row["status"] == worst["status"] for row in rows)
    share = f" ({count} of {len(rows)} seeds)" if count < len(rows) else ""
    return {"status": worst["status"], "message": worst["message"] + share}


def _merged(rows: list[Record]) -> Record:
    by_steps = sorted(rows, key=lambda row: math.inf if row["steps"] is None else row["steps"])
    ran = sum(row["steps"] is not None for row in rows)
    merged = by_steps[max(ran - 1, 0) // 2] | _median_phases(rows) | _verdict(rows)
    merged["method"] = full_name(merged)
    merged["spreads"] = {}
    for field in (*_MEDIANS, *_WORST):
        if values := [row[field] for row in rows if row[field] is not None]:
            merged[field] = median(values) if field in _MEDIANS else max(values)
            merged["spreads"][field] = min(values), median(values), max(values)
    if broken := [row for row in rows if row["breakdowns"]]:
        merged |= {"breakdowns": broken[0]["breakdowns"], "breakdown": broken[0]["breakdown"]}
    return merged


def over_seeds(record: Record) -> Record:
    """Return the record with one row for each matrix, method and variant, whose ``"method"`` is its `full_name`.

    Its costs are medians, its errors are the worst, and its histories are those of the seed with the median steps.
    Its ``"spreads"`` hold the least, the median and the largest of each figure.
    """
    groups: dict[tuple[str, str], list[Record]] = {}
    for row in record["results"]:
        groups.setdefault((row["matrix"], full_name(row)), []).append(row)
    return record | {"results": [_merged(rows) for rows in groups.values()]}
