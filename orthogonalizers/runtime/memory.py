"""The addresses of arrays, and arrays that start on a cache line."""

import ctypes
import math
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

CACHE_LINE = 64
# NumPy asks for huge pages from twice this size on. What lies before the first whole one would come in small pages,
# whose first touch takes ten times as long.
HUGE_PAGE = 1 << 21


def _data_field(X: np.ndarray) -> int:
    return ctypes.c_size_t.from_address(id(X) + object.__basicsize__).value


# Where an array's data starts. ``X.ctypes.data`` takes microseconds, a dozen times a step, so where NumPy's C struct
# can be read, whose first field is that pointer, it is.
address: Callable[[np.ndarray], int] = lambda X: X.ctypes.data  # noqa: E731
if sys.implementation.name == "cpython" and _data_field(_sample := np.empty(2)[1:]) == _sample.ctypes.data:
    address = _data_field


def aligned(shape: tuple[int, ...], dtype: Any, zeroed: bool = False) -> np.ndarray:
    """A C-ordered array that starts on a cache line, or if it is large on a huge page."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    boundary = HUGE_PAGE if size >= 2 * HUGE_PAGE and not zeroed else CACHE_LINE
    raw = (np.zeros if zeroed else np.empty)(size + boundary, np.uint8)
    skip = -address(raw) % boundary
    return raw[skip : skip + size].view(dtype).reshape(shape)
