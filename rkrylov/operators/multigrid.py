"""A multigrid V-cycle on a block, as jobs for the pool."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from orthogonalizers.arrays import double, single
from orthogonalizers.runtime.lazy import cached_property
from orthogonalizers.runtime.memory import aligned
from orthogonalizers.runtime.program import Job, run
from rkrylov.operators.base import Operator
from rkrylov.operators.sparse import SparseOperator, row_major

_WIDE = 3  # columns from which the vectors are most of what a cycle reads


def selection(order: np.ndarray) -> SparseOperator:
    """The operator from X to ``X[order]``."""
    m = len(order)
    return SparseOperator(scipy.sparse.csr_array((np.ones(m, "f"), order, np.arange(m + 1, dtype=order.dtype)), (m, m)))


class Level(NamedTuple):
    minus_A: SparseOperator
    smoother: Any  # a diagonal `SparseOperator`, or `TriangularSolves`
    P: SparseOperator  # from the next level to this one
    R: SparseOperator

    def adjoint(self) -> "Level":
        return Level(self.minus_A.adjoint(), self.smoother.adjoint(), self.R.adjoint(), self.P.adjoint())

    def in_single(self) -> "Level":
        return Level(*(part.in_single() for part in self))


class Multigrid(Operator):
    """Smooth, correct from the next level, smooth again. The first level is ``A[order][:, order]``, if that is given.

    Whatever the precision of the entries, the vectors are in double, so that the cycle is linear to rounding. Only the
    copy from `in_single` takes a wide block through in single precision.
    """

    is_native = True
    dtype: np.dtype
    size: int

    def __init__(
        self, levels: list[Level], coarsest: Any, order: np.ndarray | None, dtype: np.dtype, rounds_blocks: bool = False
    ) -> None:
        """`coarsest` approximates the inverse of the matrix below the last level."""
        self.levels, self._coarsest, self._order, self._rounds_blocks = levels, coarsest, order, rounds_blocks
        self.dtype, self.size = dtype, levels[0].minus_A.matrix.shape[0] if levels else coarsest.size
        twice = sum(level.minus_A.entries + level.smoother.entries + level.P.entries for level in levels)
        self.entries = 2 * twice + coarsest.entries
        self._identities: dict[int, SparseOperator] = {}
        self._memory: list[dict[Any, np.ndarray]] = []  # spare sets of vectors; each caller takes its own

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_memory": []}

    def adjoint(self) -> "Multigrid":
        return self._adjoint

    @cached_property
    def _adjoint(self) -> "Multigrid":
        levels = [level.adjoint() for level in self.levels]
        return Multigrid(levels, self._coarsest.adjoint(), self._order, self.dtype)

    def in_single(self) -> Operator:
        return self._single_copy

    @cached_property
    def _single_copy(self) -> "Multigrid":
        if self._coarsest.dtype != single(self._coarsest.dtype):  # the set-up has found that rounding does harm
            return self
        levels = [level.in_single() for level in self.levels]
        return Multigrid(levels, self._coarsest, self._order, self.dtype, rounds_blocks=True)

    @cached_property
    def _into_order(self) -> SparseOperator:
        return self._identity(self.size) if self._order is None else selection(self._order)

    @cached_property
    def _out_of_order(self) -> SparseOperator:
        return self._into_order if self._order is None else self._into_order.adjoint()

    def apply(self, X: np.ndarray, out: np.ndarray) -> None:
        if X.size:
            row_major(self._apply_kernels, X, out)

    def _apply_kernels(self, X: np.ndarray, out: np.ndarray) -> None:
        try:
            memory = self._memory.pop()
        except IndexError:
            memory = {}
        run(*self._jobs(X, out, 1, memory))
        self._memory.append(memory)

    def jobs(self, X: np.ndarray, out: np.ndarray, repeats: int) -> list[Job]:
        return self._jobs(X, out, repeats, {})

    def _jobs(self, X: np.ndarray, out: np.ndarray, repeats: int, memory: dict[Any, np.ndarray]) -> list[Job]:
        width = X.shape[1]
        dtype = (single if self._rounds_blocks and width >= _WIDE else double)(X.dtype)

        def vectors(name: Any, rows: int) -> np.ndarray:
            if name not in memory or (memory[name].shape[1], memory[name].dtype) != (width, dtype):
                memory[name] = aligned((rows, width), dtype)
            return memory[name]

        b = X if self._order is None and X.dtype == dtype else vectors("in", len(X))
        x = out if self._order is None and out.dtype == dtype else vectors("out", len(X))
        before = [] if b is X else self._into_order.jobs(X, b, repeats)
        after = [] if x is out else self._out_of_order.jobs(x, out, repeats)
        return before + self._cycle(0, b, x, repeats, vectors) + after

    def _cycle(self, depth: int, b: np.ndarray, x: np.ndarray, n: int, vectors: Callable[..., np.ndarray]) -> list[Job]:
        """The jobs that take b to x from this level down, for a program that runs about n times."""
        if depth == len(self.levels):
            return self._coarsest.jobs(b, x, n)
        minus_A, smoother, P, R = self.levels[depth]
        r = vectors(("r", depth), len(b))
        coarse_b, coarse_x = (vectors((name, depth), R.size) for name in "bx")
        residual = minus_A.jobs(x, r, n, base=b)
        jobs = [*smoother.jobs(b, x, n), *residual, *R.jobs(r, coarse_b, n)]
        jobs += [*self._cycle(depth + 1, coarse_b, coarse_x, n, vectors), *P.jobs(coarse_x, x, n, base=x), *residual]
        if isinstance(smoother, SparseOperator):
            return jobs + smoother.jobs(r, x, n, base=x)
        return jobs + smoother.jobs(r, r, n) + self._identity(len(r)).jobs(r, x, n, base=x)

    def _identity(self, rows: int) -> SparseOperator:
        if rows not in self._identities:
            self._identities[rows] = selection(np.arange(rows, dtype=np.int32))
        return self._identities[rows]
