"""``rkrylov solve``."""

import argparse
import dataclasses
import json
import math
import re
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

import problems
import rkrylov
from orthogonalizers.block import METHODS
from orthogonalizers.runtime.machine import in_units, machine_memory
from problems.files import atomic_write
from problems.generated.gaussian import gaussian_columns
from problems.recipes import shifted
from problems.text import printable
from rkrylov.cli.output import PLOT_SUFFIXES, check_output, save_figure
from rkrylov.plotting import require_matplotlib
from rkrylov.preconditioners.level import ORDERINGS
from rkrylov.solver import PRECONDITIONERS

FORMAT_VERSION = 1
NOT_CONVERGED = 1


def parse_shift(text: str) -> complex:
    try:
        value = complex(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number such as 0.2 or 1+2j") from None
    return value if value.imag else value.real


def _preconditioner(text: str) -> str:
    if text not in (*PRECONDITIONERS, "none") and not re.fullmatch(r"ilu[0-9]{1,3}", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not one of {', '.join(PRECONDITIONERS)}, ilu1, ilu2, ..., none")
    return text


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("matrix", metavar="MATRIX", help="a file, or a SuiteSparse name or id such as HB/sherman5")
    sides = parser.add_mutually_exclusive_group()
    sides.add_argument("--rhs", metavar="FILE", help="right-hand sides (default: the matrix's own, else a random one)")
    sides.add_argument("--columns", type=int, metavar="N", help="solve for N seeded Gaussian right-hand sides")
    add("--shift", type=parse_shift, default=0.0, help="solve with A + SHIFT I")
    add("--precond", type=_preconditioner, help="auto (default), ilu0, ilu1, ..., ilut, jacobi, amg or none")
    add("--ordering", choices=ORDERINGS, help="order of elimination for ilu0, ilu1, ...; alone, it implies ilu0")
    add("--orthogonalizer", choices=("auto", *METHODS), default="auto")
    add("--restart", type=int, help="steps in a cycle (default: 30, growing when needed)")
    add("--block-size", type=int, help="columns that share a Krylov space (default: chosen)")
    add("--rtol", type=float, default=1e-8, help="relative residual to reach in each column (default: 1e-8)")
    add("--maxiter", type=int, help="steps that one column may take in all")
    add("--seed", type=int, default=0, help="of the right-hand sides and the sketches (default: 0)")
    add("--scalar-type", help="of a PETSc binary file, which does not record it; needed for complex64")
    add("-o", "--output", type=Path, metavar="FILE", help="write the solution as .npy or .mtx")
    add("--plot", type=Path, metavar="FILE", help="draw the convergence as .png, .svg or .pdf")
    add("--json", action="store_true", help="print the summary as JSON")
    parser.epilog = "Exit status: 0 converged, 1 not converged, 2 bad input."


def _right_hand_sides(args: argparse.Namespace, A: Any, own: np.ndarray | None) -> tuple[np.ndarray, str]:
    """B, and where it came from."""
    if args.rhs is not None:
        B = problems.load_rhs(args.rhs, scalar_type=args.scalar_type)
        if len(B) != A.shape[0]:
            raise ValueError(f"{printable(args.rhs)} has shape {B.shape}, but the matrix has {A.shape[0]} rows")
        with open(args.rhs, "rb") as stream:
            is_npy = stream.read(6) == b"\x93NUMPY"
        return B[:, 0] if is_npy and np.load(args.rhs, mmap_mode="r").ndim == 1 else B, f"from {args.rhs}"
    if args.columns is None and own is not None:
        return own, "the matrix's own"
    columns = 1 if args.columns is None else args.columns
    if 2 * columns * A.shape[0] * A.dtype.itemsize > machine_memory():
        raise ValueError(f"--columns {columns} and as many solutions do not fit in {in_units(machine_memory())}")
    return gaussian_columns(A.shape[0], columns, args.seed, A.dtype), f"random (Gaussian, seed {args.seed})"


def _choose_preconditioner(args: argparse.Namespace) -> tuple[str, int | None]:
    """Its name, and its level of fill if it is ILU(k)."""
    name = args.precond or ("ilu0" if args.ordering == "rcm" else "auto")
    level = int(name[3:]) if name[3:].isdecimal() else None
    if args.ordering == "rcm" and level is None:
        raise ValueError(f"--ordering rcm applies to ilu0, ilu1, ..., not to --precond {name}")
    return name, level


def run(args: argparse.Namespace) -> int:
    check_output(args.output, "-o", (".npy", ".mtx"), (args.matrix, args.rhs))
    check_output(args.plot, "--plot", PLOT_SUFFIXES, (args.matrix, args.rhs))
    if args.plot:
        require_matplotlib()
    if args.seed < 0:
        raise ValueError(f"--seed must not be negative, got {args.seed}")
    name, level = _choose_preconditioner(args)
    problem = problems.load(args.matrix, scalar_type=args.scalar_type)
    if problem.A.shape[0] != problem.A.shape[1]:
        raise ValueError(f"{printable(problem.name)} must be square, got shape {problem.A.shape}")
    A = shifted(problem.A, args.shift)
    B, origin = _right_hand_sides(args, A, problem.B)

    start = time.perf_counter()
    M = rkrylov.ilu(A, level, args.ordering or "natural") if level is not None else None if name == "none" else name
    with warnings.catch_warnings(action="ignore", category=rkrylov.ConvergenceWarning):  # the summary says it
        result = rkrylov.solve(
            A,
            B,
            M=M,
            rtol=args.rtol,
            restart=args.restart,
            maxiter=args.maxiter,
            orthogonalizer=args.orthogonalizer,
            block_size=args.block_size,
            rng=args.seed,
            progress=True,
        )
    seconds = time.perf_counter() - start
    if level is not None:
        result = dataclasses.replace(result, preconditioner=name)

    if args.output:
        _save_solution(result.x, args.output)
    if args.plot:
        _save_plot(result, problem.name, args.plot)
    report = _report(args, problem.name, A, origin, result, seconds)
    print(json.dumps(report, indent=2, allow_nan=False) if args.json else _summary(report))
    return 0 if result.converged else NOT_CONVERGED


def _save_solution(X: np.ndarray, path: Path) -> None:
    with atomic_write(path) as stream:
        if path.suffix.lower() == ".npy":
            np.save(stream, X)
        else:
            scipy.io.mmwrite(stream, X if X.ndim == 2 else X[:, None], symmetry="general")


def _save_plot(result: rkrylov.SolveResult, name: str, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(layout="constrained")
    result.plot(figure.subplots()).set_title(printable(name), parse_math=False)
    save_figure(figure, path)


def _number(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _report(
    args: argparse.Namespace, name: str, A: Any, origin: str, result: rkrylov.SolveResult, seconds: float
) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "matrix": name,
        "rows": A.shape[0],
        "nonzeros": int(A.nnz),
        "shift": [args.shift.real, args.shift.imag],
        "columns": len(result.residuals),
        "rhs": origin,
        "seed": args.seed,
        "rtol": _number(args.rtol),
        "preconditioner": result.preconditioner,
        "ordering": args.ordering or "natural",
        "converged": result.converged,
        "reason": result.reason.value,
        "message": str(result),
        "iterations": result.iterations,
        "residuals": [_number(value) for value in result.residuals],
        "cycles": [
            dataclasses.asdict(cycle) | {"residual": _number(cycle.residual)} for cycle in result.history.cycles
        ],
        "seconds": seconds,
        "output": args.output and str(args.output),
    }


def _summary(report: dict[str, Any]) -> str:
    def used(key: str) -> str:
        return " then ".join(dict.fromkeys(str(cycle[key]) for cycle in report["cycles"]))

    shift = complex(*report["shift"])
    lines = {
        "matrix": f"{report['matrix']}, {report['rows']:,} rows, {report['nonzeros']:,} nonzeros"
        + (f", shifted by {shift if shift.imag else shift.real:g}" if shift else ""),
        "right-hand side": f"{report['columns']} column{'s' * (report['columns'] != 1)}, {report['rhs']}",
        "method": report["cycles"]
        and f"{used('orthogonalizer')}, restart {used('restart')}, {used('basis_dtype')} basis",
        "time": f"{report['seconds']:.2f} s, set-up included",
        "solution": report["output"],
    }
    table = [f"{label:<16} {printable(text)}" for label, text in lines.items() if text]
    return "\n".join([*table, report["message"]])
