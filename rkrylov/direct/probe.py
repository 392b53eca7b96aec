"""Whether factors can be trusted with any right-hand side, without a look at each solve's residual."""

from typing import Any

import numpy as np

from rkrylov.direct.factors import Factors
from rkrylov.direct.refined import Refined
from rkrylov.direct.refinement import STABLE, Refinement, by_factors
from rkrylov.operators.base import Operator

_LIKE_PIVOTING = 10  # a backward error that partial pivoting also leaves
_SINGULAR = 1e12  # |A| |x| over |b|, from which a pivot may be nothing but rounding errors


def random_column(A: Any) -> np.ndarray:
    return np.random.default_rng(0).random((A.shape[0], 1)) - 0.5


def trusted_inverse(A: Any, factors: Factors, precision: float) -> Operator | None:
    """Return an inverse as accurate as by partial pivoting: the `factors` of A, refined only if they need it.

    None if refinement does not help, or A is singular up to rounding errors. A random solution shows the errors in A's
    large columns, and a random right-hand side those in the directions that A shrinks most.
    """
    refinement = Refinement(A, precision, compiled=True)
    random = random_column(A)
    row_sizes = refinement.magnitudes @ np.ones_like(random)
    needs_refinement = False
    for B in A @ random, (row_sizes * random).astype(A.dtype, copy=False):
        first = refinement.measure(B, factors @ B)
        if not (refinement.magnitudes @ abs(first.X) < _SINGULAR * row_sizes).all():
            return None
        if first.errors.item() <= _LIKE_PIVOTING or (factors.has_pivoted and refinement.is_stable_in_norm(B, first.X)):
            continue
        if refinement.go_on(B, first, by_factors(factors), STABLE).errors.item() > STABLE:
            return None
        needs_refinement = True
    return Refined(factors, refinement, _LIKE_PIVOTING) if needs_refinement else factors
