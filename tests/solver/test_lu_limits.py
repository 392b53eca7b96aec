"""What SuperLU must not be given: sizes that overflow its integers, and a complete LU whose columns vanish early."""

from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse
from kernels.tall import gaussian
from solver.systems import EPS, run_python, solved
from solver.test_spsolve import backward_error

import rkrylov
from benchmarks import jobs
from rkrylov.direct import pardiso, superlu


def sized(rows, entries, dtype=float):
    return SimpleNamespace(shape=(rows, rows), nnz=entries, dtype=np.dtype(dtype))


@pytest.mark.parametrize(
    ("fits", "overflows", "cause"),
    [
        (sized(10**6, 71_582_788), sized(10**6, 71_582_789), "71,582,789 entries"),
        (sized(11_900_000, 10**7), sized(12_000_000, 10**7), "12,000,000 rows"),
        (sized(6_300_000, 10**7, complex), sized(6_400_000, 10**7, complex), "6,400,000 rows"),
    ],
)
def test_the_limits_are_where_scipys_splu_fails(monkeypatch, fits, overflows, cause):
    """SciPy 1.17.1 factors matrices of the first sizes, and fails on those of the second."""
    monkeypatch.setattr(superlu, "splu", lambda A: "factors")
    assert superlu.eliminate(fits) == "factors"
    with pytest.raises(MemoryError, match=f"A has {cause}, and SuperLU's 32-bit sizes allow"):
        superlu.eliminate(overflows)


@pytest.fixture
def too_large(monkeypatch):
    """A system that LU suits best, under a limit that is one entry too low for it."""
    A = jobs.poisson(120, 2)
    B = gaussian((A.shape[0], 32))
    assert solved(A, B, M="auto").direct_solver == "superlu"
    monkeypatch.setattr(superlu, "MOST_GIVEN", A.nnz - 1)
    monkeypatch.setattr(superlu, "splu", lambda *_, **__: pytest.fail("LU was begun"))
    return A, B


def test_beyond_the_limit_lu_is_refused_and_the_others_iterate(too_large, monkeypatch):
    A, B = too_large
    monkeypatch.setenv("RKRYLOV_DIRECT", "superlu")  # or LAPACK would take the wide band
    with pytest.raises(MemoryError, match=f"A has {A.nnz:,} entries, and SuperLU's .* allow {A.nnz - 1:,}: try"):
        rkrylov.solve(A, B, M="lu")
    assert solved(A, B, M="auto").direct_solver is None


def test_beyond_the_limit_spsolve_iterates_and_a_band_is_still_factored(monkeypatch):
    A, b = jobs.poisson(100, 2), gaussian(10_000)
    monkeypatch.setattr(pardiso, "load", lambda: None)
    monkeypatch.setattr(superlu, "MOST_GIVEN", 1000)
    assert backward_error(A, rkrylov.spsolve(A, b), b) <= 500 * EPS
    assert solved(jobs.poisson(10_000, 1), b, M="lu", rtol=1e-6).direct_solver == "lapack"


def test_beyond_the_limit_pardiso_takes_over(too_large):
    if pardiso.load() is None:
        pytest.skip("needs pypardiso, which has no build for this machine")
    assert solved(*too_large, M="lu").direct_solver == "pardiso"


def grid(height, width, sign=1):
    """Its adjacency matrix, or with a `sign` of -1 its central differences. With equal sides it is singular."""
    paths = [scipy.sparse.diags_array([sign * 1.0, 1.0], offsets=[-1, 1], shape=(n, n)) for n in (height, width)]
    return scipy.sparse.kronsum(*paths, format="csr")


def curl_curl(height, width):
    """On the edges of a grid. Every gradient is a null vector."""
    up, right = (scipy.sparse.csr_array(np.diff(np.eye(n), axis=0)) for n in (height, width))
    along, across = scipy.sparse.kron(np.eye(height - 1), right), scipy.sparse.kron(up, np.eye(width - 1))
    curl = scipy.sparse.hstack([along, -across], format="csr")
    curl.eliminate_zeros()
    return (curl.T @ curl).tocsr()


SINGULAR_GRIDS = """
import os, warnings
import numpy as np, rkrylov
from solver.test_lu_limits import curl_curl, grid

os.dup2(1, 2)
for n in range(30, 72, 2):
    for A in grid(n, n), grid(n, n).tocsc(), grid(n, n, -1), 1j * grid(n, n), curl_curl(n, n + 1):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            x = rkrylov.spsolve(A, np.ones(A.shape[0]))
        if n == 42:
            print(*[warning.category.__name__ for warning in caught], np.isnan(x).all())
        try:
            rkrylov.Solver(A, M="lu")
        except np.linalg.LinAlgError as error:
            assert "A is singular" in str(error), error
"""


def test_a_singular_grid_gives_scipys_warning_and_no_other_output():
    assert run_python(SINGULAR_GRIDS).splitlines() == ["MatrixRankWarning True"] * 5


def test_the_usual_matrices_keep_the_faster_complete_lu():
    laplacian = jobs.poisson(30, 2)
    induction = curl_curl(30, 30) + 0.01 * scipy.sparse.eye_array(2 * 29 * 30)
    for A in laplacian, laplacian @ laplacian, jobs.stokes(20, 2), jobs.helmholtz(30, 2, 15), induction:
        assert not superlu.may_cancel(A.tocsr())


@pytest.mark.parametrize("n", [20, 60])
@pytest.mark.parametrize("factor", [1, 1j])
def test_a_regular_grid_is_factored_completely(n, factor):
    A, b = factor * grid(n, n + 1), gaussian(n * (n + 1))
    assert superlu.may_cancel(A)
    assert backward_error(A, rkrylov.spsolve(A, b), b) <= 500 * EPS
    assert solved(A, b, M="lu", rtol=1e-10).iterations == 1
