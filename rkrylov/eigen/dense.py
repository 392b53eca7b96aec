"""The Ritz pairs of the whole space, by LAPACK, for a problem that is small."""

from contextlib import suppress

import numpy as np
import scipy.linalg

from orthogonalizers.arrays import adjoint, double
from rkrylov.eigen.problem import Eigenproblem
from rkrylov.operators.base import times


def _reflector(start: np.ndarray) -> np.ndarray:
    """The unit vector w for which I - 2 w w^H has the unit vector `start` as its first column, but for a sign."""
    w = start[:, None].copy()
    w[0] += np.sign(w[0]) if w[0] else 1
    return w / np.linalg.norm(w)


def _reflect(w: np.ndarray | None, X: np.ndarray) -> np.ndarray:
    return X if w is None else X - 2 * w @ (adjoint(w) @ X)


def is_symmetric_for_lapack(problem: Eigenproblem) -> bool:
    """The errors of a shift's solves lie along the nearest eigenvectors, where they do no harm unless mirrored."""
    return problem.is_hermitian and problem.shift.sigma is None


def all_pairs(problem: Eigenproblem, start: np.ndarray | None, places: tuple[int, int] | None) -> list[np.ndarray]:
    """Compute all eigenpairs of the problem's operator. The `places` of a real spectrum's first and last wanted values
    may save time.

    LAPACK's reduction to tridiagonal form is Lanczos from the first unit vector. A reflection puts `start` there, so
    that it chooses the signs, and the vectors of a repeated value, as it does in a search.
    """
    identity = np.eye(problem.size, dtype=double(problem.dtype))
    T = problem.operator @ identity
    if not np.isfinite(T).all():
        raise FloatingPointError
    if is_symmetric_for_lapack(problem) and problem.metric is None:
        w = None if start is None else _reflector(start.astype(T.dtype))
        T = T if w is None else _reflect(w, adjoint(_reflect(w, T)))
        driver = "evr" if places else "evd"
        values, X = scipy.linalg.eigh(T, check_finite=False, subset_by_index=places, driver=driver)
        return [values, _reflect(w, X)]
    if is_symmetric_for_lapack(problem):
        B = times(problem.metric, identity)
        with suppress(np.linalg.LinAlgError):  # B is not definite
            return list(scipy.linalg.eigh(B @ T, B, check_finite=False, subset_by_index=places))
    return list(np.linalg.eig(T))


def all_pairs_unshifted(problem: Eigenproblem) -> list[np.ndarray] | None:
    """The same for a Hermitian problem, from A and M themselves, which is more accurate far from the shift."""
    A, M = (times(part, np.eye(problem.size, dtype=double(problem.dtype))) for part in (problem.A, problem.M))
    with suppress(np.linalg.LinAlgError):  # M is not definite
        values, X = scipy.linalg.eigh(A, M, check_finite=False)
        return [1 / (values - problem.shift.pole), X]
    return None
