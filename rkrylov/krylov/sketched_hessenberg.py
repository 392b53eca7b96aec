"""GMRES's least-squares problem for a basis Q that is not orthonormal.

With Theta Q = S R, the sketched residual of Q Y has the norm of R G - R H Y. R H is Hessenberg again, so the usual
problems serve. But Y can be far longer than x, and its terms' rounding errors then spoil x. So a cycle also ends once
those reach a share of the residual (Burke, Carson and Ma, arXiv:2503.19086), or once it has read too many vectors.
"""

import math
from typing import Any

import numpy as np

from orthogonalizers.arrays import column_norms
from orthogonalizers.runtime.program import Work, serial
from orthogonalizers.runtime.signature import Moving
from rkrylov.krylov.hessenberg import BlockLeastSquares, ColumnLeastSquares, LeastSquares, Targets
from rkrylov.krylov.plan import ReadRules

_ERROR_SHARE = 0.05  # of the residual
_DECLINE = 10  # of R's least pivot, after which the errors are estimated again


class _OnSketch(LeastSquares):
    """For Arnoldi's `H`, a basis of this `precision`, and the `rules` on how much of it may be read."""

    def __init__(self, H: np.ndarray, precision: float, rules: ReadRules | None) -> None:
        super().__init__(np.zeros(H.shape, H.dtype, order="F"))
        self._plain = H
        self._precision = precision
        self._rules = rules
        self._sizes = np.zeros(len(H))  # of H's columns
        self._done = np.zeros(1, np.int64)  # the columns of R H so far
        self._reads = np.zeros(len(H), np.int64)  # the blocks so far, after each step

    def use_factor(self, R: Any) -> None:
        self.R = R

    def start(self, G: np.ndarray, targets: Targets, kept: int = 0) -> None:
        super().start(self.R[: len(G), : len(G)] @ G, targets, kept)
        self._done.fill(0)
        self._check_below = 1.0  # the residual reduction at which to estimate the errors again
        self._checked_pivot = 1.0

    def update(self, height: int, width: int) -> None:
        first = self._done.item()
        if first < width:
            self._multiply(height, first, width)
        super().update(height, width)  # type: ignore[safe-super]
        if first < width and not self.solved:
            self.solved = self._has_read_too_much() or self._is_spoilt(height)

    def _has_read_too_much(self) -> bool:
        if self._rules is None:
            return False
        from rkrylov.kernels.hessenberg import reads_too_much

        norms = [1.0, *(1 / max(reductions) for reductions in self.reductions)]
        return reads_too_much(len(self.reductions), norms, self._reads, *self._rules)

    def _multiply(self, height: int, first: int, width: int) -> None:
        h = self._plain[:height, first:width]
        is_read: Any = h.any(axis=1)
        top = int(is_read.argmax())
        self.H[:height, first:width] = self.R[:height, top:height] @ h[top:]
        self.H[height:, first:width] = 0
        self._sizes[first:width] = column_norms(h[top:])
        self._done[0] = width
        steps = len(self.reductions)
        self._reads[steps + 1] = self._reads[steps] + np.count_nonzero(is_read[:width]) // (width - first)

    def _is_spoilt(self, height: int) -> bool:
        """Y is dear, so it waits until the residual has come half way to the errors, or R has become worse."""
        reductions = np.array(self.reductions[-1])
        pivot = abs(self.R.diagonal()[:height]).min()
        if reductions.max() > self._check_below and pivot * _DECLINE > self._checked_pivot:
            return False
        Y = self.solve(len(self.reductions), noise=0)
        errors = self._precision * column_norms(Y * self._sizes[: len(Y), None]) / column_norms(self._G)
        self._check_below = math.sqrt(np.nanmax(errors, initial=0) * reductions.max() / _ERROR_SHARE)
        self._checked_pivot = pivot
        is_unfinished = reductions > self.targets.stops
        return bool((errors > _ERROR_SHARE * reductions)[is_unfinished].any())


class SketchedBlockLeastSquares(_OnSketch, BlockLeastSquares):
    pass


class SketchedColumnLeastSquares(_OnSketch, ColumnLeastSquares):
    def estimating_jobs(self) -> list[Work]:
        from rkrylov.kernels import hessenberg

        scalar, n, size = self.H.dtype.type, Moving(0, 1), len(self.H)
        multiply = hessenberg.multiply_by_factor(scalar)(
            n, self.R, self._plain, self.H, size, self._sizes, self._reads, self._done
        )
        y = np.empty(size, scalar)
        largest_error = _ERROR_SHARE / self._precision
        check_errors = hessenberg.check_errors(scalar)
        checks = [check_errors(n, self.H, size, self._u, self.norms, self._sizes, y, largest_error, self.must_end)]
        if self._rules is not None:
            checks.append(hessenberg.check_reads()(n, self.norms, self._reads, *self._rules, self.must_end))
        return [serial(multiply), *super().estimating_jobs(), serial(*checks)]
