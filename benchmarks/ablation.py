"""What the sketch, recycling and single precision are each worth: GMRES's time without one, over that with it."""

from functools import partial
from statistics import geometric_mean

import numpy as np

import rkrylov
from benchmarks.everyday import EVERYDAY
from benchmarks.systems import RTOL, rows_for, true_residual
from problems.benchmark.timing import medians

# title: (M, columns, jobs)
GROUPS = {
    "multigrid": ("amg", 1, ("poisson-2d", "porous-3d", "recirculating-2d", "elasticity-3d")),
    "ILU(0)": ("ilu0", 1, ("convection-3d", "stokes-3d", "helmholtz-3d", "H2O + 0.2 I")),
    "no preconditioner": (None, 1, ("convection-3d", "pagerank", "wang4")),
    "ILU(0), 16 columns": ("ilu0", 16, ("wang4", "H2O + 0.2 I")),
}
# What is switched off: (the run without it, the run with it)
RATIOS = {
    "sketch": ("classical", "sketched"),
    "recycling": ("no recycling", "default"),
    "single precision": ("double", "default"),
    "all three": ("textbook", "default"),
}


def variants(default: rkrylov.SolveResult, columns: int) -> dict[str, dict]:
    """A named orthogonalizer chooses nothing, so the two that differ in the sketch get the `default`'s choices."""
    cycles = default.history.cycles
    chosen = {"recycle": max(cycle.recycled for cycle in cycles), "basis_dtype": cycles[-1].basis_dtype}
    classical = "bcgs2" if columns == 1 else "bcgs2-pip"  # what "auto" takes where a sketch does not pay
    return {
        "default": {},
        "sketched": chosen | {"orthogonalizer": "rgs"},
        "classical": chosen | {"orthogonalizer": classical},
        "no recycling": {"recycle": 0},
        "double": {"basis_dtype": "float64"},
        "textbook": {"orthogonalizer": classical},
    }


def compare(name: str, A, M: str | None, columns: int, repeats: int) -> dict:
    B = np.random.default_rng(0).standard_normal((A.shape[0], columns))
    solve = partial(rkrylov.solve, A, B, M=M, method="gmres")
    runs = {variant: partial(solve, **options) for variant, options in variants(solve(), columns).items()}
    steps = {}
    for variant, run in runs.items():
        result = run()
        if true_residual(A, B, result.x) > 1.01 * RTOL:
            raise RuntimeError(f"{name}, {variant}: {result}")
        steps[variant] = result.iterations
    seconds = medians(runs, min(repeats, 3), warm=False, shuffled=True)
    ratios = {feature: seconds[without] / seconds[with_it] for feature, (without, with_it) in RATIOS.items()}
    return {"name": name, "steps": steps, "seconds": seconds, "ratios": ratios}


def _job(name: str, M: str | None, columns: int, repeats: int) -> dict:
    make, _ = EVERYDAY[name]
    return compare(name, make(), M, columns, repeats)


def measure(repeats: int) -> dict[str, list[dict]]:
    return {
        title: list(rows_for(names, partial(_job, M=M, columns=columns, repeats=repeats)))
        for title, (M, columns, names) in GROUPS.items()
    }


def _line(name: str, ratios: dict[str, float]) -> str:
    return f"{name:<24}" + "".join(f"  {feature} {ratio:.2f}" for feature, ratio in ratios.items())


def describe(groups: dict[str, list[dict]]) -> str:
    lines = []
    for title, rows in groups.items():
        if rows:
            means = {feature: geometric_mean([row["ratios"][feature] for row in rows]) for feature in RATIOS}
            lines.append(_line(title, means))
            lines += [_line(f"  {row['name']}", row["ratios"]) + f"  {row['steps']['default']} steps" for row in rows]
    return "\n".join(lines)
