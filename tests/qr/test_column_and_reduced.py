import runpy
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
from numpy.linalg import LinAlgError
from qr.measures import DTYPES, SKETCHES, column_error, condition, gaussian, orthogonality, peak_bytes
from scipy.sparse.linalg import aslinearoperator

import rkrylov
from orthogonalizers.sketches import SparseSign
from problems.generated.tall import tall_graded, tall_parametric


def fed(X, edges, **options):
    f = rkrylov.ColumnQR(*X.shape, X.dtype, **options)
    for block in np.split(X, edges, axis=1):
        f.append(block[:, 0] if block.shape[1] == 1 else block)
    return f


@pytest.mark.parametrize("m", [40, 700, 13_000])
@pytest.mark.parametrize("dtype", DTYPES)
def test_all_four_forms_equal_the_definition(dtype, m):
    X, L = gaussian((m, 12), dtype), gaussian((3, m), seed=1)
    columns = fed(X, [4, 5, 10])
    theta = columns.sketch
    S, R = np.linalg.qr(theta.apply(X))
    S, R = S * np.sign(R.diagonal().real), R * np.sign(R.diagonal().real)[:, None]
    Q = X @ np.linalg.inv(R)
    direct, reduced = rkrylov.qr(X, "rcholqr", sketch=theta), rkrylov.reduced_qr(X, L, sketch=theta)
    single_pass = fed(X, range(1, 12), L=L, sketch=theta)
    for f in (columns, direct):
        assert f.Q.dtype == dtype
        assert abs(f.Q - Q).max() < 10 * np.finfo(dtype).eps
    for f in (columns, reduced, single_pass):
        assert np.allclose(f.R, R, rtol=0, atol=1e-11)
        assert np.allclose(f.S, S, rtol=0, atol=1e-13)
    for f in (reduced, single_pass):
        assert np.allclose(f.Z, L @ Q, rtol=0, atol=1e-12)


@pytest.mark.parametrize("sketch", SKETCHES)
def test_every_oblivious_sketch_serves(sketch):
    X = tall_graded(2000, 8, 1e-9)
    if sketch == "leverage":
        with pytest.raises(ValueError, match="in advance"):
            fed(X, [3], sketch=sketch)
        with pytest.raises(ValueError, match="in advance"):
            rkrylov.reduced_qr(X, X.T, sketch=sketch)
        return
    f = fed(X, [3], sketch=sketch)
    assert condition(f.Q) < 3
    assert column_error(X, f.Q, f.R) < 1e-15
    assert condition(rkrylov.reduced_qr(X, scipy.sparse.eye_array(2000), sketch=sketch).Z) < 3


@pytest.mark.parametrize("m", [50, 1_000_000])
def test_dependent_columns_add_nothing_to_q(m):
    X = gaussian((m, 2)) @ np.array([[0, 1, 3, 0.3, 0.7], [0, 0, 0, 1, 0.1]])
    f = fed(X, [1, 2, 4])
    assert f.R.shape == (2, 5)
    assert column_error(X, f.Q, f.R) < 1e-13
    assert condition(f.Q) < 2


@pytest.mark.parametrize("scale", [1e-300, 1e300])
def test_extreme_scales(scale):
    X, L = gaussian((700, 6), complex), gaussian((2, 700), seed=1)
    assert np.allclose(fed(scale * X, [1, 4]).Q, fed(X, [1, 4]).Q)
    assert np.allclose(rkrylov.reduced_qr(scale * X, L).Z, rkrylov.reduced_qr(X, L).Z)


@pytest.mark.parametrize("m", [700, 13_000])
@pytest.mark.parametrize("leak", [0, 1e-9])
def test_a_missed_direction_is_refused_and_leaves_no_trace(leak, m):
    X, options = gaussian((m, 6)), {"sketch": lambda V: V[:50]}
    bad = X[:, 2:5].copy()
    bad[:50, 1] = X[:50, 0] + leak * bad[:50, 1]
    f = rkrylov.ColumnQR(m, 6, **options)
    f.append(X[:, :2])
    refused = [(bad, LinAlgError), (bad * np.nan, ValueError), (1j * bad, TypeError), (X, ValueError)]
    for block, error in [*refused, (bad[1:], ValueError)]:
        with pytest.raises(error):
            f.append(block)
    f.append(X[:, 2:])
    clean = fed(X, [2], **options)
    for name in "QRS":
        assert np.array_equal(getattr(f, name), getattr(clean, name))
    with pytest.raises(LinAlgError, match="rrrcholqr"):
        rkrylov.reduced_qr(np.hstack([X[:, :2], bad]), X.T, **options)


@pytest.mark.parametrize("reduced", [False, True])
def test_rank_lost_by_degrees_is_refused(reduced):
    X = np.eye(400, 120) - np.triu(np.ones((400, 120)), 1)  # no column is near the span of the earlier ones
    f = rkrylov.ColumnQR(400, 120, L=np.eye(400) if reduced else None, sketch="gaussian", sketch_size=360)
    with pytest.raises(LinAlgError, match="rrrcholqr"):
        list(map(f.append, X.T))
    assert len(f.R) > 35
    assert condition(f.Z if reduced else f.Q) < 300
    with pytest.raises(LinAlgError, match="full rank"):
        rkrylov.reduced_qr(X, X.T)


def test_float32_columns_hold_while_numerically_of_full_rank():
    X = tall_parametric(3000, 500, np.float32)[:, :100]
    f = fed(X, range(10, 100, 10))
    assert condition(f.Q) < 10
    assert orthogonality(f.S) < 1e-12
    assert column_error(X, f.Q, f.R) < 20 * np.finfo(np.float32).eps


def test_l_may_stack_maps_of_every_kind():
    X, A, phi = gaussian((900, 5)), gaussian((2, 900), complex, 1), SparseSign(16, 900)
    f = rkrylov.reduced_qr(X, [A, scipy.sparse.csr_array(A), aslinearoperator(A), lambda V: V[:3], phi])
    L = np.vstack([A, A, A, np.eye(3, 900), phi.matrix().toarray()])
    assert np.allclose(f.Z @ f.R, L @ X)
    assert f.R.dtype == np.float64


@pytest.mark.parametrize("order", "CF")
def test_a_mapped_file_is_read_once_in_bounded_memory(tmp_path, order):
    m, n = 500_000, 32
    file = np.lib.format.open_memmap(tmp_path / "X.npy", "w+", np.float32, (m, n), fortran_order=order == "F")
    for part in np.split(file, 10):
        part[...] = gaussian(part.shape, np.float32)
    X, seen = np.load(tmp_path / "X.npy", mmap_mode="r"), []

    class Counted(SparseSign):
        def apply(self, piece, start=0):
            seen.extend([start, start + len(piece)])
            return super().apply(piece, start)

    f = rkrylov.reduced_qr(X, Counted(64, m, 5))
    assert (seen[0], seen[-1], seen[1:-1:2]) == (0, m, seen[2::2])
    assert np.allclose(f.Z @ f.R, SparseSign(64, m, 5).apply(X))
    with rkrylov.thread_limit(2):
        assert peak_bytes(lambda: rkrylov.reduced_qr(X, SparseSign(64, m, 5))) < 10e6 < X.nbytes / 6


def test_the_single_pass_form_keeps_no_tall_data():
    m, n = 100_000, 40

    def run():
        f = rkrylov.ColumnQR(m, n, L=SparseSign(32, m))
        for seed in range(n):
            f.append(gaussian(m, seed=seed))
        assert f.Z.shape == (32, n)
        assert not hasattr(f, "Q")

    assert peak_bytes(run) < m * n * 8 / 4


def test_reduced_qr_refuses_bad_input():
    X = gaussian((700, 3))
    with pytest.raises(ValueError, match="finite"):
        rkrylov.reduced_qr(X * [1, np.nan, 1], X.T)
    with pytest.raises(ValueError, match="L takes 3 rows"):
        rkrylov.reduced_qr(X, X)
    with pytest.raises(ValueError, match=r"\(3, 700\)"):
        rkrylov.reduced_qr(X.T, X)


def test_the_reduced_basis_example_converges():
    main = runpy.run_path(Path(__file__).parents[2] / "examples" / "reduced_basis.py")["main"]
    coarse, fine = main(snapshots=5, trials=4), main(trials=4)
    for projection in ("galerkin", "minres"):
        assert fine[projection] < min(1e-4, coarse[projection] / 100)
