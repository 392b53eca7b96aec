"""``rkrylov solve``."""

import argparse
import dataclasses
import json
import os
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import problems
import rkrylov
from orthogonalizers.block import METHODS
from orthogonalizers.block.importing import locate, users_class
from orthogonalizers.runtime.machine import in_units, machine_memory
from problems.formats.reading import InputFile
from problems.formats.request import GUESS_NAMES, RHS_NAMES, Findings, Request
from problems.generated.gaussian import gaussian_columns
from problems.loading import load_with_findings, type_name
from problems.recipes import shifted
from problems.text import printable
from rkrylov.cli import mpi, tables
from rkrylov.cli.output import (
    PLOT_SUFFIXES,
    SOLUTION_SUFFIXES,
    check_output,
    check_solution_fits,
    save_figure,
    save_solution,
)
from rkrylov.cli.solve_report import report_of, summary
from rkrylov.linear.methods import method_names
from rkrylov.plotting import require_matplotlib
from rkrylov.preconditioners.level import ORDERINGS
from rkrylov.preconditioners.named import NAMES, kind_named

NOT_CONVERGED = 1


def parse_shift(text: str) -> complex:
    try:
        value = complex(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number such as 0.2 or 1+2j") from None
    return value if value.imag else value.real


def preconditioner_name(text: str, others: tuple[str, ...] = ("none",)) -> str:
    if text not in others and kind_named(text) is None:
        raise argparse.ArgumentTypeError(f"{text!r} is not one of {', '.join((*others, *NAMES))}, ilu2, ...")
    return text


def recycle_count(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not a count of vectors, such as 0 or 10")
    return int(text)


def _orthogonalizer(text: str) -> str:
    if text not in ("auto", *METHODS) and ":" not in text:
        raise argparse.ArgumentTypeError(f"{text!r} is not one of auto, {', '.join(METHODS)}, or module:Class")
    return text


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("matrix", metavar="MATRIX", help="a file, or a SuiteSparse name or id such as HB/sherman5")
    sides = parser.add_mutually_exclusive_group()
    sides.add_argument("--rhs", metavar="FILE", help="right-hand sides (default: the matrix's own, else a random one)")
    sides.add_argument("--columns", type=int, metavar="N", help="solve for N seeded Gaussian right-hand sides")
    add("--x0", metavar="FILE", help="initial guess, with a column for each right-hand side (default: zero)")
    add("--shift", type=parse_shift, default=0.0, help="solve with A + SHIFT I")
    add(
        "--precond",
        type=partial(preconditioner_name, others=("auto", "none")),
        help="auto (default), amg, lu, ilu0, ilu1, ..., ilut, jacobi or none",
    )
    add("--ordering", choices=ORDERINGS, help="order of elimination for ilu0, ilu1, ...; alone, it implies ilu0")
    add("--method", choices=method_names(), default="auto", help="auto (default) takes cg where it suits, else gmres")
    add("--orthogonalizer", type=_orthogonalizer, default="auto", help=f"auto, {', '.join(METHODS)} or module:Class")
    add("--restart", type=int, help="steps in a cycle (default: 30, growing when needed)")
    add("--recycle", type=recycle_count, help="vectors to keep over a restart; 0 for none (default: chosen)")
    add("--block-size", type=int, help="columns that share a Krylov space (default: chosen)")
    add("--rtol", type=float, default=1e-8, help="relative residual to reach in each column (default: 1e-8)")
    add("--atol", type=float, default=0.0, help="residual norm that is small enough in any column (default: 0)")
    add("--maxiter", type=int, help="steps that one column may take in all")
    add("--seed", type=int, default=0, help="of the right-hand sides and the sketches (default: 0)")
    add("--scalar-type", help="of a PETSc binary file, which does not record it; needed for complex64")
    add("-o", "--output", type=Path, metavar="FILE", help="write the solution as .npy, .mtx, .csv or .mat")
    add("--plot", type=Path, metavar="FILE", help="draw the convergence as .png, .svg or .pdf")
    add("--json", action="store_true", help="print the summary as JSON")
    mpi.add_flag(parser)
    tables.add_flags(parser)
    parser.epilog = "Exit status: 0 converged, 1 not converged, 2 bad input."


def _matrix(args: argparse.Namespace, found: dict[str, Findings]) -> problems.Problem:
    with tables.advice_as_flags("solve", "matrix" if args.rhs or args.x0 else None):
        dialect = tables.dialect_of(args, "matrix")
        problem, found[args.matrix] = load_with_findings(args.matrix, type_name(args.scalar_type), True, dialect)
    if problem.A.shape[0] != problem.A.shape[1]:
        raise ValueError(f"{printable(problem.name)} must be square, got shape {problem.A.shape}")
    return problem


def _vectors(
    args: argparse.Namespace, flag: str, names: tuple[str, ...], height: int, found: dict[str, Findings]
) -> np.ndarray:
    """Read the vectors in the file of this `flag`. What is `found` of a text table is kept for the summary."""
    with tables.advice_as_flags("solve", flag):
        file = InputFile(path := getattr(args, flag), tables.dialect_of(args, flag))
        block = file.vectors(Request(type_name(args.scalar_type), names, height))
    found[path] = file.findings
    return block[:, 0] if file.is_npy_vector() else block


def _right_hand_sides(
    args: argparse.Namespace, A: Any, own: np.ndarray | None, found: dict[str, Findings]
) -> tuple[np.ndarray, str]:
    """B, and where it came from."""
    if args.rhs is not None:
        return _vectors(args, "rhs", RHS_NAMES, A.shape[0], found), f"from {args.rhs}"
    if args.columns is None and own is not None:
        return own, "the matrix's own"
    columns = 1 if args.columns is None else args.columns
    if 2 * columns * A.shape[0] * A.dtype.itemsize > machine_memory():
        raise ValueError(f"--columns {columns} and as many solutions do not fit in {in_units(machine_memory())}")
    return gaussian_columns(A.shape[0], columns, args.seed, A.dtype), f"random (Gaussian, seed {args.seed})"


def _initial_guess(args: argparse.Namespace, B: np.ndarray, found: dict[str, Findings]) -> np.ndarray | None:
    if args.x0 is None:
        return None
    X0 = _vectors(args, "x0", GUESS_NAMES, len(B), found)
    if X0.size != B.size:
        raise ValueError(
            f"--x0 {printable(args.x0)} must have a column for each right-hand side, "
            f"{B.size // len(B)} in all, but has {X0.size // len(B)}"
        )
    return X0.reshape(B.shape)


@contextmanager
def _chosen_orthogonalizer(name: str) -> Iterator[Any]:
    """A name, or the user's class. What that raises becomes one line, and what it prints is kept from the summary."""
    if ":" not in name:
        yield name
        return
    with redirect_stdout(sys.stderr):
        kind = users_class(name)
        try:
            yield kind
        except (Exception, SystemExit) as error:
            raise ValueError(printable(f"the solve with {name} failed: {locate(error, name)}")) from error


def _check_outputs(args: argparse.Namespace) -> None:
    inputs = args.matrix, args.rhs, args.x0
    check_output(args.output, "-o", SOLUTION_SUFFIXES, inputs)
    check_output(args.plot, "--plot", PLOT_SUFFIXES, inputs)
    if args.output and args.plot and os.path.realpath(args.output) == os.path.realpath(args.plot):
        raise ValueError("-o and --plot lead to the same file")
    if args.plot:
        require_matplotlib()


def _is_reordered(args: argparse.Namespace) -> bool:
    return args.ordering not in (None, "natural")


def _choose_preconditioner(args: argparse.Namespace) -> tuple[str, int | None]:
    """Return the preconditioner's name, and its level of fill if it is ILU(k)."""
    name = args.precond or ("ilu0" if _is_reordered(args) else "auto")
    level = int(name[3:]) if name[3:].isdecimal() else None
    if _is_reordered(args) and level is None:
        raise ValueError(f"--ordering {args.ordering} applies to ilu0, ilu1, ..., not to --precond {name}")
    return name, level


def _solve(args: argparse.Namespace, A: Any, B: np.ndarray, x0: np.ndarray | None) -> rkrylov.SolveResult:
    name, level = _choose_preconditioner(args)
    M = rkrylov.ilu(A, level or 0, args.ordering) if _is_reordered(args) else None if name == "none" else name
    with (
        _chosen_orthogonalizer(args.orthogonalizer) as orthogonalizer,
        warnings.catch_warnings(action="ignore", category=rkrylov.ConvergenceWarning),  # the summary says it
    ):
        result = rkrylov.solve(
            A,
            B,
            x0=x0,
            M=M,
            rtol=args.rtol,
            atol=args.atol,
            restart=args.restart,
            recycle=args.recycle,
            maxiter=args.maxiter,
            orthogonalizer=orthogonalizer,
            block_size=args.block_size,
            rng=args.seed,
            progress=True,
            method=args.method,
        )
    return result if level is None else dataclasses.replace(result, preconditioner=name)


def run(args: argparse.Namespace) -> int:
    _check_outputs(args)
    if args.seed < 0:
        raise ValueError(f"--seed must not be negative, got {args.seed}")
    mpi.refuse_own_preconditioner(args)
    _choose_preconditioner(args)  # which may be refused before the matrix is read
    found: dict[str, Findings] = {}
    problem = _matrix(args, found)
    A = shifted(problem.A, args.shift)
    B, origin = _right_hand_sides(args, A, problem.B, found)
    x0 = _initial_guess(args, B, found)
    check_solution_fits(args.output, B.size * max(array.dtype.itemsize for array in (A, B, B if x0 is None else x0)))

    start = time.perf_counter()
    result = mpi.solve(args, A, B, x0) if args.team else _solve(args, A, B, x0)
    seconds = time.perf_counter() - start

    if args.output:
        save_solution(result.x, args.output)
    if args.plot:
        _save_plot(result, problem.name, args.plot)
    report = report_of(args, problem.name, A, origin, found, result, seconds)
    print(json.dumps(report, indent=2, allow_nan=False) if args.json else summary(report))
    return 0 if result.converged else NOT_CONVERGED


def _save_plot(result: rkrylov.SolveResult, name: str, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(layout="constrained")
    result.plot(figure.subplots()).set_title(printable(name), parse_math=False)
    save_figure(figure, path)
