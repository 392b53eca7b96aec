"""CG, MINRES and BiCGStab in `solve`, and when ``method="auto"`` takes CG."""

import functools
import pickle

import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg
from counting import calls
from kernels.tall import gaussian
from scipy.sparse.linalg import aslinearoperator
from solver.systems import LARGE, assert_solved, banded, relative_residuals, solved, unsolved
from solver.test_short_solves import warmed

import rkrylov
from benchmarks import jobs
from problems.benchmark.timing import peak_bytes
from rkrylov.linear import methods

METHODS = ["cg", "minres", "bicgstab"]


@functools.cache
def definite(rows=1500, dtype="float64"):
    """Hermitian, with a diagonal that Jacobi evens out."""
    A = banded(rows, dtype, 2.5)
    scales = scipy.sparse.diags_array(1 + abs(gaussian(rows, seed=3)))
    skew = 0.1j * scipy.sparse.diags_array([-1.0, 1], offsets=[-2, 2], shape=A.shape) if A.dtype.kind == "c" else 0 * A
    return (scales @ ((A + A.conj().T) / 2 + skew) @ scales).astype(dtype).tocsr()


def methods_of(result):
    return list(dict.fromkeys(cycle.method for cycle in result.history.cycles))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("dtype", ["float32", "float64", "complex64", "complex128"])
@pytest.mark.parametrize("M", [None, "jacobi", "ilu0"])
@pytest.mark.parametrize("shape", [(70,), (LARGE,), (1500, 3)], ids=str)
def test_each_solves(method, dtype, M, shape):
    A, B = definite(shape[0], dtype), gaussian(shape, dtype)
    result = solved(A, B, method=method, M=M, rtol=1e-4 if np.finfo(dtype).eps > 1e-10 else 1e-10)
    assert (result.method, result.x.dtype) == (method, dtype)
    assert method in str(result)
    assert result.history.residuals.shape == (result.iterations + 1, len(result.residuals))
    np.testing.assert_allclose(result.residuals, relative_residuals(A, result.x, B), rtol=1e-3, atol=1e-15)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("has_M", [False, True])
def test_the_iterates_and_their_estimates_are_those_of_scipy(method, has_M):
    A, b, ours, theirs = definite(), gaussian(1500), [], []
    M = scipy.sparse.diags_array(1 / A.diagonal()) if has_M else None
    rkrylov.solve(A, b, M=M, method=method, callback=lambda step: ours.append((step.x, step.residuals)))
    getattr(scipy.sparse.linalg, method)(A, b, M=M, rtol=0, maxiter=8, callback=lambda x: theirs.append(x.copy()))
    for (x, estimate), expected in zip(ours[:8], theirs, strict=True):
        np.testing.assert_allclose(x, expected, atol=1e-9)
        np.testing.assert_allclose(estimate, relative_residuals(A, x, b), rtol=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_functions_guesses_zero_columns_and_transposes(method):
    A, B = definite(300, "complex128"), gaussian((300, 3), "complex128") * [1, 0, 1]
    result = rkrylov.solve(aslinearoperator(A), B, x0=np.ones(B.shape), M=lambda X: X / 3, method=method)
    assert_solved(A, B, result)
    assert not result.x[:, 1].any()
    assert rkrylov.solve(A, B, x0=result.x, method=method).iterations == 0
    assert_solved(A.T, B, rkrylov.Solver(A, M="ilu0", method=method).solve(B, trans="T"))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("scale", [1e-300, 1e-160, 1e160, 1e300])
def test_a_right_hand_side_of_any_size(method, scale):
    solved(definite(), scale * gaussian(1500), method=method)


def test_minres_takes_an_indefinite_matrix_and_bicgstab_any():
    A = (jobs.poisson(30, 2) - 0.3 * scipy.sparse.eye_array(900)).tocsr()
    assert solved(A, gaussian(900), method="minres", M="auto").preconditioner is None
    solved(banded(900), gaussian(900), method="bicgstab", M="auto")


@pytest.mark.parametrize("method", METHODS)
def test_maxiter_and_a_callback_end_it(method):
    A, b = definite(), gaussian(1500)
    result = unsolved(A, b, method=method, maxiter=7)
    assert (result.reason, result.iterations) == (rkrylov.Reason.MAXITER, 7)
    result = rkrylov.solve(A, b, method=method, callback=lambda step: step.iteration == 7)
    assert (result.reason, result.iterations) == (rkrylov.Reason.CALLBACK, 7)
    np.testing.assert_allclose(result.residuals, relative_residuals(A, result.x, b))


@pytest.mark.parametrize("method", ["auto", *METHODS])
def test_an_unreachable_tolerance_ends_at_the_rounding_level(method):
    A, b = jobs.poisson(40, 2).astype(np.float32), np.ones(1600, np.float32)
    result = unsolved(A, b, method=method, rtol=1e-9)
    assert result.iterations < 1000
    assert result.residuals[0] < 1e-4
    assert "Rounding errors" in str(result)


@pytest.mark.parametrize("method", ["auto", *METHODS])
def test_a_singular_inconsistent_system_ends(method):
    A = jobs.poisson(30, 2)
    A = (A - scipy.sparse.diags_array(A.sum(axis=1))).tocsr()
    result = unsolved(A, b := gaussian(900) + 1, method=method)
    assert result.iterations < 9000
    assert result.residuals[0] <= 1
    np.testing.assert_allclose(result.residuals, relative_residuals(A, result.x, b), rtol=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_an_operator_that_returns_nan(method):
    result = unsolved(lambda x: np.full_like(x, np.nan), np.ones(50), method=method)
    assert result.reason is rkrylov.Reason.NOT_FINITE


def test_a_breakdown_is_named():
    result = unsolved(np.diag([1.0, -1.0]), np.ones(2), method="cg")
    assert "cg has broken down: A or M is not Hermitian and definite" in str(result)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("M", [None, "jacobi", "ilu0", "ilu1", "amg", rkrylov.ilu, rkrylov.amg])
def test_auto_takes_cg_for_a_definite_system(M, sign):
    A = sign * jobs.porous(12 if M else 24, 1.0)
    assert methods_of(solved(A, gaussian(A.shape[0]), M=M(A) if callable(M) else M)) == ["cg"]


def test_a_small_system_without_m_gets_cg_from_its_second_solve():
    solver = rkrylov.Solver(definite())
    assert [solver.solve(gaussian(1500)).method for _ in range(2)] == ["gmres", "cg"]


@pytest.mark.parametrize(
    "options",
    [{"restart": 30}, {"orthogonalizer": "rgs"}, {"side": "left"}, {"flexible": True}, {"recycle": 0}, {"M": "ilut"}],
    ids=str,
)
def test_an_option_of_gmres_selects_it(options):
    assert methods_of(solved(definite(LARGE), gaussian(LARGE), **options)) == ["gmres"]
    if "M" not in options:
        with pytest.raises(ValueError, match=f"{next(iter(options))} is an option of GMRES, but method is 'cg'"):
            rkrylov.solve(definite(), gaussian(1500), method="cg", **options)


def test_auto_takes_gmres_for_others():
    for A in banded(LARGE), aslinearoperator(definite(LARGE)), jobs.helmholtz(110, 2, 15):
        assert methods_of(rkrylov.solve(A, gaussian(A.shape[0]), rtol=1e-2)) == ["gmres"]


@pytest.mark.parametrize("flaw", ["one entry", "one negative eigenvalue", "M"])
def test_gmres_goes_on_where_a_flaw_has_escaped_the_first_look(flaw):
    A, M, b = definite(LARGE).tolil(), None, gaussian(LARGE)
    if flaw == "M":
        M = rkrylov.ilu(banded(LARGE))
    else:
        A[3, 3 if "negative" in flaw else 4] = -30
    solver = rkrylov.Solver(A.tocsr(), M=M)
    result = solver.solve(b)
    assert_solved(A, b, result)
    assert methods_of(result) == ["cg", "gmres"]
    assert result.history.cycles[0].steps < 15
    assert sum(cycle.steps for cycle in result.history.cycles) == result.iterations == len(result.history.residuals) - 1
    assert methods_of(solver.solve(b)) == ["gmres"]


@pytest.mark.parametrize("method", ["auto", *METHODS])
def test_a_kept_solver_makes_few_calls_and_notices_trouble(method):
    A, b = definite(LARGE), gaussian(LARGE, seed=1)
    solver = warmed(A, gaussian(LARGE), M="ilu0", method=method)
    count, result = calls(solver.solve, b, b)
    assert count <= 70
    assert_solved(A, b, result)
    assert result.method == result.history.cycles[0].method == ("cg" if method == "auto" else method)
    assert_solved(A, 1e-200 * b, solver.solve(1e-200 * b))
    assert not solver.solve(0 * b).x.any()
    with pytest.raises(ValueError, match="must be finite"):
        solver.solve(np.nan * b)
    assert_solved(A, b, pickle.loads(pickle.dumps(solver)).solve(b))


@pytest.mark.parametrize(("method", "vectors"), [("cg", 6), ("bicgstab", 8), ("minres", 10)])
def test_the_memory_is_a_fixed_number_of_vectors(method, vectors):
    A, b = jobs.poisson(300, 2), gaussian(90_000)
    solver = rkrylov.Solver(A, M="jacobi", method=method, rtol=1e-3)
    rkrylov.solve(A, b, M="jacobi", method=method, rtol=0.5)  # which loads the kernels
    assert (vectors - 1) * b.nbytes < peak_bytes(lambda: solver.solve(b)) < (vectors + 1.5) * b.nbytes


def test_a_line_in_the_table_adds_a_method_with_options_of_its_own(monkeypatch):
    row = methods.RecurrenceMethod(title="Mine", path="bicgstab.Bicgstab", options=("block_size", "memory_limit"))
    monkeypatch.setitem(methods.METHODS, "mine", row)
    A, b = banded(300), gaussian(300)
    result = solved(A, b, method="mine", block_size=1, memory_limit=1e9)
    np.testing.assert_array_equal(result.x, solved(A, b, method="bicgstab").x)
    with pytest.raises(ValueError, match="restart is an option of GMRES, but method is 'mine'"):
        rkrylov.solve(A, b, method="mine", restart=5)
    with pytest.raises(ValueError, match="memory_limit is an option of Mine, but method is 'gmres'"):
        rkrylov.solve(A, b, method="gmres", memory_limit=1e9)


def test_an_unknown_method():
    with pytest.raises(ValueError, match=r"method must be one of .* got 'qmr'"):
        rkrylov.solve(np.eye(2), np.ones(2), method="qmr")
