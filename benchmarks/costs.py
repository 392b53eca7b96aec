"""The table of the machine's costs, measured again. The unit is one number streamed from memory."""

from collections.abc import Iterator
from functools import partial
from statistics import geometric_mean

import numpy as np
import scipy.linalg
import scipy.sparse
from threadpoolctl import threadpool_limits

import rkrylov
from benchmarks import jobs
from orthogonalizers.bases import new_basis
from orthogonalizers.rows import Rows
from orthogonalizers.sketches import SparseSign
from problems.benchmark.timing import medians
from rkrylov.direct.analysis import Analysis, Purpose
from rkrylov.operators import as_operator
from rkrylov.operators.costs import MACHINE
from rkrylov.operators.matching import match_rows
from rkrylov.operators.survey import Survey, renumbered
from rkrylov.preconditioners.kind import SystemMatrix
from rkrylov.preconditioners.named import KINDS

_ROWS = 64**3
Seconds = Iterator[tuple[str, float]]


def _gaussian(*shape):
    return np.random.default_rng(0).standard_normal(shape)


def _combination(timed, count: int, width: int) -> float:
    """For each multiplication, of a basis of so many vectors with so many columns of coefficients."""
    basis = new_basis(Rows(_ROWS), count + width, np.dtype(float), 1)
    basis.storage[...] = 1
    basis.keep_columns(count)
    return timed(partial(basis.combine, _gaussian(count, width), basis.scratch(width))) / (_ROWS * count * width)


def _products(timed, unit: float) -> Seconds:
    matrix = jobs.poisson(100, 3)

    def entry(A, width):
        X = _gaussian(A.shape[0], width).astype(A.dtype)
        return timed(partial(as_operator(A, "A").apply, X, np.empty_like(X))) / A.nnz

    yield "entry", (one := entry(matrix, 1))
    yield "entry_in_block", (entry(matrix, 16) - one) / 15
    yield "complex_factor", unit * entry(1j * matrix, 1) / one
    yield "sketch", timed(partial(SparseSign(512, _ROWS, 0, 4).apply, _gaussian(_ROWS, 1))) / _ROWS
    yield "multiplication", _combination(timed, 60, 15)
    G = _gaussian(100, 100)
    with threadpool_limits(1, "blas"):
        yield "schur", timed(partial(scipy.linalg.schur, G)) / 100**3
        yield "symmetric_eigenpairs", timed(partial(np.linalg.eigh, G + G.T)) / 100**3


def _python(timed) -> Seconds:
    A, b = jobs.poisson(25, 2), _gaussian(625)
    identity = rkrylov.ilu(scipy.sparse.eye_array(625))

    def solve(steps, **options):
        return timed(partial(rkrylov.Solver(A, restart=20, maxiter=steps, rtol=0, **options)._solve, b, None))

    yield "compiled_step", (solve(20, M=identity) - solve(4, M=identity)) / 16
    yield "python_step", (solve(20, orthogonalizer="bmgs") - solve(4, orthogonalizer="bmgs")) / 16
    yield "python_recycling", (solve(100, M=identity, recycle=2) - solve(100, M=identity, recycle=0)) / 4
    yield "python_solve", timed(partial(rkrylov.solve, A, b, M=identity, rtol=0.9))


def _set_ups(timed) -> Seconds:
    small, large = jobs.poisson(20, 2), jobs.poisson(64, 3)

    def look():
        A = SystemMatrix(as_operator(small, "A"), 2**40, False)
        return [each.estimate(A) for kind in KINDS for each in kind.candidates(A.survey) if not each.is_direct]

    yield "survey_call", timed(look)
    for name, build in ("ilu", rkrylov.ilu), ("multigrid", rkrylov.amg):
        yield f"{name}_call", timed(partial(build, small))
        yield name, timed(partial(build, large)) / large.nnz
    yield "renumbering", timed(partial(renumbered, large, np.random.default_rng(0).permutation(_ROWS))) / large.nnz
    middle = jobs.poisson(20, 3)
    yield "matching", timed(partial(match_rows, middle[::-1])) / middle.nnz
    yield "threshold_ilu", timed(partial(rkrylov.Solver, middle, M="ilut (drop_tol=0.001)")) / middle.nnz


def _factorizations(timed) -> Seconds:
    """Each kind pays several of the costs at once. They are scaled alike, by its time over its estimate."""

    def for_unit(A) -> float:
        seconds = timed(lambda: Analysis(Survey(A), 2**40).ladder(Purpose())[0]())
        return seconds / Analysis(Survey(A), 2**40).estimate().setup

    def band(m, w):
        return scipy.sparse.diags_array(
            1.0 + 3 * w * np.eye(2 * w + 1)[w], offsets=range(-w, w + 1), shape=(m, m)
        ).tocsr()

    kinds = {
        ("lu_call", "lu_row", "lu_given_entry", "lu_entry"): [jobs.poisson(n, 2) for n in (100, 300)],
        ("lu_flop",): [jobs.poisson(28, 3)],
        ("lapack_call", "stored_number"): [_gaussian(m, m) for m in (50, 150)],
        ("dense_flop",): [_gaussian(3000, 3000)],
        ("band_row", "band_flop"): [band(200_000, 2), band(100_000, 8)],
    }
    for names, matrices in kinds.items():
        seconds = geometric_mean(map(for_unit, matrices))
        yield from ((name, getattr(MACHINE, name) * seconds) for name in names)


def measure(repeats: int) -> list[dict]:
    def timed(run) -> float:
        return medians({"run": run}, repeats)["run"]

    unit = _combination(timed, 200, 1)
    seconds = [*_products(timed, unit), *_python(timed), *_set_ups(timed), *_factorizations(timed)]
    return [{"name": name, "table": getattr(MACHINE, name), "measured": each / unit} for name, each in seconds]


def describe(rows: list[dict]) -> str:
    return "\n".join(
        f"{row['name']:<22} {row['table']:9.3g} in the table, {row['measured']:9.3g} measured" for row in rows
    )
