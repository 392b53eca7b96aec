"""The operators that we hand out take and refuse the shapes that SciPy's own does, in the installed version."""

import pickle
import warnings

import numpy as np
import pytest
import scipy.sparse
from kernels.tall import gaussian
from scipy.sparse.linalg import LinearOperator, aslinearoperator, splu
from solver.systems import LARGE, banded

import rkrylov
from orthogonalizers.sketches import Sketch

ROWS = 400  # which multigrid coarsens


def by_columns(operator):
    """Its matrix, from products with one plain vector at a time."""
    return np.column_stack([operator @ unit for unit in np.eye(operator.shape[1])])


def with_matrix(kind, dtype):
    A = banded(ROWS, dtype)
    if kind == "Q":
        X = gaussian((ROWS, 5), dtype)
        Q, R = rkrylov.qr(X, "rcholqr2", implicit=True)
        return Q, X @ np.linalg.inv(R)
    if kind == "ilu":
        M = rkrylov.ilu(A)
        return M, np.linalg.inv((M.L @ M.U).toarray())
    if kind == "amg":
        return rkrylov.amg(A), by_columns(rkrylov.amg(A))
    solver = rkrylov.Solver(A, M="lu", rtol=1e-12)
    return solver.inverse() if kind == "inverse" else solver.M, np.linalg.inv(A.toarray())


@pytest.fixture(
    scope="module",
    params=[(kind, dtype) for kind in ("amg", "ilu", "M", "inverse", "Q") for dtype in ("float64", "complex128")],
    ids="-".join,
)
def pair(request):
    return with_matrix(*request.param)


def outcome(function, X):
    """The result, or None if the shape is refused."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # SciPy 1.18's, for a column given to matvec
        try:
            return function(X)
        except ValueError:
            return None


def shapes(n):
    fitting = [(n,), (n, 1), (n, 3), (1, n), (3, n), (2, 3, n), (2, n, 3), (2, n, 1), (2, 1, n, 3), (n, 0), (0, n)]
    return [*fitting, (0, n, 2), (), (n + 1,), (n - 1, 3), (3, n + 1), (n, 2, 3), (2, n + 1, 3)]


@pytest.mark.parametrize("method", ["matvec", "rmatvec", "matmat", "rmatmat", "dot", "__rmatmul__"])
@pytest.mark.parametrize(
    "view", [lambda A: A, lambda A: A.H, lambda A: A.T, lambda A: 2 * A], ids=["A", "A.H", "A.T", "2 A"]
)
def test_each_shape_gives_what_scipys_operator_of_the_same_matrix_does(pair, view, method):
    ours, theirs = view(pair[0]), view(aslinearoperator(pair[1]))
    for shape in [shape for n in set(ours.shape) for shape in shapes(n)]:
        if not shape and method in ("dot", "__rmatmul__"):  # a scalar makes another operator
            continue
        X = np.random.default_rng(0).standard_normal(shape)
        found, expected = outcome(getattr(ours, method), X), outcome(getattr(theirs, method), X)
        assert (found is None) == (expected is None), shape
        if expected is not None:
            assert found.shape == expected.shape, shape
            np.testing.assert_allclose(found, expected, atol=1e-4)  # multigrid works in single precision


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_sparse_blocks_and_numpy_matrices(pair):
    ours, matrix = pair
    X = gaussian((ours.shape[1], 2))
    np.testing.assert_allclose(ours @ scipy.sparse.csr_array(X), matrix @ X, atol=1e-4)
    np.testing.assert_allclose(ours.matmat(np.asmatrix(X)), matrix @ X, atol=1e-4)
    np.testing.assert_allclose(ours.matvec(np.asmatrix(X[:, :1])), matrix @ X[:, :1], atol=1e-4)
    with pytest.raises(ValueError, match="mismatch"):
        ours.matvec(np.asmatrix(X[1:, :1]))


def test_a_pickle_holds_nothing_that_depends_on_scipys_version(pair):
    ours, matrix = pair
    x, stored = gaussian(ours.shape[1]), pickle.dumps(ours)
    assert b"\x03_xp" not in stored
    np.testing.assert_allclose(pickle.loads(stored) @ x, matrix @ x, atol=1e-4)


@pytest.mark.parametrize("make", [rkrylov.amg, rkrylov.ilu, lambda A: rkrylov.Solver(A).inverse()])
def test_batches_on_the_kernels(make):
    """Through the methods that SciPy 1.18 calls, so that it tests the same with any version."""
    M, X = make(banded(LARGE)), gaussian((6, LARGE)).reshape(2, 3, LARGE)
    expected = np.array([[M @ x for x in batch] for batch in X])
    np.testing.assert_allclose(M._matvec(X), expected, atol=1e-4)
    np.testing.assert_allclose(M._matmat(X.mT), expected.mT, atol=1e-4)
    for product in M._matvec, M._rmatvec, M._matmat, M._rmatmat:
        with pytest.raises(ValueError, match=rf"vectors of {LARGE} entries, got shape \(2, 3, 7\)"):
            product(X[..., :7])


def test_the_inverse_of_a_function_passes_a_vector_on_as_a_vector():
    diagonal = np.linspace(1, 2, 50)
    solver = rkrylov.Solver(lambda x: diagonal * x)
    solver.solve(np.ones(50))
    np.testing.assert_allclose(solver.inverse() @ np.ones(50), 1 / diagonal, rtol=1e-6)


@pytest.mark.parametrize("columns", [1, 3])
@pytest.mark.parametrize("name", ["A", "M"])
@pytest.mark.parametrize("spoil", [lambda Y: Y[1:], lambda Y: np.stack([Y, Y]), np.sum], ids=["short", "3-D", "0-D"])
@pytest.mark.parametrize("is_wrapped", [False, True], ids=["function", "LinearOperator"])
def test_a_users_result_of_the_wrong_shape_is_refused(is_wrapped, spoil, name, columns):
    A = banded(LARGE)
    wrong = LinearOperator(A.shape, spoil, matmat=spoil, dtype=float) if is_wrapped else spoil
    with pytest.raises(ValueError, match=f"^{name} .*shape"):
        rkrylov.solve(**{"A": A, name: wrong}, B=gaussian((LARGE, columns)), block_size=columns)


@pytest.mark.parametrize("make", [rkrylov.amg, rkrylov.ilu, lambda A: splu(A.tocsc())])
def test_a_preconditioner_of_another_size_is_refused_beside_a_function(make):
    with pytest.raises(ValueError, match=f"must have {ROWS} rows"):
        rkrylov.solve(lambda x: x, np.ones(LARGE), M=make(banded(ROWS)))


def test_a_users_sketch_that_returns_the_wrong_shape_is_refused():
    class Short(Sketch):
        def _apply(self, X, start):
            return X[: self.size - 1]

    with pytest.raises(ValueError, match=r"Short\._apply must return shape \(600, 1\), got \(599, 1\)"):
        rkrylov.solve(banded(LARGE), np.ones(LARGE), orthogonalizer="rgs", sketch=Short(600, LARGE))
