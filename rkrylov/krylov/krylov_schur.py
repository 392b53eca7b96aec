"""Randomized Krylov-Schur (Stewart 2001; de Damas and Grigori, arXiv:2508.05400).

A sketched basis is not orthonormal, so its Ritz values would not be the classical ones: they converge unevenly, and are
complex for a Hermitian matrix. One Gram matrix a cycle restores the classical ones, at the speed of a matrix product.
"""

from typing import Any, NamedTuple, cast

import numpy as np
import scipy.linalg

from orthogonalizers.arrays import adjoint, as_real
from orthogonalizers.bases.plain import PlainBasis
from orthogonalizers.basis import Basis
from orthogonalizers.block import BCGS2, as_orthogonalizer
from orthogonalizers.copying import copy_block
from orthogonalizers.sketches.source import SketchSource
from rkrylov.krylov.compiled_arnoldi import new_arnoldi
from rkrylov.krylov.plan import Plan
from rkrylov.krylov.thick_restart import Preference, TallMemory, invariant_subspace
from rkrylov.operators.base import Operator, times

_LEAST_NEW_COLUMNS = 4
_METRIC_CONDITION = 100  # of the basis in a metric, beyond which H would be Hermitian only to a few digits


class RitzPairs(NamedTuple):
    """Holds the Ritz pairs of the operator outside the locked subspace, the most wanted first."""

    values: np.ndarray
    vectors: np.ndarray  # in the columns of V that are not locked
    residuals: np.ndarray  # as the Arnoldi relation gives them

    @property
    def conditions(self) -> np.ndarray:
        """The condition number of each value, which is the norm of its left eigenvector."""
        return np.linalg.norm(np.linalg.pinv(self.vectors), axis=1)


def most_wanted_first(values: np.ndarray, preference: Preference) -> np.ndarray:
    return np.lexsort((-values.imag, -abs(values), -preference(values)))


class KrylovSchur:
    """A V = V H + v b^T, where [V, v] = Q R^-1 is orthonormal and V has up to ``plan.restart`` columns.

    Q is kept in `basis`, which it takes over. If A is `hermitian` in the inner product of a `metric`, V is
    orthonormal in that, so H is Hermitian too.

    The first columns of V may be locked. Their span counts as invariant, so H is block triangular, and restarts leave
    them alone.

    Attributes
    ----------
    locked_values : ndarray
        The most wanted first.
    first_new : int
        Among the columns that are not locked, the one that was v when this cycle began.
    """

    def __init__(
        self,
        A: Operator,
        basis: Basis,
        plan: Plan,
        sketches: SketchSource,
        preference: Preference,
        hermitian: bool,
        metric: Operator | None,
        rng: Any,
    ) -> None:
        self._arnoldi = new_arnoldi(A, basis)
        self._plan = plan
        self._sketches = sketches
        self._rng = rng
        self._memory = TallMemory()
        self._metric = metric if hermitian else None
        self.preference = preference
        self.is_hermitian = hermitian
        self.rows = sketches.rows.total
        self._orthogonalizer = as_orthogonalizer(plan.orthogonalizer)

    @property
    def is_complete(self) -> bool:
        """Whether V spans the whole space."""
        return self._arnoldi.columns == self.rows

    @property
    def columns(self) -> int:
        return self._arnoldi.columns

    @property
    def is_full(self) -> bool:
        return self.columns == self._plan.restart or self.is_complete

    def has_room(self, count: int) -> bool:
        """Whether a restart could keep so many vectors beside the locked ones, and still take some steps."""
        return self._plan.restart == self.rows or self._locked + count + _LEAST_NEW_COLUMNS <= self._plan.restart

    def _clear(self) -> None:
        self._gram = np.empty((0, 0), self._plan.dtype)  # the upper triangle of Q^H Q, for the columns so far
        sketch = self._sketches.draw_planned(self._plan.sketch_size, self._plan.sketch_nonzeros)
        self._arnoldi.start(self._orthogonalizer, sketch)

    def _add(self, v: np.ndarray | None) -> None:
        """Go on from v, or from a random vector."""
        W = self._arnoldi.basis.scratch(1)
        W[:, 0] = self._rng.random(len(W)) - 0.5 if v is None else v
        self._arnoldi.extend(W)

    def start(self, v: np.ndarray | None) -> None:
        self._clear()
        self._add(v)
        self._locked = 0
        self._dominant = 0  # the first of the locked columns
        self.locked_values = np.empty(0)
        self.first_new = 0

    def expand(self, most: int) -> RitzPairs:
        """Take Arnoldi steps until V has `most` columns or is full. From an invariant space, go on at random."""
        arnoldi, basis = self._arnoldi, self._arnoldi.basis
        while not self.is_complete:
            if basis.size == arnoldi.columns:
                self._add(None)
            elif (left := min(most, self._plan.restart) - arnoldi.columns) > 0:
                arnoldi.advance(min(left, self._plan.batch), left)
            else:
                break
        n = arnoldi.columns
        self._R = R = self._gram_factor()
        both = _divide(R @ arnoldi.H[: basis.size, :n], R[:n, :n] @ arnoldi.in_basis(np.eye(n)))
        self._H = _mirrored(both[:n]) if self.is_hermitian else both[:n]
        self._b = both[n:].sum(axis=0)
        active = slice(self._locked, None)
        values, vectors = (np.linalg.eigh if self.is_hermitian else np.linalg.eig)(self._H[active, active])
        order = most_wanted_first(values, self.preference)
        self._pairs = RitzPairs(values[order], vectors[:, order], abs(self._b[active] @ vectors[:, order]))
        return self._pairs

    def drop_symmetry(self) -> None:
        """Go on as for any operator, from the next `expand`."""
        self.is_hermitian = False
        self._metric = None
        self._gram = self._gram[:0, :0]

    def _gram_factor(self) -> np.ndarray:
        """The triangle R for which Q R^-1 is orthonormal."""
        basis, known = cast(PlainBasis, self._arnoldi.basis), len(self._gram)
        if self._metric is None and self._orthogonalizer.stays_orthonormal:
            return np.eye(basis.size)
        if known < basis.size:
            Q = basis.storage[:, : basis.size]
            new = basis.gram(known) if self._metric is None else adjoint(Q) @ times(self._metric, Q[:, known:])
            self._gram, earlier = np.zeros((basis.size, basis.size), new.dtype), self._gram
            self._gram[:known, :known], self._gram[:, known:] = earlier, new
        if self._metric is None:
            return scipy.linalg.cholesky(self._gram, check_finite=False)
        R, failed = scipy.linalg.get_lapack_funcs("potrf", (self._gram,))(self._gram)
        if failed or np.linalg.cond(R) > _METRIC_CONDITION:  # it is singular or indefinite, or as good as that
            self.drop_symmetry()
            return self._gram_factor()
        return R

    def resolvent_rows(self, pairs: RitzPairs, points: np.ndarray) -> np.ndarray:
        """b^T (z - H)^-1 outside the locked subspace, with a row for each of the `points` z."""
        rows = self._b[self._locked :] @ pairs.vectors / np.subtract.outer(points, pairs.values)
        if self.is_hermitian:
            return rows @ adjoint(pairs.vectors)
        try:
            return np.linalg.solve(pairs.vectors.T, rows.T).T
        except np.linalg.LinAlgError:  # H is defective
            return np.full(rows.shape, np.nan)

    def with_locked(self, pairs: RitzPairs, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The `chosen` pairs and the locked ones, the most wanted first, with the coordinates of their vectors in V."""
        locked = self._locked
        if not locked:
            return pairs.values[chosen], pairs.vectors[:, chosen]
        Z = scipy.linalg.block_diag(np.eye(locked), pairs.vectors[:, chosen])
        if self.is_hermitian:
            values = np.append(self._H.diagonal()[:locked].real, pairs.values[chosen])
        else:
            S = scipy.linalg.block_diag(self._H[:locked, :locked], np.diag(pairs.values[chosen]))
            S[:locked] = self._H[:locked] @ Z
            values, Y = np.linalg.eig(S if S.imag.any() else S.real)
            Z = Z @ Y
        order = most_wanted_first(values, self.preference)
        return values[order], Z[:, order]

    def _tall(self, Y: np.ndarray) -> Any:
        """[V, v] Y, as a basis of one block."""
        in_Q = scipy.linalg.solve_triangular(self._R[: len(Y), : len(Y)], Y, check_finite=False)
        return self._memory.combination(max(self._plan.dimension, Y.shape[1]), (self._arnoldi.basis, in_Q))

    def multiplied(self, Y: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The coordinates in [V, v] of A V Y / values, for Ritz pairs. For an inverse, that is a free step of inverse
        iteration, which leaves a far smaller residual in the matrix that was inverted."""
        has_v = self._arnoldi.basis.size > self.columns
        return np.vstack([Y, self._b @ Y / np.where(values != 0, values, np.inf)]) if has_v else Y

    def vectors(self, Y: np.ndarray) -> np.ndarray:
        """V Y or [V, v] Y, in C order. It is real if V is and Y has no imaginary part."""
        is_split = self._plan.dtype.kind != "c" and bool(Y.imag.any())
        tall = self._tall(as_real(np.ascontiguousarray(Y)) if is_split else Y if Y.imag.any() else Y.real)
        X = np.empty(tall.blocks[0].shape, self._plan.dtype)
        copy_block(tall.blocks[0], X)
        self._memory.give_back(tall)
        return X.view(Y.dtype) if is_split else X

    def _load(self, X: np.ndarray) -> np.ndarray | None:
        """`Arnoldi.load`, for orthonormal vectors. Where Q is to be that too, one Cholesky factor stops their drift."""
        basis = self._arnoldi.basis
        if not self._orthogonalizer.stays_orthonormal or self._metric is not None:
            return self._arnoldi.load(X)
        W = basis.scratch(X.shape[1])
        W[...] = X
        R = scipy.linalg.cholesky(basis.inner(W, gram=True), check_finite=False)
        basis.append(W, None, R)
        return R

    def _subspace(self, count: int, preference: Preference) -> np.ndarray:
        """Orthonormal coordinates in V of the locked vectors, and of Schur vectors for `count` preferred values."""
        if self.is_hermitian:
            Z = self._pairs.vectors[:, most_wanted_first(self._pairs.values, preference)[:count]]
        else:
            Z = invariant_subspace(self._H[self._locked :, self._locked :], count, preference)
        return scipy.linalg.block_diag(np.eye(self._locked), Z) if self._locked else Z

    def _keep(self, Y: np.ndarray, S: np.ndarray) -> None:
        """Begin again from the vectors [V, v] Y. A takes the first of them to [V, v] Y S."""
        k = S.shape[1]
        kept = self._tall(Y)
        self._clear()
        R = self._load(kept.blocks[0])
        self._memory.give_back(kept)
        if R is None:
            raise np.linalg.LinAlgError(f"the orthogonalizer has not kept {k} orthonormal vectors apart")
        self._arnoldi.H[: len(R), :k] = _divide(R @ S, R[:k, :k])
        self._arnoldi.columns = k
        self.first_new = k - self._locked

    def restart(self, count: int) -> None:
        """Keep the Schur vectors of the `count` most wanted values, and v."""
        Z = self._subspace(count, self.preference)
        n, k = Z.shape
        Y = np.zeros((n + 1, k + 1), Z.dtype)
        Y[:n, :k] = Z
        Y[n, k] = 1
        self._keep(Y, np.vstack([adjoint(Z) @ self._H @ Z, self._b @ Z]))

    def _lock(self, Z: np.ndarray) -> None:
        """Take the span of V Z for invariant, and go on from a random vector."""
        S = adjoint(Z) @ self._H @ Z
        values = S.diagonal().real if self.is_hermitian else np.linalg.eigvals(S)
        self._locked = len(S)
        self.locked_values = values[most_wanted_first(values, self.preference)]
        self._keep(Z, S)

    def lock(self, count: int, most: int) -> None:
        """Lock the `count` most wanted pairs. Beside the dominant ones, only the `most` wanted stay locked."""
        Z = self._subspace(count, self.preference)
        dominant, others = Z[:, : self._dominant], Z[:, self._dominant :]
        if others.shape[1] > most + 1:
            S = adjoint(others) @ self._H @ others
            S = np.diag(S.diagonal()) if self.is_hermitian else S
            Z = np.hstack([dominant, others @ invariant_subspace(S, most + 1, self.preference)])
        self._lock(Z)

    def lock_dominant(self, count: int) -> None:
        """Lock the `count` largest values. Products stay clear of their errors only in a truly orthogonal basis."""
        Z = self._subspace(count, np.abs)
        self._orthogonalizer = BCGS2()
        self._lock(Z)
        self._dominant = self._locked

    def locked_vectors(self) -> np.ndarray:
        return np.array(cast(PlainBasis, self._arnoldi.basis).storage[:, : self._locked])


def _mirrored(H: np.ndarray) -> np.ndarray:
    """The Hermitian matrix with H's lower triangle. As in Lanczos's method, that leaves out the products' rounding
    errors, which would keep the estimates of the residuals from falling."""
    lower = np.tril(H, -1)
    return lower + adjoint(lower) + np.diag(H.diagonal().real)


def _divide(X: np.ndarray, R: np.ndarray) -> np.ndarray:
    """X R^-1 for an upper triangular R."""
    return scipy.linalg.solve_triangular(R, X.T, trans="T", check_finite=False).T if len(R) else X
