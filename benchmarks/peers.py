"""Time to a true relative residual of 1e-8 in every column, with M built: rkrylov against PETSc, SciPy and PyAMG."""

from contextlib import ExitStack
from functools import partial
from statistics import geometric_mean

import rkrylov
from benchmarks.ranks import mpiexec, petsc_ranks
from benchmarks.systems import BLOCKS, LONG_SOLVES, MAX_STEPS, ONE_COLUMN, RTOL, System, rows_for, true_residual
from problems.benchmark.case import Case, Settings
from problems.benchmark.contenders import contender
from problems.benchmark.probes import Stopwatch
from problems.benchmark.timing import medians, peak_bytes


def compare(system: System, repeats: int) -> dict:
    A, B, M = system.prepare()
    if system.ilu and system in ONE_COLUMN:
        M = rkrylov.ilu(A, ordering="split")
    runs = {"rkrylov": lambda: rkrylov.solve(A, B, M=M, restart=system.restart)}
    solver = rkrylov.Solver(A, M=M, restart=system.restart)  # which, like a KSP, keeps its workspace
    runs["Solver"] = lambda: solver.solve(B).x

    # The first run of each is the warm-up, and shows whether it converges.
    ours = runs["rkrylov"]()
    residuals = {name: true_residual(A, B, ours.x if name == "rkrylov" else run()) for name, run in runs.items()}
    steps = {"rkrylov": ours.iterations}
    with ExitStack() as stack:
        for count in (1, 2) if mpiexec() else ():
            name, ranks = f"PETSc {count}", stack.enter_context(petsc_ranks(count, A, B))
            ranks.ask("set_up", name, system.petsc_options(count))
            runs[name] = partial(ranks.ask, "solve", name)
            runs[name]()
            X, steps[name] = ranks.outcome()
            residuals[name] = true_residual(A, B, X)
        converged = {name: run for name, run in runs.items() if residuals[name] <= 1.01 * RTOL}
        count = 3 * repeats if system in ONE_COLUMN else min(repeats, 3)  # short runs are the noisy ones
        seconds = medians(converged, count, warm=False)
    for name in ("SciPy", "PyAMG") if system in LONG_SOLVES else ():  # so far behind that one run tells
        case = Case(A, B[:, None], None, Settings(rtol=RTOL, restart=system.restart, maxiter=MAX_STEPS))
        watch = Stopwatch()
        X = watch.run("total", contender(name.lower())(case), Stopwatch(), False).X
        residuals[name] = true_residual(A, B, X[:, 0])
        seconds |= {name: watch.seconds["total"]} if residuals[name] <= 1.01 * RTOL else {}
    row = system._asdict() | {"name": system.name, "seconds": seconds, "steps": steps, "residuals": residuals}
    return row | {"peak_bytes": peak_bytes(runs["rkrylov"]), "one_column": system in ONE_COLUMN}


def speedup(row: dict, peer: str) -> float | None:
    """The best time of the contenders whose names start with `peer`, over ours."""
    times = [seconds for name, seconds in row["seconds"].items() if name.startswith(peer)]
    return min(times) / row["seconds"]["rkrylov"] if times and "rkrylov" in row["seconds"] else None


def measure(repeats: int) -> list[dict]:
    if not mpiexec():
        print("PETSc is not installed (make petsc), so it is left out.")
    return list(rows_for(ONE_COLUMN + LONG_SOLVES + BLOCKS, partial(compare, repeats=repeats)))


def describe(rows: list[dict]) -> str:
    ratios = [ratio for row in rows if row["one_column"] and (ratio := speedup(row, "PETSc"))]
    mean = [f"One column at restart 30: PETSc / rkrylov {geometric_mean(ratios):.2f} in the mean"] if ratios else []
    return "\n".join([*map(_describe, rows), *mean])


def _describe(row: dict) -> str:
    title = f"{row['name']}, {row['columns']} columns, restart {row['restart']}, {'ILU(0)' if row['ilu'] else 'no M'}"
    lines = [f"{title}; rkrylov's peak {row['peak_bytes'] / 1e6:.0f} MB"]
    for name, residual in row["residuals"].items():
        took = f"{row['seconds'][name]:8.4f} s" if name in row["seconds"] else "not converged"
        timed = {name, "rkrylov"} <= row["seconds"].keys()
        ratio = f"{row['seconds'][name] / row['seconds']['rkrylov']:6.2f}x" if timed else ""
        steps = f"{row['steps'][name]:5} steps" if name in row["steps"] else ""
        lines.append(f"  {name:<8} {took:>13} {ratio:>8} {steps:>11}  residual {residual:.1e}")
    return "\n".join(lines)
