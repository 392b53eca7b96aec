"""How far our result is from SciPy's, relative to the largest entry of that."""

import math
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse


def of_arrays(ours: Any, theirs: Any) -> float:
    """Dense or sparse. NaN or inf in the same places of both counts as no difference."""
    if ours.shape != theirs.shape:
        return math.inf
    if scipy.sparse.issparse(theirs):
        return float(abs(ours - theirs).max() / (abs(theirs).max() or 1))
    is_finite = np.isfinite(theirs)
    if not np.array_equal(np.isfinite(ours), is_finite):
        return math.inf
    ours, theirs = np.asarray(ours)[is_finite], np.asarray(theirs)[is_finite]
    return float(abs(ours - theirs).max(initial=0) / (abs(theirs).max(initial=0) or 1))


def of_solutions(ours: tuple[Any, ...], theirs: tuple[Any, ...]) -> float:
    return of_arrays(ours[0], theirs[0])


def _of_values(ours: np.ndarray, theirs: np.ndarray) -> float:
    """Return the difference between two sets of values, in any order."""
    from scipy.optimize import linear_sum_assignment

    if len(ours) != len(theirs) or not np.isfinite([ours, theirs]).all():
        return math.inf
    return of_arrays(ours, theirs[linear_sum_assignment(abs(ours[:, None] - theirs))[1]])


def _of_subspaces(ours: np.ndarray | None, theirs: np.ndarray | None) -> float:
    """The sine of the largest angle, which no choice of signs, order or basis changes."""
    if ours is None or theirs is None:
        return 0.0
    return float(np.sin(scipy.linalg.subspace_angles(ours, theirs).max()))


def of_eigenpairs(ours: Any, theirs: Any) -> float:
    if not isinstance(theirs, tuple):
        return _of_values(ours, theirs)
    return max(_of_values(ours[0], theirs[0]), _of_subspaces(ours[1], theirs[1]))


def of_singular_triplets(ours: Any, theirs: Any) -> float:
    if not isinstance(theirs, tuple):
        return _of_values(ours, theirs)
    right = (None if result[2] is None else result[2].T for result in (ours, theirs))
    return max(_of_values(ours[1], theirs[1]), _of_subspaces(ours[0], theirs[0]), _of_subspaces(*right))
