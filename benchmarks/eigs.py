"""20 eigenvalues to 1e-8: rkrylov.eigs against SciPy's, at the better of its default and one BLAS thread."""

from functools import partial
from statistics import geometric_mean

import numpy as np
import scipy.sparse.linalg
from threadpoolctl import threadpool_limits

import problems
import rkrylov
from benchmarks.jobs import recirculating
from benchmarks.systems import rows_for
from problems.benchmark.timing import medians

WANTED, TOL = 20, 1e-8
PROBLEMS = (
    ("wang4", lambda: problems.load("Wang/wang4").A, "LM"),
    ("H2O", lambda: problems.load("PARSEC/H2O").A, "SR"),
    ("recirculating(300, 100)", lambda: recirculating(300, 100), "LM"),
)


def compare(problem: tuple, repeats: int) -> dict:
    name, make, which = problem
    A, found = make(), {}
    v0 = np.random.default_rng(0).standard_normal(A.shape[0])

    def run(key, eigs):
        found[key] = eigs(A, WANTED, which=which, tol=TOL, v0=v0)

    theirs = partial(run, "SciPy", scipy.sparse.linalg.eigs)
    seconds = medians({"rkrylov": partial(run, "rkrylov", rkrylov.eigs)}, min(repeats, 2))
    seconds |= medians({"SciPy": theirs, "SciPy 1": threadpool_limits.wrap(1, "blas")(theirs)}, 1, warm=False)
    (w, V), other = found["rkrylov"], found["SciPy"][0]
    residual = float((np.linalg.norm(A @ V - V * w, axis=0) / abs(w)).max())
    measure = np.abs if which == "LM" else lambda z: -z.real
    behind = float((np.sort(measure(other)) - np.sort(measure(w))).max() / abs(w).max())  # positive if one is missed
    ratio = min(seconds["SciPy"], seconds["SciPy 1"]) / seconds["rkrylov"]
    return {"name": name, "which": which, "seconds": seconds, "ratio": ratio, "residual": residual, "behind": behind}


def measure(repeats: int) -> list[dict]:
    return list(rows_for(PROBLEMS, partial(compare, repeats=repeats)))


def describe(rows: list[dict]) -> str:
    lines = [
        f"{row['name']:<24} {row['which']} {row['ratio']:5.2f}x "
        + ", ".join(f"{name} {seconds:.2f} s" for name, seconds in row["seconds"].items())
        + f"; residual {row['residual']:.0e}, behind SciPy's values by {row['behind']:.0e}"
        for row in rows
    ]
    return "\n".join([*lines, f"Geometric mean {geometric_mean(row['ratio'] for row in rows):.2f}"])
