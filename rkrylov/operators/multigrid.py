"""A multigrid V-cycle on a block, as jobs for the pool."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from orthogonalizers.arrays import double, single
from orthogonalizers.copying import conversion_job
from orthogonalizers.runtime.lazy import cached_property
from orthogonalizers.runtime.memory import aligned
from orthogonalizers.runtime.program import Job, parts_for, run
from rkrylov.operators.base import Operator
from rkrylov.operators.sparse import SparseOperator, row_major
from rkrylov.operators.triangular import TriangularSolves

_WIDE = 3  # columns from which the vectors are most of what a cycle reads


def _one_entry_a_row(columns: np.ndarray, values: np.ndarray) -> SparseOperator:
    m = len(columns)
    return SparseOperator(scipy.sparse.csr_array((values, columns, np.arange(m + 1, dtype=columns.dtype)), (m, m)))


def selection(order: np.ndarray | None, weights: np.ndarray | None) -> SparseOperator | None:
    """The operator from X to ``weights[:, None] * X[order]``. None stands for the identity, in each place."""
    if order is None:
        return None if weights is None else _one_entry_a_row(np.arange(len(weights), dtype=np.int32), weights)
    return _one_entry_a_row(order, np.ones(len(order), np.float32) if weights is None else weights)


class Weights(Operator):
    """A real diagonal matrix, as a smoother. X and `out` have one type."""

    dtype: np.dtype

    def __init__(self, values: np.ndarray) -> None:
        self.values, self.dtype = values, values.dtype
        self.size = self.entries = len(values)

    def adjoint(self) -> "Weights":
        return self

    def in_single(self) -> "Weights":
        return Weights(self.values.astype(np.float32, copy=False))

    def apply(self, X: np.ndarray, out: np.ndarray) -> None:
        np.multiply(self.values[:, None], X, out=out)

    def jobs(self, X: np.ndarray, out: np.ndarray, repeats: int) -> list[Job]:
        from rkrylov.kernels import csr, rows

        scale = rows.scale_rows(self.dtype.type, X.real.dtype.type)
        return [Job(len(X), [scale(self.values, X, out, csr.real_width(X))], parts_for(4 * X.size))]


class Level(NamedTuple):
    minus_A: SparseOperator
    smoother: Any  # `Weights` in the type of A's entries, a complex diagonal `SparseOperator`, or `TriangularSolves`
    P: SparseOperator  # from the next level to this one
    R: SparseOperator

    def adjoint(self) -> "Level":
        return Level(self.minus_A.adjoint(), self.smoother.adjoint(), self.R.adjoint(), self.P.adjoint())

    def in_single(self) -> "Level":
        return Level(*(part.in_single() for part in self))


class Multigrid(Operator):
    """Smooth, correct from the next level, smooth again. The first level is E A E^H, for the `entrance` E.

    Whatever the precision of the entries, the vectors are in double, so that the cycle is linear to rounding. Only the
    copy from `in_single` takes a wide block through in single precision.
    """

    is_native = True
    dtype: np.dtype
    size: int

    def __init__(
        self,
        levels: list[Level],
        coarsest: Any,
        entrance: SparseOperator | None,
        dtype: np.dtype,
        rounds_blocks: bool = False,
    ) -> None:
        """`coarsest` approximates the inverse of the matrix below the last level."""
        self.levels, self._coarsest, self._entrance, self._rounds_blocks = levels, coarsest, entrance, rounds_blocks
        self.dtype, self.size = dtype, levels[0].minus_A.size if levels else coarsest.size
        twice = sum(level.minus_A.entries + level.smoother.entries + level.P.entries for level in levels)
        self.entries = 2 * twice + coarsest.entries
        self.keeps_symmetry = not any(isinstance(level.smoother, TriangularSolves) for level in levels)
        self._identities: dict[int, SparseOperator] = {}
        self._memory: list[dict[Any, np.ndarray]] = []  # spare sets of vectors; each caller takes its own

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_memory": []}

    def adjoint(self) -> "Multigrid":
        return self._adjoint

    @cached_property
    def _adjoint(self) -> "Multigrid":
        levels = [level.adjoint() for level in self.levels]
        return Multigrid(levels, self._coarsest.adjoint(), self._entrance, self.dtype)

    def in_single(self) -> Operator:
        return self._single_copy

    @cached_property
    def _single_copy(self) -> "Multigrid":
        if self._coarsest.dtype != single(self._coarsest.dtype):  # the set-up has found that rounding does harm
            return self
        levels = [level.in_single() for level in self.levels]
        return Multigrid(levels, self._coarsest, self._entrance, self.dtype, rounds_blocks=True)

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

        b = X if self._entrance is None and X.dtype == dtype else vectors("in", len(X))
        x = out if self._entrance is None and out.dtype == dtype else vectors("out", len(X))
        before = [] if b is X else self._converting(X, b, self._entrance)
        after = [] if x is out else self._converting(x, out, self._entrance and self._entrance.adjoint())
        return before + self._cycle(0, b, x, repeats, vectors) + after

    def _cycle(self, depth: int, b: np.ndarray, x: np.ndarray, n: int, vectors: Callable[..., np.ndarray]) -> list[Job]:
        """The jobs that take b to x from this level down, for a program that runs about n times."""
        if depth == len(self.levels):
            return self._coarsest.jobs(b, x, n)
        minus_A, smoother, P, R = self.levels[depth]
        r = vectors(("r", depth), len(b))
        coarse_b, coarse_x = (vectors((name, depth), R.size) for name in "bx")
        y = vectors(("y", depth), len(b)) if isinstance(smoother, Weights) else x  # x before its last smoothing
        residual = minus_A.jobs(y, r, n, base=b)
        jobs = [*smoother.jobs(b, y, n), *residual, *R.jobs(r, coarse_b, n)]
        jobs += [*self._cycle(depth + 1, coarse_b, coarse_x, n, vectors), *P.jobs(coarse_x, y, n, base=y)]
        if isinstance(smoother, Weights):
            return jobs + minus_A.jobs(y, x, n, base=b, weights=smoother.values)
        if isinstance(smoother, SparseOperator):
            return jobs + residual + smoother.jobs(r, x, n, base=x)
        return jobs + residual + smoother.jobs(r, r, n) + self._identity(len(r)).jobs(r, x, n, base=x)

    def _converting(self, X: np.ndarray, out: np.ndarray, operator: SparseOperator | None) -> list[Job]:
        if operator is None and X.shape[1] == 1:
            return [conversion_job(X, out)]
        return (operator or self._identity(len(X))).jobs(X, out, 1)

    def _identity(self, rows: int) -> SparseOperator:
        if rows not in self._identities:
            self._identities[rows] = _one_entry_a_row(np.arange(rows, dtype=np.int32), np.ones(rows, np.float32))
        return self._identities[rows]
