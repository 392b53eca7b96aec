"""`arnoldi` and `orthogonalize`: an orthogonalizer's decompositions, for their own sake."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from orthogonalizers import Basis, Orthogonalizer, QRResult
from orthogonalizers.arrays import COMPLEX64, column_norms, double, unit_scales
from orthogonalizers.bases import new_basis
from orthogonalizers.block import as_orthogonalizer, name_of
from orthogonalizers.block.base import check_coefficients, revise
from orthogonalizers.rows import Rows
from orthogonalizers.sketches import Sketch
from orthogonalizers.sketches.given import Identity
from rkrylov import arguments
from rkrylov.krylov.arnoldi import Arnoldi
from rkrylov.krylov.compiled_arnoldi import new_arnoldi
from rkrylov.linear.gmres import single_plan
from rkrylov.linear.options import checked_options
from rkrylov.operators import as_operator
from rkrylov.operators.base import ComplexResult
from rkrylov.operators.foreign import DenseOperator, library_code


@dataclass(frozen=True, eq=False)
class ArnoldiResult:
    """``A @ Q[:, :H.shape[1]] = Q @ H`` and ``B = Q[:, :len(R)] @ R``, to the rounding of the basis.

    Attributes
    ----------
    Q : ndarray
        ``(steps + 1) * s`` columns for an s-column B, or fewer if the Krylov space has lost rank.
    H : ndarray
        Block upper Hessenberg, in double precision.
    R : ndarray
        The coefficients of B in the first block of Q, in double precision.
    sketch : Sketch or None
        ``sketch.apply(Q)`` is orthonormal. None if Q itself is. Neither is, if the orthogonalizer has
        ``orthonormal = False``: the relations above still hold, but H's eigenvalues are then no Ritz values.
    breakdown : str or None
        Why a method's Cholesky factor has failed, if one has. BCGS2 has then taken that block.

    Examples
    --------
    >>> f = rkrylov.arnoldi(problems.convection_diffusion(8, dim=2), np.ones(64), steps=5)
    >>> f.Q.shape, f.H.shape, f.R.shape
    ((64, 6), (6, 5), (1, 1))
    """

    Q: np.ndarray
    H: np.ndarray
    R: np.ndarray
    sketch: Sketch | None
    breakdown: str | None = None


def arnoldi(
    A: Any,
    B: Any,
    steps: int,
    orthogonalizer: Any = "rgs",
    *,
    basis_dtype: Any = None,
    sketch: Any = None,
    sketch_size: int | None = None,
    rng: Any = 0,
) -> ArnoldiResult:
    """Run `steps` steps of block Arnoldi on A from the vector or block B.

    Parameters
    ----------
    A : sparse or dense square matrix, LinearOperator or function
        The matrix whose Krylov space is built.
    B : array of shape (m,) or (m, s)
        The starting vector or block.
    steps : int
        Block steps. Fewer are taken if the Krylov space is exhausted.
    orthogonalizer : str, or an `Orthogonalizer` class or instance
        Any that `solve` takes. ``"auto"`` means ``"rgs"``.
    basis_dtype : dtype, optional
        The precision of Q. By default it is that of A and B.
    sketch : str, matrix, function or Sketch, optional
        The sketch of a randomized method, as in `solve`.
    sketch_size : int, optional
        Rows of a named sketch.
    rng : int, numpy.random.Generator or None
        The source of the sketch.

    Returns
    -------
    ArnoldiResult
        The basis Q and the Hessenberg matrix H.

    Examples
    --------
    >>> A = problems.convection_diffusion(8, dim=2)
    >>> f = rkrylov.arnoldi(A, np.ones(64), steps=5)
    >>> np.allclose(A @ f.Q[:, :5], f.Q @ f.H)
    True
    """
    operator = as_operator(A, "A")
    B = arguments.right_hand_side(B, operator.size)
    if not B.size:
        raise ValueError(f"B must not be empty, got shape {B.shape}")
    steps, block, rows = arguments.integer(steps, "steps", 0), B.reshape(len(B), -1), Rows(len(B))
    given = {"basis_dtype": basis_dtype, "sketch": sketch, "sketch_size": sketch_size, "rng": rng}
    given["orthogonalizer"] = "rgs" if arguments.is_auto(orthogonalizer) else orthogonalizer
    options = checked_options(given)

    def run(dtype: np.dtype) -> ArnoldiResult:
        bound = operator.bound_to(dtype, B.ndim == 1)
        plan, sketches = single_plan(bound, rows, dtype, options, max(steps, 1), block.shape[1])
        theta = sketches.draw_planned(plan.sketch_size)
        process = new_arnoldi(bound, new_basis(rows, plan.dimension, plan.dtype, plan.width))
        process.start(as_orthogonalizer(plan.orthogonalizer), theta)
        return _decompose(process, block, min(steps, plan.restart), theta)

    dtype = np.promote_types(B.dtype, operator.dtype or B.dtype)
    with library_code():
        try:
            return run(dtype)
        except ComplexResult:
            return run(np.promote_types(dtype, COMPLEX64))
        except FloatingPointError:
            raise ValueError("a product with A holds NaN or inf, or overflows the precision of the basis") from None


def _inner_product(method: Orthogonalizer, theta: Sketch) -> Sketch | None:
    """The sketch that a method has been given, or the one that it has made of that."""
    own = getattr(method, "sketch", None)
    return None if isinstance(theta, Identity) else own if isinstance(own, Sketch) else theta


def _decompose(process: Arnoldi, B: np.ndarray, steps: int, theta: Sketch) -> ArnoldiResult:
    basis, scales = process.basis, unit_scales(column_norms(B))
    V = basis.scratch(B.shape[1])
    np.multiply(B, scales, out=V, casting="same_kind")
    R = process.extend(V) / scales
    while not process.exhausted and (left := steps + 1 - len(basis.blocks)) > 0:
        process.advance(left, left)
    H = process.hessenberg()
    return ArnoldiResult(basis.to_array(), H, R, _inner_product(process.orthogonalizer, theta), process.breakdown)


def orthogonalize(
    X: Any,
    orthogonalizer: Any,
    block_size: int = 1,
    *,
    basis_dtype: Any = None,
    sketch: Any = None,
    sketch_size: int | None = None,
    rng: Any = 0,
) -> QRResult:
    """Factor X = Q R by handing an orthogonalizer one block of columns after another.

    It shows what the method itself achieves, and repairs nothing. For a QR factorization to rely on, call `qr`.

    Parameters
    ----------
    X : array of shape (m, n)
        The matrix to factor.
    orthogonalizer : str, or an `Orthogonalizer` class or instance
        Any that `solve` takes.
    block_size : int
        Columns at a time. The last block may have fewer.
    basis_dtype : dtype, optional
        The precision of Q. By default it is that of X.
    sketch : str, matrix, function or Sketch, optional
        The sketch of a randomized method, as in `solve`.
    sketch_size : int, optional
        Rows of a named sketch.
    rng : int, numpy.random.Generator or None
        The source of the sketch.

    Returns
    -------
    QRResult
        It unpacks as ``Q, R``. R is in double precision. Q has fewer columns than X if the method has dropped
        directions that were only rounding error. Where `sketch` is not None, the sketch of Q is what is orthonormal.
        A method with ``orthonormal = False`` promises neither.

    Raises
    ------
    numpy.linalg.LinAlgError
        If the method breaks down, as when a Cholesky factor fails.

    Examples
    --------
    >>> X = np.random.default_rng(0).standard_normal((1000, 12))
    >>> Q, R = rkrylov.orthogonalize(X, "bcgs2-delayed", block_size=4)
    >>> np.allclose(Q @ R, X) and np.allclose(Q.T @ Q, np.eye(12))
    True
    """
    X = arguments.finite_array(X, "X")
    if X.ndim != 2 or not X.size:
        raise ValueError(f"X must be a matrix that is not empty, got shape {X.shape}")
    width, rows = min(arguments.integer(block_size, "block_size", 1), X.shape[1]), Rows(len(X))
    given = {"basis_dtype": basis_dtype, "sketch": sketch, "sketch_size": sketch_size, "rng": rng}
    options = checked_options(
        given | {"orthogonalizer": "rgs" if arguments.is_auto(orthogonalizer) else orthogonalizer}
    )
    steps = max((X.shape[1] - 1) // width, 1)  # of an Arnoldi process with as large a basis
    plan, sketches = single_plan(DenseOperator(X[:0, :0]), rows, X.dtype, options, steps, width)
    method, theta = as_orthogonalizer(plan.orthogonalizer), sketches.draw_planned(plan.sketch_size)
    basis = new_basis(rows, X.shape[1], plan.dtype, width)
    with library_code():
        method.start(basis, theta)
        R = _by_blocks(X, width, method, basis)
    used = _inner_product(method, theta)
    return QRResult(basis.to_array(), R, np.arange(X.shape[1]), basis.size, None, used, name_of(method))


def _by_blocks(X: np.ndarray, width: int, method: Orthogonalizer, basis: Basis) -> np.ndarray:
    R, scales = np.zeros((X.shape[1],) * 2, double(basis.dtype)), unit_scales(column_norms(X))

    def take_revision() -> None:
        if method.last_block_revision is not None:
            revise(R, method.last_block_revision)
            method.last_block_revision = None

    for first in range(0, X.shape[1], width):
        columns, before = slice(first, min(first + width, X.shape[1])), basis.size
        W = basis.scratch(columns.stop - first)
        np.multiply(X[:, columns], scales[columns], out=W, casting="same_kind")
        try:
            coefficients = method.extend(W)
        except (np.linalg.LinAlgError, FloatingPointError) as error:
            raise np.linalg.LinAlgError(f"{name_of(method)} has broken down at column {first}: {error}") from error
        check_coefficients(method, basis, coefficients, before, W.shape[1])
        take_revision()
        R[: basis.size, columns] = coefficients
    method.finish_last_block()
    take_revision()
    return R[: basis.size] / scales
