"""The inverse of a pair of sparse triangular factors."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from orthogonalizers.arrays import double, epsilon, single
from orthogonalizers.runtime.lazy import cached_property
from orthogonalizers.runtime.memory import aligned
from orthogonalizers.runtime.program import Job, parts_for, run
from rkrylov.operators.base import Operator
from rkrylov.operators.sparse import row_major

# Planning a pipeline costs about what this many solves gain from it. The results are the same bits with or without.
_SOLVES_BEFORE_PIPELINING = 24
# Threads that share out a block's columns each stream the factors and a copy of their columns. That doubles the
# traffic, so it pays only where the arithmetic of so many entries a row outweighs it.
_ENTRIES_TO_SHARE_COLUMNS = 16
_ROUNDING_GROWTH = 1000  # by how much the sweeps may magnify the rounding of a single-precision copy


class Sweep(NamedTuple):
    """Substitution with a unit triangle: ``y[i] = x[i] + sum(e[i, j] y[j])``, with the rows in the order of the sweep.

    The first three are CSR arrays, in which a row's entries approach the diagonal. The entry next to it is apart.
    """

    starts: np.ndarray
    indices: np.ndarray
    values: np.ndarray
    adjacent: np.ndarray

    @classmethod
    def of(cls, T: Any, upper: bool, index: Any, dtype: np.dtype) -> "Sweep":
        """The sweep that solves with T, whose diagonal is taken for 1."""
        E = scipy.sparse.triu(T, 2, format="csr") if upper else scipy.sparse.tril(T, -2, format="csr")
        E.sort_indices()
        starts, indices, values, adjacent = E.indptr, E.indices, -E.data, np.zeros(T.shape[0], dtype)
        adjacent[1:] = -T.diagonal(1)[::-1] if upper else -T.diagonal(-1)
        if upper:
            starts, indices, values = starts[-1] - starts[::-1], indices[::-1], values[::-1]
        return cls(starts.astype(index), indices.astype(index), values.astype(dtype), adjacent)

    def matrix(self, upper: bool) -> Any:
        """The unit triangle."""
        m, own = len(self.adjacent), slice(self.starts[0], self.starts[-1])
        starts, indices, values, adjacent = (
            self.starts - own.start,
            self.indices[own],
            self.values[own],
            self.adjacent[1:],
        )
        if upper:
            starts, indices, values, adjacent = starts[-1] - starts[::-1], indices[::-1], values[::-1], adjacent[::-1]
        T = scipy.sparse.eye_array(m, dtype=values.dtype, format="csr")
        if m > 1:
            T = T - scipy.sparse.diags_array(adjacent, offsets=1 if upper else -1, format="csr")
        return T - scipy.sparse.csr_array((values.copy(), indices.copy(), starts), shape=(m, m))

    def rounded(self) -> "Sweep":
        own, dtype = slice(self.starts[0], self.starts[-1]), single(self.values.dtype)
        values, adjacent = self.values[own].astype(dtype), self.adjacent.astype(dtype)
        return Sweep(self.starts - own.start, self.indices[own], values, adjacent)


class TriangularSolves(Operator):
    """``out[columns] = U^-1 D^-1 L^-1 X[rows]`` for unit triangles L and U. None stands for the natural order.

    Threads share out the rows where those allow it, and otherwise the columns of a block, where that pays.
    """

    is_native = True

    def __init__(
        self,
        lower: Sweep,
        upper: Sweep,
        inverse_diagonal: np.ndarray,
        rows: np.ndarray | None = None,
        columns: np.ndarray | None = None,
        edges: np.ndarray | None = None,
    ) -> None:
        """`inverse_diagonal` is in the order of the upper sweep. The ranges of rows between the `edges` do not depend
        on each other, and the rows after the last edge may depend on all."""
        self.edges = edges
        self.size, self.dtype = len(inverse_diagonal), inverse_diagonal.dtype
        self.sweeps, self._inverse_diagonal = (lower, upper), inverse_diagonal
        self.rows, self.columns = (
            None if order is None else order.astype(lower.indices.dtype) for order in (rows, columns)
        )
        self.entries: int = sum(int(sweep.starts[-1] - sweep.starts[0]) for sweep in self.sweeps) + 3 * self.size
        self._solves = 0
        self._pipelines: dict[int, list[Any]] = {}
        self._buffers: list[np.ndarray] = []  # spare ones; each caller takes its own

    @classmethod
    def of(
        cls, L: Any, U: Any, rows: np.ndarray | None, columns: np.ndarray | None, edges: np.ndarray | None = None
    ) -> "TriangularSolves":
        """Build the solves from any lower and upper triangular sparse matrices."""
        dtype, index = np.result_type(L.dtype, U.dtype), np.int32 if max(L.nnz, U.nnz) < 2**31 else np.int64
        left, right = 1 / L.diagonal(), 1 / U.diagonal()
        lower = Sweep.of(L @ scipy.sparse.diags_array(left), False, index, dtype)
        upper = Sweep.of(scipy.sparse.diags_array(right) @ U, True, index, dtype)
        return cls(lower, upper, (left * right)[::-1].astype(dtype), rows, columns, edges)

    def factor(self, upper: bool) -> Any:
        """L or D U, to rounding."""
        T = self.sweeps[upper].matrix(upper)
        return (scipy.sparse.diags_array(1 / self._inverse_diagonal[::-1]) @ T).tocsr() if upper else T

    def adjoint(self) -> "TriangularSolves":
        return self._adjoint

    @cached_property
    def _adjoint(self) -> "TriangularSolves":
        U, L = (self.factor(upper).conj().T for upper in (True, False))
        adjoint = TriangularSolves.of(U, L, self.columns, self.rows, self.edges)
        adjoint.keeps_symmetry = self.keeps_symmetry
        return adjoint

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_buffers": []}

    def in_single(self) -> Operator:
        return self._single_copy or self

    @cached_property
    def _single_copy(self) -> "TriangularSolves | None":
        """Round the factors. Return None if a random vector shows that they then overflow or are unstable."""
        dtype = single(self._inverse_diagonal.dtype)
        if dtype == self.dtype:
            return None
        lower, upper = (sweep.rounded() for sweep in self.sweeps)
        copy = TriangularSolves(lower, upper, self._inverse_diagonal.astype(dtype), self.rows, self.columns, self.edges)
        x = np.random.default_rng(0).random((len(lower.adjacent), 1)).astype(double(dtype), copy=False) - 0.5
        exact, rounded = np.empty_like(x), np.empty_like(x)
        self.apply(x, exact)
        copy.apply(x, rounded)
        return copy if abs(rounded - exact).max() < _ROUNDING_GROWTH * epsilon(dtype) * abs(exact).max() else None

    def _pipelines_for(self, threads: int) -> list[Any]:
        from rkrylov.kernels.pipeline import pipeline

        if threads not in self._pipelines:
            self._pipelines[threads] = [
                pipeline(sweep.starts, sweep.indices, sweep.adjacent, bool(upper), threads)
                for upper, sweep in enumerate(self.sweeps)
            ]
        return self._pipelines[threads]

    def _is_pipelined(self, threads: int) -> bool:
        is_worth_planning = self.edges is None and self._solves > _SOLVES_BEFORE_PIPELINING
        return is_worth_planning and any(self._pipelines_for(threads))

    def apply(self, X: np.ndarray, out: np.ndarray) -> None:
        if X.size:
            row_major(self._apply_kernels, X, out)

    def _apply_kernels(self, X: np.ndarray, out: np.ndarray) -> None:
        borrowed: list[np.ndarray] = []
        run(*self._jobs(X, out, 1, borrowed))
        self._buffers += borrowed

    def jobs(self, X: np.ndarray, out: np.ndarray, repeats: int) -> list[Job]:
        return self._jobs(X, out, repeats, [])

    def _take_buffer(self, size: int) -> np.ndarray:
        try:
            buffer = self._buffers.pop()
        except IndexError:
            return aligned((size,), np.uint8)
        return buffer if len(buffer) >= size else aligned((size,), np.uint8)

    def _jobs(self, X: np.ndarray, out: np.ndarray, repeats: int, borrowed: list[np.ndarray]) -> list[Job]:
        from rkrylov.kernels import csr, sweeps

        lower, upper = self.sweeps
        types = csr.types_for(lower.indices.dtype, lower.values.dtype, X.dtype, out.dtype)
        width = csr.real_width(X)
        threads = parts_for(self.entries * width)
        m = len(X)
        self._solves += repeats
        panel = csr.panel_for(width, types.scalar)
        is_pipelined = threads > 1 and width <= panel and self._is_pipelined(threads)
        if width > 2 and not is_pipelined and self.entries > _ENTRIES_TO_SHARE_COLUMNS * m:
            panel = csr.panel_for(max(-(-width // threads), 3), types.scalar)
        panels = -(-width // panel)
        parts = min(threads, panels)
        in_place = panel == width and self.rows is None and self.columns is None and types.target is types.scalar
        if in_place:
            Y = out
        else:
            size = parts * m * panel * np.dtype(types.scalar).itemsize
            borrowed.append(self._take_buffer(size))
            Y = borrowed[-1][:size].view(types.scalar)
        substitute = sweeps.substitute(*types, panel, in_place)
        stages = (
            substitute(X, out, width, m, Y, self.rows, None, *lower),
            substitute(X, out, width, m, Y, self.columns, self._inverse_diagonal, *upper),
        )
        if panels == 1 and threads > 1 and self.edges is not None:
            return sweeps.split_jobs(*stages, self.edges, m, threads)
        if is_pipelined:
            plans = zip(self._pipelines_for(threads), stages, strict=True)
            return [plan.job(m, stage) if plan else Job(m, [stage]) for plan, stage in plans]
        return [Job(panels * m, stages, parts, chunk=m, grain=m)]  # a panel's rows follow those of the one before
