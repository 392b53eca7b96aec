"""`rkrylov.gmres` beside ``scipy.sparse.linalg.gmres``."""

import inspect
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg
from kernels.tall import gaussian
from solver.systems import EPS, LARGE, SMALL, banded, relative_residuals

import rkrylov

BOTH = rkrylov.gmres, scipy.sparse.linalg.gmres
A, b = banded(SMALL, diagonal=2.4), gaussian(SMALL)
M = scipy.sparse.diags_array(np.linspace(0.2, 0.5, SMALL))


def assert_same(*args, **options):
    (x, info), (expected, expected_info) = (gmres(*args, **options) for gmres in BOTH)
    assert (info, x.shape, x.dtype) == (expected_info, expected.shape, expected.dtype)
    np.testing.assert_allclose(x, expected, rtol=0, atol=np.finfo(x.dtype).eps ** 0.6 * abs(expected).max())


def test_signature():
    ours, theirs = (
        [(p.name, p.kind, p.default) for p in inspect.signature(gmres).parameters.values()] for gmres in BOTH
    )
    assert ours == theirs


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"restart": 3, "maxiter": 2},
        {"restart": 1000},
        {"rtol": 0, "atol": 1e-3},
        {"x0": np.ones(SMALL)},
        {"x0": np.ones((SMALL, 1))},
        {"M": M, "restart": 4, "maxiter": 3},
        {"M": M, "x0": "Mb", "restart": 2, "maxiter": 1},
    ],
    ids=lambda options: ",".join(options),
)
def test_iterates_and_info(options):
    assert_same(A, b, **options)


@pytest.mark.parametrize("of_b", "fdFDl")
@pytest.mark.parametrize("of_A", "fdFDl")
def test_types(of_A, of_b):
    assert_same(np.diag([1, 2, 3]).astype(of_A), np.ones(3, of_b))


def test_shapes_and_operators():
    assert_same(A, b[:, None])
    assert_same(A, list(b))
    assert_same(A, 0 * b, x0=b)
    assert_same(SimpleNamespace(shape=A.shape, matvec=A.dot), b)
    assert_same(SimpleNamespace(shape=A.shape, matvec=A.dot, psolve=M.dot), b, restart=2, maxiter=2)


@pytest.mark.parametrize("kind", ["x", "pr_norm", "legacy"])
@pytest.mark.parametrize("options", [{}, {"M": M, "restart": 3, "maxiter": 7}], ids=["converging", "stopped"])
def test_callbacks_see_the_same_values(kind, options):
    def seen_by(gmres):
        seen = []
        _, info = gmres(A, b, callback=lambda value: seen.append(np.copy(value)), callback_type=kind, **options)
        return np.array(seen), info

    (ours, info), (theirs, expected_info) = map(seen_by, BOTH)
    assert (info, ours.shape) == (expected_info, theirs.shape)
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e3 * EPS)


def test_a_callback_without_a_type_is_deprecated():
    with pytest.warns(DeprecationWarning, match="callback_type"):
        rkrylov.gmres(A, b, callback=lambda _: None)


@pytest.mark.parametrize(
    "options", [{"callback_type": "y"}, {"atol": -1}, {"atol": None}, {"x0": np.ones(3)}, {"M": np.eye(3)}], ids=str
)
@pytest.mark.parametrize("gmres", BOTH, ids=["rkrylov", "scipy"])
def test_the_same_arguments_are_refused(gmres, options):
    with pytest.raises(ValueError, match=r"callback_type|atol|x0|M must|shape"):
        gmres(A, b, **options)


@pytest.mark.parametrize("shape", [(SMALL, 3), (LARGE,), (LARGE, 3)], ids=str)
@pytest.mark.parametrize("scale", [1, 1e-170])
def test_blocks_large_systems_and_tiny_right_hand_sides(shape, scale):
    B = scale * gaussian(shape)
    X, info = rkrylov.gmres(banded(shape[0]), B)
    assert (info, X.shape) == (0, shape)
    assert relative_residuals(banded(shape[0]), X, B).max() <= 1e-5


def test_a_step_that_lowers_only_the_preconditioned_residual_is_returned():
    """As `scipy.optimize.newton_krylov` needs, which raises for a step of zero."""
    A, M, b = np.array([[1.0, 0.0], [5.0, 1.0]]), np.diag([1.0, 1e-3]), np.array([1.0, 0.0])
    (x, info), (theirs, _) = (gmres(A, b, M=M, restart=1, maxiter=1) for gmres in BOTH)
    assert info == 1
    assert np.linalg.norm(b - A @ x) > 4
    np.testing.assert_allclose(x, theirs)
