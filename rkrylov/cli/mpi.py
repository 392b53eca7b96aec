"""The flag ``--mpi``: the command runs on rank 0, and its solves on all ranks."""

import argparse
import os
import re
import sys
from collections.abc import Callable, Sequence
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import numpy as np

from orthogonalizers.arrays import column_norms
from rkrylov.result import Reason, SolveResult

if TYPE_CHECKING:
    from problems.benchmark.team import Team

_PETSC_OPTION = re.compile(r"-[a-z]+_[A-Za-z0-9_]*|-info")


def add_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--mpi",
        action="store_true",
        help="under mpiexec: solve on all ranks through PETSc, whose options, such as -pc_type gamg, may follow",
    )


def split_options(argv: Sequence[str]) -> tuple[list[str], list[str]]:
    """The command's words, and PETSc's. Those run from a word such as -pc_type to the command's next flag."""
    first = next((i for i, word in enumerate(argv) if _PETSC_OPTION.fullmatch(word)), len(argv))
    end = next((i for i in range(first, len(argv)) if argv[i].startswith("--") or argv[i] == "-o"), len(argv))
    if end == len(argv):
        return list(argv[:first]), list(argv[first:])
    ours, petscs = split_options(argv[end:])
    return [*argv[:first], *ours], [*argv[first:end], *petscs]


def lead_or_serve(petsc_options: list[str], command: Callable[["Team"], int]) -> int:
    """Run the `command` on rank 0, and return its exit status on all ranks."""
    for package in "petsc4py", "mpi4py":
        if find_spec(package) is None:
            raise ImportError(f"--mpi needs {package}: run 'make petsc' in a checkout, or pip install 'rkrylov[petsc]'")
    import mpi4py.MPI  # noqa: F401  (it starts MPI so that a rank that waits gives way to the others)
    import petsc4py

    petsc4py.init(["rkrylov", *petsc_options])
    from problems.benchmark.team import Team

    team, status = Team(), 1
    if team.rank:
        sys.stdout = sys.stderr = open(os.devnull, "w")  # noqa: SIM115  (for the rest of the process)
        return team.serve()
    try:
        status = command(team)
    except SystemExit as ending:  # from the parser
        status = int(ending.code or 0)
    finally:
        team.dismiss(status)
    return status


def refuse_own_preconditioner(args: argparse.Namespace) -> None:
    if args.team and (args.precond or args.ordering):
        flag = "--precond" if args.precond else "--ordering"
        raise ValueError(f"with --mpi, PETSc's options choose the preconditioner: give -pc_type in place of {flag}")
    if args.team and vars(args).get("method", "auto") not in ("auto", "gmres"):
        raise ValueError(f"with --mpi the method is GMRES, got --method {args.method}")


def solve(args: argparse.Namespace, A: Any, B: np.ndarray, x0: np.ndarray | None) -> SolveResult:
    """What `rkrylov.solve` would return. The verdict rests on a residual that is computed here."""
    from problems.benchmark.distributed import ksp_options, reason_for

    team, block = args.team, B.reshape(len(B), -1)
    team.load(A, block, None if x0 is None else x0.reshape(block.shape))
    maxiter = max(10 * len(B), 10_000) if args.maxiter is None else args.maxiter
    ours = {"recycle": args.recycle, "block_size": args.block_size, "seed": args.seed}
    options = ksp_options(args.orthogonalizer, args.rtol, args.atol, maxiter, args.restart, **ours)
    history, _, ksp_reason = team.ask("solve", options)
    X, b_norms = team.ask("solution"), column_norms(block)
    norms = column_norms(block - A @ X)
    converged = bool((norms <= np.maximum(args.atol, args.rtol * b_norms)).all())
    return SolveResult(
        x=X.reshape(B.shape),
        converged=converged,
        reason=Reason.CONVERGED if converged else reason_for(ksp_reason),
        residuals=norms / np.where(b_norms > 0, b_norms, 1),
        iterations=len(history.residuals) - 1,
        history=history,
        preconditioner=team.preconditioner,
    )
