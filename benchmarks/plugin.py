"""The PETSc plugin against PETSc's own GMRES, with the same Mat, PC, side, restart and tolerance."""

from functools import partial
from statistics import geometric_mean

from benchmarks.ranks import PLUGIN, mpiexec, petsc_ranks
from benchmarks.systems import LONG_SOLVES, ONE_COLUMN, RTOL, System, rows_for, true_residual
from problems.benchmark.timing import medians

# title: (ranks, PC, systems)
GROUPS = {
    "1 rank, bjacobi": (1, "bjacobi", ONE_COLUMN),
    "2 ranks, bjacobi": (2, "bjacobi", ONE_COLUMN),
    "2 ranks, bjacobi, 16 columns": (2, "bjacobi", [system._replace(columns=16) for system in ONE_COLUMN]),
    "2 ranks, jacobi": (2, "jacobi", LONG_SOLVES[:2]),
}


def compare(system: System, count: int, pc: str, repeats: int) -> dict:
    A, B, _ = system._replace(ilu=False).prepare()
    options, runs, steps = system.petsc_options(count) | {"pc_type": pc}, {}, {}
    with petsc_ranks(count, A, B) as ranks:
        for name, own in {"PETSc": {}, "plugin": PLUGIN}.items():
            ranks.ask("set_up", name, options | own)
            ranks.ask("solve", name)
            X, steps[name] = ranks.outcome()
            if true_residual(A, B, X) <= 1.01 * RTOL:
                runs[name] = partial(ranks.ask, "solve", name)
        seconds = medians(runs, repeats if system.columns == 1 else min(repeats, 2), warm=False)
        reductions, size = ranks.ask("messages", "plugin")[0]
    ratio = seconds["PETSc"] / seconds["plugin"] if len(seconds) == 2 else None
    figures = {"steps": steps, "seconds": seconds, "ratio": ratio, "reductions": reductions, "reduced_bytes": size}
    return {"name": system.name, "restart": system.restart} | figures


def measure(repeats: int) -> dict[str, list[dict]]:
    return {
        title: list(rows_for(systems, partial(compare, count=count, pc=pc, repeats=repeats)))
        for title, (count, pc, systems) in (GROUPS.items() if mpiexec() else ())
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
    sent = f"{row['reductions']} reductions of {row['reduced_bytes'] / 1e3:.0f} kB in all"
    return f"  {row['name']:<16} restart {row['restart']:<3} {ratio}{took}, {sent}"
