"""Whether `eigs` searches with a polynomial in A, given the Ritz pairs of one cycle from a random vector.

For a sparse matrix, most of a step is orthogonalization. A polynomial of degree p needs from sqrt(p) to p times fewer
steps. Its eigenvectors are checked against A like any others, and if they fail, the search starts again with A.
"""

import numpy as np

from rkrylov.krylov.krylov_schur import RitzPairs
from rkrylov.operators.costs import entry_work
from rkrylov.operators.polynomial import Filter

MOST_CYCLES = 100  # with a polynomial, after which it is taken to be a poor one
_NEARLY_THERE = 1e-3  # relative residuals at which A itself will soon be done
_PASSES_A_VECTOR = 3  # that a step costs for each vector of the basis, beside products that find A in the cache
_LEAST_DEGREE, _HIGHEST_POWER, _HIGHEST_DEGREE = 3, 15, 40
# A polynomial raises the most wanted eigenvalue above the others, which lose as much accuracy. That factor is what the
# tolerance leaves above rounding errors, within these bounds.
_ROUNDING, _LEAST_SPREAD, _MOST_SPREAD = 1e-13, 100, 1e5
_CHEBYSHEV_REACH = 3  # its steps fall in proportion to its degree, so it pays up to so many times a power's
# Chebyshev's interval leaves out about so many eigenvalues for each wanted one, and for a few more.
_LEFT_OUT, _FEW = 4, 5
_REAL = 1e-6  # relative to the interval, an imaginary part that does not change the order of the eigenvalues


def _chebyshev(pairs: RitzPairs, which: str, count: float, by_work: float, spread: float) -> Filter | None:
    """Choose a filter for a spectrum that seems real.

    The first entries of the Ritz vectors tell how many eigenvalues are near each.
    """
    values, weights = pairs.values, abs(pairs.vectors[0]) ** 2
    beyond = int(np.searchsorted(np.cumsum(weights) / weights.sum(), count)) + 1
    if beyond >= len(values) // 2:
        return None
    side = np.sign(values[0].real) if which == "LM" else 1 if which == "LR" else -1
    last = (side * values.real).argmin()
    near, far = values[beyond].real, values[last].real - side * pairs.residuals[last]
    if not side * (near - far) > 0 or (which == "LM" and not side * near > abs(far)):
        return None
    shape = Filter(0, (near + far) / 2, (near - far) / 2, True)
    growth = np.arccosh(shape.mapped(values.astype(complex))).real  # the logarithm of what each degree multiplies by
    is_real = abs(values[:beyond].imag).max() <= _REAL * abs(shape.radius) and growth[beyond:].max() < growth[0] / 4
    degree = min(np.log(spread) / growth[0], _CHEBYSHEV_REACH * by_work, _HIGHEST_DEGREE) if is_real else 0
    return shape._replace(degree=int(degree)) if degree >= _LEAST_DEGREE else None


def _power(pairs: RitzPairs, wanted: int, by_work: float, spread: float) -> Filter | None:
    """It keeps the order of the magnitudes in any spectrum. An odd one keeps x and -x apart."""
    sizes = abs(pairs.values)
    degree = min(by_work, np.log(spread) / np.log(sizes[0] / sizes[wanted - 1] + 1e-9), _HIGHEST_POWER)
    return Filter(2 * int((degree - 1) / 2) + 1, 0.0, sizes[0], False) if degree >= _LEAST_DEGREE else None


def affordable_degree(rows: int, size: int, entries: int) -> float:
    """The products with so many sparse `entries` that cost as much as the rest of a step, for a basis of this size."""
    return _PASSES_A_VECTOR * size * rows / max(entries * entry_work(1), rows)


def may_pay(by_work: float) -> bool:
    return _CHEBYSHEV_REACH * by_work >= _LEAST_DEGREE


def choose_filter(
    rows: int, by_work: float, pairs: RitzPairs, which: str, wanted: int, tolerance: float
) -> Filter | None:
    """`by_work` is the `affordable_degree`."""
    if (pairs.residuals <= _NEARLY_THERE * abs(pairs.values))[:wanted].all():
        return None
    spread = min(max(tolerance / _ROUNDING, _LEAST_SPREAD), _MOST_SPREAD)
    chebyshev = _chebyshev(pairs, which, _LEFT_OUT * (wanted + _FEW) / rows, by_work, spread)
    return chebyshev or (_power(pairs, wanted, by_work, spread) if which == "LM" else None)


def kept_order(shape: Filter, values: np.ndarray) -> bool:
    """Whether these eigenvalues of A, which are the polynomial's largest, must be the most wanted of all.

    Past a real t beyond its roots, the polynomial is larger wherever the real part or the magnitude is more wanted.
    """
    t = shape.mapped(values)
    return not shape.is_chebyshev or bool(((t.real > 1) & (abs(t.imag) <= _REAL)).all())
