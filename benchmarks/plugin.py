"""The PETSc plugin against PETSc's own GMRES, with the same Mat, PC, side, restart and tolerance."""

from functools import partial
from statistics import geometric_mean

from benchmarks.ranks import PLUGIN, mpiexec, petsc_ranks
from benchmarks.systems import LONG_SOLVES, ONE_COLUMN, System, rows_for, true_residual
from problems.benchmark.timing import medians

BJACOBI = {"pc_type": "bjacobi"}
DEFAULTS = BJACOBI | {"ksp_pc_side": "left", "ksp_rtol": 1e-5}
FOR_MULTIGRID = [System(name, 0, 1, 30, False) for name in ("poisson-2d", "porous-3d", "Botonakis/FEM_3D_thermal1")]
# title: (ranks, options, systems)
GROUPS = {
    "1 rank, bjacobi": (1, BJACOBI, ONE_COLUMN),
    "2 ranks, bjacobi": (2, BJACOBI, ONE_COLUMN),
    "1 rank, PETSc's defaults": (1, DEFAULTS, ONE_COLUMN),
    "2 ranks, PETSc's defaults": (2, DEFAULTS, ONE_COLUMN),
    "1 rank, gamg": (1, {"pc_type": "gamg"}, FOR_MULTIGRID),
    "2 ranks, gamg": (2, {"pc_type": "gamg"}, FOR_MULTIGRID),
    "2 ranks, bjacobi, 16 columns": (2, BJACOBI, [system._replace(columns=16) for system in ONE_COLUMN]),
    "2 ranks, jacobi": (2, {"pc_type": "jacobi"}, LONG_SOLVES[:2]),
}
SOLVERS = {"PETSc": {}, "plugin": PLUGIN}
# On the left, the tolerance is on M r, and the true residual may be so many times larger.
_LEFT_SLACK = 1000


def _row(name: str, runs: dict, steps: dict, repeats: int) -> dict:
    seconds = medians(runs, repeats, warm=False)
    ratio = seconds["PETSc"] / seconds["plugin"] if len(seconds) == 2 else None
    return {"name": name, "steps": steps, "seconds": seconds, "ratio": ratio}


def compare(system: System, count: int, options: dict, repeats: int) -> dict:
    A, B, _ = system._replace(ilu=False).prepare()
    options, runs, steps = system.petsc_options(count) | options, {}, {}
    bound = options["ksp_rtol"] * (_LEFT_SLACK if options["ksp_pc_side"] == "left" else 1.01)
    with petsc_ranks(count, A, B) as ranks:
        for name, own in SOLVERS.items():
            ranks.ask("set_up", name, options | own)
            ranks.ask("solve", name)
            X, steps[name] = ranks.outcome()
            if true_residual(A, B, X) <= bound:
                runs[name] = partial(ranks.ask, "solve", name)
        is_short = system.columns == 1 and A.shape[0] < 50_000  # and so noisy
        row = _row(system.name, runs, steps, 3 * repeats if is_short else min(repeats, 3))
        reductions, size = ranks.ask("messages", "plugin")[0]
    return row | {"restart": system.restart, "reductions": reductions, "reduced_bytes": size}


def measure(repeats: int) -> dict[str, list[dict]]:
    if not mpiexec():
        return {}
    return {
        title: list(rows_for(systems, partial(compare, count=count, options=options, repeats=repeats)))
        for title, (count, options, systems) in GROUPS.items()
    }


def describe(groups: dict[str, list[dict]]) -> str:
    lines = []
    for title, rows in groups.items():
        mean = geometric_mean([row["ratio"] for row in rows if row["ratio"]] or [float("nan")])
        lines += [f"{title}: PETSc / plugin {mean:.2f} in the geometric mean", *map(_describe, rows)]
    return "\n".join(lines) or "Needs PETSc."


def _describe(row: dict) -> str:
    ratio = f"{row['ratio']:.2f}x" if row["ratio"] else "not converged"
    took = "".join(f"  {name} {seconds:.4f} s, {row['steps'][name]} steps" for name, seconds in row["seconds"].items())
    took += f", restart {row['restart']}, {row['reductions']} reductions of {row['reduced_bytes'] / 1e3:.0f} kB"
    return f"  {row['name']:<16} {ratio}{took}"
