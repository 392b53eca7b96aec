"""An eigenproblem A x = lambda M x, and the operator whose eigenvalues stand for its own."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from orthogonalizers.arrays import FLOAT64, adjoint, column_norms, double, epsilon
from rkrylov.eigen.noise import DOUBLE_NOISE, SINGLE_NOISE, Noise
from rkrylov.eigen.search import Found
from rkrylov.eigen.transformations import Transformed, inverse_of, shifted
from rkrylov.operators import has_entries
from rkrylov.operators.base import Operator, times
from rkrylov.operators.matching import SingularError
from rkrylov.operators.probing import Probe

# In machine epsilons, and relative to the norm: the residual that rounding errors may leave over many restarts in a
# basis in double precision, and in the products of an operator in single precision.
_ROUNDING = 2000
_SINGLE_ROUNDING = 30
_POWER_STEPS = 3
_ROWS_A_PIECE = 1024
# Of A's rows over M's: a step from an eigenvalue that rounding errors do not undo, and one after which they do no harm.
_LEAST_STEP = 1e-13
_LONGEST_STEP = 1e-4
_MOST_MOVES = 3
_UNEVEN = 1e-3  # a few huge rows excuse no residual beyond this share of a small row
_ORTHONORMAL = 2e-14
_MASSLESS = 1e-6  # M x over M's rows, under which x may belong to an infinite eigenvalue


class Shift(NamedTuple):
    """How the problem is transformed. `mode` and `imaginary` are SciPy's ``mode`` and ``OPpart="i"``."""

    sigma: Any = None
    inverse: Operator | None = None  # the user's own, of A - sigma M or else of M
    mode: str = "normal"
    imaginary: bool = False
    step: float = 0.0  # back from a sigma that is an eigenvalue

    @property
    def pole(self) -> Any:
        """The shift that is factored."""
        return self.sigma - self.step

    def ranked(self, values: np.ndarray) -> np.ndarray:
        """What ``which`` refers to, from the operator's eigenvalues 1 / (lambda - pole).

        That is 1, or lambda for buckling, or lambda + sigma for Cayley's transform, over lambda - sigma.
        """
        if self.step:
            distances = 1 - self.step * values  # (lambda - sigma) / (lambda - pole)
            values = values / np.where(distances != 0, distances, epsilon(FLOAT64))
        if self.mode == "normal":
            return values
        return 1 + (1 if self.mode == "buckling" else 2) * self.sigma * values


def _pieces(*blocks: np.ndarray) -> Iterator[list[np.ndarray]]:
    """A few rows of each at a time, since tall temporary arrays cost more than the arithmetic on them."""
    for top in range(0, len(blocks[0]), _ROWS_A_PIECE):
        yield [X[top : top + _ROWS_A_PIECE] for X in blocks]


def _column_products(X: np.ndarray, Y: np.ndarray) -> np.ndarray:
    return np.sum([np.einsum("ij,ij->j", x.conj(), y) for x, y in _pieces(X, Y)], axis=0)


def _norms_of_pieces(pieces: Iterator[np.ndarray]) -> np.ndarray:
    return column_norms(np.array([column_norms(piece) for piece in pieces]))


class Eigenproblem:
    """`dtype` is the type of the user's data. All work is in double precision.

    Attributes
    ----------
    operator : Operator
        A, or M^-1 A, or with a shift (A - sigma M)^-1 M.
    is_hermitian : bool
        Whether the operator is, in the inner product ``x^H metric y``.
    metric : Operator or None
        M, or A for buckling, where M may be indefinite.
    norm : float
        About that of A, or less until `measure_errors` has run.
    errors : float
        Those of a product with a unit vector, where they were measured.
    scale : float
        A typical row of A over one of M.
    """

    def __init__(self, A: Operator, M: Operator | None, shift: Shift, dtype: np.dtype) -> None:
        self.A = A
        self.M = M
        self.shift = shift
        self.dtype = dtype
        self.size = A.size or 0
        self.metric = A if shift.mode == "buckling" else M
        self.has_entries = all(part is None or has_entries(part) for part in (A, M, shift.inverse))
        self.rounding = epsilon(dtype) * (_ROUNDING if dtype == double(dtype) else _SINGLE_ROUNDING)
        self._rows = self._rows_of_A()
        self._mass_rows = Probe(M, self.size)
        self.asymmetry = max(self._rows.symmetry.hermitian, self._mass_rows.symmetry.hermitian)
        self._has_real_values = self.asymmetry <= self.rounding / 10
        self.is_hermitian = self._has_real_values and not np.imag(shift.sigma or 0)
        self.scale = (self._rows.typical or 1) / (self._mass_rows.typical or 1)
        self.norm = float(self._rows.sizes.max()) / 2  # the probes' entries are about 1
        self.errors: float | None = None
        self._moves_left = _MOST_MOVES if shift.sigma is not None and shift.inverse is None else 0
        self._transform()

    def _rows_of_A(self) -> Probe:
        return Probe(self.A, self.size)

    def _transform(self) -> None:
        A, M, shift, precision = self.A, self.M, self.shift, epsilon(self.dtype)
        self.operator: Operator = A
        try:
            if shift.sigma is not None:
                inverse = shift.inverse or inverse_of(
                    shifted(A, M, shift.pole, self.dtype), precision, self.is_hermitian
                )
                self.operator = Transformed(M, inverse, shift.imaginary)
            elif M is not None:
                self.operator = Transformed(A, shift.inverse or inverse_of(M, precision, self.is_hermitian), False)
        except SingularError:
            if not self.move_shift(0):
                raise RuntimeError("Factor is exactly singular: M, or A - sigma M, has no inverse") from None

    def move_shift(self, step: float) -> bool:
        """Step back from an eigenvalue that sigma has hit, or all but hit. Only our own factors allow it."""
        if not self._moves_left:
            return False
        self._moves_left -= 1
        least = _LEAST_STEP * max(self.scale, abs(self.shift.sigma))
        self.shift = self.shift._replace(step=max(min(step, _LONGEST_STEP * self.scale), least, 100 * self.shift.step))
        self._transform()
        return True

    def is_at_eigenvalue(self, largest: float) -> bool:
        """Whether the shift is, to half of the digits, given the operator's `largest` eigenvalue."""
        return epsilon(FLOAT64) ** 0.5 * self.scale * largest > 1

    @property
    def noise(self) -> Noise:
        is_double = self.dtype == double(self.dtype) or self.A.entries is not None  # as a matrix's products are
        unit = DOUBLE_NOISE if is_double else SINGLE_NOISE
        if self.shift.sigma is not None:
            return Noise(unit, floor=0.0, inverted_scale=self.scale)
        return Noise(unit, floor=self.scale * self.size**0.5)  # about the Frobenius norm, without the large rows

    def measure_errors(self) -> None:
        """Estimate A's norm, and for the user's operator how far its products are from linear.

        One that subtracts large terms, or works in a lower precision than it declares, errs by far more than a matrix
        of its norm. An error that leaves less than a third of the digits is not put down to rounding.
        """
        if self.errors is not None:
            return
        X = np.random.default_rng(0).standard_normal((self.size, 2))
        y, x = np.hsplit(X / column_norms(X), 2)
        for _ in range(_POWER_STEPS):
            x = times(self.A, x)
            size = column_norms(x).item()
            self.norm = max(self.norm, size)
            x /= size or 1
        self.errors = 0.0
        if self.A.entries is None:
            errors = column_norms(times(self.A, x + y) - times(self.A, x) - times(self.A, y)).item()
            if errors <= epsilon(self.dtype) ** (1 / 3) * self.norm:
                self.errors = errors

    def orthonormalized(self, values: np.ndarray, X: np.ndarray) -> np.ndarray:
        """Eigenvectors of a Hermitian problem, made orthonormal in its metric, and real if it is.

        Rounding errors may turn a repeated value into conjugate `values`, whose vector's two parts then span its
        space. Other vectors are nearly orthogonal already, so Gram-Schmidt adds next to nothing to their residuals.
        """
        if self.dtype.kind != "c" and X.dtype.kind == "c":
            X = np.where(values.imag < 0, X.imag, X.real)
        gram = adjoint(X) @ times(self.metric, X)
        if abs(gram - np.eye(len(gram))).max(initial=0) <= _ORTHONORMAL:
            return X
        R, failed = scipy.linalg.get_lapack_funcs("potrf", (gram,))(gram)
        return X if failed else X @ scipy.linalg.solve_triangular(R, np.eye(len(R)), check_finite=False)

    def check(
        self, ritz: np.ndarray, X: np.ndarray, share: float, dominant: np.ndarray | None, tolerance: float
    ) -> Found:
        """Return the eigenvalues and vectors of those Ritz pairs that meet a `share` of the tolerance. X is
        overwritten.

        After a transformation, whose solves add errors of their own, it is the backward error that must pass.
        """
        sigma = self.shift.sigma
        values = ritz if sigma is None else self.shift.pole + 1 / ritz
        if self.is_hermitian and (self.metric is None or self._are_real(values).all()):
            X = self.orthonormalized(ritz, X)
            values = values.real
        AX = times(self.A, X)
        MX = times(self.M, X)
        masses = _column_products(X, MX)
        is_part = np.imag(sigma or 0) and self.dtype.kind != "c"  # of the inverse, which does not tell the eigenvalue
        if is_part or (self.operator is self.A and dominant is None):
            values = _column_products(X, AX) / masses
        if self._has_real_values:
            values = np.where(self._are_real(values), values.real, values)
        lengths = column_norms(X)
        if self.operator is self.A:
            passes = self._residuals_pass(AX, X, values, lengths, share * tolerance, dominant)
        else:
            errors = self._backward_errors(AX, MX, values) / lengths
            passes = errors <= max(10 * tolerance, epsilon(self.dtype) ** 0.5)
            passes &= ~self._are_infinite(MX, masses, lengths)
        if self.shift.mode != "buckling":
            X *= 1 / np.sqrt(np.where(masses != 0, abs(masses), 1))
        return Found(values, X) if passes.all() else Found(values[passes], X[:, passes])

    def _residuals_pass(
        self,
        AX: np.ndarray,
        X: np.ndarray,
        values: np.ndarray,
        lengths: np.ndarray,
        tolerance: float,
        dominant: np.ndarray | None,
    ) -> np.ndarray:
        """Rounding errors excuse a residual in proportion to A's norm. But where a few huge rows make that norm, they
        excuse only its part along the `dominant` vectors, which does not change the eigenvalue."""
        residuals = _norms_of_pieces(a - x * values for a, x in _pieces(AX, X)) / lengths
        passes = self._are_small(residuals, values, tolerance)
        if dominant is not None:
            R = AX - X * values
            residuals = column_norms(R - dominant @ (adjoint(dominant) @ R)) / lengths
        most = np.maximum(_UNEVEN * self._rows.small, self.rounding**0.5 * abs(values))
        return passes & (residuals <= np.maximum(tolerance * abs(values), most))

    def _are_small(self, residuals: np.ndarray, values: np.ndarray, tolerance: float) -> np.ndarray:
        """Whether they are within the tolerance, or at the level of rounding errors."""
        asked = tolerance * abs(values)
        self.norm = max(self.norm, abs(values).max())
        if (residuals > np.maximum(asked, self.rounding_level)).any():
            self.measure_errors()
        return residuals <= np.maximum(asked, self.rounding_level)

    @property
    def rounding_level(self) -> float:
        """The residual that rounding errors excuse."""
        return max(self.rounding * self.norm, _SINGLE_ROUNDING * (self.errors or 0))

    def _are_real(self, values: np.ndarray) -> np.ndarray:
        """Tell which values are real but for rounding. Those of a Hermitian problem are, unless M is indefinite."""
        return abs(values.imag) <= max(self.rounding**0.5 * abs(values).max(), self.rounding * self.scale)

    def _backward_errors(self, AX: np.ndarray, MX: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The norms of the residuals, with each row over its size in A - lambda M."""
        weights = abs(values) + abs(self.shift.sigma or 0)
        pieces = _pieces(AX, MX, self._rows.at_least_small, self._mass_rows.at_least_small)
        return _norms_of_pieces((a - m * values) / (of_A + weights * of_M) for a, m, of_A, of_M in pieces)

    def _are_infinite(self, MX: np.ndarray, masses: np.ndarray, lengths: np.ndarray) -> Any:
        """Whether each x is in M's null space. Where an infinite eigenvalue is defective, as for a saddle point,
        rounding errors leave M x at their square root, but x^H M x still at their own size."""
        if self.M is None:
            return np.False_
        sizes = np.where(self._mass_rows.sizes > 0, self._mass_rows.sizes, np.inf)[:, None]
        relative = _norms_of_pieces(m / rows for m, rows in _pieces(MX, sizes)) / lengths
        cosines = abs(masses) / (column_norms(MX) * lengths)
        return (relative <= _MASSLESS) & ~(relative * cosines > _ROUNDING * epsilon(FLOAT64))
