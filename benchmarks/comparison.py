"""All orthogonalizers on this machine's real matrices and on tall generated ones, at 1, 8 and 32 columns."""

import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import problems
import rkrylov
from benchmarks import comparison_page, jobs
from benchmarks.systems import RTOL, rows_for, true_residual
from orthogonalizers.block import METHODS, needs_sketch
from problems.benchmark.case import Outcome, Settings
from problems.benchmark.machinery import has_compiled_steps
from problems.benchmark.profiles import by_sketching, draw_profiles, overview, solvable
from problems.benchmark.results import CONVERGED, NOT_CONVERGED, new_row
from problems.benchmark.stability import figure as stability_figure
from problems.benchmark.stability.results import Setup
from problems.benchmark.stability.sweep import sweep
from problems.benchmark.timing import medians, time_once
from problems.catalogue.folders import local_matrices
from rkrylov.policy.planning import COMPILED_ROWS

COLUMNS = (1, 8, 32)
RESTART = 30
MOST_STEPS = 300
MOST_WORK = 2e8  # rows times columns times steps, which lowers the limit on the steps of the largest cases
STABILITY = Setup(seeds=3)
# name: (generator, the most columns). Each has 100,000 rows or more, so that a sketch is far shorter than the vectors.
GENERATED = {
    "convection-3d": (partial(jobs.convection, 47, 3, 50), 32),
    "convection-2d": (partial(jobs.convection, 320, 2, 500), 32),
    "poisson-3d": (partial(jobs.poisson, 47, 3), 32),
    "porous-3d": (partial(jobs.porous, 48, 1.0), 8),
    "helmholtz-3d": (partial(problems.helmholtz, 47), 1),
    "convection-3d, 1e6 rows": (partial(jobs.convection, 100, 3, 100), 1),
}
_LONG_SECONDS = 0.25  # a case whose solves take longer, in the mean, is timed once
_WARM_UP_STEPS = 3


def step_limit(rows: int, columns: int) -> int:
    return min(MOST_STEPS, int(MOST_WORK / (rows * columns)))


def _first_run(name: str, A, B, solve: Callable, method: str) -> dict:
    """A method's row, from one timed solve."""
    results = []
    seconds = time_once(lambda _: results.append(solve(orthogonalizer=method)))["total"]
    (result,) = results
    ran = Outcome.of(result.x, result.history, result.reason.value, Settings())
    return new_row(
        matrix=name,
        method=method,
        status=CONVERGED if true_residual(A, B, result.x) <= RTOL else NOT_CONVERGED,
        rows=B.shape[0],
        columns=B.shape[1],
        steps=result.iterations,
        reductions=result.history.reductions,
        seconds=seconds,
        repeats=1,
        needs_sketch=needs_sketch(method),
        compiled_steps=has_compiled_steps(solve, METHODS[method], result.history),
        **ran.measured,
    )


def _kept_solvers(A, B, **options) -> Callable:
    """A single solve of a small system stays in NumPy, where a `Solver` compiles its steps from the second on."""
    kept: dict = {}

    def solve(orthogonalizer, **changes):
        if changes:
            return rkrylov.solve(A, B, orthogonalizer=orthogonalizer, **options | changes)
        if orthogonalizer not in kept:
            kept[orthogonalizer] = rkrylov.Solver(A, orthogonalizer=orthogonalizer, **options)
            kept[orthogonalizer].solve(B)
        return kept[orthogonalizer].solve(B)

    return solve


def race(name: str, columns: int, repeats: int) -> dict:
    """Every method runs, whether or not another has failed."""
    source = GENERATED[name][0]() if name in GENERATED else name
    A, B, M = problems.Recipe(source, columns=columns).prepare()
    options = {"M": M, "restart": RESTART, "maxiter": step_limit(*B.shape), "block_size": columns}
    solve = partial(rkrylov.solve, A, B, **options)
    if columns == 1 and len(B) < COMPILED_ROWS:
        solve = _kept_solvers(A, B, **options)
        for method in 2 * list(METHODS):
            solve(orthogonalizer=method)
    for method in METHODS:  # load its kernels: for a solve without a callback, and for a basis of the real size
        solve(orthogonalizer=method, maxiter=_WARM_UP_STEPS)
        solve(orthogonalizer=method, callback=lambda step: step.iteration >= _WARM_UP_STEPS)
    solve(orthogonalizer="bcgs-pip")  # or the first to be timed would pay for memory that the process has never touched
    rows = [_first_run(name, A, B, solve, method) for method in METHODS]
    solved = [row for row in rows if row["status"] == CONVERGED]
    if sum(row["seconds"] for row in solved) < _LONG_SECONDS * len(solved):
        runs = {row["method"]: partial(solve, orthogonalizer=row["method"]) for row in solved}
        seconds = medians(runs, repeats, warm=False, shuffled=True)
        for row in solved:
            row.update(seconds=seconds[row["method"]], repeats=repeats)
    return {"name": f"{name} with {comparison_page.heading(columns)}", "results": rows}


def measure(repeats: int) -> dict[str, list[dict]]:
    runs = {}
    with warnings.catch_warnings(action="ignore", category=rkrylov.ConvergenceWarning):
        for columns in COLUMNS:
            generated = [name for name, (_, most_columns) in GENERATED.items() if columns <= most_columns]
            races = rows_for([*local_matrices(), *generated], partial(race, columns=columns, repeats=repeats))
            runs[comparison_page.heading(columns)] = [row for case in races for row in case["results"]]
    return runs


def _groups(runs: dict[str, list[dict]]) -> dict[str, dict[str, list[dict]]]:
    """The runs with a sketch, and those without. A case stays if any method has solved it."""
    groups: dict[str, dict[str, list[dict]]] = {}
    for title, rows in runs.items():
        for group, own in by_sketching(solvable(rows)).items():
            if own:
                groups.setdefault(group, {})[title] = own
    return groups


def describe(runs: dict[str, list[dict]]) -> str:
    groups = _groups(runs)
    return "\n\n".join(overview(rows, f"{title}, {group}") for group in groups for title, rows in groups[group].items())


def draw(runs: dict[str, list[dict]], folder: Path) -> None:
    """The pictures of docs/comparison.md, and its measured part."""
    groups = _groups(runs)
    for group, own in groups.items():
        draw_profiles(own).savefig(folder / comparison_page.PROFILES[group], dpi=110)
    (folder / comparison_page.MEASURED).write_text(comparison_page.measured_part(runs, groups), encoding="utf-8")
    record = sweep(dict(METHODS), STABILITY, lambda _: None)
    stability_figure.draw(record).savefig(folder / comparison_page.STABILITY, dpi=110)
