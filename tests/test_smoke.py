"""Each part of the library once, for the oldest dependencies and for other processors."""

import numpy as np
import pytest
import scipy.sparse.linalg
from kernels.tall import gaussian
from solver.systems import LARGE, banded, run_python, solved

import problems
import rkrylov
from benchmarks import jobs
from orthogonalizers.runtime import compiler
from rkrylov.direct.packed import PackedFactors


@pytest.mark.parametrize("M", [None, "ilu0", "ilut", "lu", "amg", "auto"])
def test_one_column(M):
    A = jobs.poisson(120, 2) if M in ("lu", "amg", "auto") else banded(LARGE)
    with rkrylov.thread_limit(2):
        solved(A, gaussian(A.shape[0]), M=M)


@pytest.mark.parametrize(("columns", "dtype"), [(12, "float64"), (1, "complex128")])
def test_a_block_and_complex_numbers(columns, dtype):
    solved(banded(LARGE, dtype), gaussian((LARGE, columns), dtype), M="ilu0")


@pytest.mark.parametrize("make", [lambda: banded(50), lambda: banded(1500), lambda: jobs.stokes(70, 2)])
def test_spsolve(make):
    A = make()
    b = gaussian(A.shape[0])
    expected = scipy.sparse.linalg.spsolve(A, b)
    np.testing.assert_allclose(rkrylov.spsolve(A, b), expected, atol=1e-9 * abs(expected).max())


def test_this_scipys_factors_are_packed():
    """A new release fails here, until it has been tried and added to ``direct/scipy_version.py``."""
    A = jobs.convection(100, 2, 9).tocsc()
    b = gaussian(10_000)
    lu = rkrylov.splu(A)
    assert type(lu._inverse) is PackedFactors
    np.testing.assert_allclose(lu.solve(b), scipy.sparse.linalg.spsolve(A, b), atol=1e-9)


def test_eigs():
    A = problems.convection_diffusion(12, dim=2)
    expected = np.sort(abs(np.linalg.eigvals(A.toarray())))[-3:]
    np.testing.assert_allclose(np.sort(abs(rkrylov.eigs(A, 3)[0])), expected, rtol=1e-6)


def test_svds_with_a_legacy_generator():
    A = gaussian((500, 400))
    s = rkrylov.svds(A, 2, return_singular_vectors=False, random_state=np.random.RandomState(0))
    np.testing.assert_allclose(s, np.linalg.svd(A, compute_uv=False)[1::-1])


def test_a_scipy_program_under_the_patch():
    A = (jobs.poisson(100, 2) + scipy.sparse.eye_array(10_000)).tocsc()
    b = gaussian(10_000)

    def program():
        solvers = scipy.sparse.linalg
        iterated = solvers.cg(A, b, rtol=1e-12)[0], solvers.lsqr(A, b, atol=1e-12, btol=1e-12)[0]
        return solvers.splu(A).solve(b), *iterated, solvers.expm_multiply(A - 5 * A, b)

    expected = program()
    with rkrylov.patch_scipy() as patch:
        np.testing.assert_allclose(program(), expected, atol=1e-8)
    calls = [line.split() for line in str(patch).splitlines()[1:] if not line.startswith("Apart")]
    assert [(row[0], row[-1]) for row in calls] == [
        (name, "0") for name in ("cg", "lsqr", "splu", "solve", "expm_multiply")
    ]


def test_the_command_runs_a_program(tmp_path):
    (tmp_path / "model.py").write_text(
        "import sys, scipy.sparse.linalg as s; print(sys.argv[1], s.cg.__wrapped__.__name__)"
    )
    start = f"from rkrylov.cli import main; main(['run', {str(tmp_path / 'model.py')!r}, '--given'])"
    assert run_python(start) == "--given cg\n"


def test_qr():
    Q, R = rkrylov.qr(X := gaussian((20_000, 12)))
    np.testing.assert_allclose(Q.T @ Q, np.eye(12), atol=1e-13)
    np.testing.assert_allclose(Q @ R, X, atol=1e-12)


LATER = """
import sys
from kernels.tall import gaussian
from solver.systems import LARGE, banded, solved

solved(banded(LARGE), gaussian(LARGE), M="ilu0")
print("numba" in sys.modules)
"""


@pytest.mark.skipif(not compiler.LOADS_OBJECT_CODE, reason="this system uses Numba's own cache")
def test_a_later_process_needs_no_numba():
    solved(banded(LARGE), gaussian(LARGE), M="ilu0")
    assert run_python(LATER) == "False\n"
    assert not compiler._c_functions
