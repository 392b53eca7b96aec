"""s-step Arnoldi for one column: several Krylov vectors in a Newton basis, then one block orthogonalization."""

from collections import deque
from typing import cast

import numpy as np
import scipy.linalg

from orthogonalizers.arrays import double, epsilon
from orthogonalizers.bases.plain import PlainBasis
from orthogonalizers.basis import Basis
from orthogonalizers.block import RGS, Orthogonalizer
from orthogonalizers.sketches import Sketch
from rkrylov.krylov.arnoldi import Apply, Arnoldi

LONGEST_RUN = 16  # by then the update is bound by arithmetic, not by memory
_FIRST_RUN = 4
_PROBES = 4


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
        self.run = LONGEST_RUN  # the length that rounding errors have allowed lately
        self.B = np.empty((1, 0))

    @property
    def length(self) -> int:
        """The vectors that there are shifts for. It doubles as the first cycle finds more Ritz values."""
        return min(self.B.shape[1], LONGEST_RUN)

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

    def __init__(self, basis: Basis, orthogonalizer: Orthogonalizer, sketch: Sketch, newton: NewtonBasis) -> None:
        super().__init__(basis, orthogonalizer, sketch)
        self._columns, self._rgs = cast(PlainBasis, basis), cast(RGS, orthogonalizer)  # as the strategy sees to
        self._newton, newton.run = newton, max(newton.run, 2)
        self._H = np.zeros((basis.capacity, basis.capacity), double(basis.dtype), order="F")
        self._noise = np.random.default_rng(0).standard_normal((_PROBES, basis.capacity)) * epsilon(basis.dtype)
        self._errors = self._noise.astype(self._H.dtype)
        self._ready: deque[np.ndarray] = deque()

    def operands(self) -> tuple[np.ndarray, np.ndarray]:
        return self.basis.blocks[-1][:, -1:], self.basis.scratch(1)

    def step(self, apply: Apply, steps_left: int, reduction_left: float) -> np.ndarray:
        if self._ready:
            return self._ready.popleft()
        j, newton = self.basis.size - 1, self._newton
        if newton.length < LONGEST_RUN and j >= min(max(2 * newton.length, _FIRST_RUN), LONGEST_RUN):
            newton.fit(self._H[:j, :j])
        while (s := min(newton.run, newton.length, steps_left)) > 1:
            if self._take_run(apply, newton.B[: s + 1, :s], self._bearable(j, reduction_left)):
                return self._ready.popleft()
        h = super().step(apply, steps_left, reduction_left)
        self._H[: len(h), j : j + 1] = h
        return h

    def _bearable(self, j: int, reduction_left: float) -> float:
        """The relative error that new columns of H may have. It reaches the residual times the condition number of
        H, of which the spread of its subdiagonal so far is a sign."""
        subdiagonal = abs(self._H.diagonal(-1)[:j])
        spread = subdiagonal.max() / subdiagonal.min() if j else 1.0
        return max(min(1e-4 * reduction_left / spread, 1e-5), 500 * epsilon(self.basis.dtype))

    def _take_run(self, apply: Apply, B: np.ndarray, bearable: float) -> int:
        """Make a run, keep as much of its start as is accurate enough, and return how much that is."""
        j, s, newton = self.basis.size - 1, B.shape[1], self._newton
        R = self.extend(self._generate(apply, B))
        regular = len(R) == j + 1 + s and not np.tril(R[j + 1 :], -1).any()  # else it was pivoted for its rank
        errors = self._recover(R, B, j) if regular else np.array([np.inf])
        kept = int(np.cumprod(errors <= bearable).sum())
        if kept < s:
            self._rgs.truncate(j + 1 + kept)
            self._H[:, j + kept : j + s], self._errors[:, j + kept : j + s] = 0, self._noise[:, j + kept : j + s]
            newton.run, self.exhausted = kept or s // 2, False
        elif errors.max() < bearable / 30:
            newton.run = max(newton.run, 2 * s)
        self.longest_run = max(self.longest_run, kept)
        self._ready.extend(self._H[: i + 2, i : i + 1] for i in range(j, j + kept))
        return kept

    def _generate(self, apply: Apply, B: np.ndarray) -> np.ndarray:
        """The run's vectors after q, as one block in the basis's scratch."""
        basis = self._columns
        for i in range(B.shape[1]):
            v, w = self.operands()
            apply(v, w)
            basis.append(w, B[i - 1 if i and B[i - 1, i] else i : i + 1, i : i + 1], B[i + 1 : i + 2, i : i + 1])
        basis.truncate(basis.size - B.shape[1])
        return basis.scratch(B.shape[1])

    def _recover(self, R: np.ndarray, B: np.ndarray, j: int) -> np.ndarray:
        """Fill in the columns of H from j on, and return their estimated relative errors."""
        s = B.shape[1]
        T = np.hstack([np.eye(len(R), 1, -j), R])
        above, square = T[:j, :s], T[j : j + s, :s]
        columns = T @ B - self._H[: len(T), :j] @ above
        errors = self._noise[:, j : j + s] * np.linalg.norm(T[:, :s], axis=0) - self._errors[:, :j] @ above
        solved = scipy.linalg.solve_triangular(square, np.vstack([columns, errors]).T, trans="T", check_finite=False).T
        self._H[: len(T), j : j + s], self._errors[:, j : j + s] = solved[: len(T)], solved[len(T) :]
        return np.linalg.norm(solved[len(T) :], axis=0) / _PROBES**0.5
