"""Whether the Taylor series or a Krylov space is the cheaper way to exp(t A) X, and how large a space may be."""

import math

import numpy as np

from rkrylov.krylov.exponential.taylor import REACH
from rkrylov.operators.base import Operator
from rkrylov.operators.costs import MACHINE, field_factor, product_work

_TAYLOR_PASSES = 4  # of a term, over a vector
_KRYLOV_PASSES = 8  # of a step, with its share of combining the basis
_FIRST_STEPS = 32  # before a space reaches anywhere
_MOST_STEPS = 128  # beyond which a space of oscillations gains little, while the small exponential grows dear
_LEAST_STEPS = 40
_BASIS_BYTES = 256_000_000  # unless that leaves fewer than the least steps
_HARMLESS_GROWTH = math.log(100)
_TINY = 1e-5  # of a typical entry
_SHORT = 30  # the time times the norm, up to which a better bound would cost more products than it saves


def capacity(rows: int, dtype: np.dtype) -> int:
    """The most steps of a space."""
    return min(max(_BASIS_BYTES // (rows * dtype.itemsize), _LEAST_STEPS), _MOST_STEPS)


def repays_norm_of_powers(reach: float) -> bool:
    return reach > _SHORT


def may_hide_growth(X: np.ndarray, bound: float) -> bool:
    """Whether the result could come from entries of X so small that only the series keeps them, given a `bound` on the
    logarithm of the growth."""
    return bound > _HARMLESS_GROWTH and bool(((sizes := abs(X)).min(axis=0) < _TINY * sizes.mean(axis=0)).any())


def taylor_terms(reach: float) -> float:
    """Estimate the terms for one interval, whose length times the norm is `reach`."""
    substeps = max(math.ceil(reach / REACH), 1)
    terms, size = 1, 1.0
    while size > 1e-16:
        size *= reach / substeps / terms
        terms += 1
    return substeps * terms


def is_taylor_cheaper(A: Operator, shape: tuple[int, ...], dtype: np.dtype, reach: float, intervals: int) -> bool:
    """Compare the series with a Krylov space, for a block of this `shape` over so many `intervals` of this `reach`.

    A space takes most steps where x oscillates: one for each unit of the reach, beside the first.
    """
    rows, columns = shape
    field = field_factor(dtype)
    term = field * columns * (product_work(A, rows, columns) + _TAYLOR_PASSES * rows)
    taylor = intervals * taylor_terms(reach) * term
    substeps = max(math.ceil(intervals * reach / (capacity(rows, dtype) - _FIRST_STEPS)), 1)
    steps = intervals * reach + substeps * _FIRST_STEPS
    step = field * (product_work(A, rows) + _KRYLOV_PASSES * rows)
    outputs = field * intervals * rows * MACHINE.multiplication * steps / substeps
    return taylor < columns * (steps * step + outputs + substeps * MACHINE.python_solve)
