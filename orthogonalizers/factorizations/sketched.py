"""The sketch P = Theta X that a randomized method factors, and the check of a sketch that cannot be taken on trust."""

import math

import numpy as np

from orthogonalizers.arrays import FLOAT64, adjoint, column_norms, epsilon
from orthogonalizers.bases.plain import solve_right
from orthogonalizers.factorizations.cholesky import WELL_CONDITIONED, require_condition
from orthogonalizers.factorizations.result import Breakdown
from orthogonalizers.sketches import LeverageSampling, Sketch, SparseSign, leverage_scores
from orthogonalizers.sketches.given import Identity
from orthogonalizers.sketches.source import SketchSource
from orthogonalizers.small import require_finite, scaled_condition


def usual_size(dimension: int) -> int:
    """Three rows a dimension leave cond(Q) near 4."""
    return max(3 * dimension, 128)


def draw(
    sketches: SketchSource, dimension: int, X: np.ndarray | None = None, nonzeros: int = 8, growth: int = 1
) -> Sketch:
    """A sketch for spaces of `dimension`, `growth` times as large as usual. Leverage sampling needs X."""
    size = usual_size(dimension)
    if X is None or sketches.rows.shares > 1:
        sketches.require_oblivious()
    if sketches.kind is LeverageSampling and X is not None:
        sketches.scores = leverage_scores(X, sketches.next_seed())
        size = LeverageSampling._usual_size(X.shape[1])
    sketch = sketches.draw(growth * size, nonzeros)
    if sketch.size < min(dimension, sketch.rows):
        raise ValueError(f"a sketch of {sketch.size} rows cannot embed {dimension} columns: enlarge it")
    return sketch


class Sketched:
    """The sketches to apply to X, and what they say about a factorization.

    A sketch that may have missed a direction, such as a CountSketch or a user's own, gets a witness: a second,
    reliable sketch of X, which travels in the same reduction.
    """

    def __init__(self, sketch: Sketch, source: SketchSource, dimension: int, witnessed: bool) -> None:
        self.sketch, self.sketches, self.reliable = sketch, [sketch], sketch._is_reliable(dimension)
        if witnessed and not self.reliable:
            self.sketches.append(SparseSign(usual_size(dimension), sketch.rows, source.next_seed()))

    def apply(self, X: np.ndarray, start: int = 0) -> np.ndarray:
        """The results of `sketches`, one above the other."""
        return np.vstack([sketch.apply(X, start) for sketch in self.sketches])

    def split(self, stacked: np.ndarray) -> np.ndarray:
        """Take the sum of `apply` over all rows, keep the witness's part, and return P = Theta X."""
        P, self._witness = np.split(require_finite(stacked), [self.sketch.size])
        return P

    def noise(self, dtype: np.dtype, n: int) -> float:
        """How far rounding in X and in the sketch's sums can move a normalised column out of the others' span."""
        k = self.sketch.size
        in_sums = 2 * math.sqrt(8 * self.sketch.rows / k)
        # Rows that no sketch has mixed can all be alike, and then the errors of their QR add up instead of cancelling.
        in_qr = (k if isinstance(self.sketch, Identity | LeverageSampling) else math.sqrt(k)) / 2
        return epsilon(dtype) * (4 + math.sqrt(n) / 2) + epsilon(FLOAT64) * (in_sums + in_qr)

    @property
    def underflow(self) -> float:
        """The error that subnormal numbers can put in a column of the sketch, however small the column is."""
        return 4 * math.sqrt(self.sketch.rows + self.sketch.size) * math.ulp(0.0)

    def is_doubtful(self, R: np.ndarray, dtype: np.dtype) -> bool:
        """Whether rounding errors could spoil X R^-1: X is close to losing numerical rank, or to underflow."""
        return not (self.noise(dtype, len(R)) + self.underflow / column_norms(R).min()) * scaled_condition(R) < 0.5

    def witness(self, R: np.ndarray, order: np.ndarray | None = None, allowed: np.ndarray | float = 0.0) -> None:
        """Check that X[:, order] = Q R for a well-conditioned Q, with errors of `allowed` in the dropped columns."""
        r = len(R)
        if not R.diagonal().all():
            raise Breakdown("the sketch of X is singular")
        if not len(self._witness):
            return
        seen = self._witness if order is None else self._witness[:, order]
        Q = np.array(seen[:, :r])
        if r:
            solve_right(Q, R[:, :r])
            require_condition(adjoint(Q) @ Q, WELL_CONDITIONED)
        if not (column_norms(seen[:, r:] - Q @ R[:, r:]) <= allowed).all():
            raise Breakdown("the sketch has missed a direction of X")
