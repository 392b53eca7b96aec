"""Polynomials in a sparse matrix, which have its eigenvectors and set the wanted eigenvalues further apart."""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from orthogonalizers.copying import conversion_job
from orthogonalizers.runtime.memory import aligned
from orthogonalizers.runtime.program import Job, run
from rkrylov.operators.base import Operator
from rkrylov.operators.gram import SparseGram
from rkrylov.operators.sliced import SlicedMatrix
from rkrylov.operators.sparse import SparseOperator

Multiplier = SparseOperator | SlicedMatrix | SparseGram  # whose products can add a vector


class Filter(NamedTuple):
    """Describes the power t^degree, or the Chebyshev polynomial of the fourth kind, in t = (z - centre) / radius.

    That one is small for t from -1 to nearly 1, and grows as fast as a polynomial can beyond.
    """

    degree: int
    centre: float
    radius: float
    is_chebyshev: bool

    def mapped(self, z: np.ndarray) -> np.ndarray:
        return (z - self.centre) / self.radius


def _shifted(A: SparseOperator, shift: float, scale: float) -> SparseOperator:
    """scale (A - shift I), in double precision."""
    matrix = scipy.sparse.csr_array(A.matrix, dtype=np.promote_types(A.matrix.dtype, np.float64))
    if shift:
        matrix = matrix - shift * scipy.sparse.eye_array(matrix.shape[0], format="csr")
    return SparseOperator(matrix * scale)


class Polynomial(Operator):
    """Applies a filter to one column. Chebyshev's recurrence is W_0 = 1, W_1 = 2 t + 1, W_{j+1} = 2 t W_j - W_{j-1}."""

    def __init__(self, A: Multiplier, shape: Filter, dtype: np.dtype) -> None:
        self.shape, scale = shape, (1 + shape.is_chebyshev) / shape.radius
        self.entries = shape.degree * A.entries
        self._step: Multiplier
        if isinstance(A, SlicedMatrix):
            self._step, self._blocks = A._replace(shift=shape.centre, scale=scale), [A.new_vector(), A.new_vector()]
        else:
            self._step = (
                A.shifted(shape.centre, scale) if isinstance(A, SparseGram) else _shifted(A, shape.centre, scale)
            )
            self._blocks = [aligned((A.size, 1), dtype) for _ in range(2)]

    def apply(self, X: np.ndarray, out: np.ndarray) -> None:
        run(*self.jobs(X, out, 1))

    def jobs(self, X: np.ndarray, out: np.ndarray, repeats: int) -> list[Job]:
        """The terms take turns in two blocks: each overwrites the one before the last, row by row."""
        jobs = []
        if isinstance(self._step, SlicedMatrix):
            jobs, X = [conversion_job(X, self._blocks[1])], self._blocks[1]
        terms = [X, X]  # the first stands for -W_{-1}
        for j in range(self.shape.degree):
            terms.append(out if j == self.shape.degree - 1 else self._blocks[j % 2])
            base = terms[-3] if self.shape.is_chebyshev else None
            jobs += self._step.jobs(terms[-2], terms[-1], repeats, base, -1 if j else 1)
        return jobs
