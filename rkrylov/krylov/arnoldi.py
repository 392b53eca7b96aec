"""The block Arnoldi process."""

import numpy as np
import scipy.linalg

from orthogonalizers.arrays import double
from orthogonalizers.basis import Basis
from orthogonalizers.block import BCGS2, Orthogonalizer, name_of
from orthogonalizers.block.base import CholeskyFailure, check_coefficients, revise
from orthogonalizers.sketches import Sketch
from rkrylov.krylov.hessenberg import ColumnLeastSquares
from rkrylov.operators.base import Operator


class Breakdown(np.linalg.LinAlgError):
    """The orthogonalizer cannot go on. The steps before it stand."""


class Arnoldi:
    """A Q[:, :n] = Q H[:, :n], a block column at a time. A block that loses rank leaves the later ones narrower.

    After `deflate`, the first columns of Q are C = A U, and the product on the left is A [U, Q F] instead, where F is
    what `in_basis` multiplies by. F is not the identity either if the orthogonalizer revises a block that A has
    multiplied already.

    Attributes
    ----------
    H : ndarray
        With room for all of the basis. Its first `columns` columns and ``basis.size`` rows are in use.
    kept : int
        The columns of H that have come from an earlier cycle. From there on, it is block Hessenberg.
    exhausted : bool
        The space is invariant, or as large as it can be.
    breakdown : str or None
        What the orthogonalizer has said, if it has failed since `start`.
    is_broken : bool
        Whether no other method could take that block either.
    """

    def __init__(self, A: Operator, basis: Basis) -> None:
        self.A = A
        self.basis = basis
        self.columns = 0
        self.H = np.zeros((basis.capacity, basis.capacity), double(basis.dtype), order="F")
        self._room_for_F: np.ndarray | None = None

    def start(self, orthogonalizer: Orthogonalizer, sketch: Sketch) -> None:
        """Begin, or begin again, with an empty basis."""
        self.H[: self.basis.size, : self.columns] = 0
        self.basis.clear()
        orthogonalizer.start(self.basis, sketch)
        self.orthogonalizer = orthogonalizer
        self.columns = 0
        self.kept = 0
        self.exhausted = False
        self._along_C = self.H[:0]
        self.breakdown: str | None = None
        self.is_broken = False
        self._F: np.ndarray | None = None
        self._multiplied = 0  # the columns of Q, with those whose product is being orthogonalized

    def load(self, X: np.ndarray) -> np.ndarray | None:
        """Make vectors from an earlier cycle the first of the basis, and return the triangle R with X = Q R.

        None if they are no longer independent, or not finite. Then `start` again.
        """
        W = self.basis.scratch(X.shape[1])
        W[...] = X
        try:
            R = self.extend(W)
        except (FloatingPointError, Breakdown):
            return None
        return R if len(R) == X.shape[1] and not np.tril(R, -1).any() else None

    def deflate(self, C: np.ndarray, scales: np.ndarray) -> bool:
        """Begin with the columns of C, for which A U = C diag(scales). False if `load` has failed."""
        if (R := self.load(C)) is None:
            return False
        self.kept = self.columns = k = len(R)
        self.H[:k, :k], self._along_C = R * scales, np.zeros((k, len(self.H)), self.H.dtype)
        return True

    @property
    def products(self) -> int:
        """The columns that A has multiplied since `start`, also those whose step has failed."""
        return max(self._multiplied, self.columns) - self.kept

    @property
    def has_revised(self) -> bool:
        """Whether columns of H have changed after their step."""
        return self._F is not None

    def in_basis(self, Y: np.ndarray) -> np.ndarray:
        """Y has a row for each column of H. Return the coefficients in Q of what it combines, leaving out U."""
        k = len(self._along_C)
        if self._F is not None:
            return self._F[: len(Y), k : len(Y)] @ Y[k:]
        return np.vstack([self._along_C[:, k : len(Y)] @ Y[k:], Y[k:]]) if k else Y

    def hessenberg(self) -> np.ndarray:
        """A copy of H, for which A Q = Q H whatever has been revised. It is not for a deflated process."""
        self.finish()
        H = self.H[: self.basis.size, : self.columns].copy()
        if self.has_revised:  # A Q F = Q H
            return scipy.linalg.solve_triangular(self.in_basis(np.eye(self.columns)), H.T, trans="T").T
        return H

    def revised(self, G: np.ndarray) -> np.ndarray:
        """The coefficients that `extend` has returned for the starting block, in the basis as it is now."""
        result = np.array(self.in_basis(G))
        result[: self.kept] += G[: self.kept]
        return result

    def extend(self, W: np.ndarray) -> np.ndarray:
        """Orthogonalize a block in the basis's scratch, and return its coefficients."""
        before, width = self.basis.size, W.shape[1]
        if log := self.basis.rows.log:
            log.begin()
        try:
            R = self._orthogonalize(W)
        except np.linalg.LinAlgError as error:
            self.breakdown = str(error) or type(error).__name__
            self.is_broken = self.exhausted = True
            raise Breakdown(f"{name_of(self.orthogonalizer)} has broken down: {self.breakdown}") from error
        self._take_revision()
        check_coefficients(self.orthogonalizer, self.basis, R, before, width)
        if log:
            log.end(self.orthogonalizer, R)
        self.exhausted = self.basis.size == before
        return R

    def _orthogonalize(self, W: np.ndarray) -> np.ndarray:
        """Where a Cholesky factor fails, as it must once the space is invariant, `BCGS2` takes the block."""
        try:
            return self.orthogonalizer.extend(W)
        except CholeskyFailure as failure:
            self.finish()
            (safe := BCGS2()).start(self.basis, self.orthogonalizer.sketch)
            R = safe.extend(W)
            self.breakdown = str(failure)
            return R

    def finish(self) -> None:
        """Have the orthogonalizer do what it has put off."""
        self.orthogonalizer.finish_last_block()
        self._take_revision()

    def revisions(self) -> np.ndarray:
        """F, which is the identity until a block is revised. Its memory lasts, since compiled steps write to it."""
        if self._F is None:
            if self._room_for_F is None:
                self._room_for_F = np.empty_like(self.H)
            self._F = self._room_for_F
            self._F[...] = np.eye(len(self.H))
        return self._F

    def _take_revision(self) -> None:
        if (revision := self.orthogonalizer.last_block_revision) is not None:
            self.orthogonalizer.last_block_revision = None
            revise(self.H[:, : self.columns], revision)
            revise(self.revisions()[:, : max(self._multiplied, self.columns)], revision)

    def operands(self) -> tuple[np.ndarray, np.ndarray]:
        """The columns that A has yet to multiply, and the place for their product."""
        V = self.basis.blocks[-1]
        if V.shape[1] > self.basis.size - self.columns:
            V = V[:, self.columns - self.basis.size :]
        return V, self.basis.scratch(V.shape[1])

    def take_product(self, W: np.ndarray) -> None:
        """Finish the step whose product is W."""
        first, self._multiplied = self.columns, self.columns + W.shape[1]
        h = self.extend(W)
        self.columns = self._multiplied
        self.H[: len(h), first : self.columns] = h

    def multiply(self, V: np.ndarray, W: np.ndarray) -> None:
        self.A.apply(V, W)

    def step(self) -> None:
        V, W = self.operands()
        self.multiply(V, W)
        self.take_product(W)

    def advance(self, most: int, steps_left: int, problem: ColumnLeastSquares | None = None) -> None:
        """Take a step, or several if that is faster.

        The caller asks for `most`, and can use `steps_left`. It probably needs none once `problem` meets its goal.
        """
        self.step()
