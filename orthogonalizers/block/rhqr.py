"""Randomized Householder QR."""

import numpy as np
from scipy.linalg import solve_triangular

from orthogonalizers.arrays import adjoint, column_norms, double, unit_scales
from orthogonalizers.basis import Basis
from orthogonalizers.block.base import Orthogonalizer
from orthogonalizers.block.reflectors import Reflectors
from orthogonalizers.sketches import Sketch
from orthogonalizers.sketches.given import WithLeadingRows
from orthogonalizers.small import dependence_tolerance, require_finite


class RandomizedHouseholder(Orthogonalizer):
    """Householder QR in the inner product of a sketch Psi = diag(I, Omega) (Grigori and Timsit, arXiv:2405.10923).

    Psi Q is orthonormal to rounding for any input. A reflector is I - tau u (Psi u)^H Psi, and Q is the leading columns
    E of their product H = I - U T (Psi U)^H Psi. Then Q = E - U Z for a small, well-conditioned triangle Z, so one of
    Q and U gives the other. The basis keeps Q alone, which is the memory of `RGS`. It costs 4 m d flops a column
    against d basis vectors, reads the basis twice, and makes one reduction more than a block has columns.

    Examples
    --------
    >>> X = problems.tall_graded(2000, 6, sigma=1e-15)
    >>> f = rkrylov.orthogonalize(X, orthogonalizers.RandomizedHouseholder, block_size=2, sketch_size=64)
    >>> S = f.sketch.apply(f.Q)
    >>> np.allclose(S.T @ S, np.eye(f.rank), atol=1e-13)
    True
    """

    sketched = True

    def start(self, basis: Basis, sketch: Sketch) -> None:
        self._leading = min(basis.capacity, basis.rows.total)
        super().start(basis, WithLeadingRows(sketch, self._leading))
        self._all = Reflectors(self.sketch.size, self._leading, double(basis.dtype))
        self._phases = np.empty((0, 1))  # the basis holds Q times these, so that R has a positive diagonal

    def _sketched(self, X: np.ndarray) -> np.ndarray:
        rows = self.basis.rows
        return require_finite(rows.sum(self.sketch.apply(X, rows.start)))

    def _add_to_rows(self, X: np.ndarray, first: int, Y: np.ndarray) -> None:
        """X[first:first + len(Y)] += Y, in the rows that this process holds."""
        top = first - self.basis.rows.start
        own = slice(max(top, 0), min(max(top + len(Y), 0), len(X)))
        X[own] += Y[max(-top, 0) :][: len(X[own])]

    def _clear_rows(self, X: np.ndarray, count: int) -> None:
        X[: max(count - self.basis.rows.start, 0)] = 0

    def _subtract_reflectors(self, X: np.ndarray, C: np.ndarray) -> None:
        """X -= U C, with U = (E - Q) Z^-1 for the columns that the basis has."""
        if len(C):
            Y = solve_triangular(self._all.Z[: len(C), : len(C)], C, check_finite=False)
            self.basis.subtract(X, -Y * self._phases.conj())
            self._add_to_rows(X, 0, -Y)

    def extend(self, W: np.ndarray) -> np.ndarray:
        basis, size, reflectors = self.basis, self.basis.size, self._all
        P = self._sketched(W)
        norms = column_norms(P)
        C = reflectors.coefficients_of_adjoint(P)
        self._subtract_reflectors(W, C)  # W is now H^H W
        above = P[:size] - reflectors.S[:size, :size] @ C
        self._clear_rows(W, size)
        U, R = self._factor(W, norms)
        count = U.shape[1]
        above = above * self._phases.conj()
        if count:
            # The new columns of Q are H (E - U Z), where U and Z are those of the new reflectors alone.
            new = slice(size, size + count)
            Z = reflectors.Z[new, new]
            V = basis.scratch(count)
            V[...] = U @ -Z.astype(U.dtype)
            self._add_to_rows(V, size, np.eye(count))
            self._subtract_reflectors(V, reflectors.Z[:size, new])
            phases = np.array([row[row.nonzero()[0][0]] for row in R])[:, None]
            phases /= abs(phases)
            V *= phases.T
            basis.append(V)
            R = R * phases.conj()
            self._phases = np.vstack([self._phases, phases])
        return np.vstack([above, R])

    def _factor(self, W: np.ndarray, norms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Add a reflector for each column of W that has more left than rounding errors. Return their U, and R."""
        reflectors, first, width = self._all, self._all.size, W.shape[1]
        X = np.array(W, order="F")
        R = np.zeros((width, width), reflectors.S.dtype)
        kept: list[int] = []
        for j in range(width):
            place = reflectors.size
            P = self._sketched(X[:, j:])  # anew, since what is left of column j may be mostly rounding error
            R[: place - first, j] = P[first:place, 0]
            P[:place, 0] = 0
            norm = column_norms(P[:, :1]).item()
            if place == self._leading or not norm > dependence_tolerance(W.dtype) * norms[j]:
                continue
            scale = unit_scales(np.array([norm]), W.dtype).item()
            pivot = -norm * (np.exp(1j * np.angle(P[place, 0])) if P.dtype.kind == "c" else np.copysign(1, P[place, 0]))
            u, s = X[:, j : j + 1], P[:, :1] * scale
            self._clear_rows(u, place)
            u *= scale
            self._add_to_rows(u, place, np.array([[-pivot * scale]]))
            s[place] -= pivot * scale
            tau = reflectors.append(s)
            X[:, j + 1 :] -= u @ (tau * adjoint(s) @ P[:, 1:]).astype(X.dtype)
            R[place - first, j] = pivot
            kept.append(j)
        return X[:, kept], R[: len(kept)]
