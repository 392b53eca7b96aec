"""The addresses of arrays, and arrays that start on a cache line."""

import ctypes
import math
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

CACHE_LINE = 64


def _data_field(X: np.ndarray) -> int:
    return ctypes.c_size_t.from_address(id(X) + object.__basicsize__).value


# Where an array's data starts. ``X.ctypes.data`` takes microseconds, a dozen times a step, so where NumPy's C struct
# can be read, whose first field is that pointer, it is.
address: Callable[[np.ndarray], int] = lambda X: X.ctypes.data  # noqa: E731
if sys.implementation.name == "cpython" and _data_field(_sample := np.empty(2)[1:]) == _sample.ctypes.data:
    address = _data_field


def aligned(shape: tuple[int, ...], dtype: Any, zeroed: bool = False) -> np.ndarray:
    """A C-ordered array that starts on a cache line."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = (np.zeros if zeroed else np.empty)(size + CACHE_LINE, np.uint8)
    skip = -address(raw) % CACHE_LINE
    return raw[skip : skip + size].view(dtype).reshape(shape)
