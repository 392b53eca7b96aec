"""`amg`: the set-up of algebraic multigrid."""

from typing import Any

import numpy as np
import scipy.sparse

from orthogonalizers.arrays import FLOAT32, double, epsilon
from rkrylov.arguments import finite_array
from rkrylov.operators import as_operator, canonical, explicit_matrix, unknowns_per_node
from rkrylov.operators.foreign import library_code
from rkrylov.operators.multigrid import Level, Multigrid
from rkrylov.operators.sparse import SparseOperator
from rkrylov.preconditioners.aggregation import (
    Aggregates,
    aggregate,
    product,
    prolongator,
    row_sums,
    spectral_radius,
    strong_part,
)
from rkrylov.preconditioners.factors import Preconditioner
from rkrylov.preconditioners.jacobi import inverse_diagonal
from rkrylov.preconditioners.level import factor_by_level
from rkrylov.preconditioners.matching import FactorizationError
from rkrylov.preconditioners.survey import Survey, renumbered

_THRESHOLD = 0.08  # of a strong entry on the first level; it is halved on each further one
_COARSEST = 150  # unknowns that are solved for directly
_LEAST_COARSENING = 1.2
# The Galerkin product may take so many multiplications for each entry of A, or else so many in all.
_FILL, _CHEAP_PRODUCT = 100, 1e8
_SINGULAR = 1e-12  # relative to its largest, a singular value of the coarsest matrix that is taken for zero
_ASYMMETRY = 0.02  # beyond which a diagonal smoother does not follow the flow
_ROUNDING = 0.1  # the error of single-precision entries that a cycle bears, relative to a smooth residual


def _smoother(A: Any, diagonal: np.ndarray, radius: float, by_ilu: bool) -> Any:
    """ILU(0), or the diagonal S that minimises ||I - S A|| (SPAI-0), damped where it would amplify an error."""
    if by_ilu:
        try:
            return factor_by_level(A)
        except FactorizationError:
            pass
    relative = abs(A.data) / np.repeat(abs(diagonal), np.diff(A.indptr))
    weights = np.minimum(1 / row_sums(A, relative * relative), 1.72 / radius)
    return SparseOperator(scipy.sparse.diags_array(weights / diagonal, format="csr"))


def _pseudoinverse(A: Any) -> SparseOperator:
    scales = 1 / np.sqrt(abs(A.diagonal()))
    inverse = np.linalg.pinv(scales[:, None] * A.toarray() * scales, rtol=_SINGULAR)
    return SparseOperator(scipy.sparse.csr_array(scales[:, None] * inverse * scales))


def _affordable_prolongator(A: Any, strong: Any, T: Any, radius: float) -> Any:
    """None where there is nothing to coarsen, or the graph has so little locality that the next level would fill in."""
    if not T.nnz or T.shape[1] * _LEAST_COARSENING > T.shape[0]:
        return None
    P = prolongator(strong, T, radius)
    lengths = np.diff(P.indptr).astype(float)
    multiplications = lengths @ row_sums(A, lengths[A.indices])  # at most, of R (A P), in blocks
    is_small = (P.shape[1] ** 2 < A.nnz) or multiplications < _FILL * len(A.indices) + _CHEAP_PRODUCT
    return P if is_small else None


def _galerkin(R: Any, A: Any, P: Any) -> Any:
    """R A P, with 1 on the diagonal where a mode has vanished on its aggregate."""
    coarse = product(R, product(A, P))
    if not (diagonal := coarse.diagonal()).all():
        ones = scipy.sparse.diags_array((diagonal == 0).astype(float), format="csr")
        coarse = coarse + (ones.tobsr(coarse.blocksize) if coarse.format == "bsr" else ones)
    coarse.sort_indices()
    return coarse


class Hierarchy:
    """Builds the levels for a matrix, and again for others with its pattern, for which it reuses the aggregates."""

    def __init__(self, modes: np.ndarray | None = None, node_size: int = 1) -> None:
        self._modes, self._node_size = modes, node_size
        self._aggregates: dict[int, Aggregates] = {}  # for each level

    def build(self, survey: Survey) -> Multigrid:
        inverse_diagonal(survey.diagonal, "AMG")
        A, modes, order = self._finest(survey)
        by_ilu = survey.asymmetry > _ASYMMETRY
        levels: list[Level] = []
        while (rows := A.tocsr()).shape[0] > _COARSEST:
            depth, diagonal = len(levels), rows.diagonal()
            radius = spectral_radius(rows, diagonal)
            smoother = _smoother(rows, diagonal, radius, by_ilu)
            strong = A if A.format == "bsr" else strong_part(A, diagonal, _THRESHOLD / 2**depth)
            T, modes = self._aggregates.get(depth) or self._aggregates.setdefault(depth, aggregate(strong, modes))
            P = _affordable_prolongator(A, strong, T, radius)
            if P is None:
                return _rounded_if_safe(Multigrid(levels, smoother, order, survey.A.dtype), survey.diagonal)
            R = (P.T.conj() if P.dtype.kind == "c" else P.T).asformat(P.format)
            minus_A = scipy.sparse.csr_array((-rows.data, rows.indices, rows.indptr), rows.shape)
            levels.append(
                Level(SparseOperator(minus_A), smoother, SparseOperator(P.tocsr()), SparseOperator(R.tocsr()))
            )
            A = _galerkin(R, A, P)
            if not np.isfinite(A.data).all():
                raise FactorizationError("AMG overflows on a coarse level: try the preconditioner 'auto'")
        return _rounded_if_safe(Multigrid(levels, _pseudoinverse(rows), order, survey.A.dtype), survey.diagonal)

    def _finest(self, survey: Survey) -> tuple[Any, np.ndarray | None, np.ndarray | None]:
        """The matrix as the compiled coarsening needs it, its near-null space, and their numbering."""
        A, modes, order = survey.A, self._modes, survey.local_order
        size = self._node_size if self._node_size > 1 or self._aggregates else survey.unknowns_per_node
        self._node_size = size
        if A.nnz >= 2**31:
            raise FactorizationError(f"AMG takes fewer than 2^31 entries, got {A.nnz}: try the preconditioner 'ilu0'")
        indices = (part.astype(np.int32, copy=False) for part in (A.indices[: A.nnz], A.indptr))
        A = scipy.sparse.csr_array((A.data[: A.nnz].astype(double(A.dtype), copy=False), *indices), A.shape)
        if modes is None and size > 1:
            modes = np.tile(np.eye(size), (survey.rows // size, 1))
        if order is not None:
            order = (order[order % size == 0, None] + np.arange(size)).ravel().astype(np.int32)  # node by node
            A, modes = renumbered(A, order), None if modes is None else modes[order]
        A = A if A.has_canonical_format else canonical(A)
        if modes is None:
            return A, None, order
        return A.tobsr((size, size)), np.ascontiguousarray(modes, A.dtype), order


def _rounded_if_safe(exact: Multigrid, diagonal: np.ndarray) -> Multigrid:
    """With entries in single precision, unless they leave its range, or A is so ill conditioned that their errors in a
    smooth correction would rival the residual."""
    levels = [Level(*(_rounded(part) for part in level)) for level in exact.levels]
    rounded = Multigrid(levels, _rounded(exact._coarsest), exact._order, exact.dtype)
    scales = np.sqrt(abs(diagonal)).astype(double(diagonal.dtype))[:, None]
    x = np.empty_like(scales)
    rounded.apply(scales, x)
    in_range = 1e-25 < abs(diagonal).min() and abs(diagonal).max() < 1e25
    return rounded if in_range and epsilon(FLOAT32) * np.sqrt(np.mean(abs(scales * x) ** 2)) < _ROUNDING else exact


def _rounded(part: Any) -> Any:
    return part.in_single() if isinstance(part, SparseOperator) else part


def amg(A: Any, *, near_nullspace: Any = None) -> Preconditioner:
    """A V-cycle of algebraic multigrid by smoothed aggregation, for diffusion, convection-diffusion and elasticity.

    The smoother is diagonal for a symmetric or Hermitian matrix, and ILU(0) for any other. It does poorly on
    indefinite matrices, such as those of waves, and takes no zero on the diagonal.

    Parameters
    ----------
    A : sparse or dense square matrix
        The square blocks of a BSR matrix say which unknowns belong to one node.
    near_nullspace : array of shape (m,) or (m, k), optional
        The vectors that A nearly annihilates, such as the rigid-body modes. By default, a constant for each of a
        node's unknowns.

    Returns
    -------
    scipy.sparse.linalg.LinearOperator
        It approximates the inverse of A, as `M` does. It has an adjoint, and can be pickled.

    Raises
    ------
    numpy.linalg.LinAlgError
        A `ValueError` that names the row where the diagonal is zero.
    """
    operator = as_operator(A, "A")
    matrix, modes = explicit_matrix(operator, "AMG"), None
    if near_nullspace is not None:
        modes = finite_array(near_nullspace, "near_nullspace")
        if modes.ndim not in (1, 2) or len(modes) != matrix.shape[0] or not modes.any():
            raise ValueError(
                f"near_nullspace must be nonzero vectors of {matrix.shape[0]} rows, got shape {modes.shape}"
            )
        modes, field = modes.reshape(len(modes), -1), np.complex64 if modes.dtype.kind == "c" else np.float32
        matrix = matrix.astype(np.promote_types(matrix.dtype, field), copy=False)
    if not matrix.shape[0]:
        return Preconditioner(SparseOperator(matrix))
    with library_code():
        return Preconditioner(Hierarchy(modes, unknowns_per_node(operator)).build(Survey(matrix)))
