"""GMRES for many shifts in one Krylov space: if A Q = Q H, then (A + s I) Q = Q (H + s I)."""

import math
from typing import Any

import numpy as np

from orthogonalizers.arrays import as_real, column_norms, divide_columns, epsilon
from orthogonalizers.sketches import Sketch
from rkrylov.krylov.arnoldi import Breakdown
from rkrylov.krylov.compiled_arnoldi import new_arnoldi
from rkrylov.krylov.hessenberg import ColumnLeastSquares, Targets
from rkrylov.krylov.plan import Plan
from rkrylov.krylov.system import System

_ERROR_SHARE = 0.25  # of its residual. A shift whose x would have such rounding errors gains nothing from more steps
_MOST_AHEAD = 16  # steps between two looks at the estimates


class SharedSpace:
    """The Krylov space of A and one vector, in which each of the `shifts` has a least-squares problem of its own.

    With Theta Q = S R, that is min ||beta e_1 - (R H + s R) y||, where R is the identity for an orthonormal basis.
    As in `ColumnLeastSquares`, the relative residual is 1 / ||u|| for the left null vector u, of which each step gives
    one more entry.

    Attributes
    ----------
    steps : ndarray of int
        Those that each shift uses.
    is_running : ndarray of bool
        Whether it could use more.
    """

    def __init__(self, system: System, plan: Plan, sketch: Sketch, shifts: np.ndarray) -> None:
        size = plan.dimension
        self.plan = plan
        self.steps = np.zeros(len(shifts), int)
        self.is_running = np.ones(len(shifts), bool)
        self.arnoldi = new_arnoldi(system.A, system.workspace.basis(size, 1, plan.dtype, plan.compiled))
        orthogonalizer = system.workspace.orthogonalizer(plan.orthogonalizer)
        self.arnoldi.start(orthogonalizer, sketch)
        factor = orthogonalizer._sketch_factor
        self._R = np.eye(size, order="F") if factor is None else factor
        self._RH = np.zeros(self.arnoldi.H.shape, self.arnoldi.H.dtype, order="F")
        self._sizes = np.zeros(size)  # of H's columns
        self._shifts = shifts
        self._precision = epsilon(plan.dtype)
        self._u = np.zeros((size, len(shifts)), np.result_type(self._RH, shifts))  # conjugated, a column for each shift
        self._u[0] = 1
        self._norms = np.zeros((size, len(shifts)))  # of u, after each step
        self._norms[0] = 1
        self._beta = 0.0  # the right-hand side of the small problems is beta e_1
        self._known = 0  # the steps that all these have seen

    def run(self, b: np.ndarray, b_norm: float, goal: float) -> None:
        """Take steps from the column b until each shift's estimated residual has fallen by the `goal`, or cannot."""
        arnoldi = self.arnoldi
        restart = self.plan.restart
        V = arnoldi.basis.scratch(1)
        divide_columns(b, [b_norm], V)
        try:
            first = arnoldi.extend(V)
        except Breakdown:
            self.is_running[:] = False
            return
        while self.is_running.any() and arnoldi.columns < restart:
            can_go_on = self._extend(min(arnoldi.columns + self._steps_ahead(goal), restart))
            self._estimate(goal)
            self._retire_spoilt()
            self.is_running &= can_go_on
        arnoldi.finish()
        if arnoldi.has_revised:
            H = arnoldi.hessenberg()
            self._RH[: len(H), : H.shape[1]] = H
            first = arnoldi.revised(first)
        self._beta = b_norm * first.item() * self._R[0, 0]

    def _steps_ahead(self, goal: float) -> int:
        """Half of those that the slowest shift needs at its last step's rate, so that few are taken in vain."""
        if not self._known:
            return 1
        before, now = self._norms[self._known - 1 : self._known + 1, self.is_running]
        to_go = (np.log(goal * now) / np.log(before / now)).max()
        return math.ceil(to_go / 2) if 0 < to_go < 2 * _MOST_AHEAD else min(self._known, _MOST_AHEAD)

    def _extend(self, steps: int) -> bool:
        """Have Arnoldi take so many steps in all. Return whether it can take another."""
        arnoldi = self.arnoldi
        try:
            while arnoldi.columns < steps and not arnoldi.exhausted:
                arnoldi.advance(min(steps - arnoldi.columns, self.plan.batch), self.plan.restart)
        except (Breakdown, FloatingPointError):
            return False
        return not arnoldi.exhausted

    def _estimate(self, goal: float) -> None:
        """Take in the new columns of H."""
        R, RH, u, norms = self._R, self._RH, self._u, self._norms
        height = self.arnoldi.basis.size
        first = self._known
        self._known = last = self.arnoldi.columns
        h = self.arnoldi.H[:height, first:last]
        RH[:height, first:last] = R[:height, :height] @ h
        self._sizes[first:last] = column_norms(h)
        for n in range(first + 1, last + 1):
            along_RH, along_R = _product(np.array([RH[:n, n - 1], R[:n, n - 1]]), u[:n])
            u[n] = -(along_RH + self._shifts * along_R) / RH[n, n - 1]
            norms[n] = np.hypot(norms[n - 1], abs(u[n]))
            self.steps += self.is_running
            self.is_running &= norms[n] * goal < 1

    def _retire_spoilt(self) -> None:
        """A singular A + s I or an ill-conditioned basis makes y huge, which spoils x. The slowest show it first."""
        running = np.flatnonzero(self.is_running)
        norms = self._norms[self._known]
        for shift in running[np.argsort(norms[running])]:
            if self._error(shift, self._solve(shift)) * norms[shift] < _ERROR_SHARE:
                return
            self.is_running[shift] = False

    def estimates(self, shift: int) -> np.ndarray:
        """Return the relative residual at the start and after each step, for the shift of this number."""
        return np.nan_to_num(1 / self._norms[: self.steps[shift] + 1, shift])

    def _hessenberg(self, shift: int) -> np.ndarray:
        n = self.steps[shift]
        return self._RH[: n + 1, :n] + self._shifts[shift] * self._R[: n + 1, :n]

    def _solve(self, shift: int, noise: float = 0.0) -> np.ndarray:
        """Return y for beta = 1, without the singular values that are under the relative `noise`."""
        H = self._hessenberg(shift)
        if not H.size or not np.isfinite(H).all():
            return np.zeros((H.shape[1], 1), H.dtype)
        problem = ColumnLeastSquares(H)
        problem.start(np.ones((1, 1), H.dtype), Targets([1.0], [1.0], np.ones(len(H) + 1)))
        return problem.solve(H.shape[1], noise, truncate=noise > 0)

    def _error(self, shift: int, y: np.ndarray) -> float:
        """Estimate what rounding errors in Q y add to the relative residual."""
        sizes = self._sizes[: len(y), None] + abs(self._shifts[shift])
        return self._precision * abs(self._R[0, 0]) * column_norms(sizes * abs(y)).item()

    def _coefficients(self, shift: int) -> np.ndarray:
        """Where y is huge, one that ignores the smallest singular values may give the better x."""

        def residual(y: np.ndarray) -> float:
            r = self._hessenberg(shift) @ y
            r[0] -= 1
            return np.nan_to_num(column_norms(r).item() + self._error(shift, y), nan=math.inf)

        y = self._solve(shift)
        if self._error(shift, y) < self._precision**0.5:
            return y
        return min(self._solve(shift, self._precision**0.5), self._solve(shift, self._precision**0.75), y, key=residual)

    def solutions(self, shifts: np.ndarray, out: np.ndarray) -> None:
        """Write x for the shifts of these numbers into the columns of `out`, which is row-major."""
        Y = np.zeros((self.steps[shifts].max(), len(shifts)), self._u.dtype)
        for j, shift in enumerate(shifts):
            y = self._coefficients(shift)
            Y[: len(y), j : j + 1] = y
        Y *= self._beta
        basis: Any = self.arnoldi.basis
        _product(basis.storage[:, : len(Y)], Y.astype(out.dtype, copy=False), out)


def _product(Q: np.ndarray, Y: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """Q Y for a row-major Y. A real Q stays real, where NumPy would make a complex copy of it."""
    if Q.dtype.kind == "c":
        return np.matmul(Q, Y, out)
    return np.matmul(Q, as_real(Y), None if out is None else as_real(out)).view(Y.dtype)
