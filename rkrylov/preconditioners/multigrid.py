"""`amg`: the set-up of algebraic multigrid."""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from orthogonalizers.arrays import FLOAT32, double, epsilon
from rkrylov.arguments import finite_array
from rkrylov.operators import as_operator, explicit_matrix, unknowns_per_node
from rkrylov.operators.base import Operator
from rkrylov.operators.costs import MACHINE, Estimate
from rkrylov.operators.foreign import library_code
from rkrylov.operators.matching import FactorizationError
from rkrylov.operators.multigrid import Level, Multigrid, selection
from rkrylov.operators.sparse import SparseOperator
from rkrylov.operators.survey import SHALLOW, Survey, renumbered
from rkrylov.operators.triangular import TriangularSolves
from rkrylov.preconditioners.aggregation import (
    Aggregates,
    aggregate,
    galerkin,
    multiplications,
    prolongator,
    restriction,
)
from rkrylov.preconditioners.factors import Preconditioner
from rkrylov.preconditioners.jacobi import inverse_diagonal
from rkrylov.preconditioners.kind import MASS, Kind, SystemMatrix, has_waves, ilu_steps
from rkrylov.preconditioners.near_nullspace import scaled, smooth_vector
from rkrylov.preconditioners.row_building import block_shape, compressed, in_blocks
from rkrylov.preconditioners.smoother import RowMeasures, measure_rows, smoother_for, spectral_radius

_THRESHOLD = 0.08  # of a strong entry on the first level; it is halved on each further one
_COARSEST = 150  # unknowns that are solved for directly
_LEAST_COARSENING = 1.2
# The Galerkin product may take so many multiplications for each entry of A, or else so many in all.
_FILL = 100
_CHEAP_PRODUCT = 1e8
# Relative to its largest, a singular value of the coarsest matrix is taken for zero under the first number. P's
# rounding errors raise that as the levels grow many, up to the second.
_SINGULAR = 1e-12
_MOST_SINGULAR = 1e-9
_BALANCED = 1e4  # of the coarsest matrix with a unit diagonal, an entry that shows uneven rows or columns
_ASYMMETRY = 0.02  # beyond which a diagonal smoother does not follow the flow
_ROUNDING = 0.1  # the error of single-precision entries that a cycle bears, relative to a smooth residual
# For each entry of A: the entries that a cycle reads, and the bytes that the set-up holds.
_CYCLE_ENTRIES = 4.2
_SET_UP_BYTES = 80
_SMOOTHED_BY_ILU = 1.7  # times the work of a cycle and of the set-up
_SCALAR_STEPS = 18
_ELASTIC_STEPS = 70  # without the rotations
_OVERFLOW = (
    "AMG overflows on a coarse level, as it may if the rows or columns of A differ in size by many decades: "
    "try the preconditioner 'auto', or scale them"
)


class _Coarsening(NamedTuple):
    """A level's aggregates, and the patterns of its prolongator and of the next matrix."""

    aggregates: Aggregates
    P: Any = None
    coarse: Any = None


class _Pattern(NamedTuple):
    indptr: np.ndarray
    indices: np.ndarray


def smooths_by_ilu(survey: Survey) -> bool:
    return survey.asymmetry > _ASYMMETRY


def _balancing(A: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Scales of the rows and of the columns that make the diagonal 1, and leave no other entry huge if that can be."""
    inverse = 1 / abs(A.diagonal())
    root = np.sqrt(inverse)
    ones = np.ones(len(A))

    def largest(scales: tuple[np.ndarray, np.ndarray]) -> float:
        return np.nan_to_num(abs(scales[0][:, None] * A * scales[1]).max(), nan=np.inf, posinf=np.inf)

    if largest((root, root)) <= _BALANCED:
        return root, root
    return min((root, root), (inverse, ones), (ones, inverse), key=largest)


def _pseudoinverse(A: Any, finest_trace: float) -> SparseOperator:
    noise = epsilon(FLOAT32) ** 2 * finest_trace / abs(A.diagonal()).sum()
    rtol = np.fmin(np.fmax(noise, _SINGULAR), _MOST_SINGULAR)  # noise is NaN if the traces overflow
    dense = A.toarray()
    left, right = _balancing(dense)
    balanced = left[:, None] * dense * right
    if np.isfinite(balanced).all():  # or LAPACK would print errors
        with suppress(np.linalg.LinAlgError):
            inverse = right[:, None] * np.linalg.pinv(balanced, rtol=rtol) * left
            if np.isfinite(inverse).all():
                return SparseOperator(scipy.sparse.csr_array(inverse))
    raise FactorizationError(_OVERFLOW)


def _would_fill_in(A: Any, P: Any) -> bool:
    """Tell whether the next level would fill in, as it does where the graph has little locality."""
    return P.shape[1] ** 2 >= A.nnz and multiplications(A, P) >= _FILL * len(A.indices) + _CHEAP_PRODUCT


class Hierarchy:
    """Builds the levels for a matrix, and again for others with its pattern, for which it computes only values."""

    def __init__(self, modes: np.ndarray | None = None, node_size: int = 1) -> None:
        self._modes, self._node_size = modes, node_size
        self._known: dict[int, _Coarsening] = {}  # for each level

    def build(self, survey: Survey, operator: SparseOperator | None = None) -> Multigrid:
        """If A has nodes, its `operator` is given the blocks that are made here, which multiply faster."""
        A, modes, order = self._finest(survey)
        if operator is not None and order is None and A.format == "bsr" and operator.dtype == A.dtype:
            operator.multiply_by(A)
        rows, weights = measure_rows(A), None
        if not np.isfinite(rows.squares).all():
            inverse_diagonal(survey.diagonal, "AMG")
        if modes is None and (weights := smooth_vector(A, rows)) is not None:
            rows = measure_rows(A := scaled(A, weights))
        finest, by_ilu = rows.diagonal, smooths_by_ilu(survey)
        matrices, levels = [], list[Level]()
        while A.shape[0] > _COARSEST:
            radius = spectral_radius(A, rows)
            coarsest = smoother_for(A, rows, radius, by_ilu)
            if (coarsened := self._coarsen(len(levels), A, rows, radius, modes)) is None:
                break
            P, R, coarse, modes = coarsened
            matrices.append(A)
            levels.append(Level(SparseOperator(rows.minus_A), coarsest, SparseOperator(P), SparseOperator(R)))
            A, rows = coarse, measure_rows(coarse)
            if not np.isfinite(rows.magnitudes).all():
                raise FactorizationError(_OVERFLOW)
        else:
            coarsest = _pseudoinverse(A, abs(finest).sum())
        rounded_levels = [level._replace(smoother=_rounded(level.smoother)) for level in levels]
        if _bears_rounding(Multigrid(rounded_levels, _rounded(coarsest), None, survey.A.dtype), finest):
            return Multigrid(rounded_levels, _rounded(coarsest), selection(order, weights), survey.A.dtype)
        exact = [level._replace(minus_A=SparseOperator(_negated(A))) for level, A in zip(levels, matrices, strict=True)]
        return Multigrid(exact, coarsest, selection(order, weights), survey.A.dtype)

    def _coarsen(self, depth: int, A: Any, rows: RowMeasures, radius: float, modes: Any) -> tuple[Any, ...] | None:
        """P, R, the next matrix and its modes. None where there is nothing to coarsen, or it would cost too much."""
        known = self._known.get(depth) or _Coarsening(aggregate(A, rows.diagonal, _THRESHOLD / 2**depth, modes))
        aggregates = known.aggregates
        if not 0 < aggregates.count * aggregates.width * _LEAST_COARSENING <= A.shape[0]:
            return None
        P = prolongator(A, rows.diagonal, aggregates, radius, known.P)
        if known.P is None and _would_fill_in(A, P):
            return None
        R = restriction(P)
        coarse = galerkin(R, A, P, known.coarse)
        self._known[depth] = _Coarsening(aggregates, *(_Pattern(part.indptr, part.indices) for part in (P, coarse)))
        return P, R, coarse, aggregates.coarse_modes

    def _finest(self, survey: Survey) -> tuple[Any, np.ndarray | None, np.ndarray | None]:
        """The matrix as the coarsening needs it, its near-null space, and their numbering."""
        A, modes, order = survey.A, self._modes, survey.local_order
        size = self._node_size if self._node_size > 1 or self._known else survey.unknowns_per_node
        self._node_size = size
        if A.nnz >= 2**31:
            raise FactorizationError(f"AMG takes fewer than 2^31 entries, got {A.nnz}: try the preconditioner 'ilu0'")
        starts, indices = (part.astype(np.int32, copy=False) for part in (A.indptr, A.indices[: A.nnz]))
        A = compressed(starts, indices, A.data[: A.nnz, None, None].astype(double(A.dtype), copy=False), survey.rows)
        if modes is None and size > 1:
            modes = np.tile(np.eye(size), (survey.rows // size, 1))
        if order is not None:
            order = (order[order % size == 0, None] + np.arange(size)).ravel().astype(np.int32)  # node by node
            A, modes = renumbered(A, order), None if modes is None else modes[order]
        return (
            in_blocks(A, size) if size > 1 else A,
            None if modes is None else np.ascontiguousarray(modes, A.dtype),
            order,
        )


def _negated(A: Any) -> Any:
    return compressed(A.indptr, A.indices, -A.data.reshape(-1, *block_shape(A)), len(A.indptr) - 1)


def _rounded(part: Any) -> Any:
    return part if isinstance(part, TriangularSolves) else part.in_single()


def _bears_rounding(rounded: Multigrid, diagonal: np.ndarray) -> bool:
    """Single precision will not do if the entries leave its range, or A is so ill conditioned that their errors in a
    smooth correction would rival the residual."""
    scales = np.sqrt(abs(diagonal))[:, None]
    if not (1e-25 < scales.min() ** 2 and scales.max() ** 2 < 1e25):
        return False
    x = rounded @ scales.astype(diagonal.dtype, copy=False)
    x *= scales
    return bool(epsilon(FLOAT32) * np.linalg.norm(x) / len(x) ** 0.5 < _ROUNDING)


@dataclass(frozen=True)
class Amg(Kind):
    name = "amg"

    @classmethod
    def candidates(cls, survey: Survey) -> list[Kind]:
        return [] if survey.is_dense or survey.zero_pivots else [cls()]

    def _steps(self, A: SystemMatrix) -> float:
        """It suits a matrix that nearly annihilates constants."""
        survey = A.survey
        if has_waves(survey):
            return ilu_steps(survey)
        if max(unknowns_per_node(A.operator), survey.unknowns_per_node) > 1:
            return _ELASTIC_STEPS
        suits = survey.off_diagonal < 2 and survey.depth > SHALLOW and survey.row_sum < MASS
        return _SCALAR_STEPS if suits else ilu_steps(survey)

    def estimate(self, A: SystemMatrix, within: float = math.inf) -> Estimate:
        weighted = A.survey.entries * (_SMOOTHED_BY_ILU if smooths_by_ilu(A.survey) else 1)
        setup = MACHINE.multigrid_call + MACHINE.multigrid * weighted
        return Estimate(setup, self._steps(A), _CYCLE_ENTRIES * weighted, _SET_UP_BYTES * A.survey.entries)

    def build(self, A: SystemMatrix) -> Operator:
        hierarchy = A.kept.setdefault(Amg, A.earlier.get(Amg) or Hierarchy(node_size=unknowns_per_node(A.operator)))
        return hierarchy.build(A.survey, A.operator if isinstance(A.operator, SparseOperator) else None)


def amg(A: Any, *, near_nullspace: Any = None) -> Preconditioner:
    """A V-cycle of algebraic multigrid by smoothed aggregation, for diffusion, convection-diffusion and elasticity.

    The smoother is diagonal for a symmetric or Hermitian matrix, and ILU(0) for any other. It takes no zero on
    the diagonal, and does poorly on indefinite matrices. For waves, give it the matrix of a damped problem.

    A pickle is for processes of the same rkrylov version. Another version raises `pickle.UnpicklingError`.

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

    Examples
    --------
    >>> A = problems.convection_diffusion(8, dim=2)
    >>> rkrylov.solve(A, np.ones(64), M=rkrylov.amg(A)).converged
    True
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
