"""s-step Arnoldi for one column: several Krylov vectors in a Newton basis, then one block orthogonalization."""

from typing import Protocol, cast

import numpy as np
import scipy.linalg

from orthogonalizers.arrays import epsilon
from orthogonalizers.bases.plain import PlainBasis
from orthogonalizers.basis import Basis
from orthogonalizers.block import Orthogonalizer
from orthogonalizers.sketches import Sketch
from rkrylov.krylov.arnoldi import Arnoldi
from rkrylov.krylov.hessenberg import ColumnLeastSquares
from rkrylov.operators.base import Operator


class RunControl(Protocol):
    """The rules for the length of runs."""

    test_vectors: int  # random vectors that measure the errors

    def begin_cycle(self) -> None: ...

    def wants_shifts(self, shifts: int, columns: int) -> bool:
        """Whether to replace so many `shifts` by the Ritz values of so many `columns` of H."""

    def length(self, steps: int, reduction: float, goal: float) -> int:
        """Of the next run, when `steps` have reduced the residual by the factor `reduction` on the way to `goal`."""

    def tolerance(self, subdiagonal: np.ndarray, reduction_left: float, dtype: np.dtype) -> float:
        """The relative error that new columns of H may have."""

    def review(self, made: int, kept: int, relative_error: float) -> None:
        """Learn from a run, whose largest error is given as a multiple of the tolerance."""


def leja_order(points: np.ndarray, paired: bool) -> list[complex]:
    """Each point as far as possible from those before it. If `paired`, a point's conjugate follows it."""
    left = [complex(z) for z in points if not (paired and z.imag < 0)]
    ordered: list[complex] = []
    while left:
        distances = abs(np.subtract.outer(left, ordered or [0]))
        z = left.pop(int(np.log(distances).sum(axis=1).argmax()))
        ordered += [z, z.conjugate()] if paired and z.imag else [z]
    return ordered


class NewtonBasis:
    """The recurrence A V[:, :s] = V B that makes a run, which outlives the cycle that estimated it."""

    def __init__(self) -> None:
        self.B = np.empty((1, 0))

    @property
    def length(self) -> int:
        """The vectors that there are shifts for."""
        return self.B.shape[1]

    def fit(self, H: np.ndarray) -> None:
        """Take the Ritz values of the square H as shifts."""
        real = H.dtype.kind != "c"
        scale = float(abs(H).max()) or 1.0
        shifts = leja_order(np.linalg.eigvals(H / scale), paired=real)
        self.B = B = np.eye(len(H) + 1, len(H), -1, dtype=H.dtype)
        for i, z in enumerate(shifts):
            B[i, i] = z.real if real else z
            if real and z.imag < 0:  # (A - z)(A - conj z) = (A - Re z)^2 + (Im z)^2
                B[i - 1, i] = -(z.imag**2)
        B *= scale


class SStepArnoldi(Arnoldi):
    """The same H as `Arnoldi` gives, for a fraction of the passes over the basis.

    The run V = [q, p_1(A) q, ..., p_s(A) q] has coefficients T in the extended basis, and A Q T[:, :s] = Q T B gives
    the new columns of H. That divides by T, so it magnifies the rounding errors of this run and of earlier ones. A few
    random vectors follow the same recurrence and measure by how much. A run is cut where that is more than the solve
    can bear, which is ever more as the residual falls, and the next ones are shorter.
    """

    def __init__(self, A: Operator, basis: Basis, newton: NewtonBasis, control: RunControl) -> None:
        super().__init__(A, basis)
        self._columns, self._newton, self._control = cast(PlainBasis, basis), newton, control  # as the policy sees to
        self._noise = np.random.default_rng(0).standard_normal((control.test_vectors, basis.capacity)) * epsilon(
            basis.dtype
        )

    def start(self, orthogonalizer: Orthogonalizer, sketch: Sketch) -> None:
        super().start(orthogonalizer, sketch)
        self._errors = self._noise.astype(self.H.dtype)
        self._control.begin_cycle()

    def advance(self, most: int, steps_left: int, problem: ColumnLeastSquares | None = None) -> None:
        newton, control, new = self._newton, self._control, slice(self.kept, self.columns)
        j = self.columns - self.kept
        if control.wants_shifts(newton.length, j):
            newton.fit(self.H[new, new])
        goal, reduction = (problem.targets.goals[0], (problem.reductions or [[1.0]])[-1][0]) if problem else (1.0, 1.0)
        while (s := min(control.length(j, reduction, goal), newton.length, steps_left)) > 1:
            tolerance = control.tolerance(abs(self.H.diagonal(-1)[new]), goal / reduction, self.basis.dtype)
            if self._take_run(newton.B[: s + 1, :s], tolerance):
                return
        self.step()

    def _take_run(self, B: np.ndarray, tolerance: float) -> int:
        """Make a run, keep as much of its start as is accurate enough, and return how much that is."""
        j, s = self.columns, B.shape[1]
        R = self.extend(self._generate(B))
        regular = len(R) == j + 1 + s and not np.tril(R[j + 1 :], -1).any()  # else it was pivoted for its rank
        errors = self._recover(R, B, j) if regular else np.array([np.inf])
        kept = int(np.cumprod(errors <= tolerance).sum())
        if kept < s:
            self.orthogonalizer.truncate(j + 1 + kept)
            self.H[:, j + kept : j + s], self._errors[:, j + kept : j + s] = 0, self._noise[:, j + kept : j + s]
            self._along_C[:, j + kept : j + s], self.exhausted = 0, False
        self._control.review(s, kept, errors.max() / tolerance)
        self.columns, self.longest_run = j + kept, max(self.longest_run, kept)
        return kept

    def _generate(self, B: np.ndarray) -> np.ndarray:
        """The run's vectors after q, as one block in the basis's scratch."""
        basis = self._columns
        for i in range(B.shape[1]):
            w = basis.scratch(1)
            self.A.apply(basis.blocks[-1][:, -1:], w)
            basis.append(w, B[i - 1 if i and B[i - 1, i] else i : i + 1, i : i + 1], B[i + 1 : i + 2, i : i + 1])
        basis.truncate(basis.size - B.shape[1])
        return basis.scratch(B.shape[1])

    def _recover(self, R: np.ndarray, B: np.ndarray, j: int) -> np.ndarray:
        """Fill in the columns of H from j on, and return their estimated relative errors.

        A C is not known, so what the run holds of C stays in the vectors that H's new columns are the products of.
        """
        s, k = B.shape[1], len(self._along_C)
        T = np.hstack([np.eye(len(R), 1, -j), R])
        products, noise = T @ B, self._noise[:, j : j + s] * np.linalg.norm(T[:, :s], axis=0)
        followers = (self.H[: len(T)], products), (self._along_C, T[:k, :s]), (self._errors, noise)
        right = np.vstack([of_run - known[:, k:j] @ T[k:j, :s] for known, of_run in followers])
        solved = scipy.linalg.solve_triangular(T[j : j + s, :s], right.T, trans="T", check_finite=False).T
        for (known, _), new in zip(followers, np.split(solved, [len(T), len(T) + k]), strict=True):
            known[:, j : j + s] = new
        return np.linalg.norm(self._errors[:, j : j + s], axis=0) / len(noise) ** 0.5
