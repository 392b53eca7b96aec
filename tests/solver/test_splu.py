"""`splu` and `factorized` against SciPy's, and against LAPACK."""

import copy
import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.integrate
import scipy.sparse
import scipy.sparse.linalg
from kernels.tall import gaussian
from scipy.sparse import SparseEfficiencyWarning, csc_array, diags_array, eye_array

import rkrylov
from benchmarks import jobs
from rkrylov.direct import fill, patterns
from rkrylov.direct.packed import PackedFactors
from rkrylov.direct.refined import Refined

scipys = scipy.sparse.linalg.splu
ROWS = 100**2


def phased(A, left=np.conj):
    phases = np.sign(gaussian(A.shape[0], "D"))
    return diags_array(left(phases)) @ A @ diags_array(phases)


def one_sided(seed=0):
    """Its pattern is not symmetric, and its diagonal dominates."""
    A = scipy.sparse.coo_array(jobs.poisson(110, 2))
    kept = (A.row == A.col) | (np.random.default_rng(seed).random(A.nnz) < 0.85)
    return csc_array((A.data[kept], (A.row[kept], A.col[kept])))


SYSTEMS = {
    "tiny": lambda: jobs.convection(6, 2, 9),
    "small": lambda: jobs.convection(60, 2, 9),
    "symmetric": lambda: jobs.poisson(100, 2),
    "unsymmetric": lambda: jobs.recirculating(100, 300),
    "hermitian": lambda: phased(jobs.poisson(100, 2)),
    "complex symmetric": lambda: phased(jobs.poisson(100, 2), lambda z: z),
    "complex": lambda: phased(jobs.recirculating(100, 30)) + 0.1j * eye_array(ROWS),
    "one-sided": one_sided,
    "waves": lambda: jobs.helmholtz(100, 2, 15),
    "saddle point": lambda: jobs.stokes(50, 2),
    "rows reversed": lambda: jobs.convection(100, 2, 9)[::-1],
    "tridiagonal": lambda: jobs.poisson(100_000, 1),
    "dense": lambda: gaussian((300, 300)),
    "single": lambda: jobs.poisson(100, 2).astype("f"),
    "single complex": lambda: jobs.helmholtz(60, 2, 15).astype("F"),
    "integers": lambda: jobs.poisson(100, 2).astype(int),
    "bytes": lambda: jobs.poisson(100, 2).astype(np.int8),
}


def system(name):
    return csc_array(SYSTEMS[name]())


def backward_error(A, x, b):
    """In norm, for the worst column."""
    return (np.linalg.norm(b - A @ x.astype(complex), axis=0) / np.linalg.norm(abs(A) @ abs(x) + abs(b), axis=0)).max()


def assert_as_good(A, x, expected, b):
    assert (x.shape, x.dtype, x.flags.f_contiguous) == (expected.shape, expected.dtype, True)
    assert backward_error(A, x, b) <= 10 * backward_error(A, expected, b) + 50 * np.finfo(x.dtype).eps


def assert_factors(A, lu):
    L, U, m = lu.L, lu.U, A.shape[0]
    assert (L.format, U.format, lu.perm_r.dtype, lu.perm_c.dtype, lu.shape) == ("csc", "csc", "i", "i", A.shape)
    assert scipy.sparse.triu(L, 1).nnz == scipy.sparse.tril(U, -1).nnz == 0
    assert (L.diagonal() == 1).all()
    Pr, Pc = csc_array((np.ones(m), (lu.perm_r, range(m)))), csc_array((np.ones(m), (range(m), lu.perm_c)))
    x = gaussian(m)
    assert np.linalg.norm(Pr @ (A @ (Pc @ x)) - L @ (U @ x)) < 1000 * np.finfo(L.dtype).eps * np.linalg.norm(A @ x)
    assert lu.nnz >= L.nnz + U.nnz


@pytest.mark.parametrize(("name", "threads"), [*((name, 3) for name in SYSTEMS), ("complex", 1), ("symmetric", 8)])
def test_solves_of_every_kind(name, threads):
    A = system(name)
    with rkrylov.thread_limit(threads):
        lu, theirs = rkrylov.splu(A), scipys(A)
    dtype = theirs.solve(np.ones(A.shape[0], bool)).dtype
    for shape in (37,), (), (1,), (2,), (5,):  # the first is enough for any factors to be packed
        for trans, matrix in ("N", A), ("T", A.T), ("H", A.conj().T):
            b = gaussian((A.shape[0], *shape), dtype)
            given = b.copy()
            assert_as_good(matrix, lu.solve(given, trans), theirs.solve(b, trans), b)
            np.testing.assert_array_equal(given, b)
    assert lu.solve(np.empty((A.shape[0], 0), dtype)).shape == (A.shape[0], 0)
    assert (lu._inverse is None) == (name == "tiny")  # or the layout of SciPy's object has changed


@pytest.mark.parametrize("name", SYSTEMS)
def test_the_factors_and_the_determinant(name):
    A = system(name)
    lu, theirs = rkrylov.splu(A), scipys(A)
    assert isinstance(lu, scipy.sparse.linalg.SuperLU)
    assert_factors(A, lu)
    assert (lu.L.dtype, lu.U.dtype) == (theirs.L.dtype, theirs.U.dtype)
    expected = np.log(abs(theirs.U.diagonal().astype(complex))).sum()
    np.testing.assert_allclose(lu.slogdet().logabsdet, expected, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize(("seed", "dtype"), [(0, "d"), (1, "d"), (2, "d"), (3, "D"), (4, "D")])
def test_the_determinant_is_lapacks(seed, dtype):
    A = jobs.convection(15 if seed % 2 else 5, 3, 9)
    A = diags_array(np.sign(gaussian(A.shape[0], dtype, seed=seed))) @ A
    A = csc_array(A if seed % 2 else A[np.random.default_rng(seed).permutation(125)])
    np.testing.assert_allclose(rkrylov.splu(A).slogdet(), np.linalg.slogdet(A.toarray()), rtol=1e-9)


@pytest.mark.parametrize(("name", "is_refined"), [("symmetric", False), ("unsymmetric", False), ("saddle point", True)])
def test_only_factors_that_need_refinement_get_it(name, is_refined):
    assert type(rkrylov.splu(system(name))._inverse) is (Refined if is_refined else PackedFactors)


@pytest.mark.parametrize("name", ["symmetric", "hermitian", "complex symmetric", "unsymmetric"])
def test_a_symmetric_matrix_keeps_one_triangle(name):
    factors = rkrylov.splu(system(name))._inverse
    assert (factors._first.values is factors._second.values) == (name != "unsymmetric")


@pytest.mark.parametrize("seed", range(24))
def test_random_patterns_scalings_and_saddle_points(seed):
    rng = np.random.default_rng(seed)
    A = one_sided(seed) if seed % 2 else jobs.poisson(22, 3)
    A.data = A.data * (1 + rng.choice([0, 0.3, 3]) * rng.standard_normal(A.nnz))
    if seed % 3 == 0:
        count = rng.choice([3, 500])
        C = eye_array(count, A.shape[0]) + eye_array(count, A.shape[0], k=count + 7)
        A = scipy.sparse.block_array([[A, C.T], [C, None]])
    left, right = (10 ** (rng.choice([0, 2, 7]) * rng.uniform(-1, 1, A.shape[0])) for _ in range(2))
    A = csc_array(diags_array(left) @ A @ diags_array(right))
    lu, theirs = rkrylov.splu(A), scipys(A)
    for b in gaussian(A.shape[0]), A @ (gaussian(A.shape[0]) / right), left * np.eye(1, A.shape[0])[0]:
        assert_as_good(A, lu.solve(b), theirs.solve(b), b)
        assert_as_good(A.T, lu.solve(b, "T"), theirs.solve(b, "T"), b)


@pytest.mark.parametrize("name", ["small", "symmetric", "waves"])
@pytest.mark.parametrize(
    "asked",
    [{"permc_spec": "NATURAL"}, {"permc_spec": 0}, {"options": {"ColPerm": "natural"}}, {"permc_spec": b"NATURAL"}],
    ids=str,
)
def test_the_natural_order_is_kept(name, asked):
    A = system(name)
    np.testing.assert_array_equal(rkrylov.splu(A, **asked).perm_c, scipys(A, **asked).perm_c)


@pytest.mark.parametrize("name", ["symmetric", "waves", "unsymmetric"])
@pytest.mark.parametrize("threshold", [0, 0.1, 1])
def test_the_pivot_threshold_shows_in_the_factors(name, threshold):
    A = system(name)
    lu = rkrylov.splu(A, permc_spec=3, diag_pivot_thresh=threshold, relax=1, panel_size=10)  # as FiPy calls it
    assert threshold * abs(lu.L.data).max() <= 2**0.5  # SuperLU compares |re| + |im|
    assert threshold or np.array_equal(lu.perm_r, lu.perm_c)


@pytest.mark.parametrize("n", [10, 100])
def test_a_node_that_is_pinned_by_inf(n):
    A = jobs.poisson(n, 2)
    A = (A - diags_array(A.sum(axis=1))).tolil()
    A[7, 7] = np.inf
    asked = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.0, "options": {"Equil": True, "SymmetricMode": True}}
    lu, B = rkrylov.splu(A.tocsc(), **asked), gaussian((n * n, 30))
    for _ in range(2):
        np.testing.assert_allclose(lu.solve(B), scipys(A.tocsc(), **asked).solve(B), atol=1e-7)


@pytest.mark.parametrize("n", [5, 60, 100])
@pytest.mark.parametrize("flaw", ["zero row", "zero column", "singular block", "no boundary", "nan"])
def test_a_singular_matrix_raises_where_scipys_does(n, flaw):
    A = jobs.poisson(n, 2).tolil()
    if flaw == "singular block":
        A = scipy.sparse.block_diag([A, [[1.0, -1], [-1, 1]]])
    elif flaw == "no boundary":
        A = A - diags_array(A.sum(axis=1))
    elif flaw == "nan":
        A[3, 3] = np.nan
    else:
        A[3] = 0
    A = csc_array(A.T if flaw == "zero column" else A)
    outcomes = []
    for splu in rkrylov.splu, scipys:
        try:
            outcomes.append(splu(A).solve(np.ones(A.shape[0])))
        except RuntimeError as error:
            outcomes.append(str(error))
    np.testing.assert_equal(*outcomes)


@pytest.mark.parametrize("name", ["tiny", "symmetric", "single"])
@pytest.mark.parametrize(
    "call",
    [
        lambda splu, A, b: splu(A, permc_spec="nonsense"),
        lambda splu, A, b: splu(A, options={"Nonsense": 1}),
        lambda splu, A, b: splu(A[:, 1:]),
        lambda splu, A, b: splu(A).solve(b[1:]),
        lambda splu, A, b: splu(A).solve(b + 0j),
        lambda splu, A, b: splu(A).solve(b[:, None, None]),
        lambda splu, A, b: splu(A).solve(b, "C"),
        lambda splu, A, b: splu(A).solve(b, 1),
        lambda splu, A, b: splu(A).solve(list(b)),
    ],
)
def test_errors_have_scipys_types(name, call):
    A = system(name)
    with pytest.raises((ValueError, TypeError)) as theirs:
        call(scipys, A, np.ones(A.shape[0], A.dtype))
    with pytest.raises(theirs.type):
        call(rkrylov.splu, A, np.ones(A.shape[0], A.dtype))


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize(
    "form", [np.asmatrix, np.asfortranarray, lambda B: B.astype(">f8"), lambda B: B > 0, lambda B: B[::-1, 1]]
)
def test_right_hand_sides_in_odd_forms(form):
    A, b = system("symmetric"), form(gaussian((ROWS, 2)))
    x, expected = rkrylov.splu(A).solve(rhs=b, trans="t"), scipys(A).solve(rhs=b, trans="t")
    assert (type(x), x.dtype, x.strides) == (type(expected), expected.dtype, expected.strides)
    np.testing.assert_allclose(x, expected, atol=1e-8)


@pytest.mark.parametrize("name", ["symmetric", "saddle point"])
def test_nan_in_one_column_stays_there(name):
    A = system(name)
    B = gaussian((A.shape[0], 3))
    B[5, 1] = np.nan
    with warnings.catch_warnings(action="error"):
        X = rkrylov.splu(A).solve(B)
    assert np.isnan(X[:, 1]).any()
    assert backward_error(A, X[:, ::2], B[:, ::2]) < 1e-14


@pytest.mark.parametrize("name", ["tiny", "symmetric", "single"])
@pytest.mark.parametrize("kind", [scipy.sparse.csr_array, scipy.sparse.coo_matrix])
def test_a_sparse_right_hand_side(name, kind):
    A = system(name)
    B = kind(eye_array(A.shape[0], 20, dtype=A.dtype))
    X = rkrylov.splu(A).solve(B, "T")
    assert (X.format, X.dtype, scipy.sparse.isspmatrix(X)) == ("csc", A.dtype, scipy.sparse.isspmatrix(B))
    np.testing.assert_allclose(X.toarray(), scipys(A).solve(B.toarray(), "T"), atol=1e-5)


@pytest.mark.parametrize("name", ["tiny", "small", "symmetric", "saddle point", "dense"])
def test_copies_and_a_matrix_that_is_changed_afterwards(name):
    A = system(name)
    given, b = A.copy(), gaussian(A.shape[0])
    lu = rkrylov.splu(given)
    given.data[:] = 0
    given.indices[:] = 0
    lu.solve(b)
    for other in lu, pickle.loads(pickle.dumps(lu)), copy.deepcopy(lu):
        assert backward_error(A, other.solve(b), b) < 1e-14
        assert_factors(A, other)
    assert backward_error(A, pickle.loads(pickle.dumps(rkrylov.factorized(A)))(b), b) < 1e-14


def test_other_formats_are_converted_with_scipys_warning():
    A = jobs.poisson(100, 2)
    for function in rkrylov.splu, rkrylov.factorized:
        with pytest.warns(SparseEfficiencyWarning, match="converted its input to CSC") as caught:
            function(A)
        assert caught[0].filename == __file__


def test_the_factors_serve_as_a_preconditioner():
    A = system("unsymmetric")
    assert rkrylov.solve(A, gaussian(ROWS), M=rkrylov.splu(A)).iterations == 1


@pytest.fixture
def orderings(monkeypatch):
    """A list that grows with each one that is computed."""
    made, minimum_degree = [], fill.minimum_degree
    monkeypatch.setattr(fill, "minimum_degree", lambda *given: made.append(1) or minimum_degree(*given))
    patterns.forget()
    return made


def test_a_pattern_that_comes_again_is_not_ordered_again(orderings):
    A, b = system("unsymmetric"), gaussian(ROWS)
    first = rkrylov.splu(A).solve(b)
    np.testing.assert_array_equal(rkrylov.splu(A).solve(b), first)
    A.setdiag(A.diagonal() + 1)
    assert backward_error(A, rkrylov.splu(A).solve(b), b) < 1e-14
    assert len(orderings) == 1
    first, count = rkrylov.spsolve(A[::-1], b), len(orderings)
    np.testing.assert_array_equal(rkrylov.spsolve(A[::-1], b), first)
    assert len(orderings) == count


def test_a_pattern_that_is_changed_in_place_is_a_new_one(orderings):
    A, b = system("unsymmetric"), gaussian(ROWS)
    rkrylov.splu(A)
    A.indices[A.indptr[1] - 1] += 1
    assert backward_error(A, rkrylov.splu(A).solve(b), b) < 1e-14
    assert len(orderings) == 2


def test_only_the_last_few_patterns_are_kept(orderings, monkeypatch):
    matrices = [csc_array(jobs.poisson(n, 2)) for n in range(100, 101 + patterns.MOST_PATTERNS)]
    for A in *matrices, matrices[-1], matrices[0]:
        rkrylov.splu(A)
    assert len(orderings) == len(matrices) + 1
    monkeypatch.setattr(patterns, "MOST_BYTES", 400_000)
    rkrylov.splu(matrices[0])
    assert len(patterns._known) == 1


def test_threads_share_factors_and_patterns():
    A, B = system("unsymmetric"), gaussian((24, ROWS))
    lu = rkrylov.splu(A)
    expected = [lu.solve(b) for b in B]
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(list(pool.map(lu.solve, B)), expected)
        np.testing.assert_array_equal(list(pool.map(lambda b: rkrylov.splu(A).solve(b), B[:8])), expected[:8])


def test_inside_a_stiff_solver(monkeypatch):
    A, start = csc_array(-jobs.recirculating(100, 30)), gaussian(ROWS)

    def integrate():
        return scipy.integrate.solve_ivp(lambda t, y: A @ y, (0, 1), start, "Radau", jac=A).y[:, -1]

    expected = integrate()
    monkeypatch.setattr("scipy.integrate._ivp.radau.splu", rkrylov.splu)
    np.testing.assert_allclose(integrate(), expected, atol=1e-9)
