"""Implicit Euler steps with one KSP and PETSc's defaults: the plugin against PETSc's own GMRES."""

from functools import partial

import numpy as np
import scipy.sparse

from benchmarks import jobs
from benchmarks.ranks import PLUGIN, mpiexec, petsc_ranks
from problems.benchmark.timing import medians

# The grid, the time step, and whether the Vecs are ghosted.
CASES = ((60, 0.1, False), (100, 3, False), (150, 30, False), (150, 30, True))
PECLET = 50
TIME_STEPS = 40
SOLVERS = {"PETSc": {}, "plugin": PLUGIN}
_AGREEMENT = 1e-2  # of the last states, each of whose solves has had a tolerance of 1e-5 on M r


def compare(grid: int, dt: float, is_ghosted: bool, count: int, repeats: int) -> dict:
    A = (scipy.sparse.eye_array(grid**2) + dt * jobs.recirculating(grid, PECLET)).tocsr()
    start = np.random.default_rng(0).standard_normal(grid**2)
    runs, steps, states = {}, {}, {}
    with petsc_ranks(count, A, start) as ranks:
        for name, options in SOLVERS.items():
            ranks.ask("set_up", name, options)
            runs[name] = partial(ranks.ask, "step_in_time", name, TIME_STEPS, is_ghosted)
            runs[name]()
            states[name], steps[name] = ranks.outcome()
        if np.linalg.norm(states["plugin"] - states["PETSc"]) > _AGREEMENT * np.linalg.norm(states["PETSc"]):
            raise RuntimeError(f"the two solvers disagree on the grid of {grid} points")
        seconds = medians(runs, 3 * repeats, warm=False)
    name = f"n={grid}, dt={dt:g}" + (", ghosted" if is_ghosted else "")
    return {"name": name, "ranks": count, "steps": steps, "seconds": seconds}


def measure(repeats: int) -> list[dict]:
    if not mpiexec():
        return []
    return [compare(*case, count, repeats) for case in CASES for count in (1, 2)]


def _describe(row: dict) -> str:
    seconds = row["seconds"]
    each = (
        f"{name} {1e3 * seconds[name] / TIME_STEPS:.3f} ms, {row['steps'][name] / TIME_STEPS:.1f} steps"
        for name in SOLVERS
    )
    return f"  {row['name']:<22} ranks: {row['ranks']}  {seconds['PETSc'] / seconds['plugin']:.2f}x  {'  '.join(each)}"


def describe(rows: list[dict]) -> str:
    return "\n".join(["PETSc / plugin, and one solve:", *map(_describe, rows)]) if rows else "Needs PETSc."
