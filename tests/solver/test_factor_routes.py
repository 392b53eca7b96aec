"""Every route to LU factors, on stencils of small integers with weak diagonals, whose elimination cancels exactly.

Refinement can hide wrong factors from a random b, so factors are also tested without it, and always with unit vectors.
"""

import functools

import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg
from kernels.tall import DTYPES, gaussian, in_double
from scipy.sparse import csc_array, diags_array, eye_array
from solver.systems import EPS

import rkrylov
from rkrylov.direct import lapack, pardiso, superlu
from rkrylov.direct.ordering import minimum_degree, symmetric_graph
from rkrylov.direct.packed import PackedFactors


def kronecker_sum(axes, order):
    """Of a tridiagonal matrix for each axis, without stored zeros."""
    terms = [diags_array(list(axis), offsets=[-1, 0, 1], shape=(order, order), dtype=float) for axis in axes]
    A = csc_array(functools.reduce(scipy.sparse.kronsum, terms))
    A.eliminate_zeros()
    return A


@functools.cache
def stencil(seed, order, dtype="float64"):
    """On a cube. Its eigenvalues are known, so one that is nearly singular is drawn again."""
    rng = np.random.default_rng(seed)
    cosines = np.cos(np.arange(1, order + 1) * np.pi / (order + 1))
    while True:
        axes = [(rng.choice([-4, -2]), rng.choice([1, 2]), rng.choice([2, 4, -2])) for _ in range(3)]
        spectra = [middle + 2 * np.sqrt(complex(below * above)) * cosines for below, middle, above in axes]
        A = kronecker_sum(axes, order)
        if superlu.may_cancel(A) and abs(functools.reduce(np.add.outer, spectra)).min() > 0.1:
            break
    if np.dtype(dtype).kind == "c":
        A = A @ diags_array(rng.choice([1, 1j, -1, -1j], A.shape[0]))
    return csc_array(A.astype(dtype))


def right_hand_sides(A):
    """Unit vectors from all over the grid, and two random ones."""
    rows = A.shape[0]
    units = eye_array(rows, format="csc", dtype=A.dtype)[:, :: rows // 30].toarray()
    return np.hstack([units, gaussian((rows, 2), A.dtype)])


def transpositions(A):
    return ("N", A), ("T", A.T), ("H", A.conj().T)


def backward_error(A, X, B):
    """In norm, for the worst column."""
    X = in_double(X)
    return (np.linalg.norm(B - A @ X, axis=0) / np.linalg.norm(abs(A) @ abs(X) + abs(B), axis=0)).max()


def solves(factors, B):
    """In the order of `transpositions`."""
    adjoint = factors.adjoint()
    return factors @ B, (adjoint @ B.conj()).conj(), adjoint @ B


def our_order(A):
    return minimum_degree(symmetric_graph(A), lambda _: False).order


@pytest.mark.parametrize("axis", [(-4, 2, 2), (2, 2, -4)], ids=str)
def test_packed_factors_lose_no_entries(axis):
    A = kronecker_sum([axis] * 3, 15)
    lu = rkrylov.splu(A)
    assert type(lu._inverse) is PackedFactors  # so no refinement hides anything
    for first in range(0, A.shape[0], 675):
        B = np.eye(A.shape[0], 675, -first)
        assert abs(A @ lu.solve(B) - B).max() < 1e-13


BY_SUPERLU = {
    "without pivoting": lambda A: superlu.factor_without_pivoting(A, our_order(A), 50),
    "with pivoting": lambda A: superlu.factor_with_pivoting(A, our_order(A), 200),
    "in SuperLU's order": lambda A: superlu.factor_with_pivoting(A, None, 20),
    "as SciPy for CSC": lambda A: superlu.factor_as_scipy(A, was_csr=False),
    "as SciPy for CSR": lambda A: superlu.factor_as_scipy(A, was_csr=True),
}


@pytest.mark.parametrize("dtype", ["float64", "complex128"])
@pytest.mark.parametrize("is_incomplete", [True, False], ids=["spilu", "splu"])
@pytest.mark.parametrize("route", BY_SUPERLU)
def test_packed_factors_solve_as_unpacked_ones_do(route, is_incomplete, dtype, monkeypatch):
    order = 15 if route == "without pivoting" else 9  # from which the incomplete LU repeats rows of U
    matrices = [stencil(seed, order, dtype).tocsr() for seed in range(6)]
    monkeypatch.setattr(superlu, "may_cancel", lambda _: is_incomplete)
    for A in matrices:
        B = right_hand_sides(A)
        factors = BY_SUPERLU[route](A)
        unpacked = factors._current
        packed = factors.for_many_solves()
        assert type(packed) is PackedFactors
        assert type(unpacked) is not PackedFactors
        for (_, matrix), X, expected in zip(transpositions(A), solves(packed, B), solves(unpacked, B), strict=True):
            assert backward_error(matrix, X, B) <= 100 * backward_error(matrix, expected, B) < 1e-8


@pytest.mark.parametrize("dtype", ["float64", "complex128"])
def test_lapacks_factors_solve_without_refinement(dtype):
    for seed in range(4):
        A = stencil(seed, 7, dtype).tocsr()
        B = right_hand_sides(A)
        for factors in lapack.factor_band(A, lapack.band_of(A)), lapack.factor_dense(A, A.dtype):
            for (_, matrix), X in zip(transpositions(A), solves(factors, B), strict=True):
                assert backward_error(matrix, X, B) < 200 * EPS


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_pardisos_perturbed_pivots_do_not_show(dtype, monkeypatch):
    if pardiso.load() is None:
        pytest.skip("needs pypardiso")
    monkeypatch.setenv("RKRYLOV_DIRECT", "pardiso")
    for seed in range(3):
        A = stencil(seed, 15, dtype)
        B = right_hand_sides(A)
        lu = rkrylov.splu(A)
        for trans, matrix in transpositions(A):
            assert backward_error(matrix, lu.solve(B, trans), B) < 500 * np.finfo(dtype).eps


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize(
    ("order", "asked"),
    [(9, {}), (12, {}), (12, {"permc_spec": "NATURAL"}), (15, {})],
    ids=["SciPy's", "small", "natural", "ours"],
)
def test_splu_before_and_after_packing(order, asked, dtype):
    for seed in range(3):
        A = stencil(seed, order, dtype)
        B = right_hand_sides(A)
        lu = rkrylov.splu(A, **asked)
        for trans, matrix in 2 * transpositions(A):
            assert backward_error(matrix, lu.solve(B, trans), B) < 500 * np.finfo(dtype).eps
        assert lu._inverse is not None


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("order", [3, 9, 15])
def test_the_other_functions_that_factor(order, dtype):
    A = stencil(3, order, dtype)
    B = right_hand_sides(A) if order > 3 else np.eye(27, dtype=dtype)
    for X in rkrylov.factorized(A)(B), rkrylov.spsolve(A, B), rkrylov.spsolve(A.tocsr(), csc_array(B)).toarray():
        assert backward_error(A, X, B) < 500 * np.finfo(dtype).eps
    inverse = rkrylov.Solver(A, M="lu").M
    for _ in range(2):  # the second solve has packed factors
        assert backward_error(A, inverse @ B, B) < 1e4 * np.finfo(dtype).eps
        assert backward_error(A.conj().T, inverse.H @ B, B) < 1e4 * np.finfo(dtype).eps
