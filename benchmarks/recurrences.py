"""`cg`, `minres` and `bicgstab` against SciPy's, with the same M and tolerance, and all of each call's set-up."""

from functools import partial
from statistics import geometric_mean

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
from threadpoolctl import threadpool_limits

import rkrylov
from benchmarks import jobs
from benchmarks.systems import RTOL, rows_for
from problems.benchmark.timing import medians


def _indefinite(n: int):
    return (jobs.poisson(n, 2) - 0.01 * scipy.sparse.eye_array(n * n)).tocsr()


def _jacobi(A):
    return scipy.sparse.diags_array(1 / A.diagonal())


_PRECONDITIONERS = {"none": lambda A: None, "Jacobi": _jacobi, "ILU(0)": rkrylov.ilu}
# (function, name, the matrix's maker, M)
CASES = (
    ("cg", "poisson(30, 2)", partial(jobs.poisson, 30, 2), "none"),
    ("cg", "poisson(100, 2)", partial(jobs.poisson, 100, 2), "Jacobi"),
    ("cg", "elasticity(40, 8)", partial(jobs.elasticity, 40, 8), "Jacobi"),
    ("cg", "poisson(40, 3)", partial(jobs.poisson, 40, 3), "ILU(0)"),
    ("cg", "porous(48, 3.0)", partial(jobs.porous, 48, 3.0), "Jacobi"),
    ("cg", "poisson(500, 2)", partial(jobs.poisson, 500, 2), "Jacobi"),
    ("minres", "poisson(30, 2) - 0.01 I", partial(_indefinite, 30), "none"),
    ("minres", "poisson(150, 2) - 0.01 I", partial(_indefinite, 150), "none"),
    ("minres", "poisson(62, 3)", partial(jobs.poisson, 62, 3), "Jacobi"),
    ("bicgstab", "convection(30, 2, 20)", partial(jobs.convection, 30, 2, 20), "none"),
    ("bicgstab", "recirculating(120, 100)", partial(jobs.recirculating, 120, 100), "ILU(0)"),
    ("bicgstab", "convection(62, 3, 50)", partial(jobs.convection, 62, 3, 50), "Jacobi"),
)
_AGREEMENT = 100  # the factor within which the two true residuals must lie


def compare(case: tuple, repeats: int) -> dict:
    """SciPy counts with the better of its default and one BLAS thread."""
    function, name, make, preconditioner = case
    A = make()
    b = np.random.default_rng(0).standard_normal(A.shape[0])
    options = {"M": _PRECONDITIONERS[preconditioner](A), "rtol": RTOL}
    ours = partial(getattr(rkrylov, function), A, b, **options)
    theirs = partial(getattr(scipy.sparse.linalg, function), A, b, **options)
    (x, info), (their_x, their_info) = ours(), theirs()
    if info or their_info or np.linalg.norm(b - A @ x) > _AGREEMENT * np.linalg.norm(b - A @ their_x):
        raise RuntimeError(f"{function} on {name}: the two have not both converged")
    count = 3 * repeats if A.shape[0] < 20_000 else min(repeats, 3)
    seconds = medians({"rkrylov": ours, "SciPy": theirs}, count, warm=False)
    with threadpool_limits(1, "blas"):
        seconds["SciPy"] = min(seconds["SciPy"], medians({"SciPy": theirs}, count, warm=False)["SciPy"])
    row = {"function": function, "name": name, "rows": A.shape[0], "M": preconditioner, "seconds": seconds}
    return row | {"ratio": seconds["SciPy"] / seconds["rkrylov"]}


def measure(repeats: int) -> list[dict]:
    return list(rows_for(CASES, partial(compare, repeats=repeats)))


def describe(rows: list[dict]) -> str:
    lines = [
        f"{row['function']:<9} {row['name']:<26} {row['rows']:7} rows  M {row['M']:<7}"
        f"{row['seconds']['rkrylov']:8.4f} s  SciPy / ours {row['ratio']:.2f}"
        for row in rows
    ]
    ratios = [row["ratio"] for row in rows]
    return "\n".join([*lines, f"Geometric mean {geometric_mean(ratios):.2f}, least {min(ratios):.2f}"])
