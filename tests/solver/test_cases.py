"""Small inputs that broke other solvers, and the same repeated along the diagonal until they are sketched."""

import re

import numpy as np
import pytest
import scipy.sparse
from kernels.tall import DTYPES, gaussian
from scipy.sparse.linalg import LinearOperator, splu
from solver.systems import EPS, LARGE, SMALL, banded, cyclic_shift, relative_residuals, solved, unsolved

import problems
import rkrylov
from benchmarks import jobs
from problems.benchmark.timing import peak_bytes
from rkrylov import Reason

D, u, v = np.diag([1.0, 2, 3]), np.ones(3), 1 / np.array([1.0, 2, 3])
PYTHAGOREAN = ("bcgs-pip", "bcgs2-delayed")


class Cases:
    def __init__(self, orthogonalizer, large):
        self.orthogonalizer, self.large = orthogonalizer, large

    def matrix(self, A):
        copies = scipy.sparse.eye_array(LARGE // A.shape[0], dtype=A.dtype)
        return scipy.sparse.kron(copies, scipy.sparse.csr_array(A), "csr") if self.large else A

    def tall(self, B):
        B = np.asarray(B)
        return np.tile(B, (LARGE // len(B),) + (1,) * (B.ndim - 1)) if self.large else B

    def _run(self, solve, A, B, options):
        for name, grow in (("M", self.matrix), ("x0", self.tall)):
            if name in options:
                options[name] = grow(options[name])
        return solve(A if callable(A) else self.matrix(A), self.tall(B), orthogonalizer=self.orthogonalizer, **options)

    def solve(self, A, B, **options):
        return self._run(rkrylov.solve, A, B, options)

    def fail(self, A, B, **options):
        return self._run(unsolved, A, B, options)

    def expect(self, A, B, X, **options):
        """Each column is X's, to the tolerance times the condition number."""
        result, X = self.solve(A, B, **options), self.tall(X)
        assert result.converged
        assert result.x.shape == X.shape
        sizes = np.maximum(abs(X).max(axis=0), 1e-300)
        errors, norms = (np.linalg.norm(part / sizes, axis=0) for part in (result.x - X, X))
        assert (errors <= 10 * options.get("rtol", 1e-8) * norms).all()
        assert np.isfinite(result.history.residuals).all()
        return result


@pytest.fixture(params=["small", "large"])
def size(request):
    return request.param


@pytest.fixture(params=["auto", "rgs", "rcholqr", "bcgs2", "bmgs", "bcgs-pip", "bcgs2-delayed"])
def cases(request, size):
    return Cases(request.param, size == "large")


@pytest.mark.filterwarnings("ignore::rkrylov.ConvergenceWarning")
@pytest.mark.parametrize("side", ["right", "left"])
def test_a_preconditioner_cannot_hide_the_residual(cases, side):
    result = cases.solve(np.eye(2), np.ones(2), M=np.diag([1, 1e-12]), side=side)
    assert result.converged == (np.linalg.norm(result.x - 1) <= 1e-8 * len(result.x) ** 0.5)


def test_nothing_to_do(cases):
    assert cases.expect(D, 0 * u, 0 * u).iterations == 0
    assert cases.expect(D, 0 * u, 0 * u, x0=u).iterations == 0
    assert cases.expect(D, D @ u, u, x0=u).iterations == 0
    assert cases.expect(D, D @ u, u, x0=u, rtol=0).iterations == 0
    assert cases.expect(D, np.empty((3, 0)), np.empty((3, 0))).residuals.shape == (0,)


def test_lucky_breakdown(cases):
    b = np.array([1 + 1j, 1 - 1j])
    result = cases.expect(2 * np.eye(2), b, b / 2)
    rounds_long_sums = cases.large and cases.orthogonalizer in PYTHAGOREAN  # the next test bounds their steps
    assert result.iterations <= 2 or rounds_long_sums


@pytest.mark.parametrize("scale", [2, 3, 0.7])
@pytest.mark.parametrize("b", [[1 + 1j, 1 - 1j], [1, 0.3]], ids=["complex", "real"])
def test_lucky_breakdown_is_seen_above_the_rounding_of_a_squared_norm(cases, scale, b):
    """Pythagoras subtracts sums of m terms, so a norm that is zero can come out as the root of their rounding."""
    A, b = scale * np.eye(2), np.array(b)
    cases.expect(A, b, b / scale)
    assert cases.expect(A, b, b / scale, rtol=4 * np.sqrt(len(cases.tall(b)) * EPS)).iterations == 1


def test_singular_and_inconsistent(cases):
    result = cases.fail(np.diag([1.0, 0]), np.ones(2))
    assert result.reason is Reason.STAGNATION
    assert result.residuals == pytest.approx(0.5**0.5, rel=1e-2 if cases.large else 100 * EPS)
    assert abs(result.x).max() < 1e6


def test_singular_and_consistent(cases):
    cases.expect(np.diag([1.0, 2, 0]), [1.0, 1, 0], [1, 0.5, 0])


@pytest.mark.filterwarnings("ignore::rkrylov.ConvergenceWarning")
def test_stagnation(cases):
    """The noise of a sketch moves the residual off the vector on which GMRES(4) stagnates, so it may converge."""
    A, e = cyclic_shift(5), np.eye(5)
    result = cases.solve(A, e[0], restart=4, maxiter=10_000)
    if result.converged and result.history.cycles[0].sketch_size:
        assert relative_residuals(cases.matrix(A), result.x, cases.tall(e[0])) <= 1e-8
    else:
        assert result.reason is Reason.STAGNATION
        assert result.iterations < 200
    cases.expect(A, e[0], e[4], restart=5)


def test_stopped_inside_a_cycle(cases):
    result = cases.fail(np.diag([1.0, 2]), np.ones(2), maxiter=1)
    assert (result.reason, result.iterations) == (Reason.MAXITER, 1)
    sketched = result.history.cycles[0].sketch_size
    rounding = max(100, len(result.x)) * EPS  # the errors of a sum of equal terms do not cancel
    np.testing.assert_allclose(result.x, 0.6, rtol=2 / sketched**0.5 if sketched else rounding)


def double_in_place(x):
    x *= 2
    return x


@pytest.mark.parametrize("B", [v, np.column_stack([u, v])], ids=["vector", "block"])
def test_the_operator_aliases(cases, B):
    rows = len(cases.tall(B))
    cases.expect(lambda x: x, B, B)
    cases.expect(double_in_place, B, B / 2)
    cases.expect(LinearOperator((rows, rows), double_in_place, dtype=float), B, B / 2)


def test_dependent_columns(cases):
    cases.expect(D, np.column_stack([u, u, 0 * u]), np.column_stack([v, v, 0 * v]))


def test_more_room_than_dimensions(cases):
    cases.expect(D, np.eye(3), np.diag(v), restart=50)


def test_mixed_fields(cases):
    cases.expect(1j * np.eye(3), v, -1j * v)
    cases.expect(lambda x: 1j * x, v, -1j * v)
    cases.expect(D, u, v, M=np.diag([1, 1j, 1 + 1j]))
    cases.expect(D, u, v, x0=1j * u)


@pytest.mark.parametrize("scale", [1e-170, 1e170])
def test_extreme_scale(cases, scale):
    cases.expect(D, scale * u, scale * v)
    cases.expect(scale * D, u, v / scale)
    cases.expect(scale * D, np.eye(3), np.diag(v) / scale)


@pytest.mark.parametrize("scale", [1e-25, 1e25])
def test_extreme_scale_in_single_precision(cases, scale):
    assert cases.expect(D.astype("f"), (scale * u).astype("f"), scale * v, rtol=1e-6).x.dtype == np.float32


def test_columns_of_unequal_size(cases):
    cases.expect(D, np.column_stack([u, 1e-12 * D @ u]), np.column_stack([v, 1e-12 * u]))


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_data_that_is_not_finite(cases, bad):
    spoilt = np.array([1, bad, 1])
    for name, A, b, x0 in [("A", np.diag(spoilt), u, u), ("B", D, spoilt, u), ("x0", D, u, spoilt)]:
        with pytest.raises(ValueError, match=f"{name} must be finite.*{bad}"):
            cases.solve(A, b, x0=x0)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_an_operator_that_stops_being_finite(cases, bad):
    A, b, calls = cases.matrix(np.diag(np.linspace(1, 50, 20))), gaussian(20), iter(range(10**6))
    result = cases.fail(lambda x: A @ x if next(calls) < 11 else np.full_like(x, bad), b, restart=4)
    assert result.reason is Reason.NOT_FINITE
    assert relative_residuals(A, result.x, cases.tall(b)) < 0.5


@pytest.mark.filterwarnings("ignore::rkrylov.ConvergenceWarning")
def test_a_right_hand_side_whose_norm_overflows_is_not_taken_for_solved():
    b = 1.7e308 * u
    try:
        result = rkrylov.solve(np.eye(3), b, x0=0.7 * b)
    except ValueError as error:
        assert "B" in str(error)  # noqa: PT017  (refusing it is as right as failing on it)
    else:
        assert result.converged == (relative_residuals(np.eye(3), result.x, b) <= 1e-8)


def test_an_initial_guess_that_overflows_single_precision():
    with pytest.raises(ValueError, match="x0"):
        rkrylov.solve(D.astype("f"), u.astype("f"), x0=1e300 * u)


def test_a_sparse_matrix_of_pydata_is_not_made_dense(monkeypatch):
    sparse = pytest.importorskip("sparse")
    A, b = banded(LARGE), gaussian(LARGE)
    theirs = sparse.COO.from_scipy_sparse(A)
    monkeypatch.setattr(sparse.COO, "todense", lambda _: pytest.fail("it was made dense"))
    assert relative_residuals(A, rkrylov.solve(theirs, b, M="ilu0").x, b) <= 1e-8


@pytest.mark.parametrize("dtype", DTYPES)
def test_the_factors_of_a_superlu_object_are_not_copied(dtype):
    A = jobs.poisson(60, 2).astype(dtype)
    lu, b = splu(A.tocsc()), gaussian(3600, dtype)
    assert peak_bytes(lambda: rkrylov.Solver(A, M=lu)) < lu.nnz
    assert solved(A, b, M=lu, rtol=1e-4).iterations == 1


@pytest.mark.parametrize("rows", [SMALL, LARGE])
@pytest.mark.parametrize("kind", ["conjugating", "finite differences"])
def test_an_operator_that_is_not_linear_is_named(kind, rows, orthogonalizer):
    A, at = banded(rows), gaussian(rows, seed=1)

    def product(z):
        if kind == "conjugating":
            return A @ z + 1.5 * z.conj()
        h = 1e-8 * rows**0.5 / (np.linalg.norm(z) or 1)
        return (A @ (at + h * z) + np.tanh(at + h * z) - A @ at - np.tanh(at)) / h

    b = gaussian(rows, "D" if kind == "conjugating" else "d")
    assert "A is not linear" in str(unsolved(product, b, rtol=1e-12, orthogonalizer=orthogonalizer))


@pytest.mark.parametrize(("points", "dim"), [(100, 1), (20, 2)])
def test_the_rtol_advised_for_finite_differences_is_reached(points, dim):
    """The residual stalls 10 to 100 times above the error of a product, since x is that much larger than b."""
    A = problems.convection_diffusion(points, dim=dim)
    A, at, b = A / A.max(), gaussian(points**dim, seed=1), np.ones(points**dim)

    def product(z):
        h = 1e-8 * len(z) ** 0.5 / (np.linalg.norm(z) or 1)
        return (A @ (at + h * z) - A @ at) / h

    rtol = float(re.search(r"an rtol of (\S+) or more", str(unsolved(product, b, rtol=1e-13)))[1])
    result = rkrylov.solve(product, b, rtol=rtol)
    assert result.converged
    assert np.linalg.norm(b - A @ result.x) < 2 * rtol * np.linalg.norm(b)
    assert rtol < 1e-3


def test_no_rtol_is_advised_where_the_residual_has_hardly_fallen():
    message = str(unsolved(np.sign, gaussian(SMALL)))
    assert "A is not linear" in message
    assert "rtol" not in message
