"""Sparse factors whose solve is one compiled program, with the permutations and the scalings inside it."""

import copy
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from orthogonalizers.arrays import double
from orthogonalizers.runtime.machine import machine_memory
from orthogonalizers.runtime.memory import address, aligned
from orthogonalizers.runtime.program import Job, Program, parts_for
from orthogonalizers.runtime.signature import Stage, Stored
from orthogonalizers.runtime.threads import thread_count
from rkrylov.direct.factors import UNCHANGED, Factors, Side
from rkrylov.direct.panels import Panels, triangles_of
from rkrylov.direct.subtrees import share_out
from rkrylov.direct.supernodes import Supernodes, supernodes_of
from rkrylov.operators.sparse import row_major

_LEAST_ENTRIES = 20_000  # of the factors. With fewer, SuperLU's solve takes little longer than starting a program
# Packing takes as long as so many solves save, and its Python as long as a solve saves on so many entries.
_PACKING_SOLVES = 5
_PACKING_CALL = 1_000_000
_KEPT_COLUMNS = 4  # of a block whose program, with its work array, is kept for the next solve


class _Solve:
    """The program for blocks like X, wherever they lie. One thread at a time may use it."""

    def __init__(self, factors: "PackedFactors", X: np.ndarray) -> None:
        self.kind = X.shape, X.dtype, thread_count()
        self._places = np.zeros(2, np.int64)
        source, target = (np.empty((0, X.shape[1]), X.dtype) for _ in range(2))
        moving = [(source, Stored(address(self._places))), (target, Stored(address(self._places[1:])))]
        self._program = Program(factors.jobs(source, target, 1), moving)

    def run(self, X: np.ndarray, out: np.ndarray) -> None:
        self._places[0] = address(X)
        self._places[1] = address(out)
        self._program.run()


class PackedFactors(Factors):
    """The inverse of A, where L U is A with its `rows` and `columns` changed. It keeps U as D V^T, with a unit lower V.

    If A is known to be its own transpose or adjoint, V is L or its conjugate, and `mirror` is 1 or -1.

    Attributes
    ----------
    pivots : ndarray
        The diagonal of D.
    """

    solver = "superlu"

    def __init__(self, factors: Supernodes, pivots: np.ndarray, rows: Side, columns: Side, mirror: int | None) -> None:
        self.dtype = double(pivots.dtype)
        self.size = factors.size
        self.rows = rows
        self.columns = columns
        self.pivots = (pivots.real if mirror == -1 else pivots).astype(self.dtype)
        self._inverse_pivots = 1 / self.pivots
        self._sign = 1  # of their imaginary parts
        self._panels = panels = Panels.of(factors)
        triangles = triangles_of(factors, panels, self._inverse_pivots if mirror is None else None)
        self._schedule = share_out(panels, triangles)
        self._first = triangles[0]
        self._second = triangles[-1]._replace(sign=mirror or 1)
        self.entries: int = len(self._first.values) + len(self._second.values) + 8 * self.size
        self._spare: list[_Solve] = []  # each caller takes its own

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_spare": []}

    @property
    def nnz(self) -> int:
        """Count the nonzeros of L and U, with both diagonals."""
        return int(np.count_nonzero(self._first.values) + np.count_nonzero(self._second.values)) + 2 * self.size

    def transposed(self) -> "PackedFactors":
        other = copy.copy(self)
        other.rows, other.columns = self.columns, self.rows
        other._first, other._second = self._second, self._first
        return other

    def adjoint(self) -> "PackedFactors":
        other = self.transposed()
        other._first = other._first.conjugate()
        other._second = other._second.conjugate()
        other._sign = -self._sign
        return other

    def as_csc(self, upper: bool) -> Any:
        """L or U. It is not for an `adjoint`."""
        T = (self._second if upper else self._first).as_csc(self._panels, self._schedule.true_rows())
        return (scipy.sparse.diags_array(self.pivots) @ T.T).tocsc() if upper else T

    def apply(self, X: np.ndarray, out: np.ndarray) -> None:
        if not X.size:
            return
        if X.dtype == out.dtype == double(X.dtype):
            row_major(self._solve, X, out)
        else:
            out[...] = self @ X.astype(double(X.dtype))

    def _solve(self, X: np.ndarray, out: np.ndarray) -> None:
        try:
            solve = self._spare.pop()
        except IndexError:
            solve = None
        if solve is None or solve.kind != (X.shape, X.dtype, thread_count()):
            solve = _Solve(self, X)
        solve.run(X, out)
        if X.shape[1] <= _KEPT_COLUMNS:
            self._spare.append(solve)

    def jobs(self, X: np.ndarray, out: np.ndarray, repeats: int) -> list[Job]:
        """The parts go forward, then the top goes forward and back, and then the parts go back."""
        from rkrylov.kernels import csr
        from rkrylov.kernels import substitution as kernels

        if not X.dtype == out.dtype == double(X.dtype):
            return []
        schedule = self._schedule
        width = csr.real_width(X)
        threads = parts_for(self.entries * width)
        columns = csr.panel_for(width if width <= 2 else max(-(-width // threads), 3), np.float64)
        slices = -(-width // columns)
        reals = 2 if self.dtype.kind == "c" else 1
        copies = self.size, schedule.parts, len(schedule.top)
        Y = aligned((slices, (self.size + schedule.parts * len(schedule.top)) * columns), np.float64)

        permute_in = kernels.permute_in(columns)
        forward = kernels.forward(reals, columns)
        divide = kernels.divide(reals, columns)
        backward = kernels.backward(reals, columns)
        permute_out = kernels.permute_out(columns)

        def down(*place: Any) -> list[Stage]:
            return [
                permute_in(*place, *schedule.columns, X, width, *self.rows, *copies),
                forward(*place, *schedule.panels, self._panels.edges, *self._first),
            ]

        def up(*place: Any) -> list[Stage]:
            return [
                divide(*place, *schedule.columns, self._inverse_pivots, self._sign),
                backward(*place, *schedule.panels, self._panels.edges, *self._second),
                permute_out(*place, *schedule.columns, out, width, *self.columns, *copies),
            ]

        def job(*sweeps: Callable[..., list[Stage]], first_part: int, parts: int) -> Job:
            stages = [stage for sweep in sweeps for stage in sweep(Y, Y.shape[1], first_part, parts)]
            return Job(slices * parts, stages, min(threads, slices * parts), chunk=1, grain=1)

        top = job(down, up, first_part=schedule.parts, parts=1)
        if not schedule.parts:
            return [top]
        return [job(down, first_part=0, parts=schedule.parts), top, job(up, first_part=0, parts=schedule.parts)]


def solves_before_packing(entries: int) -> float:
    """Return after how many solves factors with so many `entries` are packed.

    To wait until SuperLU's solves have cost as much as packing would is never twice as dear as the better choice in
    hindsight.
    """
    return _PACKING_SOLVES + _PACKING_CALL / entries if entries >= _LEAST_ENTRIES else math.inf


def packed(
    lu: Any, rows: Side = UNCHANGED, columns: Side = UNCHANGED, mirror: int | None = None
) -> PackedFactors | None:
    """Pack a ``SuperLU`` object. Return None if that does not pay, a copy may not fit, or a pivot has no inverse."""
    factors = supernodes_of(lu) if lu.nnz >= _LEAST_ENTRIES else None
    if factors is None or 4 * lu.nnz * double(factors.values.dtype).itemsize > machine_memory():
        return None
    pivots = factors.pivots()
    if not (abs(pivots) > np.finfo(pivots.dtype).tiny).all():
        return None
    if not np.array_equal(lu.perm_r, lu.perm_c):
        mirror = None
    return PackedFactors(factors, pivots, rows.then(lu.perm_r), columns.then(lu.perm_c), mirror)
