"""Every public solver on systems of small integers, in bad units, or singular. A solver may fail and say so, but each
success that it claims is recomputed here. It must succeed on the dominant systems, so that silence does not pass."""

import functools
import itertools
import warnings
from typing import NamedTuple

import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg
from kernels.tall import in_double
from numpy.linalg import norm
from scipy.sparse.linalg import MatrixRankWarning

import rkrylov

pytestmark = pytest.mark.filterwarnings("ignore::rkrylov.ConvergenceWarning")

KINDS = ["dominant", "integers", "scaled", "extreme units", "singular"]
SEEDS = range(3)  # more give a longer search
GRIDS = [(48, 2), (13, 3)]  # over 2,000 rows and 10,000 entries, from which the solvers run on kernels
DTYPES = ["float64", "complex128", "float32"]
MAXITER = 120


class Case(NamedTuple):
    A: scipy.sparse.csr_array
    B: np.ndarray  # with over 12,000 entries, for the kernels of block GMRES
    rtol: float
    is_easy: bool
    is_hermitian: bool


def stencil(rng, grid, dtype, is_hermitian):
    """A grid's neighbours, with weights of small integers and nothing on the diagonal."""
    width, dimensions = grid
    lower, upper = rng.choice([-4, -2, -1, 1, 2], 2)
    if dtype.kind == "c":
        lower = lower + 1j
    bands = [lower, np.conj(lower) if is_hermitian else upper]
    line = scipy.sparse.diags_array(bands, offsets=[-1, 1], shape=(width, width), dtype=np.result_type(lower, float))
    return scipy.sparse.csr_array(functools.reduce(scipy.sparse.kronsum, [line] * dimensions))


@functools.cache
def case_of(kind, seed):
    rng = np.random.default_rng([KINDS.index(kind), seed])
    dtype = np.dtype(DTYPES[seed % len(DTYPES)])
    turn = seed + KINDS.index(kind)
    is_hermitian = turn % 4 < 2 or kind == "dominant"
    A = stencil(rng, GRIDS[turn % len(GRIDS)], dtype, is_hermitian)
    rows = A.shape[0]
    if kind == "singular":  # a graph's Laplacian, whose null space holds the constants
        A = scipy.sparse.diags_array(abs(A).sum(axis=1)) - abs(A)
    elif kind == "integers":
        A = A + rng.integers(0, 7) * scipy.sparse.eye_array(rows)
    else:
        A = A + 1.5 * abs(A).sum(axis=1).max() * scipy.sparse.eye_array(rows)

    integers = rng.integers(-3, 4, (rows, 3))
    unit_vector = np.eye(1, rows, rng.integers(rows))[0]
    B = np.column_stack([A @ integers[:, 0], np.ones(rows), unit_vector, integers[:, 1:], rng.standard_normal(rows)])
    largest = np.log10(np.finfo(dtype).max)
    if kind == "scaled":
        left, right = 10 ** rng.uniform(-largest / 40, largest / 40, (2, rows))
        A = scipy.sparse.diags_array(left) @ A @ scipy.sparse.diags_array(left if is_hermitian else right)
    if kind == "extreme units":  # some columns of X lie beyond the range of the type
        A = A * 10 ** (rng.choice([-0.3, 0.3]) * largest)
        B = B * 10 ** (rng.permutation([-0.85, -0.5, -0.1, 0.1, 0.5, 0.85]) * largest)
    A = scipy.sparse.csr_array(A.astype(dtype))
    A.eliminate_zeros()
    return Case(A, B.astype(dtype), 1e-4 if dtype == "float32" else 1e-8, kind == "dominant", is_hermitian)


@pytest.fixture(params=list(itertools.product(KINDS, SEEDS)), ids=lambda pair: f"{pair[0]}-{pair[1]}")
def case(request):
    return case_of(*request.param)


def in_range(case):
    """Return the columns whose solution the type can hold, for solvers that, like SciPy's, do not refuse others."""
    exponents = np.log10(abs(case.B).max(axis=0)) - np.log10(abs(case.A).max())
    return case.B[:, abs(exponents) < 0.7 * np.log10(np.finfo(case.B.dtype).max)]


class Residual:
    """The norms that claims are about, in double precision, and in units in which A and b have entries up to 1."""

    def __init__(self, A, x, b):
        assert np.isfinite(x).all()
        self.epsilon = np.finfo(b.dtype).eps
        A_unit, b_unit = (2.0 ** int(np.frexp(abs(Z).max())[1]) for Z in (A, b))
        A, x, b = in_double(A) / A_unit, in_double(x) / b_unit * A_unit, in_double(b) / b_unit
        r = b - A @ x
        self.r, self.x, self.b = norm(r), norm(x), norm(b)
        self.normal = norm(A.conj().T @ r)
        self.A = np.sqrt(abs(A).sum(axis=0).max() * abs(A).sum(axis=1).max())  # at least its 2-norm
        self.frobenius = scipy.sparse.linalg.norm(A)
        self.terms = norm(abs(A) @ abs(x) + abs(b))

    def assert_within(self, rtol, epsilon=2.0**-52):
        """Rounding errors may add to it, but do not excuse an x that is so large that they hide the residual."""
        assert self.r <= rtol * self.b + min(20 * epsilon * self.terms, 0.06 * self.b)


def check_result(case, result, B, A=None):
    assert result.converged or not case.is_easy
    assert np.isfinite(result.x).all()
    for x, b, claim in zip(np.atleast_2d(result.x.T), np.atleast_2d(B.T), result.residuals, strict=True):
        if result.converged or claim <= case.rtol:
            Residual(case.A if A is None else A, x, b).assert_within(case.rtol)


@pytest.mark.parametrize("method", ["auto", "gmres", "cg", "minres", "bicgstab"])
def test_solve(case, method):
    for M in None, "jacobi" if case.A.diagonal().all() else "auto":
        result = rkrylov.solve(case.A, case.B, M=M, method=method, rtol=case.rtol, maxiter=MAXITER)
        check_result(case, result, case.B)


@pytest.mark.parametrize(("method", "M"), [("auto", "auto"), ("gmres", None), ("bicgstab", None)])
def test_a_kept_solver(case, method, M):
    solver = rkrylov.Solver(case.A, M=M, method=method, rtol=case.rtol, maxiter=MAXITER)
    for b in case.B.T:
        check_result(case, solver.solve(b), b)
    check_result(case, solver.solve(b, trans="T"), b, case.A.T)


@pytest.mark.parametrize("name", ["gmres", "cg", "bicgstab"])
def test_the_iterative_drop_ins(case, name):
    for b in case.B.T:
        x, info = getattr(rkrylov, name)(
            case.A, b, rtol=case.rtol, maxiter=MAXITER // 20 if name == "gmres" else MAXITER
        )
        assert info == 0 or not case.is_easy
        if info == 0:
            Residual(case.A, x, b).assert_within(case.rtol, np.finfo(float if name == "gmres" else b.dtype).eps)


def test_minres(case):
    """Its estimate of ||A|| is a Frobenius norm, of up to 3 entries for each step."""
    A = case.A if case.is_hermitian else (case.A + case.A.conj().T).tocsr()
    tolerance = case.rtol * np.sqrt(3 * MAXITER)
    for b in case.B.T:
        x, info = rkrylov.minres(A, b, rtol=case.rtol, maxiter=MAXITER)
        assert info == 0 or not case.is_easy
        if info == 0:
            size = Residual(A, x, b)
            assert size.r <= tolerance * size.A * size.x or size.normal <= 10 * tolerance * size.A * size.r
            assert size.r <= 0.06 * size.b or size.terms <= 1e12 * size.b


@pytest.mark.parametrize("name", ["lsqr", "lsmr"])
@pytest.mark.parametrize("shape", ["square", "tall"])
def test_least_squares(case, name, shape):
    """The tall matrix has no limit on its steps, and so may be sketched."""
    A = case.A if shape == "square" else case.A[:, :100]
    limit = {"iter_lim" if name == "lsqr" else "maxiter": MAXITER} if shape == "square" else {}
    for b in case.B.T[:4]:
        x, why = getattr(rkrylov, name)(A, b, atol=case.rtol, btol=case.rtol, **limit)[:2]
        assert why in (0, 1, 2) or not case.is_easy
        if why in (0, 1, 2, 4, 5):
            size = Residual(A, x, b)
            tolerance = 10 * case.rtol
            is_solution = size.r <= tolerance * (size.b + size.frobenius * size.x)
            assert is_solution or size.normal <= tolerance * size.frobenius * size.r


def assert_backward_stable(A, X, B):
    for x, b in zip(X.T, B.T, strict=True):
        size = Residual(A, x, b)
        assert size.r <= 1000 * size.epsilon * (size.A * size.x + size.b)


@pytest.mark.parametrize("name", ["splu", "factorized"])
def test_factors(case, name):
    """The later solves use packed factors."""
    A = case.A.tocsc()
    try:
        factors = getattr(rkrylov, name)(A)
    except RuntimeError:
        with pytest.raises(RuntimeError, match="singular"):
            scipy.sparse.linalg.splu(A)
        return
    solve = factors.solve if name == "splu" else factors
    B = in_range(case)
    assert_backward_stable(A, solve(B), B)
    for _ in range(60):
        solve(B[:, 0])
    assert_backward_stable(A, np.column_stack([solve(b) for b in B.T]), B)
    if name == "splu":
        assert_backward_stable(A.conj().T, solve(B, "H"), B)


def test_spsolve(case):
    B = in_range(case)
    with warnings.catch_warnings(record=True) as complaints:
        warnings.simplefilter("always")
        X = rkrylov.spsolve(case.A, B)
    assert all(issubclass(each.category, MatrixRankWarning | rkrylov.ConvergenceWarning) for each in complaints)
    assert not (complaints and case.is_easy)
    if not complaints:
        assert_backward_stable(case.A, X, B)
