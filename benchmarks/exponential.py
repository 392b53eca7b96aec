"""`expm_multiply` against SciPy's, and against itself with Arnoldi's method."""

from functools import partial
from statistics import geometric_mean

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

import rkrylov
from benchmarks import applications, jobs
from benchmarks.least_squares import LARGEST_RATIO
from benchmarks.systems import rows_for
from problems.benchmark.timing import medians

_AGREEMENT = 1e-11


def lindblad(spins: int, decay: float = 0.2):
    """The generator of the density matrix of a chain whose spins decay, as a vector of its rows."""
    H, identity, states = applications.ising(spins), scipy.sparse.eye_array(2**spins), np.arange(2**spins)
    generator = -1j * (scipy.sparse.kron(H, identity) - scipy.sparse.kron(identity, H.T))
    for spin in range(spins):
        is_up = states >> spin & 1
        jump = scipy.sparse.csr_array((is_up * 1.0, (states ^ 1 << spin, states)))
        loss = scipy.sparse.diags_array(is_up / 2)
        generator += decay * (scipy.sparse.kron(jump, jump) - scipy.sparse.kronsum(loss, loss))
    return jobs.compressed(generator)


def _noise(rows: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal(rows)


def _last_state(rows: int) -> np.ndarray:
    return np.eye(1, rows, rows - 1, complex)[0]


# name: (the maker of t A, that of the start)
CASES = {
    "heat": (lambda: -50 * jobs.poisson(300, 2), _noise),
    "flow": (lambda: -30 * jobs.recirculating(300, 100), _noise),
    "spin chain, short": (lambda: -0.4j * applications.ising(16), _last_state),
    "spin chain, long": (lambda: -8j * applications.ising(16), _last_state),
    "Lindblad": (lambda: 10 * lindblad(7), _last_state),
}


def compare(job: tuple, repeats: int) -> dict:
    name, (make, make_start) = job
    A = make()
    v = make_start(A.shape[0])
    runs = {
        "ours": partial(rkrylov.expm_multiply, A, v),
        "Arnoldi": partial(rkrylov.expm_multiply, A, v, orthogonalizer="rgs"),
        "SciPy": partial(scipy.sparse.linalg.expm_multiply, A, v),
    }
    results = {who: run() for who, run in runs.items()}
    expected = results.pop("SciPy")
    differences = {who: float(np.linalg.norm(x - expected) / np.linalg.norm(expected)) for who, x in results.items()}
    if max(differences.values()) > _AGREEMENT:
        raise RuntimeError(f"{name}: the results differ by {differences}")
    seconds = medians(runs, min(repeats, 3), warm=False)
    ratios = {who: seconds["SciPy"] / seconds[who] for who in results}
    return {"name": name, "rows": len(v), "seconds": seconds, "differences": differences, "ratios": ratios}


def measure(repeats: int) -> list[dict]:
    return list(rows_for(CASES.items(), partial(compare, repeats=repeats)))


def describe(rows: list[dict]) -> str:
    lines = [
        f"{row['name']:<18} {row['rows']:6} rows {row['seconds']['ours']:6.3f} s"
        f"  SciPy / ours {row['ratios']['ours']:5.2f}  with Arnoldi {row['ratios']['Arnoldi']:5.2f}"
        f"  difference {row['differences']['ours']:.0e}"
        for row in rows
    ]
    ratios = [min(row["ratios"]["ours"], LARGEST_RATIO) for row in rows]
    return "\n".join([*lines, f"Geometric mean {geometric_mean(ratios):.2f}, least {min(ratios):.2f}"])
