"""Steps and time with recycling and without, for one Gaussian column, and over five solves with one `Solver`."""

import warnings
from functools import partial
from statistics import geometric_mean

import numpy as np
import scipy.sparse

import problems
import rkrylov
from benchmarks import jobs
from benchmarks.systems import rows_for
from problems.benchmark.timing import medians

SYSTEMS = {
    "wang4": lambda: problems.load("Wang/wang4").A,
    "wang4, ILU(0)": lambda: problems.load("Wang/wang4").A,
    "SiH4, ILU(0)": lambda: problems.load("PARSEC/SiH4").A,
    "sherman5": lambda: problems.load("HB/sherman5").A,
    "poisson": partial(jobs.poisson, 100, 2),
    "recirculating, ILU(0)": partial(jobs.recirculating, 120, 1000),
    "elasticity, ILU(0)": partial(jobs.elasticity, 40, 6),
    "stokes, ILU(0)": partial(jobs.stokes, 50, 2),
}
SETTINGS = {
    "GMRES(30)": {"restart": 30, "recycle": 0, "maxiter": 6000},
    "20 + 10": {"restart": 20, "recycle": 10, "basis_dtype": "float64"},
    "recycle=0": {"recycle": 0},
    "default": {},
}


def drifted(A, share: float, phase: float):
    """With its rows scaled by a smooth wave, of amplitude `share`."""
    wave = np.sin(np.linspace(0, 2 * np.pi, A.shape[0]) + phase)
    return scipy.sparse.diags_array(1 + share * wave) @ A


def _sequence(A, M, drift: float) -> list[int]:
    solver, rng, steps = rkrylov.Solver(A, M=M, restart=40, recycle=40), np.random.default_rng(0), []
    for number in range(5):
        steps.append(solver.solve(rng.standard_normal(A.shape[0])).iterations)
        if drift:
            solver.update(A := drifted(A, drift, number))
    return steps


def compare(name: str, repeats: int) -> dict:
    A = SYSTEMS[name]()
    b, M = np.random.default_rng(0).standard_normal(A.shape[0]), rkrylov.ilu(A) if "ILU" in name else None
    runs = {label: partial(rkrylov.solve, A, b, M=M, **options) for label, options in SETTINGS.items()}
    with warnings.catch_warnings(action="ignore", category=rkrylov.ConvergenceWarning):
        results = {label: run() for label, run in runs.items()}
    steps = {label: result.iterations if result.converged else None for label, result in results.items()}
    seconds = medians({label: runs[label] for label in ("recycle=0", "default")}, repeats, warm=False)
    sequences = {"sequence": _sequence(A, M, 0), "drifting": _sequence(A, M, 0.01)}
    return {"name": name, "steps": steps, "seconds": seconds} | sequences


def measure(repeats: int) -> list[dict]:
    return list(rows_for(SYSTEMS, partial(compare, repeats=repeats)))


def describe(rows: list[dict]) -> str:
    ratios = [row["seconds"]["recycle=0"] / row["seconds"]["default"] for row in rows]
    lines = [
        f"{row['name']:<22} {row['steps']}, default {row['seconds']['default']:.3f} s, {ratio:.2f}x recycle=0; "
        f"40 + 40: {row['sequence']}, drifting {row['drifting']}"
        for row, ratio in zip(rows, ratios, strict=True)
    ]
    return "\n".join([*lines, f"Geometric mean {geometric_mean(ratios):.2f}"])
