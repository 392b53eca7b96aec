"""`splu` against SciPy's: factoring, the same pattern again, one solve, and 32 columns.

Some factors are packed only after several solves, so the last figure counts all: factoring and then 30 solves.
"""

from functools import partial
from statistics import geometric_mean

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

import problems
import rkrylov
from benchmarks import jobs
from benchmarks.programs import PROGRAMS
from benchmarks.spsolve import backward_error
from benchmarks.systems import rows_for
from problems.benchmark.timing import medians
from rkrylov.direct import patterns

COLUMNS = 32
_SOLVES = 10  # in a row, as a program makes them
_TIMES = ("factor", "again", "solve", "columns", "all")
_RUN = 30  # solves after a factorization


def _heat(n: int):
    return scipy.sparse.eye_array(n * n) + 50 * jobs.poisson(n, 2)


def _from_collection(name: str):
    return problems.load(name).A


SYSTEMS = {
    "I + 50 poisson(20, 2)": partial(_heat, 20),
    "I + 50 poisson(130, 2)": partial(_heat, 130),
    "recirculating(300, 1000)": partial(jobs.recirculating, 300, 1000),
    "poisson(30, 3)": partial(jobs.poisson, 30, 3),
    "helmholtz(250, 2, 15)": partial(jobs.helmholtz, 250, 2, 15),
    "stokes(120, 2)": partial(jobs.stokes, 120, 2),
    "power-grid": lambda: PROGRAMS["power-grid"]()[0],
}
_COLLECTED = (
    "HB/bcsstk18",
    "HB/sherman5",
    "DRIVCAV/cavity14",
    "Grund/bayer10",
    "Hamm/add32",
    "Botonakis/FEM_3D_thermal1",
)
SYSTEMS |= {name.rpartition("/")[2]: partial(_from_collection, name) for name in _COLLECTED}


def _factor_afresh(A):
    patterns.forget()
    return rkrylov.splu(A)


def _solve_often(lu, b, count=_SOLVES):
    for _ in range(count):
        lu.solve(b)


def compare(job: tuple, repeats: int) -> dict:
    name, make = job
    A = scipy.sparse.csc_array(make())
    B = np.random.default_rng(0).standard_normal((A.shape[0], COLUMNS)).astype(A.dtype)
    b = B[:, 0].copy()
    both = {"ours": rkrylov.splu(A), "SciPy": scipy.sparse.linalg.splu(A)}
    errors = {who: backward_error(A, lu.solve(b), b) for who, lu in both.items()}
    count = repeats if A.nnz > 100_000 else 3 * repeats
    factorings = {"ours": _factor_afresh, "again": rkrylov.splu, "SciPy": scipy.sparse.linalg.splu}
    factor = medians({who: partial(run, A) for who, run in factorings.items()}, count, warm=False, shuffled=True)
    runs = {who: lambda who=who: _solve_often(factorings[who](A), b, _RUN) for who in both}
    whole = medians(runs, min(count, 3), warm=False)
    for lu in both.values():
        lu.solve(B)
    one = medians({who: partial(_solve_often, lu, b) for who, lu in both.items()}, count)
    block = medians({who: partial(lu.solve, B) for who, lu in both.items()}, min(count, 5))
    seconds = {
        "factor": (factor["SciPy"], factor["ours"]),
        "again": (factor["SciPy"], factor["again"]),
        "solve": (one["SciPy"] / _SOLVES, one["ours"] / _SOLVES),
        "columns": (block["SciPy"], block["ours"]),
        "all": (whole["SciPy"], whole["ours"]),
    }
    ratios = {what: theirs / ours for what, (theirs, ours) in seconds.items()}
    return {"name": name, "rows": A.shape[0], "seconds": seconds, "ratios": ratios, "backward_errors": errors}


def measure(repeats: int) -> list[dict]:
    return list(rows_for(SYSTEMS.items(), partial(compare, repeats=repeats)))


def describe(rows: list[dict]) -> str:
    lines = [
        f"{row['name']:<25}{row['rows']:6} rows"
        + "".join(f"  {what} {1e3 * row['seconds'][what][1]:.4g} ms {row['ratios'][what]:5.2f}x" for what in _TIMES)
        + f"  backward error {row['backward_errors']['ours']:.0e}, SciPy's {row['backward_errors']['SciPy']:.0e}"
        for row in rows
    ]
    for what in _TIMES:
        ratios = [row["ratios"][what] for row in rows]
        lines.append(f"{what}: geometric mean {geometric_mean(ratios):.2f}, least {min(ratios):.2f}")
    return "\n".join(lines)
