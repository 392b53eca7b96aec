"""Polynomials in a sparse matrix, which have its eigenvectors and set the wanted eigenvalues further apart."""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from orthogonalizers.runtime.memory import aligned
from orthogonalizers.runtime.program import Job, run
from rkrylov.operators.base import Operator
from rkrylov.operators.sparse import SparseOperator


class Filter(NamedTuple):
    """With t = (z - centre) / radius, the power t^degree, or the Chebyshev polynomial of the fourth kind.

    That one is small for t from -1 to nearly 1, and grows as fast as a polynomial can beyond.
    """

    degree: int
    centre: float
    radius: float
    is_chebyshev: bool

    def mapped(self, z: np.ndarray) -> np.ndarray:
        return (z - self.centre) / self.radius


class Polynomial(Operator):
    """For one column. Chebyshev's recurrence is W_0 = 1, W_1 = 2 t + 1, W_{j+1} = 2 t W_j - W_{j-1}."""

    def __init__(self, A: SparseOperator, shape: Filter, dtype: np.dtype) -> None:
        matrix = scipy.sparse.csr_array(A.matrix, dtype=np.promote_types(A.matrix.dtype, np.float64))
        if shape.centre:
            matrix = matrix - shape.centre * scipy.sparse.eye_array(matrix.shape[0], format="csr")
        self._step, self.shape = SparseOperator(matrix * ((1 + shape.is_chebyshev) / shape.radius)), shape
        self._blocks = [aligned((matrix.shape[0], 1), dtype) for _ in range(2)]

    def apply(self, X: np.ndarray, out: np.ndarray) -> None:
        run(*self.jobs(X, out, 1))

    def jobs(self, X: np.ndarray, out: np.ndarray, repeats: int) -> list[Job]:
        terms, jobs = [X, X], []  # the first stands for -W_{-1}
        for j in range(self.shape.degree):
            terms.append(out if j == self.shape.degree - 1 else self._blocks[j % 2])
            base = terms[-3] if self.shape.is_chebyshev else None
            jobs += self._step.jobs(terms[-2], terms[-1], repeats, base, -1 if j else 1)
        return jobs
