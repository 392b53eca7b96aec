"""`rkrylov.spsolve` against SciPy's."""

import warnings

import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg
from kernels.tall import DTYPES, gaussian
from scipy.sparse import diags_array, eye_array
from scipy.sparse.linalg import MatrixRankWarning
from solver.systems import EPS, banded, control_problem
from solver.test_direct import MATRICES

import rkrylov
from benchmarks import jobs, programs
from problems.benchmark.timing import peak_bytes
from rkrylov.direct.analysis import SMALL_ENTRIES, SMALL_ROWS

pytestmark = pytest.mark.filterwarnings("error::scipy.sparse.linalg.MatrixRankWarning")


def backward_error(A, x, b):
    """The largest of any row."""
    return np.max(abs(b - A @ x) / (abs(A) @ abs(x) + abs(b) + 1e-290))


def closed_box(n, dim):
    A = jobs.poisson(n, dim)
    return A - diags_array(A.sum(axis=1))


@pytest.fixture
def no_factors(monkeypatch):
    monkeypatch.setattr("rkrylov.direct.superlu.splu", lambda *_, **__: pytest.fail("LU was begun"))


@pytest.mark.parametrize("kind", [*MATRICES, "3-D"])
def test_it_is_backward_stable_in_every_row(kind):
    A = MATRICES.get(kind, lambda: jobs.porous(24, 3))()
    b = gaussian(A.shape[0])
    x = rkrylov.spsolve(A, b)
    assert backward_error(A, x, b) <= 30 * EPS
    assert np.linalg.norm(b - A @ x) <= 10 * EPS * np.linalg.norm(abs(A) @ abs(x) + abs(b))


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("rows", [1200, 5000])
@pytest.mark.parametrize("shape", [(), (1,), (3,), (150,)], ids=str)
@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csc_array, scipy.sparse.csc_matrix])
def test_it_returns_what_scipy_does(form, shape, rows, dtype):
    A, b = banded(rows, dtype).tocsc(), gaussian((rows, *shape), dtype)
    b = form(b if form is np.asarray else b.reshape(rows, -1))
    ours, theirs = rkrylov.spsolve(A, b), scipy.sparse.linalg.spsolve(A, b)
    assert (type(ours), ours.shape, ours.dtype) == (type(theirs), theirs.shape, theirs.dtype)
    assert abs(ours - theirs).max() <= 100 * np.finfo(dtype).eps


@pytest.mark.parametrize("size", [(200, 2), (24, 3)], ids=str)
def test_entries_that_fall_by_many_decades(size):
    A, b = programs.point_heat(*size)
    expected = scipy.sparse.linalg.spsolve(A, b)
    assert expected.min() < 1e-20
    np.testing.assert_allclose(rkrylov.spsolve(A, b), expected, rtol=1e-12)


@pytest.mark.parametrize("scale", [1e-295, 1e295])
def test_a_right_hand_side_at_either_end_of_the_range(scale):
    A, b = jobs.poisson(20, 3), gaussian(8000)
    np.testing.assert_allclose(rkrylov.spsolve(A, scale * b) / scale, rkrylov.spsolve(A, b), atol=1e-12)


@pytest.mark.parametrize("kind", ["fixed values", "a part without sources"])
def test_entries_that_are_zero_need_no_factors(kind, no_factors):
    A, is_free = jobs.porous(32, 1), gaussian(32**3) < 2
    if kind == "fixed values":
        A = diags_array(1.0 * is_free) @ A + diags_array(1.0 * ~is_free)
    else:
        A, is_free = scipy.sparse.block_diag([A, jobs.poisson(10, 3)]), np.arange(32**3 + 1000) < 32**3
    x = rkrylov.spsolve(A, 1.0 * is_free)
    assert backward_error(A, x, 1.0 * is_free) <= 30 * EPS
    assert not x[~is_free].any()


def test_it_warns_where_it_cannot_afford_a_direct_solvers_accuracy(monkeypatch):
    monkeypatch.setattr("rkrylov.linear.accurate.machine_memory", lambda: 1e5)
    with pytest.warns(rkrylov.ConvergenceWarning, match="Less accurate.*LU factors would take"):
        rkrylov.spsolve(closed_box(16, 3), np.ones(4096))


@pytest.mark.parametrize("arguments", [(134, 8, 0), (200, 6, 4), (3000, 8, 0), (20_000, 8, 2)], ids=str)
def test_saddle_points_from_optimization(arguments):
    A, b = programs.interior_point(*arguments)
    ours, theirs = (abs(solve(A, b) - 1).max() for solve in (rkrylov.spsolve, scipy.sparse.linalg.spsolve))
    assert ours <= max(10 * theirs, 1e-9)


@pytest.mark.parametrize(
    "make",
    [
        lambda: programs.liouvillian(30),
        lambda: -closed_box(60, 2) @ diags_array(1 + gaussian(3600) ** 2),
        lambda: closed_box(22, 3),
    ],
    ids=["Liouvillian", "Markov generator", "3-D"],
)
def test_inverse_iteration_finds_the_null_vector_without_a_warning(make):
    A = make()
    x = rkrylov.spsolve(A - 1e-15 * eye_array(A.shape[0]), np.ones(A.shape[0]))
    assert np.linalg.norm(x) > 1e12
    assert np.linalg.norm(A @ x) <= 1e-13 * np.linalg.norm(abs(A) @ abs(x))


def _without_a_column(A):
    return A @ diags_array(1.0 * (np.arange(A.shape[0]) != 2))


def _with_twin_singletons(A):
    """Rows 0 and 1 have their only entry in one column."""
    A = A.tolil()
    A[:2] = 0
    A[0, 5] = A[1, 5] = 1
    return A.tocsr()


@pytest.mark.parametrize("spoil", [_without_a_column, lambda A: _without_a_column(A).T, _with_twin_singletons])
@pytest.mark.parametrize("size", [(5, 2), (60, 2), (20, 3), (5000, 1)], ids=str)
def test_an_exactly_singular_matrix_gives_nan_and_scipys_warning(size, spoil):
    A = spoil(jobs.poisson(*size))
    for b in np.ones(A.shape[0]), A @ np.ones(A.shape[0]):
        with pytest.warns(MatrixRankWarning, match="exactly singular"):
            assert np.isnan(rkrylov.spsolve(A, b)).all()


@pytest.mark.parametrize("form", ["csr", "csc"])
@pytest.mark.parametrize(
    "make",
    [
        lambda: _without_a_column(jobs.poisson(5, 2)),
        lambda: _without_a_column(jobs.poisson(20, 3)).T,
        lambda: scipy.sparse.block_diag([jobs.poisson(60, 2), np.ones((2, 2))]),
        lambda: closed_box(5000, 1),
    ],
    ids=["zero column", "zero row", "singular block", "chain"],
)
def test_a_singular_matrix_with_a_sparse_b_raises_as_for_scipy(make, form):
    A = make().asformat(form)
    B = eye_array(A.shape[0], 3, format="csc")
    for solve in rkrylov.spsolve, scipy.sparse.linalg.spsolve:
        with warnings.catch_warnings(action="ignore"), pytest.raises(RuntimeError, match="exactly singular"):
            solve(A, B)
        with pytest.warns(MatrixRankWarning):
            assert np.isnan(solve(A, B[:, [0]])).all()


def test_inv_of_a_singular_matrix_raises_under_the_patch():
    blocks = scipy.sparse.block_diag([scipy.sparse.coo_array(1 + gaussian((20, 20)) ** 2)] * 101)
    A = _without_a_column(blocks).T.tocsc()
    with rkrylov.patch_scipy() as patch, pytest.raises(RuntimeError, match="exactly singular"):
        scipy.sparse.linalg.inv(A)
    assert "after ours raised" in str(patch)


@pytest.mark.parametrize("rows", [150, 1900, 4000])
def test_patterns_on_which_superlu_would_crash(rows):
    for seed in range(20):
        A = scipy.sparse.random_array((rows, rows), density=2 / rows, rng=seed)
        with pytest.warns(MatrixRankWarning):
            rkrylov.spsolve(A, np.ones(rows))


def test_a_chain_without_a_fixed_value_is_singular_as_for_scipy():
    for solve in rkrylov.spsolve, scipy.sparse.linalg.spsolve:
        with pytest.warns(MatrixRankWarning, match="exactly singular"):
            solve(closed_box(5000, 1), np.ones(5000))


@pytest.mark.parametrize("size", [(30, 2), (100, 2), (22, 3)], ids=str)
def test_a_singular_system_with_solutions_gets_one(size):
    A = closed_box(*size)
    x = gaussian(A.shape[0])
    assert np.ptp(rkrylov.spsolve(A, A @ x) - x) < 1e-9


@pytest.mark.parametrize(
    "make",
    [
        lambda: (jobs.poisson(25, 2), eye_array(625, format="csc")),
        lambda: (scipy.sparse.block_diag([banded(20)] * 110), eye_array(2200, format="csc")),
        lambda: (jobs.poisson(100, 2), scipy.sparse.random_array((10_000, 60), density=1e-3, rng=0, format="csc")),
    ],
    ids=["a full inverse", "a sparse inverse", "few columns"],
)
def test_a_sparse_b_takes_little_more_memory_than_with_scipy(make):
    A, b = make()
    A = A.tocsc()
    ours, theirs = rkrylov.spsolve(A, b), scipy.sparse.linalg.spsolve(A, b)
    assert ours.nnz == theirs.nnz
    assert abs(ours - theirs).max() < 1e-12
    assert peak_bytes(lambda: rkrylov.spsolve(A, b)) < 1.5 * peak_bytes(lambda: scipy.sparse.linalg.spsolve(A, b))


@pytest.mark.parametrize("rows", [50, 3000])
def test_unsorted_and_repeated_entries_count_and_stay_as_they_are(rows):
    A, b = banded(rows), gaussian(rows)
    order = np.lexsort((-A.indices, np.repeat(np.arange(rows), np.diff(A.indptr)))).repeat(2)
    messy = scipy.sparse.csr_array((A.data[order] / 2, A.indices[order], 2 * A.indptr), A.shape)
    assert backward_error(A, rkrylov.spsolve(messy, b), b) <= 30 * EPS
    np.testing.assert_array_equal(messy.indices, A.indices[order])


def _scattered(rows, rng):
    """A few random entries in each row, beside a diagonal whose rows may be out of order."""
    A = scipy.sparse.random_array((rows, rows), density=min(1.5 / rows, 1), rng=rng, data_sampler=rng.standard_normal)
    return A + rng.choice([1, 5]) * eye_array(rows, format="csr")[rng.permutation(rows) if rng.random() < 0.5 else ...]


def _band(rows, rng):
    width = min(rng.choice([1, 2, 7, 8, 9, 20]), rows - 1)
    bands = list(rng.standard_normal((2 * width + 1, rows)))
    return diags_array(bands, offsets=range(-width, width + 1), shape=(rows, rows)) + width * eye_array(rows)


def _grid(rows, rng, dims=(2, 3)):
    dim = rng.choice(dims)
    A = jobs.poisson(int(np.ceil(rows ** (1 / dim))), dim)[:rows, :rows]
    A.data *= 1 + rng.choice([0, 0.1, 1]) * rng.standard_normal(A.nnz)
    return A + rng.choice([0, 1, -0.5, 30]) * eye_array(rows)


def _bordered(rows, rng):
    border = scipy.sparse.csr_array(rng.random((1, rows - 1)))
    return scipy.sparse.block_array([[_grid(rows - 1, rng, dims=[2]), border.T], [border, None]])


def _chain_saddle(rows, rng):
    return programs.interior_point(max(2 * (rows // 3), 6), rng.choice([2, 6, 8]), rng.integers(100))[0]


def _grid_saddle(rows, rng):
    return control_problem(round((rows / 3) ** 0.5), rng.choice([0, 4, 8]), rng.integers(100))[0]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "rows", [9, 59, 61, 199, 201, SMALL_ROWS, SMALL_ROWS + 40, SMALL_ENTRIES // 7, SMALL_ENTRIES // 4]
)
@pytest.mark.parametrize("make", [_scattered, _band, _grid, _bordered, _chain_saddle, _grid_saddle])
def test_random_systems_are_solved_as_accurately_as_by_scipy(make, rows, seed):
    rng = np.random.default_rng([seed, rows, len(make.__name__)])
    A = scipy.sparse.csr_array(make(rows, rng))
    m, decades = A.shape[0], rng.choice([0, 3, 10])
    A = A + 1j * diags_array(A.diagonal() * rng.standard_normal(m)) if rng.random() < 0.25 else A
    A = jobs.shuffled(A) if rng.random() < 0.3 else A
    left, right = 10 ** rng.uniform(-decades, decades, (2, m))
    A = (diags_array(left) @ A @ diags_array(right)).asformat(rng.choice(["csr", "csc"]))
    b = [left * rng.standard_normal(m), A @ (1 / right), np.eye(1, m, rng.integers(m)).ravel()][seed]

    ours, theirs = rkrylov.spsolve(A, b), scipy.sparse.linalg.spsolve(A, b)
    assert backward_error(A, ours, b) <= max(backward_error(A, theirs, b), 500 * EPS)
    if (exact := _in_extended_precision(A, b, left, right)) is not None:
        error, scipys = (abs((x - exact) * right).max() / abs(exact * right).max() for x in (ours, theirs))
        assert error <= 100 * scipys + 100 * EPS


def _in_extended_precision(A, b, left, right):
    """By SciPy's factors of the matrix before its scaling. None where refinement does not settle."""
    with warnings.catch_warnings(action="ignore"):
        lu = scipy.sparse.linalg.splu((diags_array(1 / left) @ A @ diags_array(1 / right)).tocsc())
    long_A, x = A.astype(np.clongdouble), np.zeros(len(b), np.clongdouble)
    for _ in range(5):
        r = ((b - long_A @ x) / left).astype(complex)
        step = lu.solve(r) if A.dtype.kind == "c" else lu.solve(r.real)
        x += step / right
    return x if abs(step).max() < 1e-11 * abs(x * right).max() else None
