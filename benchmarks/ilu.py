"""The set-up of ILU(0): rkrylov.ilu against PETSc on one rank."""

from functools import partial
from statistics import geometric_mean

import rkrylov
from benchmarks.ranks import mpiexec
from benchmarks.systems import ONE_COLUMN, System, rows_for
from problems.benchmark.petsc import petsc_matrix, petsc_solver
from problems.benchmark.timing import medians


def compare(system: System, repeats: int) -> dict:
    from petsc4py import PETSc

    A = system.prepare()[0]
    matrix = petsc_matrix(A, PETSc.COMM_SELF)
    runs = {"rkrylov": lambda: rkrylov.ilu(A), "PETSc": lambda: petsc_solver(matrix, {"pc_type": "ilu"})}
    return {"name": system.name, "seconds": medians(runs, repeats)}


def measure(repeats: int) -> list[dict]:
    return list(rows_for(ONE_COLUMN, partial(compare, repeats=3 * repeats))) if mpiexec() else []


def describe(rows: list[dict]) -> str:
    ratios = {row["name"]: row["seconds"]["PETSc"] / row["seconds"]["rkrylov"] for row in rows}
    lines = [f"{r['name']:<16} {r['seconds']['rkrylov'] * 1e3:7.2f} ms {ratios[r['name']]:5.2f}x PETSc" for r in rows]
    return "\n".join([*lines, f"Geometric mean {geometric_mean(ratios.values()):.2f}"]) if rows else "Needs PETSc."
