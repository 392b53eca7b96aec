"""``spsolve`` against SciPy's on the systems of real programs, in the default install and with PARDISO."""

from functools import partial
from statistics import geometric_mean

import numpy as np
import scipy.sparse.linalg

import problems
import rkrylov
from benchmarks.everyday import LARGEST_RATIO
from benchmarks.programs import PROGRAMS
from benchmarks.systems import rows_for, without_pardiso
from problems.benchmark.timing import medians
from rkrylov.direct import pardiso

_LONG_SECONDS = 0.5  # a shorter run is repeated more often


def _from_collection(name: str):
    A = problems.load(name).A
    return A, A @ np.random.default_rng(0).standard_normal(A.shape[0])


def backward_error(A, x, b) -> float:
    """The largest of any row."""
    sizes = abs(A) @ abs(x) + abs(b)
    return float(np.max(abs(b - A @ x) / np.where(sizes > 0, sizes, 1)))


def compare(job: tuple, repeats: int) -> dict:
    name, make = job
    A, b = make()
    runs = {
        "SciPy": partial(scipy.sparse.linalg.spsolve, A, b),
        "default": without_pardiso()(partial(rkrylov.spsolve, A, b)),
    }
    if pardiso.load():
        runs["PARDISO"] = partial(rkrylov.spsolve, A, b)
    errors = {who: backward_error(A, run(), b) for who, run in runs.items()}  # which also compiles
    is_long = medians({"SciPy": runs["SciPy"]}, 1, warm=False)["SciPy"] > _LONG_SECONDS
    seconds = medians(runs, repeats if is_long else 3 * repeats, warm=False, shuffled=True)
    return {"name": name, "rows": A.shape[0], "seconds": seconds, "backward_errors": errors}


def measure(repeats: int) -> list[dict]:
    jobs = PROGRAMS | {"bayer10": partial(_from_collection, "Grund/bayer10")}
    return list(rows_for(jobs.items(), partial(compare, repeats=repeats)))


def describe(rows: list[dict]) -> str:
    installs = [who for who in rows[0]["seconds"] if who != "SciPy"]
    ratios = {who: [row["seconds"]["SciPy"] / row["seconds"][who] for row in rows] for who in installs}
    lines = [
        f"{row['name']:<16} {row['rows']:7} rows, SciPy {row['seconds']['SciPy']:6.3f} s"
        + "".join(f", {who} {ratios[who][i]:5.2f}x" for who in installs)
        + f"; backward error {row['backward_errors']['default']:.0e}, SciPy's {row['backward_errors']['SciPy']:.0e}"
        for i, row in enumerate(rows)
    ]
    for who, each in ratios.items():
        mean = geometric_mean(min(ratio, LARGEST_RATIO) for ratio in each)
        lines.append(f"{who}: geometric mean {mean:.2f}, least {min(each):.2f}")
    return "\n".join(lines)
