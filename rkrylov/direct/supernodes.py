"""The arrays inside SciPy's ``SuperLU`` object.

Its ``L`` and ``U`` would copy them, which doubles the memory and adds a fifth to the time of factoring. So they are
read where they lie, in a release of SciPy that we test, once the object has shown that it has the layout that we know.
"""

import ctypes
from ctypes import c_int, c_ssize_t, c_void_p
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from orthogonalizers.runtime.memory import address
from rkrylov.direct.scipy_version import is_tested_scipy

_BY_COLUMNS = 0  # SuperLU's numbers for its formats
_BY_SUPERNODES = 3
_TYPES = (np.float32, np.float64, np.complex64, np.complex128)


class _Matrix(ctypes.Structure):
    _fields_ = (*((name, c_int) for name in ("format", "type", "kind", "rows", "columns")), ("store", c_void_p))


class _Object(ctypes.Structure):
    _fields_ = (
        *((name, c_ssize_t) for name in ("m", "n")),
        *((name, _Matrix) for name in ("L", "U")),
        *((name, c_void_p) for name in ("perm_r", "perm_c")),
    )


class _SupernodeStore(ctypes.Structure):
    _fields_ = (
        *((name, c_int) for name in ("entries", "last")),
        *((name, c_void_p) for name in ("values", "value_starts", "rows", "row_starts", "of_column", "edges")),
    )


class _ColumnStore(ctypes.Structure):
    _fields_ = (("entries", c_int), *((name, c_void_p) for name in ("values", "rows", "starts")))


class Supernodes(NamedTuple):
    """Holds views of SuperLU's arrays, which last as long as its object does.

    A supernode is a range of columns of L that share their rows, as a dense column-major block. Its first rows are its
    own columns, and that square holds U's part above the diagonal, and the pivots. The rest of U is a CSC matrix.
    """

    edges: np.ndarray
    row_starts: np.ndarray  # at each supernode's first column, and the next
    rows: np.ndarray
    value_starts: np.ndarray  # of each column
    values: np.ndarray
    upper_starts: np.ndarray
    upper_rows: np.ndarray
    upper_values: np.ndarray

    @property
    def size(self) -> int:
        return len(self.value_starts) - 1

    def pivots(self) -> np.ndarray:
        within = np.arange(self.size) - np.repeat(self.edges[:-1], np.diff(self.edges))
        return self.values[self.value_starts[:-1] + within]


def _view(place: int | None, count: int, dtype: Any = np.int32) -> np.ndarray:
    if not count:
        return np.empty(0, dtype)
    interface = {"data": (place, True), "shape": (int(count),), "typestr": np.dtype(dtype).str, "version": 3}
    return np.asarray(SimpleNamespace(__array_interface__=interface))


def supernodes_of(lu: Any) -> Supernodes | None:
    """Return the arrays of `lu`, or None if their layout may not be the known one.

    No pointer is followed before that is certain.
    """
    if not is_tested_scipy() or type(lu).__basicsize__ < object.__basicsize__ + ctypes.sizeof(_Object):
        return None
    own, m = _Object.from_address(id(lu) + object.__basicsize__), lu.shape[0]
    found = own.m, own.perm_r, own.perm_c, own.L.format, own.L.columns, own.U.format, own.U.columns
    if found != (m, address(lu.perm_r), address(lu.perm_c), _BY_SUPERNODES, m, _BY_COLUMNS, m):
        return None
    L, U = _SupernodeStore.from_address(own.L.store), _ColumnStore.from_address(own.U.store)
    if L.entries + U.entries != lu.nnz or not 0 < L.last < m:  # with 64-bit counts, `last` would be 0
        return None
    dtype = _TYPES[own.L.type]
    row_starts, value_starts, starts = (_view(place, m + 1) for place in (L.row_starts, L.value_starts, U.starts))
    lower = row_starts, _view(L.rows, row_starts[m]), value_starts, _view(L.values, value_starts[m], dtype)
    upper = starts, _view(U.rows, starts[m]), _view(U.values, starts[m], dtype)
    return Supernodes(_view(L.edges, L.last + 2), *lower, *upper)
