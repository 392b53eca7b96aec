"""``M="lu"``, ``M="ilut"`` and `rkrylov.spsolve`."""

import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg
from kernels.tall import DTYPES, gaussian
from scipy.sparse.linalg import MatrixRankWarning
from solver.systems import EPS, banded, solved

import rkrylov
from benchmarks import jobs


def with_condition(order, condition):
    U, V = (np.linalg.qr(gaussian((order, order), seed=seed))[0] for seed in (1, 2))
    return U * np.geomspace(1, 1 / condition, order) @ V


MATRICES = {
    "diffusion": lambda: jobs.poisson(70, 2),
    "saddle point": lambda: jobs.stokes(40, 2),
    "waves": lambda: jobs.helmholtz(70, 2, 8),
    "tiny pivots": lambda: (
        jobs.poisson(70, 2) - (4 - 1e-13) * scipy.sparse.eye_array(4900) + 1e-3 * banded(4900, "d", 0)
    ),
    "rows out of order": lambda: banded(6000)[np.random.default_rng(0).permutation(6000)],
    "rows of a grid out of order": lambda: jobs.poisson(75, 2)[np.random.default_rng(5).permutation(5625)],
    "dense": lambda: gaussian((600, 600), "complex128"),
    "dense, beyond single precision": lambda: with_condition(600, 1e10),
}


@pytest.mark.parametrize("kind", MATRICES)
def test_lu_needs_a_few_steps(kind):
    A = MATRICES[kind]()
    assert solved(A, A @ gaussian((A.shape[0], 2)), M="lu", rtol=1e-12).iterations <= 5


@pytest.mark.parametrize("rows", [3, 6000])
def test_lu_names_a_singular_matrix(rows):
    with pytest.raises(np.linalg.LinAlgError, match="singular"):
        rkrylov.solve(scipy.sparse.diags_array(np.arange(rows, dtype=float)), np.ones(rows), M="lu")


@pytest.mark.parametrize(
    "A", [jobs.poisson(100, 2), jobs.poisson(16, 3), jobs.recirculating(100, 1000)], ids=["2-D", "3-D", "flow"]
)
def test_ilut_is_stronger_than_ilu0(A):
    b = gaussian(A.shape[0])
    assert solved(A, b, M="ilut").iterations <= solved(A, b, M="ilu0").iterations / 3


def test_ilut_keeps_its_fill_within_the_memory_limit():
    A = jobs.poisson(16, 3)
    free, held = (rkrylov.Solver(A, M="ilut", memory_limit=limit).M._operator.entries for limit in (None, 5e6))
    assert 12 * held <= 5e6 / 2 < 12 * free
    with pytest.raises(MemoryError, match="limit is 100 kB"):
        rkrylov.Solver(A, M="ilut", memory_limit=1e5)


def backward_error(A, x, b):
    return np.linalg.norm(b - A @ x) / np.linalg.norm(abs(A) @ abs(x) + abs(b))


@pytest.mark.parametrize("kind", [*MATRICES, "3-D"])
def test_spsolve_is_backward_stable(kind):
    A = MATRICES.get(kind, lambda: jobs.porous(24, 3))()
    b = gaussian(A.shape[0])
    assert backward_error(A, rkrylov.spsolve(A, b), b) <= 10 * EPS


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("shape", [(1200,), (1200, 1), (1200, 3)], ids=str)
@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csc_array, scipy.sparse.csc_matrix])
def test_spsolve_returns_what_scipy_does(form, shape, dtype):
    A, b = banded(1200, dtype).tocsc(), gaussian(shape, dtype)
    b = form(b if form is np.asarray else b.reshape(1200, -1))
    ours, theirs = rkrylov.spsolve(A, b), scipy.sparse.linalg.spsolve(A, b)
    assert (type(ours), ours.shape, ours.dtype) == (type(theirs), theirs.shape, theirs.dtype)
    assert abs(ours - theirs).max() <= 100 * np.finfo(dtype).eps


@pytest.mark.parametrize("n", [5, 60])
def test_spsolve_warns_of_a_singular_matrix(n):
    A = jobs.poisson(n, 2)
    with pytest.warns(MatrixRankWarning, match="singular"):
        rkrylov.spsolve(A - scipy.sparse.diags_array(A.sum(axis=1)), np.ones(n * n))
    with pytest.warns(MatrixRankWarning, match="exactly singular"):
        assert np.isnan(rkrylov.spsolve(A * (np.arange(n * n) > 0), np.ones(n * n))).all()


def test_entries_that_are_rounding_errors_cause_no_fill():
    A = jobs.poisson(80, 2)
    clean, noisy = (rkrylov.Solver(B, M="lu") for B in (A, A + 1e-17 * (A @ A)))
    assert noisy.M._operator.entries == clean.M._operator.entries
    assert noisy.solve(gaussian(6400), rtol=1e-12).iterations == 1
