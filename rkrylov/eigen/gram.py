"""The eigenproblems whose vectors are a tall matrix's right singular vectors: of B^H B, and of its inverse."""

from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse

from orthogonalizers.arrays import adjoint, column_norms, double
from orthogonalizers.factorizations.front import qr
from rkrylov.eigen.noise import DOUBLE_NOISE, Noise
from rkrylov.eigen.problem import Eigenproblem, Shift
from rkrylov.eigen.search import Found
from rkrylov.eigen.tall import Tall
from rkrylov.eigen.transformations import direct_solver
from rkrylov.operators.base import Operator, times
from rkrylov.operators.probing import Probe

_DAMPING = 1e-12  # of the largest singular value: enough to keep a rank-deficient matrix's factors from failing


class Triplets(NamedTuple):
    """Holds singular values and their vectors, in ascending order."""

    U: np.ndarray
    s: np.ndarray
    V: np.ndarray
    residuals: np.ndarray  # the larger of ||B^H u - s v|| and ||B v - s u||

    @classmethod
    def checked(cls, B: Tall, U: np.ndarray, s: np.ndarray, V: np.ndarray) -> "Triplets":
        return cls(U, s, V, np.maximum(column_norms(B.adjoint_times(U) - V * s), column_norms(B.times(V) - U * s)))


def _rotated(Q: np.ndarray, R: np.ndarray, V: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """U, s and V in ascending order, from the SVD of R = Q^H B V."""
    left, s, right = scipy.linalg.svd(R)
    return Q @ left[:, ::-1].copy(), s[::-1], V @ adjoint(right)[:, ::-1].copy()


class GramProblem(Eigenproblem):
    """Stands for the eigenproblem of `gram`, which is B^H B.

    Attributes
    ----------
    triplets : Triplets
        Those that were checked last. They come from the SVD of B V, so s has not lost the accuracy that B^H B has.
    """

    triplets: Triplets

    def __init__(self, B: Tall, gram: Operator) -> None:
        self._B = B
        super().__init__(gram, None, Shift(), B.dtype)
        self.norm = 0.0

    def _rows_of_A(self) -> Probe:
        """It is known to be Hermitian, so no product is spent on them."""
        return Probe(None, self.size)

    @property
    def noise(self) -> Noise:
        unit = super().noise.unit
        return Noise(unit) if self.has_entries else Noise(unit, floor=0.0, is_gram=True)

    def check(
        self, ritz: np.ndarray, X: np.ndarray, share: float, dominant: np.ndarray | None, tolerance: float
    ) -> Found:
        V = self.orthonormalized(ritz, X)
        V /= column_norms(V)  # whose errors would be those of s
        Q, R = qr(self._B.times(V))
        U, s, V = _rotated(Q, R, V)
        BHU = self._B.adjoint_times(U)
        self.triplets = Triplets(U, s, V, column_norms(BHU - V * s))
        quotients = np.einsum("ij,ij->j", V.conj(), BHU).real  # s, unless the user's adjoint is wrong
        residuals = s * column_norms(BHU - V * quotients)  # those of B^H B
        passes = self._are_small(residuals, s * quotients, share * tolerance)
        return Found((s * quotients)[passes], V[:, passes])


class _InverseGram(Operator):
    """d^2 (B^H B + d^2)^-1, without forming B^H B: [[d, B], [B^H, -d]] [r; x] = [0; y] gives it as -d x."""

    def __init__(self, B: Tall, damping: float) -> None:
        self._rows, self.size = B.shape
        self._damping = damping
        self.dtype = double(B.dtype)
        matrix = B.matrix.astype(self.dtype, copy=False)
        upper, lower = (damping * scipy.sparse.eye_array(count) for count in B.shape)
        K = scipy.sparse.block_array([[upper, matrix], [matrix.T.conj(), -lower]], format="csr")
        # Refinement keeps the errors of the tiny diagonal blocks in proportion to them.
        self._inverse = direct_solver(K, is_hermitian=False).inverse(always_refines=True)

    def solve(self, top: np.ndarray, bottom: np.ndarray) -> list[np.ndarray]:
        """r and x."""
        return np.vsplit(times(self._inverse, np.vstack([top, bottom])), [self._rows])

    def apply(self, X: np.ndarray, out: np.ndarray) -> None:
        out[...] = -self._damping * self.solve(np.zeros((self._rows, X.shape[1])), X)[1]


class InverseGramProblem(GramProblem):
    """Its largest eigenvalues stand for the smallest singular values of a sparse B, whose `largest` is about known."""

    def __init__(self, B: Tall, largest: float) -> None:
        self._largest = largest
        self._inverse = _InverseGram(B, _DAMPING * largest)
        super().__init__(B, self._inverse)

    @property
    def noise(self) -> Noise:
        return Noise(DOUBLE_NOISE, floor=0.0)

    def check(
        self, ritz: np.ndarray, X: np.ndarray, share: float, dominant: np.ndarray | None, tolerance: float
    ) -> Found:
        """B v / s would magnify the errors of v by 1 / s. One more solve gives u as r and v as x, with those errors
        damped. For a zero value, a solve takes a random vector into the null space of B^H."""
        rows, columns = self._B.shape
        U, V = self._inverse.solve(np.zeros((rows, X.shape[1])), self.orthonormalized(ritz, X))
        V = np.linalg.qr(V)[0]
        BV = self._B.times(V)
        is_null = column_norms(BV) <= 0.1 * _DAMPING * self._largest
        if count := np.count_nonzero(is_null):
            random = np.random.default_rng(0).standard_normal((rows, count))
            U[:, is_null] = self._inverse.solve(random, np.zeros((columns, count)))[0]
        Q = np.linalg.qr(U)[0]
        self.triplets = Triplets.checked(self._B, *_rotated(Q, adjoint(Q) @ BV, V))
        return Found(self.triplets.s**2, self.triplets.V)
