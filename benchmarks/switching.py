"""The plugin with no options set, against the methods that a PETSc user would try, all with the same PC."""

from collections.abc import Callable
from functools import partial
from statistics import geometric_mean

import numpy as np

from benchmarks import jobs
from benchmarks.core import ONE_COLUMN, CoreJob, shared_options, with_stored_diagonal
from benchmarks.ranks import PLUGIN, Ranks, mpiexec, petsc_ranks
from benchmarks.systems import RTOL, rows_for, true_residual
from problems.benchmark.timing import medians, time_once

RIVALS = ("gmres", "dgmres", "lgmres", "bcgs", "pgmres")
SOLVERS = {"plugin": PLUGIN} | {name: {"ksp_type": name} for name in RIVALS}
JOBS = [job for job in ONE_COLUMN if not job.name.startswith("helmholtz")]  # our PETSc is real
NEWTON_GRID = 200
LARGEST_RATIO = 4  # that counts in a mean. A rival that fails counts so much


def _race(ranks: Ranks, runs: dict[str, Callable], is_solution: Callable, repeats: int) -> dict:
    """A solver that fails, or is far behind the plugin, runs only once."""
    runs["plugin"]()  # which loads its kernels
    seconds, steps = {}, {}
    for name, run in runs.items():
        once = time_once(lambda _, run=run: run())["total"]
        x, steps[name] = ranks.outcome()
        if is_solution(x):
            seconds[name] = once
    if "plugin" not in seconds:
        raise RuntimeError(f"the plugin has not converged in {steps['plugin']} steps")
    close = {name: runs[name] for name in seconds if seconds[name] < 1.5 * LARGEST_RATIO * seconds["plugin"]}
    is_short = seconds["plugin"] < 0.2  # and so noisy
    seconds |= medians(close, 3 * repeats if is_short else repeats, warm=False, shuffled=True)
    return {"steps": steps, "seconds": seconds}


def race(job: CoreJob, count: int, repeats: int) -> dict:
    A, b = job.prepare()
    with petsc_ranks(count, with_stored_diagonal(A), b) as ranks:
        for name, own in SOLVERS.items():
            ranks.ask("set_up", name, shared_options(job, A, count) | own)
        runs = {name: partial(ranks.ask, "solve", name) for name in SOLVERS}
        runs["dgmres"] = partial(ranks.ask, "solve_anew", "dgmres")  # or it would keep what this very b has taught it
        row = _race(ranks, runs, lambda x: true_residual(A, b, x) <= 1.01 * RTOL, repeats)
    return {"name": job.name, "ranks": count} | row


def race_newton(count: int, repeats: int) -> dict:
    """A whole SNES solve of A x + x^3 = b for a recirculating flow, with PETSc's defaults and its set-up."""
    A = jobs.recirculating(NEWTON_GRID, 1000)
    b = np.full(A.shape[0], NEWTON_GRID**-1.5)

    def is_solution(x: np.ndarray) -> bool:
        return np.linalg.norm(A @ x + x**3 - b) <= 1.01 * RTOL * np.linalg.norm(b)

    with petsc_ranks(count, A, b) as ranks:
        runs = {name: partial(ranks.ask, "newton", own) for name, own in SOLVERS.items()}
        return {"name": "SNES", "ranks": count} | _race(ranks, runs, is_solution, repeats)


def measure(repeats: int) -> list[dict]:
    rows = []
    for count in (1, 2) if mpiexec() else ():
        rows += rows_for(JOBS, partial(race, count=count, repeats=repeats))
        rows.append(race_newton(count, repeats))
    return rows


def _ratio(row: dict, rival: str) -> float:
    return row["seconds"].get(rival, np.inf) / row["seconds"]["plugin"]


def _line(row: dict) -> str:
    line = f"  {row['name']:<25} plugin {row['seconds']['plugin']:.3f} s ({row['steps']['plugin']})"
    for name in RIVALS:
        ratio = f"{_ratio(row, name):.2f}x" if name in row["seconds"] else "failed"
        line += f"  {name} {ratio} ({row['steps'][name]})"
    return line


def describe(rows: list[dict]) -> str:
    lines = []
    for count in sorted({row["ranks"] for row in rows}):
        own = [row for row in rows if row["ranks"] == count]
        lines += [f"Ranks: {count}. Each method's time over the plugin's, and its steps:", *map(_line, own)]
        for title, rivals in ("gmres", ["gmres"]), ("the best of the five", RIVALS):
            ratios = [
                min(LARGEST_RATIO, *(_ratio(row, name) for name in rivals)) for row in own if row["name"] != "SNES"
            ]
            lines.append(f"  {title}: {geometric_mean(ratios or [np.nan]):.2f} in the geometric mean, without SNES")
    return "\n".join(lines) or "Needs PETSc."
