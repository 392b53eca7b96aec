"""`cg`, `minres` and `bicgstab` against SciPy's, on inputs of all kinds."""

import gc
import tracemalloc

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
import scipy.sparse.linalg
from kernels.tall import gaussian
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from solver.systems import relative_residuals
from solver.test_recurrences import METHODS, definite

import rkrylov
from benchmarks import jobs

pytestmark = pytest.mark.parametrize("name", METHODS)


def both(name, *arguments, **options):
    return [getattr(module, name)(*arguments, **options) for module in (rkrylov, scipy.sparse.linalg)]


@pytest.mark.parametrize("dtype", ["float32", "float64", "int64"])
@pytest.mark.parametrize("form", ["csr", "csc", "dia", "coo", "dense", "operator"])
def test_the_same_type_and_solution(name, dtype, form):
    A = (jobs.poisson(12, 2) + scipy.sparse.eye_array(144)).astype(dtype)
    given = A.toarray() if form == "dense" else aslinearoperator(A) if form == "operator" else A.asformat(form)
    b = (10 * gaussian((144, 1))).astype(dtype)
    (x, info), (expected, their_info) = both(name, given, b, rtol=1e-5)
    assert (x.shape, info) == (expected.shape, their_info)
    assert x.dtype == expected.dtype
    np.testing.assert_allclose(x, expected, atol=1e-2)


@pytest.mark.parametrize("steps", [0, 1, 5])
@pytest.mark.parametrize("x0", [None, "Mb", np.ones(300)], ids=["none", "Mb", "ones"])
def test_a_caller_who_stops_early_gets_the_same_iterate(name, steps, x0):
    A, b = definite(300), gaussian(300)
    M = LinearOperator(A.shape, lambda x: x / A.diagonal())
    (x, info), (expected, their_info) = both(name, A, b, x0, M=M, maxiter=steps, rtol=1e-14)
    assert info == their_info == steps
    np.testing.assert_allclose(x, expected, atol=1e-10)


@pytest.mark.parametrize("rtol", [1e-2, 1e-4, 1e-6])
def test_it_stops_at_the_same_step(name, rtol):
    A, b = jobs.poisson(20, 2) + scipy.sparse.eye_array(400), 1e-3 * gaussian(400)  # SciPy's minres adds |b| to |A|
    counts = []
    for module in rkrylov, scipy.sparse.linalg:
        seen = []
        getattr(module, name)(A, b, rtol=rtol, callback=seen.append)
        counts.append(len(seen))
    assert counts[0] == counts[1] > 0


def test_a_tolerance_below_the_rounding_errors_is_a_success_at_their_level(name):
    A, b = jobs.poisson(60, 2).astype(np.float32), np.ones(3600, np.float32)
    (x, info), (expected, _) = both(name, A, b, rtol=1e-7)
    assert info == 0
    assert relative_residuals(A, x, b) <= 1.5 * max(relative_residuals(A, expected, b), 1e-4)


def test_an_operator_that_is_not_quite_linear(name):
    A, b = definite(300), gaussian(300)
    rounding = LinearOperator(A.shape, lambda x: (A @ x).astype(np.float32).astype(float), dtype=float)
    x, info = getattr(rkrylov, name)(rounding, b, rtol=1e-12)
    assert info == 0
    assert relative_residuals(A, x, b) < 1e-5


def test_one_dominant_entry(name):
    A, b = definite(300).tolil(), gaussian(300)
    A[7, 7] = 1e12
    x, info = getattr(rkrylov, name)(A.tocsr(), b, M=scipy.sparse.diags_array(1 / A.diagonal()), rtol=1e-12)
    assert info == 0
    np.testing.assert_allclose(x, np.linalg.solve(A.toarray(), b), atol=1e-6)


def test_no_success_without_a_small_residual(name):
    shift = scipy.sparse.csr_array(np.roll(np.eye(40), 1, axis=0)) + 0.1 * scipy.sparse.eye_array(40)
    x, info = getattr(rkrylov, name)(shift, b := gaussian(40), rtol=1e-10, maxiter=30)
    assert info != 0
    assert relative_residuals(shift, x, b) > 1e-10


@pytest.mark.parametrize("M", ["auto", "jacobi", "ilu0", "amg"])
def test_names_for_the_preconditioner(name, M):
    A, b = jobs.poisson(40, 2), gaussian(1600)
    x, info = getattr(rkrylov, name)(A, b, M=M, rtol=1e-12)
    assert info == 0
    assert relative_residuals(A, x, b) < 1e-7


def test_bad_arguments(name):
    function, A = getattr(rkrylov, name), definite(300)
    for arguments, options, words in [
        ((A, np.ones(3)), {}, "incompatible"),
        ((A, np.ones(300), np.ones(3)), {}, "incompatible"),
        ((A, np.ones(300)), {"M": np.eye(3)}, "different shapes"),
        ((A[:5], np.ones(5)), {}, "must be square"),
        ((A, np.full(300, np.nan)), {}, "b must be finite"),
        ((A, np.ones(300), np.full(300, np.inf)), {}, "x0 must be finite"),
    ]:
        with pytest.raises(ValueError, match=words):
            function(*arguments, **options)


def test_an_empty_system_and_extreme_sizes(name):
    function = getattr(rkrylov, name)
    assert function(np.empty((0, 0)), np.empty(0))[0].shape == (0,)
    for scale in 1e-200, 1e200:
        x, info = function(definite(300), b := scale * gaussian(300), rtol=1e-10)
        assert info == 0
        assert relative_residuals(definite(300), x, b) < 1e-7


def test_memory_stays_flat(name):
    function, A, b = getattr(rkrylov, name), definite(), gaussian(1500)
    function(A, b)
    tracemalloc.start()
    for _ in range(100):
        function(A, b)
    gc.collect()
    grown = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert grown < 5 * b.nbytes


def test_inside_newtons_method(name):
    A = jobs.poisson(12, 2) + scipy.sparse.eye_array(144)
    method = getattr(rkrylov, name)
    x = scipy.optimize.newton_krylov(lambda x: A @ x + x**3 - 1, np.zeros(144), method=method, f_tol=1e-9)
    np.testing.assert_allclose(A @ x + x**3, 1, atol=1e-9)
