"""A, M and the side that M is on."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from orthogonalizers.arrays import all_finite, column_norms, divide_columns, double
from orthogonalizers.basis import Basis
from rkrylov.krylov.workspace import Workspace
from rkrylov.operators.base import Composition, Operator

_GOLDEN_RATIO = 1.618033988749895  # whose multiples fall evenly, and in no pattern that a grid has


class Residual(NamedTuple):
    """The residual of some columns, in double precision."""

    block: np.ndarray  # what starts the next cycle, with the norms `lengths`
    lengths: list[float]
    minimised: list[float]  # the norms that GMRES reduces: ||r||, or ||M r|| with M on the left
    norms: list[float]  # the norms that the tolerance applies to


@dataclass(slots=True)
class Products:
    """Counts the columns that A and M have multiplied. Compiled programs cannot, so their callers add to it."""

    with_A: int = 0
    with_M: int = 0

    def take(self) -> tuple[int, int]:
        """Return both counts, and begin again."""
        counts = self.with_A, self.with_M
        self.with_A = 0
        self.with_M = 0
        return counts


class _Flexible(Operator):
    def __init__(self, M: Operator, A: Operator, directions: Basis) -> None:
        self._product, self._directions = Composition(M, A, directions.scratch), directions

    def apply(self, X: np.ndarray, out: np.ndarray) -> None:
        self._product.apply(X, out)
        self._directions.append(self._directions.scratch(X.shape[1]))


@dataclass
class System:
    """A X = B in the working precision `dtype`.

    With `left`, GMRES runs on M A and reduces ||M r||. The tolerance still applies to ||r||, unless
    `judge_preconditioned` is set, as PETSc's default norm asks.
    """

    A: Operator
    M: Operator | None
    dtype: np.dtype
    workspace: Workspace
    left: bool = False
    judge_preconditioned: bool = False
    preconditioner: str | None = None  # M's name, for the record
    products: Products = field(default_factory=Products, compare=False)  # which its copies share

    def count_products(self, with_A: int, with_M: int) -> None:
        """Count so many columns. Those for a missing M do not count."""
        self.products.with_A += with_A
        if self.M is not None:
            self.products.with_M += with_M

    def in_single(self) -> "System":
        """Return the system for the steps of a single-precision cycle.

        Rounding A errs no more than rounding its products does, but with a preconditioner the two could cancel, so then
        M is rounded and A stays as it is.
        """
        return replace(self, A=self.A.in_single()) if self.M is None else replace(self, M=self.M.in_single())

    def aside(self) -> "System":
        """Return the system with blocks of its own, for products that must not overwrite the last residual."""
        return replace(self, workspace=Workspace(self.workspace.rows))

    def between(self, width: int) -> np.ndarray:
        """The block that passes from M to A, or from A to M."""
        return self.workspace.block("between", width, self.dtype)

    def krylov_operator(self, directions: Basis | None = None) -> Operator:
        """A M, or M A. M's results are appended to `directions`."""
        if self.M is None:
            return self.A
        if directions is not None:
            return _Flexible(self.M, self.A, directions)
        first, second = (self.A, self.M) if self.left else (self.M, self.A)
        return first.then(second, self.between)

    def noise(self, X: np.ndarray) -> list[float]:
        """Measure for each column by how much A misses being linear at x, in the norm that the tolerance applies to.

        It compares A x with the sum of the products with two uneven parts of x. For a matrix the difference is rounding
        error, and for a finite-difference Jacobian truncation error. No residual can be trusted below it.
        """
        return self.residual(self._times_part(X, False) + self._times_part(X, True), X).norms

    def reach(self, X: np.ndarray) -> list[float]:
        """Estimate ||A|| ||x||, in the same norm: what A x would be if its terms did not cancel."""
        return self.residual(self._times_part(X, False), None).norms

    def _times_part(self, X: np.ndarray, rest: bool) -> np.ndarray:
        """A times an uneven part of X, or times the `rest`."""
        rows = self.workspace.rows
        share = np.arange(rows.start, rows.start + rows.local)[:, None] * _GOLDEN_RATIO % 1
        self.count_products(X.shape[1], 0)
        return self.A @ ((1 - share if rest else share) * X).astype(self.dtype)

    def residual(self, B: np.ndarray, X: np.ndarray | None) -> Residual:
        """B - A X, where None stands for X = 0. A column of X that is not finite gets NaN.

        Its block lasts until the system is next used. Fresh memory is slow, so it shares what it can.
        """
        rows, dtype, left = self.workspace.rows, double(self.dtype), self.left and self.M is not None
        if X is None and not left and B.dtype == dtype and B.flags.c_contiguous:
            norms = column_norms(B, rows).tolist()
            return Residual(B, norms, norms, norms)
        self.count_products(0 if X is None else B.shape[1], B.shape[1] if left else 0)
        R = self.workspace.block("residual" if left else "between", B.shape[1], dtype)
        if X is None:
            R[...] = B
        else:
            self.A.apply(X, R)
            np.subtract(B, R, out=R)
            if not all_finite(X):  # which A need not show, if it has a column of zeros
                R[:, ~np.isfinite(X).all(axis=0)] = np.nan
        if self.M is None or not left:
            norms = column_norms(R, rows).tolist()
            return Residual(R, norms, norms, norms)
        # With ||r|| at hand, M is given unit vectors, so that it cannot underflow.
        sizes = np.ones(B.shape[1]) if self.judge_preconditioned else column_norms(R, rows)
        scaled = self.between(B.shape[1])
        divide_columns(R, sizes, scaled)
        if all_finite(scaled):
            self.M.apply(scaled, R)
        else:
            unusable = ~np.isfinite(scaled).all(axis=0)
            scaled[:, unusable] = 0
            self.M.apply(scaled, R)
            R[:, unusable] = np.nan
        lengths = column_norms(R, rows)
        judged = lengths if self.judge_preconditioned else sizes
        return Residual(R, lengths.tolist(), (lengths * sizes).tolist(), judged.tolist())
