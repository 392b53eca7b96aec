"""Residual histories and step counts against independent references."""

import numpy as np
import pytest
import scipy.sparse.linalg
from kernels.tall import DTYPES, gaussian
from solver.systems import EPS, LARGE, SMALL, banded, relative_residuals, solved, unsolved

import rkrylov


@pytest.mark.parametrize("dtype", ["float64", "complex128"])
@pytest.mark.parametrize("rows", [SMALL, LARGE])
def test_bcgs2_on_one_column_follows_scipy(rows, dtype):
    A, b, expected = banded(rows, dtype), gaussian(rows, dtype), [1.0]
    scipy.sparse.linalg.gmres(A, b, rtol=1e-8, restart=12, callback=expected.append, callback_type="pr_norm")
    result = solved(A, b, restart=12, orthogonalizer="bcgs2")
    assert result.iterations == len(expected) - 1 > 24
    np.testing.assert_allclose(result.history.residuals[:, 0], expected, rtol=0, atol=100 * EPS)


@pytest.mark.parametrize("dtype", ["float64", "complex128"])
def test_a_block_cycle_minimises_over_the_shared_krylov_space(orthogonalizer, dtype):
    A, B = banded(SMALL, dtype).toarray(), gaussian((SMALL, 3), dtype)
    K = np.linalg.qr(np.hstack([np.linalg.matrix_power(A, k) @ B for k in range(4)]))[0]
    result = unsolved(A, B, maxiter=4, block_size=3, orthogonalizer=orthogonalizer)
    np.testing.assert_allclose(result.x, K @ np.linalg.lstsq(A @ K, B)[0], rtol=0, atol=1e4 * EPS)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("shape", [(SMALL, 3), (LARGE,), (LARGE // 3, 3)], ids=str)
def test_every_type_is_kept_and_reported_truly(orthogonalizer, dtype, shape):
    A, B = banded(shape[0], dtype), gaussian(shape, dtype)
    result = solved(A, B, rtol=np.finfo(dtype).eps ** 0.7, restart=10, orthogonalizer=orthogonalizer)
    assert result.x.dtype == dtype
    np.testing.assert_allclose(result.residuals, relative_residuals(A, result.x, B), rtol=0, atol=10 * EPS)
    assert result.history.residuals.shape == (result.iterations + 1, len(result.residuals))
    np.testing.assert_array_equal(result.history.residuals[-1], result.residuals)
    assert {(cycle.orthogonalizer, cycle.restart) for cycle in result.history.cycles} == {(orthogonalizer, 10)}


def test_atol_and_an_initial_guess():
    A, b = banded(SMALL), 1e6 * gaussian(SMALL)
    rough = rkrylov.solve(A, b, rtol=0, atol=1.0)
    assert 1e-2 < np.linalg.norm(b - A @ rough.x) <= 1.0
    assert solved(A, b, x0=rough.x).iterations < solved(A, b).iterations / 2


@pytest.mark.parametrize(
    ("name", "M"),
    [
        ("HB/jpwh_991", None),
        ("HB/orsreg_1", None),
        ("HB/orsreg_1", "ilu0"),
        ("HB/sherman5", "ilu0"),
        ("HB/watt_2", "ilu0"),
        ("Hamm/add20", "ilu0"),
        ("Hamm/add32", None),
        ("Bai/mhd1280b", "ilu0"),
        ("PARSEC/SiH4", "ilu0"),
        ("Simon/raefsky1", "ilu0"),
        ("Wang/wang4", "ilu0"),
        ("Botonakis/FEM_3D_thermal1", None),
        ("vanHeukelum/cage9", None),
    ],
)
def test_sketching_costs_few_steps_on_real_matrices(real_matrix, name, M):
    A = real_matrix(name)
    b = A @ gaussian(A.shape[0])  # theory bounds the steps only without a restart
    exact, sketched = (solved(A, b, M=M, restart=300, orthogonalizer=method).iterations for method in ("bcgs2", "rgs"))
    assert sketched <= max(1.2 * exact, exact + 2)
