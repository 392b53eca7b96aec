"""The least-squares problem min ||G - H Y|| of GMRES, which follows H as Arnoldi fills it in."""

import math
import operator
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtpqrt, dtrtrs, ztpqrt, ztrtrs

from orthogonalizers.arrays import adjoint
from orthogonalizers.runtime.program import Work, serial
from orthogonalizers.runtime.signature import Moving
from orthogonalizers.small import triangular_factor


class Targets(NamedTuple):
    goals: list[float]  # for each column, the residual reduction that its tolerance asks for
    stops: list[float]  # and the one at which to stop
    margins: np.ndarray  # for each size of the basis, the factor by which the residual may exceed the small problem's


class LeastSquares(ABC):
    """For Arnoldi's H.

    Attributes
    ----------
    reductions : list
        After each step, each column's estimated residual norm over its initial one.
    solved : bool
        Whether the last of them are down to the stops, or further steps are useless for another reason.
    least_pivot : float
        Of H's triangular factor in the last `solve`, relative to the largest.
    """

    def __init__(self, H: np.ndarray) -> None:
        self.H = H

    def start(self, G: np.ndarray, targets: Targets, kept: int = 0) -> None:
        """Begin with the residual's coefficients G in the basis. H's first `kept` columns are upper triangular."""
        self._G, self.targets, self.solved, self.least_pivot = G, targets, False, 1.0
        self._kept, self.reductions = kept, list[list[float]]()
        self._is_revised = False

    def revise(self, G: np.ndarray) -> None:
        """Columns of H have changed since `update` saw them, and G with them. That is too little for the estimates to
        notice, but not for Y."""
        self._G, self._is_revised = G, True

    @abstractmethod
    def update(self, height: int, width: int) -> None:
        """Take in what is new of ``H[:height, :width]``."""

    @abstractmethod
    def _triangularise(self, steps: int) -> np.ndarray:
        """[R, U G] for the QR factorization U H = R of the first `steps` steps, without the rows below R."""

    def solve(self, steps: int, noise: float, truncate: bool = False) -> np.ndarray:
        """Y after `steps` steps. If H is singular to the relative accuracy `noise`, or with `truncate`, the Y of least
        norm that ignores the singular values below that."""
        both = self._triangularise(steps)
        R, G = both[:, : len(both)], both[:, len(both) :]
        pivots = abs(R.diagonal()).tolist()
        self.least_pivot = min(pivots) / (max(pivots) or 1)
        if truncate or not self.least_pivot > noise:
            return np.linalg.lstsq(np.triu(R), G, rcond=noise)[0]
        return (ztrtrs if R.dtype.kind == "c" else dtrtrs)(R, G)[0]


class BlockLeastSquares(LeastSquares):
    """An updated QR factorization U H = R of a block Hessenberg matrix whose blocks may shrink.

    Each step adds one small unitary transformation to U. The residual needs only U's last block row, so a step costs
    one product with that row, and the transformations meet the rest of H only when Y is asked for.
    """

    def start(self, G: np.ndarray, targets: Targets, kept: int = 0) -> None:
        super().start(G, targets, kept)
        self._last_row = np.eye(len(G) - kept, len(self.H), kept, dtype=G.dtype)
        self._edges = [kept, len(G)]  # of the basis's blocks
        self._transformations: list[np.ndarray] = []
        initial = np.linalg.norm(G, axis=0)
        self._initial = np.where(initial > 0, initial, 1)

    def update(self, height: int, width: int) -> None:
        h, old, row = self.H[:height, self._edges[-2] : width], self._edges[-1], self._last_row
        w, new = h.shape[1], height - old
        U = adjoint(np.linalg.qr(np.vstack([row[:w, :old] @ h[:old], h[old:]]), mode="complete")[0])
        row[:new, :old], row[:new, old:height] = U[w:, :w] @ row[:w, :old], U[w:, w:]
        self._transformations.append(U)
        self._edges.append(height)
        norms = np.linalg.norm(row[:new, : len(self._G)] @ self._G, axis=0)
        self.reductions.append((norms / self._initial * self.targets.margins[height]).tolist())
        self.solved = not any(map(operator.gt, self.reductions[-1], self.targets.stops))

    def _triangularise(self, steps: int) -> np.ndarray:
        n, height = self._edges[steps : steps + 2]
        both = np.zeros((height, n + self._G.shape[1]), self._G.dtype)
        both[:, :n], both[: len(self._G), n:] = self.H[:height, :n], self._G
        if self._is_revised:
            return triangular_factor(both)[:n]
        for U, left in zip(self._transformations[:steps], self._edges, strict=False):
            part = both[left : left + len(U), left:]
            part[...] = U.dot(part)
        return both[:n]


class ColumnLeastSquares(LeastSquares):
    """For one column, the residual lies along H's left null vector u. With |u^H G| = ||G||, its relative norm is
    1 / ||u||, and each step gives one more entry of u. So H needs no factorization until Y is asked for."""

    def __init__(self, H: np.ndarray) -> None:
        super().__init__(H)
        # The norms are those of u after each step, or 0 until they are known. `enough` are those that meet the goal.
        self._u, self.norms, self._enough = np.ones(len(H), H.dtype), np.ones(len(H)), np.empty(len(H))
        self.must_end = np.zeros(1, np.int64)  # whether a kernel has found further steps useless

    def start(self, G: np.ndarray, targets: Targets, kept: int = 0) -> None:
        super().start(G, targets, kept)
        first = math.sqrt(np.vdot(G, G).real) / abs(G.item(kept)) if kept else 1.0
        self._u[:kept], self._u[kept], self.norms[kept], self.norms[kept + 1 :] = 0, first, first, 0
        self.must_end[0] = 0
        np.divide(targets.margins[1:], max(targets.goals[0], targets.stops[0]), out=self._enough)

    def update(self, height: int, width: int) -> None:
        _, (stop,), margins = self.targets
        for n in range(self._kept + len(self.reductions) + 1, width + 1):
            grown = n < height
            reduction = margins.item(n + 1) / (self.norms.item(n) or self._extend(n)) if grown else 0.0
            self.reductions.append([reduction])
            if not reduction > stop:
                self.solved = True
                return
        self.solved = bool(self.must_end[0])

    def _extend(self, n: int) -> float:
        h = self.H[: n + 1, n - 1]
        self._u[n] = entry = -np.vdot(h[:n], self._u[:n]) / h[n].conjugate()
        self.norms[n] = norm = math.hypot(self.norms.item(n - 1), abs(entry))
        return norm

    def estimating_jobs(self) -> list[Work]:
        """For a program whose round n writes column n - 1 of H: find ``norms[n]``, and whether the cycle `must_end`."""
        from rkrylov.kernels.hessenberg import extend_null_vector

        return [serial(extend_null_vector(self._u.dtype.type)(Moving(0, 1), self.H, len(self.H), self._u, self.norms))]

    def halting_jobs(self, halt: np.ndarray) -> list[Work]:
        """The same, and set `halt` once the goal is met."""
        from rkrylov.kernels.hessenberg import halt_at_norm

        halting = halt_at_norm()(Moving(0, 1), self.norms, self._enough, self.must_end, halt)
        return [*self.estimating_jobs(), serial(halting)]

    def _triangularise(self, steps: int) -> np.ndarray:
        # Below its first row, a Hessenberg matrix is a triangle, and LAPACK can add one row to that.
        H, G, n = self.H, self._G, self._kept + steps
        triangle = np.zeros((n + 1, n + 1), H.dtype, order="F")
        triangle[:n, :n], triangle[: len(G) - 1, n:] = H[1 : n + 1, :n], G[1:]
        factor = ztpqrt if H.dtype.kind == "c" else dtpqrt
        return factor(0, min(n, 8), triangle, np.concatenate([H[:1, :n], G[:1]], axis=1), overwrite_a=True)[0][:n]
