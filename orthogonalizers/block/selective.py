"""Selective orthogonalization: the sketch says when the whole basis must be read."""

from typing import Any

import numpy as np

from orthogonalizers.arrays import column_norms, unit_scales
from orthogonalizers.block.sketch_gram import SketchGram
from orthogonalizers.block.sketch_qr import Sketched, append_block
from orthogonalizers.small import require_finite

_NEIGHBOURS = 2  # the last blocks, which are always subtracted
_CORRECTIONS = 3  # of a sketch against the whole basis. Each gains at least five digits


class Selective(Sketched):
    """Subtract the last two blocks, and the whole basis only where it would otherwise become ill conditioned.

    The coefficients come from the sketch, and so does the growth of the condition number, before any long vector is
    read. So a step costs one sketch and one reduction, and mostly 4 m flops for each column of a block and column of W.
    The basis is not orthonormal: its condition number reaches about 1e6, or 1e3 in single precision, and GMRES
    minimises the sketched residual. Once there, many steps read all of it, as `RGS` does. It is a variant of
    sketch-and-select (Güttel and Simunec, arXiv:2306.03592).

    Examples
    --------
    >>> A = problems.convection_diffusion(60, dim=2)
    >>> H = rkrylov.arnoldi(A, np.ones(3600), steps=5, orthogonalizer=orthogonalizers.Selective).H
    >>> np.count_nonzero(H, axis=0).tolist()
    [2, 3, 3, 3, 3]
    """

    orthonormal = False
    _small_type = SketchGram

    @property
    def _sketch_factor(self) -> np.ndarray:  # type: ignore[override]
        return self.small.R

    def extend(self, W: np.ndarray) -> np.ndarray:
        steps = self._compiled_block_steps(self._block_step, self.small.P, W, _NEIGHBOURS)
        coefficients = None if steps is None else steps.extend()
        return self._extend(W) if coefficients is None else coefficients

    def _extend(self, W: np.ndarray) -> np.ndarray:
        basis, small, P = self.basis, self.small, self.small.P
        Z = require_finite(basis.rows.sum(self.sketch.apply(W, basis.rows.start)))
        scales = unit_scales(abs(Z).max(axis=0))
        Z *= scales
        norms = column_norms(Z)

        C = np.zeros((P.size, W.shape[1]), Z.dtype)
        block = max(len(P.blocks) - _NEIGHBOURS, 0)
        first = P.offsets[block]
        for _ in range(2 if P.size else 0):  # twice, so that neighbours stay orthogonal
            correction = P.inner(Z, slice(block, None))
            P.subtract(Z, correction, block)
            C[first:] += correction

        new, rest = small.try_to_extend(Z, norms, is_projected=first == 0)
        for _ in range(_CORRECTIONS):
            if rest is not None:
                P.subtract(Z, rest)
                C += rest
                first = 0
                new, rest = small.try_to_extend(Z, np.maximum(norms, column_norms(C)), is_projected=True)
        if rest is not None:
            raise np.linalg.LinAlgError("the sketch of the basis has become singular")

        C /= scales
        new = new._replace(R=new.R / scales)
        append_block(basis, W, C[first:], new)
        return np.vstack([C, new.R])

    def column_step(self, do: Any) -> None:
        Q, w = do.basis, do.column
        P = do.columns(self.small.P)
        s = P.next
        last = P[-_NEIGHBOURS:]
        p = do.sketch(w)
        h = do.dot(last, p)
        do.set(s, p - last @ h)
        again = do.dot(last, s)
        do.set(s, s - last @ again)
        do.set(h, h + again)

        r, rest, is_too_close = do.number(), do.coefficients(), do.number()
        self.small.try_column(do, P, r, rest, is_too_close)
        with do.as_long_as(is_too_close, _CORRECTIONS):
            do.set(s, s - P @ rest)
            do.set(h, h + rest)
            self.small.try_column(do, P, r, rest, is_too_close)
        do.require(1 - is_too_close)
        do.set(s, s / r)
        do.append(w - Q @ h, r)

    def _block_step(self, do: Any) -> tuple[np.ndarray, np.ndarray]:
        """The same for a block. One that a single correction leaves too close is declined."""
        Q, P = do.span(self.basis), do.span(self.small.P)
        last = do.span(self.small.P, _NEIGHBOURS)
        C, first, rest, T = do.coefficients(), do.coefficients(), do.coefficients(), do.triangle()
        is_too_close = np.zeros(1, np.int64)
        do.sketch(self.sketch, self.small.P)
        for h in first, rest:
            do.dot(last, h, with_next=h is first)
            do.subtract(last, h)
            do.add(last, C, h)
        self.small.try_block(do, P, first, T, rest, is_too_close)

        def subtract_all() -> None:
            do.subtract(P, rest)
            do.add(P, C, rest)
            self.small.try_block(do, P, first, T, rest, do.halt)
            do.subtract(Q, C, T)

        do.branch(is_too_close, subtract_all, lambda: do.subtract(do.span(self.basis, _NEIGHBOURS), C, T))
        do.subtract(do.span(self.small.P, 0), C, T)
        return C, T
