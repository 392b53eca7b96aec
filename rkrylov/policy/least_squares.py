"""When the steps of a least-squares problem should give way to a sketch."""

import math

import numpy as np

from rkrylov.operators.costs import MACHINE, field_factor
from rkrylov.preconditioners.sketched import sketch_size

_PASSES = 10  # of a step, over a vector as long as x
_BANDS = 8  # of the sketch, each a pass over A
_PATTERN = 60  # the work of drawing each of its entries
_SVD_FLOPS = 60  # times n^3, counted at the speed of a QR factorization. Dummy variables make it the usual case
_DENSE_PLACES = 4_000_000  # up to which LAPACK takes about a second,
_TALL_DENSE_PLACES = 200_000  # and up to which it is quicker than starting the steps
_FACTORED_COLUMNS = 2000  # whose SVD takes some seconds
_LEAST_STEPS = 8
_AFFORDABLE_STEPS = 100
_FORESIGHT = 4  # steps to go count only up to so many times those so far, since LSQR often lingers before it speeds up


def may_sketch(rows: int, columns: int, memory_limit: float) -> bool:
    """Whether the matrix is tall enough, and its sketch and the factors of that fit."""
    size = sketch_size(columns)
    return rows >= size and 16 * columns * (2 * size + 6 * columns) <= memory_limit


def sketch_in_steps(rows: int, columns: int, entries: int, tolerance: float, dtype: np.dtype) -> float:
    """The work of sketching, factoring and the steps after that, over that of a plain step."""
    step = 2 * MACHINE.entry * entries + 2 * rows + _PASSES * columns + MACHINE.compiled_step
    sketch = _BANDS * (MACHINE.entry * entries + _PATTERN * rows)
    factor = MACHINE.dense_flop * field_factor(dtype) * columns**2 * (2 * sketch_size(columns) + _SVD_FLOPS * columns)
    steps = -math.log2(max(tolerance, 1e-16))
    return (MACHINE.python_solve + sketch + factor + steps * (step + 2 * columns**2)) / step


def next_look(steps: int, sketch: float) -> int:
    """Return the step of the next look at the progress.

    The first is early enough to have a rate by the time that a `sketch` could be chosen.
    """
    return max(_LEAST_STEPS, int(sketch / (2 * _FORESIGHT)), steps + steps // 2)


def should_sketch(trace: list[tuple[int, float]], sketch: float) -> bool:
    """`trace` has the steps at each look, and the factor by which the tests were then missed."""
    if len(trace) < 2:
        return False
    (before, distance_before), (steps, distance) = trace[-2:]
    rate = math.log(distance_before / distance) / (steps - before)
    to_go = math.log(distance) / rate if rate > 0 else math.inf
    return min(to_go, _FORESIGHT * steps) > sketch


def is_affordable(sketch: float, steps: int) -> bool:
    """Tell whether to sketch a problem that has used up its default number of `steps` without meeting a test."""
    return sketch <= _FORESIGHT * max(steps, _AFFORDABLE_STEPS)


def is_as_good_as_dense(rows: int, columns: int) -> bool:
    """Tell whether `lstsq`, which also wants the singular values, may as well treat the matrix as dense."""
    return rows * columns <= (_TALL_DENSE_PLACES if rows >= 2 * sketch_size(columns) else _DENSE_PLACES)


def affords_singular_values(rows: int, columns: int, memory_limit: float) -> bool:
    return columns <= _FACTORED_COLUMNS and may_sketch(rows, columns, memory_limit)
