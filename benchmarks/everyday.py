"""One call with M="auto", set-up included, to a true residual of 1e-8, against the fastest other way."""

from collections.abc import Callable
from functools import partial
from statistics import geometric_mean

import numpy as np

import rkrylov
from benchmarks.jobs import JOBS
from benchmarks.rivals import time_rivals
from benchmarks.systems import ONE_COLUMN, RTOL, rows_for, true_residual
from problems.benchmark.timing import medians

LARGEST_RATIO = 4  # that counts in the mean, so a rival is stopped there

# name: (the matrix's maker, columns)
EVERYDAY = {name: (make, 1) for name, make in JOBS.items()}
EVERYDAY |= {s.name: (lambda s=s: s._replace(ilu=False).prepare()[0], 1) for s in (ONE_COLUMN[2], ONE_COLUMN[1])}
EVERYDAY |= {f"{name}, 16 columns": (JOBS[name], 16) for name in ("poisson-2d", "porous-3d")}


def compare(job: tuple[str, tuple[Callable, int]], repeats: int) -> dict:
    name, (make, columns) = job
    A = make()
    B = np.random.default_rng(0).standard_normal((A.shape[0], columns) if columns > 1 else A.shape[0])
    result = rkrylov.solve(A, B, M="auto")  # which also compiles
    if true_residual(A, B, result.x) > 1.01 * RTOL:
        raise RuntimeError(f"{name}: {result}")
    ours = medians({"ours": lambda: rkrylov.solve(A, B, M="auto")}, min(repeats, 3), warm=False)["ours"]
    rivals = time_rivals(A, B, LARGEST_RATIO * ours)
    best, rival = min(((seconds, name) for name, seconds in rivals.items() if seconds), default=(np.inf, None))
    row = {"name": name, "rows": A.shape[0], "seconds": ours, "steps": result.iterations, "M": result.preconditioner}
    return row | {"rivals": rivals, "fastest": rival, "ratio": min(best / ours, LARGEST_RATIO)}


def measure(repeats: int, jobs: dict = EVERYDAY) -> list[dict]:
    return list(rows_for(jobs.items(), partial(compare, repeats=repeats)))


def describe(rows: list[dict]) -> str:
    lines = [
        f"{row['name']:<24} {row['rows']:7} rows {row['seconds']:6.2f} s {row['steps']:4} steps {row['M']!s:<16}"
        f"{row['ratio']:5.2f}x "
        + (f"{row['fastest']} ({row['rivals'][row['fastest']]:.2f} s)" if row["fastest"] else "")
        for row in rows
    ]
    ratios = [row["ratio"] for row in rows]
    return "\n".join([*lines, f"Geometric mean {geometric_mean(ratios):.2f}, least {min(ratios):.2f}"])
