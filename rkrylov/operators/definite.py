"""A glance at a few rows, for whether a matrix may be Hermitian and definite. CG notices for itself if it is not."""

import numpy as np

from rkrylov.operators.base import Operator
from rkrylov.operators.probing import Symmetry
from rkrylov.operators.sparse import SparseOperator

_ROWS = 12
_GOLDEN_RATIO = 1.618033988749895  # whose multiples follow no pattern of a grid
_ASYMMETRY = 1e-6
WAVES = -0.005  # a typical row's sum over its diagonal entry, under which a matrix is taken to be indefinite


def definite_sign(A: Operator) -> int:
    """Return 1 or -1 if A is sparse and may be positive or negative definite, and else 0."""
    if not isinstance(A, SparseOperator) or not A.size:
        return 0
    starts, indices, values = A.matrix.indptr, A.matrix.indices, A.matrix.data

    def entry(i: int, j: int) -> np.ndarray:
        row = slice(starts[i], starts[i + 1])
        return values[row][indices[row] == j].sum(keepdims=True)

    signs, sums = set(), []
    for count in range(1, _ROWS + 1):
        i = int(count * _GOLDEN_RATIO % 1 * A.size)
        pivot = entry(i, i).item()
        if pivot.real == 0 or abs(pivot.imag) > _ASYMMETRY * abs(pivot.real):
            return 0
        row = slice(starts[i], starts[i + 1])
        j = int(indices[row][count % (row.stop - row.start)])
        if Symmetry.of(entry(i, j), entry(j, i), abs(pivot)).hermitian > _ASYMMETRY:
            return 0
        signs.add(1 if pivot.real > 0 else -1)
        sums.append((values[row].sum() / pivot).real)
    return signs.pop() if len(signs) == 1 and sorted(sums)[_ROWS // 2] > WAVES else 0
