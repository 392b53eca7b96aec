"""`expm_multiply` against the dense exponential, and against SciPy's."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg
from kernels.tall import gaussian
from scipy.sparse import diags_array, eye_array
from scipy.sparse.linalg import aslinearoperator

import rkrylov
from benchmarks import jobs
from benchmarks.applications import ising
from benchmarks.exponential import lindblad
from orthogonalizers.block import METHODS
from problems.benchmark.timing import peak_bytes
from rkrylov.policy import exponential as rules

scipys = scipy.sparse.linalg.expm_multiply
norm = np.linalg.norm
GENERATORS = {
    "heat": lambda: -jobs.poisson(16, 2),
    "flow": lambda: -jobs.recirculating(16, 20),
    "spins": lambda: -0.3j * ising(8),
    "spins with an offset": lambda: -0.3j * (ising(8) + 100 * eye_array(256)),
    "imaginary time": lambda: -0.1 * ising(8),
    "waves": lambda: diags_array([-1.0, 1.0], offsets=[-1, 1], shape=(256, 256)),
    "lindblad": lambda: 0.3 * lindblad(4),
}


@pytest.fixture(params=["taylor", "krylov"])
def either_method(request, monkeypatch):
    monkeypatch.setattr(rules, "is_taylor_cheaper", lambda *_: request.param == "taylor")


@pytest.fixture
def krylov_first(monkeypatch):
    monkeypatch.setattr(rules, "is_taylor_cheaper", lambda *_: False)


def assert_close(ours, expected, tolerance=2e-12):
    """Each vector, relative to its own size."""
    assert (ours.shape, ours.dtype) == (expected.shape, expected.dtype)
    sizes = abs(expected).max(axis=-1)
    assert (abs(ours - expected).max(axis=-1) <= tolerance * sizes).all()


def counting(A):
    counter = aslinearoperator(A) * 1
    counter.calls, matvec = [], counter._matvec
    counter._matvec = lambda x: counter.calls.append(1) or matvec(x)
    return counter


@pytest.mark.usefixtures("either_method")
@pytest.mark.parametrize("name", GENERATORS)
@pytest.mark.parametrize("time", [1e-9, 0.5, 60])
def test_one_time(name, time):
    A, v = time * GENERATORS[name](), gaussian(256)
    assert_close(rkrylov.expm_multiply(A, v), scipy.linalg.expm(A.toarray()) @ v, 2e-11)


@pytest.mark.usefixtures("either_method")
@pytest.mark.parametrize("name", ["flow", "spins"])
@pytest.mark.parametrize("grid", [(0, 60, 4), (30, 31, 23, False), (0.2, -0.1, 3), (2, 2, 2), (0, 1)], ids=str)
def test_grids_and_blocks(name, grid):
    A, B = GENERATORS[name](), gaussian((256, 4)) * [1, 0, 1e-100, 1e100]
    times = np.linspace(*grid)
    chosen = [0, 1, len(times) // 2, -1]
    expected = np.array([scipy.linalg.expm(t * A.toarray()) @ B for t in times[chosen]])
    X = rkrylov.expm_multiply(A, B, *grid)
    assert X.shape == (len(times), 256, 4)
    assert_close(X[chosen].transpose(0, 2, 1), expected.transpose(0, 2, 1))


@pytest.mark.parametrize("orthogonalizer", METHODS)
@pytest.mark.parametrize("name", ["flow", "lindblad"])
def test_arnoldi_with_each_orthogonalizer(orthogonalizer, name):
    A = scipy.sparse.block_diag([(30 + k) * GENERATORS[name]() for k in range(8)], "csr")
    v = gaussian(2048)
    assert_close(rkrylov.expm_multiply(A, v, 0, 1, 3, orthogonalizer=orthogonalizer), scipys(A, v, 0, 1, 3))


@pytest.mark.parametrize(("name", "share"), [("heat", 0.25), ("flow", 0.3), ("spins", 0.5), ("lindblad", 0.5)])
@pytest.mark.parametrize("orthogonalizer", ["auto", "rgs"])
def test_it_takes_far_fewer_products_than_the_series(name, share, orthogonalizer):
    A, v = 40 * GENERATORS[name](), gaussian(256) + 1
    ours, theirs = counting(A), counting(A)
    x = rkrylov.expm_multiply(ours, v, traceA=A.trace(), orthogonalizer=orthogonalizer)
    assert_close(x, scipys(theirs, v, traceA=A.trace()))
    assert len(ours.calls) < share * len(theirs.calls)


@pytest.mark.usefixtures("krylov_first")
@pytest.mark.parametrize("seed", range(20))
def test_random_matrices(seed):
    rng = np.random.default_rng(seed)
    size, dtype = rng.choice([1, 2, 9, 40, 200]), "dD"[seed % 2]
    A = gaussian((size, size), dtype, seed=seed) * (rng.random((size, size)) < 5 / size)
    A = [A, A + A.conj().T, A - A.conj().T, np.triu(A), abs(A) - np.diag(abs(A).sum(axis=0))][seed % 5]
    A, v = A * 10 ** rng.uniform(-1, 1.3), gaussian(size, seed=seed + 1)
    assert_close(rkrylov.expm_multiply(scipy.sparse.csr_array(A), v), scipy.linalg.expm(A) @ v, 1e-10)


def shift(size):
    return eye_array(size, k=-1, format="csr")


FIRST = np.eye(1, 300)[0]
HARD = {
    "flows out": lambda: (600 * (shift(300) - eye_array(300)), FIRST),
    "a hump": lambda: (90 * (5 * shift(300) - eye_array(300)), FIRST),
    "nilpotent": lambda: (2000 * shift(40), np.ones(40)),
    "badly scaled": lambda: (scipy.sparse.kron(eye_array(50), [[-1, 1e9], [0, -2]]), gaussian(100)),
    "decays": lambda: (-40 * (jobs.poisson(16, 2) + 10 * eye_array(256)), gaussian(256)),
    "grows": lambda: (60 * jobs.poisson(16, 2), gaussian(256)),
    "invariant": lambda: (scipy.sparse.block_diag([[[0, 70], [-70, 0]], jobs.poisson(298, 1)]), FIRST),
    "null vector": lambda: (90 * (shift(300) - eye_array(300) + eye_array(300, k=299)), np.ones(300)),
    "underflows": lambda: (-jobs.poisson(16, 2) - 1e4 * eye_array(256), gaussian(256)),
    "zero": lambda: (0 * shift(300), FIRST),
}


@pytest.mark.usefixtures("krylov_first")
@pytest.mark.parametrize("name", HARD)
@pytest.mark.parametrize("orthogonalizer", ["auto", "rgs"])
def test_where_krylov_methods_are_known_to_fail(name, orthogonalizer):
    A, v = HARD[name]()
    assert_close(rkrylov.expm_multiply(A, v, orthogonalizer=orthogonalizer), scipys(A.tocsr(), v), 1e-11)


@pytest.mark.usefixtures("krylov_first")
@pytest.mark.parametrize("tiny", [1e-10, 1e-25, 1e-40])
def test_a_tiny_part_that_outlasts_the_rest(tiny):
    rates, v = -np.append(np.linspace(100, 300, 299), 0), np.append(np.ones(299), tiny)
    assert_close(rkrylov.expm_multiply(diags_array(rates), v), np.exp(rates) * v)


@pytest.mark.usefixtures("krylov_first")
@pytest.mark.parametrize("form", [lambda A: A, aslinearoperator], ids=["matrix", "operator"])
def test_a_result_that_grows_from_tiny_entries(form):
    rates, v = np.append(100, -np.linspace(0, 1000, 999)), np.append(1e-40, np.ones(999))
    assert_close(rkrylov.expm_multiply(form(diags_array(rates)), v, traceA=rates.sum()), np.exp(rates) * v, 1e-8)
    A = diags_array(200.0 * (np.arange(600) > 400)) - 150 * jobs.poisson(600, 1)
    pulse = np.eye(1, 600, 200)[0]
    assert_close(rkrylov.expm_multiply(form(A), pulse, traceA=A.trace()), scipys(A, pulse), 1e-9)


@pytest.mark.parametrize("form", [lambda A: A, aslinearoperator], ids=["matrix", "operator"])
@pytest.mark.parametrize("grid", [(2, 2.1, 3), (1, 0, 3), (-1, 1, 4), (-0.5, -1, 3), (1, -1, 5)], ids=str)
@pytest.mark.parametrize("name", ["heat", "stiff waves"])
def test_grids_that_start_late_or_run_backwards(form, grid, name):
    L = jobs.poisson(30, 1)
    A = -20 * L if name == "heat" else scipy.sparse.block_array([[None, eye_array(30)], [-1e4 * L, None]]).tocsr()
    v = gaussian(A.shape[0])
    expected = np.array([scipy.linalg.expm(t * A.toarray()) @ v for t in np.linspace(*grid)])
    assert_close(rkrylov.expm_multiply(form(A), v, *grid, traceA=A.trace()), expected, 1e-9)


def path_walk():
    degrees = np.r_[1.0, np.full(3999, 2.0), 1.0]
    return 2000 * diags_array([1.0, -degrees, 1.0], offsets=[-1, 0, 1], shape=(4001, 4001)), 2000


def queue():
    """Arrivals are slower than departures, and it starts empty."""
    rates = diags_array([200.0, 205.0], offsets=[-1, 1], shape=(300, 300))
    return rates - diags_array(rates.sum(axis=0)), 0


@pytest.mark.usefixtures("krylov_first")
@pytest.mark.parametrize("form", [lambda A: A, aslinearoperator], ids=["matrix", "operator"])
@pytest.mark.parametrize("make", [path_walk, queue])
def test_probabilities_do_not_turn_negative(form, make):
    A, state = make()
    start = np.eye(1, A.shape[0], state)[0]
    p = rkrylov.expm_multiply(form(A), start, traceA=A.trace())
    assert p.min() >= 0
    assert_close(p, scipys(A.tocsr(), start), 1e-11)


@pytest.mark.usefixtures("krylov_first")
@pytest.mark.parametrize("form", [lambda A: A, lambda A: A.toarray(), aslinearoperator], ids=["csr", "dense", "op"])
@pytest.mark.parametrize("sign", [1, -1])
def test_only_signs_that_are_errors_change(form, sign):
    A = sign * queue()[0].tocsr()
    B = np.eye(300, 2) - np.eye(300, 2, -250) * [0, 1]
    X = rkrylov.expm_multiply(form(A), B, 0, sign, 3, traceA=A.trace())
    assert X[:, :, 0].min() >= 0
    assert_close(X.transpose(0, 2, 1), scipys(sign * A, B, 0, 1, 3).transpose(0, 2, 1), 1e-11)

    A = A - sign * 1e-3 * eye_array(300, k=-200)
    x = rkrylov.expm_multiply(form(sign * A), B[:, 0], traceA=sign * A.trace())
    assert x.min() < -1e-7
    assert_close(x, scipys(sign * A, B[:, 0]), 1e-11)


def test_it_leaves_the_global_generator_alone():
    before = np.random.get_state()  # noqa: NPY002
    rkrylov.expm_multiply(60 * GENERATORS["flow"](), gaussian(256))
    np.testing.assert_equal(np.random.get_state(), before)  # noqa: NPY002


def test_a_huge_matrix_ends():
    assert not rkrylov.expm_multiply(-1e100 * eye_array(200), np.ones(200)).any()
    with pytest.raises(ValueError, match="norm of t A is about 2e"):
        rkrylov.expm_multiply(-1e100 * jobs.poisson(200, 1), np.ones(200))


def test_an_operator_without_a_type():
    class Doubling(scipy.sparse.linalg.LinearOperator):
        _matvec = _rmatvec = staticmethod(lambda x: 2 * x)

    np.testing.assert_allclose(rkrylov.expm_multiply(Doubling(None, (9, 9)), np.ones(9), traceA=18), np.exp(2))


@pytest.mark.parametrize("name", ["flows out", "a hump", "nilpotent", "decays", "invariant"])
def test_the_same_for_an_operator(name):
    A, v = HARD[name]()
    assert_close(rkrylov.expm_multiply(aslinearoperator(A), v, traceA=A.trace()), scipys(A.tocsr(), v), 1e-11)


@pytest.mark.usefixtures("either_method")
@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_a_matrix_of_any_size(scale):
    A, v = GENERATORS["flow"](), gaussian(256)
    assert_close(rkrylov.expm_multiply(scale * A, v, 0, 9 / scale, 2), scipys(A, v, 0, 9, 2))


@pytest.mark.usefixtures("either_method")
def test_an_overflow_is_named():
    with pytest.warns(RuntimeWarning, match="overflow"):
        rkrylov.expm_multiply(200 * jobs.poisson(16, 2), gaussian(256))


@pytest.mark.parametrize("types", ["ff", "fd", "Ff", "ll", "lf", "fl", "dD"])
@pytest.mark.parametrize("grid", [(), (0, 1, 3)], ids=str)
def test_types_are_scipys(types, grid):
    A, B = -jobs.poisson(5, 2).astype(types[0]), (9 * gaussian((25, 1))).astype(types[1])
    ours, theirs = rkrylov.expm_multiply(A, B, *grid), scipys(A, B, *grid)
    assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype)
    np.testing.assert_allclose(ours, theirs, atol=1e-4)


def test_repeated_entries_and_a_sparse_b():
    A = scipy.sparse.csr_array(([50.0, -51.0, 1.0], [0, 0, 0], [0, 2, 3]), (2, 2))
    expected = scipy.linalg.expm(A.toarray())
    np.testing.assert_allclose(rkrylov.expm_multiply(A, np.eye(2)), expected)
    np.testing.assert_allclose(rkrylov.expm_multiply(A, eye_array(2, format="csc")).toarray(), expected)


def test_memory_is_bounded_over_any_time(monkeypatch):
    monkeypatch.setattr(rules, "_BASIS_BYTES", 0)
    A, v = -10j * jobs.poisson(100, 2), gaussian(10_000, "D")
    operator = aslinearoperator(A * 20)
    padding = 2**21  # up to the first huge page
    rkrylov.expm_multiply(aslinearoperator(A), v, traceA=0)
    assert peak_bytes(lambda: rkrylov.expm_multiply(operator, v, traceA=0)) < (40 + 15) * v.nbytes + padding
