"""The smoother of a multigrid level, and what it needs to know of the level's matrix."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from orthogonalizers.arrays import single
from rkrylov.operators.matching import FactorizationError
from rkrylov.operators.multigrid import Weights
from rkrylov.operators.sparse import SparseOperator
from rkrylov.preconditioners.level import factor_by_level
from rkrylov.preconditioners.row_building import arrays_of, block_shape, compressed, over_rows

_POWER_STEPS = 8
_DAMPING = 1.72  # the most that the smoother times A may magnify a vector


class RowMeasures(NamedTuple):
    """Holds each row's diagonal entry, and its measures relative to that."""

    diagonal: np.ndarray
    magnitudes: np.ndarray  # their sum
    squares: np.ndarray  # their sum
    sums: np.ndarray  # the real part
    minus_A: Any  # in single precision


def measure_rows(A: Any) -> RowMeasures:
    from rkrylov.kernels import coarsening

    size = block_shape(A)[0]
    rows = A.shape[0]
    rounded = single(A.dtype)
    negated = np.empty((len(A.indices), size, size), rounded)
    diagonal = np.empty(rows, A.dtype)
    magnitudes, squares, sums = np.empty((3, rows), np.float32)
    measure = coarsening.measure_rows(A.dtype.type, rounded.type, size)
    over_rows(A, measure(*arrays_of(A), negated, diagonal, magnitudes, squares, sums))
    return RowMeasures(diagonal, magnitudes, squares, sums, compressed(A.indptr, A.indices, negated, rows // size))


def spectral_radius(A: Any, rows: RowMeasures) -> float:
    """Estimate the radius of D^-1 A: by Gershgorin's bound if that is near 2, as for diffusion, else by iteration."""
    bound = float(rows.magnitudes.max())
    if bound < 2.1:
        return 2.0
    operator, scales = SparseOperator(A), 1 / np.sqrt(abs(rows.diagonal))[:, None]
    x = (np.random.default_rng(0).random(scales.shape) - 0.5).astype(A.dtype, copy=False)
    product = np.empty_like(x)
    for _ in range(_POWER_STEPS):
        x *= 1 / np.linalg.norm(x)
        operator.apply(np.multiply(x, scales, out=x), product)
        np.multiply(product, scales, out=x)
    return float(min(max(1.1 * np.linalg.norm(x), 1.5), bound))


def smoother_for(A: Any, rows: RowMeasures, radius: float, by_ilu: bool) -> Any:
    """ILU(0), or the diagonal S that minimises ||I - S A|| (SPAI-0), damped where it would amplify an error."""
    if by_ilu:
        try:
            return factor_by_level(A.tocsr())
        except FactorizationError:
            pass
    weights = np.minimum(1 / rows.squares, _DAMPING / radius) / rows.diagonal
    return SparseOperator(scipy.sparse.diags_array(weights, format="csr")) if A.dtype.kind == "c" else Weights(weights)
