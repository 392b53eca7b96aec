"""Checks of what users pass. Each error quotes the value."""

import math
from numbers import Real
from typing import Any

import numpy as np
import scipy.sparse

from orthogonalizers.arrays import double, floating, single


def is_auto(value: Any) -> bool:
    """Whether the value leaves the choice to the solver."""
    return value is None or (isinstance(value, str) and value == "auto")


def integer(value: Any, name: str, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be an integer, got {value!r}")
    number: Any = value
    if not (least <= number < math.inf and number == int(number)):
        raise ValueError(f"{name} must be an integer of at least {least}, got {value!r}")
    return min(int(number), 2**62)


def optional_integer(value: Any, name: str, least: int = 1) -> int | None:
    return None if is_auto(value) else integer(value, name, least)


def tolerance(value: Any, name: str) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a real number, got {value!r}")
    if not float(value) >= 0:
        raise ValueError(f"{name} must not be negative or NaN, got {value!r}")
    return float(value)


def one_of(value: Any, name: str, choices: Any) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, got {value!r}")
    return value


def as_scipy(value: Any) -> Any:
    """Convert another library's sparse matrix, such as those of pydata/sparse, to SciPy's.

    Anything else stays as it is.
    """
    if isinstance(value, np.ndarray) or scipy.sparse.issparse(value):
        return value
    if hasattr(value, "fill_value") and hasattr(value, "asformat"):
        if value.ndim != 2 or value.fill_value != 0:
            return value.todense()
        return value.asformat("coo").to_scipy_sparse()
    converters = [name for name in ("to_scipy_sparse", "to_scipy", "tocsr") if hasattr(value, name)]
    return getattr(value, converters[0])() if converters and not hasattr(value, "matvec") else value


def finite_array(value: Any, name: str) -> np.ndarray:
    """`value` as an array of one of the four floating-point types. It may share memory with `value`."""
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries")
    value = as_scipy(value)
    array = value.toarray() if scipy.sparse.issparse(value) else np.asarray(value)
    array = array.astype(floating(array.dtype, name), copy=False)
    if not np.isfinite(array).all():
        place = np.unravel_index(np.argmin(np.isfinite(array)), array.shape)
        raise ValueError(f"{name} must be finite, but {name}[{', '.join(map(str, place))}] is {array[place]}")
    return array


def right_hand_side(B: Any, size: int | None, name: str = "B") -> np.ndarray:
    """B as a finite vector or matrix with one row for each of A's."""
    B = finite_array(B, name)
    if B.ndim not in (1, 2):
        raise ValueError(f"{name} must be a vector or a matrix, got shape {B.shape}")
    if size is not None and len(B) != size:
        raise ValueError(f"{name} must have {size} rows like A, got shape {B.shape}")
    return B


def initial_guess(x0: Any, B: np.ndarray) -> np.ndarray:
    x0 = finite_array(x0, "x0")
    if x0.shape != B.shape and not (len(x0.shape) and x0.size == len(x0) == len(B) == B.size):
        raise ValueError(f"x0 must have B's shape {B.shape}, got {x0.shape}")
    return x0


def byte_count(value: Any, name: str) -> int | None:
    if value is not None and not 1 <= tolerance(value, name) < math.inf:
        raise ValueError(f"{name} must be a positive number of bytes, got {value!r}")
    return None if value is None else int(value)


def basis_type(value: Any) -> np.dtype | None:
    if is_auto(value):
        return None
    try:
        dtype = np.dtype(value)
    except TypeError:
        dtype = None
    if dtype is None or dtype.char not in "fdFD":
        raise ValueError(f"basis_dtype must be float32, float64, complex64 or complex128, got {value!r}")
    return dtype


def basis_for(asked: np.dtype | None, working: np.dtype) -> np.dtype | None:
    """The precision that was `asked` for, in the field of the `working` type."""
    return None if asked is None else single(working) if asked.char in "fF" else double(working)
