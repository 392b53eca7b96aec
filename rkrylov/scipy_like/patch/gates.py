"""Which calls are for SciPy. It takes microseconds, and looks only at types and sizes."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

TOO_SMALL = "too small"
UNKNOWN_TYPE = "with an unknown type"
UNKNOWN_ARGUMENT = "with an unknown argument"
NO_GAIN = "with nothing to gain"

_SPARSE = {
    getattr(scipy.sparse, f"{form}_{kind}")
    for form in ("csr", "csc", "coo", "bsr", "dia", "lil", "dok")
    for kind in ("array", "matrix")
}
_NUMBERS = "?bBhHiIlLqQfdFD"
_VECTORS = ("b", "B", "x0", "v0")
_OPERATORS = ("M", "Minv", "OPinv")
_CALLBACK_ROWS = 10_000  # from which a step repays returning to Python
_LOOSE = 1e-6  # a tolerance for eigenvalues, beyond which our search for copies takes what we save
_FEW_STEPS = 8  # that do not repay checking A and recomputing the residual


class Gate(NamedTuple):
    """The least sizes at which a function gains, beyond our fixed cost of a call. None stands for no size.

    ``python -m benchmarks gates`` times calls of these sizes.
    """

    entries: int  # of a sparse A
    operator_rows: int | None = None  # where A or M is a user's operator
    takes_sparse_b: bool = False
    step_limit: str | None = None  # the argument that has it


def _is_known(value: Any) -> bool:
    """Tell whether we know the value as a matrix or an operator."""
    if type(value) in _SPARSE or type(value) is np.ndarray or isinstance(value, LinearOperator):
        return len(value.shape) == 2 and (value.dtype is None or value.dtype.char in _NUMBERS)
    return False


def _has_known_types(gate: Gate, given: Mapping[str, Any]) -> bool:
    for name in _VECTORS:
        value = given.get(name)
        is_array = type(value) is np.ndarray and value.dtype.char in _NUMBERS
        if not (value is None or is_array or (gate.takes_sparse_b and type(value) in _SPARSE)):
            return False
    return all(given.get(name) is None or _is_known(given[name]) for name in _OPERATORS)


def why_scipy(gate: Gate, given: Mapping[str, Any]) -> str | None:
    """Say why SciPy should take a call with these arguments, by name. Return None if it is for us."""
    A: Any = given.get("A")
    if not _is_known(A):
        return UNKNOWN_TYPE
    is_sparse = type(A) in _SPARSE
    if is_sparse and A.nnz < gate.entries:
        return TOO_SMALL
    if not is_sparse and (type(A) is np.ndarray or gate.operator_rows is None):  # its products are all of the time
        return NO_GAIN
    if (not is_sparse or isinstance(given.get("M"), LinearOperator)) and A.shape[0] < (gate.operator_rows or 0):
        return TOO_SMALL
    if given.get("callback") is not None and A.shape[0] < _CALLBACK_ROWS:
        return TOO_SMALL
    if not _has_known_types(gate, given):
        return UNKNOWN_TYPE
    limit = given.get(gate.step_limit or "")
    if isinstance(tol := given.get("tol"), float) and tol > _LOOSE and given.get("sigma") is None:
        return NO_GAIN
    if given.get("show") or (isinstance(limit, int | np.integer) and limit < _FEW_STEPS):
        return NO_GAIN
    return None
