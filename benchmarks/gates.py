"""SciPy's time over ours at the least sizes that the patch takes, and at a quarter of those. Kernels are loaded."""

import math
from functools import partial

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

import rkrylov
from benchmarks import jobs
from problems.benchmark.timing import medians
from rkrylov.scipy_like.patch.functions import FUNCTIONS

# What is added to the diagonal of a Laplacian: enough for about a dozen steps, and nothing.
MASSES = {"short": 2.0, "long": 0.0}
_MOST_STEPS = 150


def _call(name: str, A, b):
    """The arguments of a typical one."""
    if name in ("splu", "factorized"):
        return (A.tocsc(),), {}
    if name in ("eigs", "eigsh", "svds"):
        return (A, 4), {"tol": 1e-6}
    limits = {"gmres": {"maxiter": _MOST_STEPS // 20}, "lsqr": {"iter_lim": _MOST_STEPS}, "spsolve": {}}
    return (A, b), {} if name == "expm_multiply" else limits.get(name, {"maxiter": _MOST_STEPS})


def ratio(name: str, rows: int, mass: float, is_operator: bool, repeats: int) -> float:
    n = math.isqrt(rows) + 1
    A = jobs.compressed(jobs.poisson(n, 2) + mass * scipy.sparse.eye_array(n * n))
    A = A * (-0.2 if mass else -5) if name == "expm_multiply" else A
    given = scipy.sparse.linalg.LinearOperator(A.shape, A.dot, A.dot, dtype=float) if is_operator else A
    arguments, options = _call(name, given, np.random.default_rng(0).standard_normal(n * n))
    options |= {"traceA": A.trace()} if name == "expm_multiply" else {}
    modules = {"ours": rkrylov, "SciPy": scipy.sparse.linalg}
    seconds = medians(
        {who: partial(getattr(each, name), *arguments, **options) for who, each in modules.items()}, repeats
    )
    return seconds["SciPy"] / seconds["ours"]


def measure(repeats: int) -> list[dict]:
    rows = []
    for function in FUNCTIONS:
        name, gate = function.name, function.gate
        for kind, size in ("matrix", gate.entries // 5), ("operator", gate.operator_rows):
            for share in (0.25, 1) if size else ():
                case = partial(ratio, name, int(share * size), is_operator=kind == "operator", repeats=repeats)
                ratios = {length: case(mass=mass) for length, mass in MASSES.items()}
                rows.append({"name": name, "kind": kind, "rows": int(share * size), "ratios": ratios})
    return rows


def describe(rows: list[dict]) -> str:
    return "\n".join(
        f"{row['name']:<14} {row['kind']:<9}{row['rows']:6} rows"
        + "".join(f"  {length} {each:.2f}" for length, each in row["ratios"].items())
        for row in rows
    )
