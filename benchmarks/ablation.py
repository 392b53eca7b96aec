"""What the sketch, selection, recycling and single precision are each worth: GMRES's time without one, over its own."""

import warnings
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
_RECYCLED = 15  # for each column: what the default keeps at restart 30


def variants(columns: int) -> dict[str, list[dict]]:
    """For each idea, the ways to solve without it, of which the fastest counts. A named orthogonalizer chooses neither
    recycling nor single precision, so it is tried with them too."""
    classical = "bcgs2" if columns == 1 else "bcgs2-pip"  # what "auto" takes where a sketch does not pay
    recycling = {"recycle": _RECYCLED} if columns == 1 else {}
    helps = [{}, recycling | {"basis_dtype": "float32"}]
    return {
        "sketch": [{"orthogonalizer": classical} | help for help in helps],
        "selection": [{"orthogonalizer": "rgs"} | help for help in helps],
        "recycling": [{"recycle": 0}],
        "single precision": [{"basis_dtype": "float64"}],
    }


def compare(name: str, A, M: str | None, columns: int, repeats: int) -> dict:
    B = np.random.default_rng(0).standard_normal((A.shape[0], columns))
    solve = partial(rkrylov.solve, A, B, M=M, method="gmres")
    default = solve()
    if true_residual(A, B, default.x) > 1.01 * RTOL:
        raise RuntimeError(f"{name}: {default}")
    runs = {"default": solve}
    with warnings.catch_warnings(action="ignore", category=rkrylov.ConvergenceWarning):
        for idea, ways in variants(columns).items():
            tried = (partial(solve, **options) for options in ways)
            solving = (run for run in tried if true_residual(A, B, run().x) <= 1.01 * RTOL)
            runs |= {f"{idea} {number}": run for number, run in enumerate(solving)}
    seconds = medians(runs, min(repeats, 3), warm=False, shuffled=True)
    fastest = {idea: min(time for run, time in seconds.items() if run.startswith(idea)) for idea in variants(columns)}
    ratios = {idea: time / seconds["default"] for idea, time in fastest.items()}
    return {"name": name, "steps": default.iterations, "seconds": seconds, "ratios": ratios}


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
            means = {feature: geometric_mean([row["ratios"][feature] for row in rows]) for feature in variants(1)}
            lines.append(_line(title, means))
            lines += [_line(f"  {row['name']}", row["ratios"]) + f"  {row['steps']} steps" for row in rows]
    return "\n".join(lines)
