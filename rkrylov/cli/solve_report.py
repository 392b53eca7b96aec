"""What ``rkrylov solve`` prints: a record for JSON, and its summary."""

import argparse
import dataclasses
from typing import Any

import rkrylov
from problems.benchmark.records import finite
from problems.formats.request import Findings
from problems.text import printable

FORMAT_VERSION = 1
_SHOWN_NAMES = 12


def report_of(
    args: argparse.Namespace,
    name: str,
    A: Any,
    origin: str,
    found: dict[str, Findings],
    result: rkrylov.SolveResult,
    seconds: float,
) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "matrix": name,
        "rows": A.shape[0],
        "nonzeros": int(A.nnz),
        "shift": [args.shift.real, args.shift.imag],
        "columns": len(result.residuals),
        "rhs": origin,
        "x0": args.x0,
        "tables": [
            {"file": file, "shape": table.shape, "names": table.names} for file, table in found.items() if table.shape
        ],
        "seed": args.seed,
        "rtol": finite(args.rtol),
        "atol": finite(args.atol),
        "method": result.method,
        "orthogonalizer": args.orthogonalizer,
        "preconditioner": result.preconditioner,
        "direct_solver": result.direct_solver,
        "ordering": args.ordering or "natural",
        "converged": result.converged,
        "reason": result.reason.value,
        "message": str(result),
        "iterations": result.iterations,
        "residuals": [finite(value) for value in result.residuals],
        "cycles": [dataclasses.asdict(cycle) | {"residual": finite(cycle.residual)} for cycle in result.history.cycles],
        "attempts": [dataclasses.asdict(attempt) for attempt in result.history.attempts],
        "seconds": seconds,
        "output": args.output and str(args.output),
    }


def _table_line(table: dict[str, Any]) -> tuple[str, str]:
    names = table["names"] if len(table["names"]) <= _SHOWN_NAMES else [*table["names"][: _SHOWN_NAMES - 1], "..."]
    columns = f"columns {', '.join(names)}" if names else "columns without names"
    return "read", f"{table['file']} as {table['shape'][0]:,} x {table['shape'][1]:,}, from {columns}"


def _method_line(cycles: list[dict[str, Any]]) -> str:
    of_gmres = [cycle for cycle in cycles if cycle["method"] == "gmres"]

    def used(key: str) -> str:
        return " then ".join(dict.fromkeys(str(cycle[key]) for cycle in of_gmres))

    gmres = f"{used('orthogonalizer')}, restart {used('restart')}, {used('basis_dtype')} basis"
    names = dict.fromkeys(cycle["method"] for cycle in cycles)
    return ", then ".join(gmres if name == "gmres" else name for name in names)


def summary(report: dict[str, Any]) -> str:
    shift = complex(*report["shift"])
    lines = {
        "matrix": f"{report['matrix']}, {report['rows']:,} rows, {report['nonzeros']:,} nonzeros"
        + (f", shifted by {shift if shift.imag else shift.real:g}" if shift else ""),
        "right-hand side": f"{report['columns']} column{'s' * (report['columns'] != 1)}, {report['rhs']}",
        "initial guess": report["x0"],
        "method": _method_line(report["cycles"]),
        "time": f"{report['seconds']:.2f} s, set-up included",
        "solution": report["output"],
    }
    labelled = [*map(_table_line, report["tables"]), *lines.items()]
    table = [f"{label:<16} {printable(text)}" for label, text in labelled if text]
    return "\n".join([*table, report["message"]])
