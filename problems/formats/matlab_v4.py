"""MATLAB files of version 4: variables one after another, each as five integers, a name and the values by columns.

SciPy's reader rounds damaged indices, and only warns when it misreads the numbers of a VAX or a Cray.
"""

import re
import struct
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from problems.formats.entries import Contents, from_listed, in_double
from problems.formats.request import Request
from problems.formats.variables import Variable, check_matrix_is_numeric, choose

_HEADER = 20
_LONGEST_NAME = 4096
_NAME = re.compile(rb"[^\x00-\x1f]+\x00*")
_PRECISIONS = ("f8", "f4", "i4", "i2", "u2", "u1")
_OTHER_MACHINES = {2: "VAX D", 3: "VAX G", 4: "Cray"}  # 0 and 1 have IEEE numbers
_FULL = 0
_SPARSE = 2  # 1 is text
_DAMAGED = "the MATLAB v4 file is damaged"


class _Header(NamedTuple):
    name: str
    machine: int
    dtype: np.dtype
    kind: int
    shape: tuple[int, int]
    parts: int  # 2 if the imaginary parts follow the real ones
    end: int  # the place in the file where the values start


def recognises(data: bytes) -> bool:
    """Look for a variable's header, as the format has no signature. No text has its zeros, in any encoding."""
    return _header(data, 0) is not None


def read(data: bytes, request: Request) -> Contents:
    """Read full and sparse variables, and pass over those of text."""
    stored = {header.name: (header, parts) for header, parts in _stored_arrays(data)}
    variables = {}
    for name, (header, parts) in stored.items():
        if header.kind == _FULL:
            variables[name] = Variable(header.shape, False, partial(_from_parts, parts))
        elif header.kind == _SPARSE:
            shape = _sparse_shape(name, parts[0])
            variables[name] = Variable(shape, True, partial(_sparse_matrix, shape, parts[0]))
    check_matrix_is_numeric(stored, variables, request)
    return choose(variables, request)


def _header(data: bytes, start: int) -> _Header | None:
    """Return the header at this place, in the byte order in which its integers are valid, or None."""
    if start + _HEADER > len(data):
        return None
    for order in "<>":
        code, rows, columns, imaginary, name_length = struct.unpack_from(order + "5I", data, start)
        machine, digits = divmod(code, 1000)  # the code's decimal digits are the machine, 0, the precision and the kind
        precision, kind = divmod(digits, 10)
        if machine > max(_OTHER_MACHINES) or precision >= len(_PRECISIONS) or kind > _SPARSE:
            continue
        if imaginary > 1 or name_length > _LONGEST_NAME:
            continue
        end = start + _HEADER + name_length
        name = data[start + _HEADER : end]
        if _NAME.fullmatch(name):
            dtype = np.dtype(order + _PRECISIONS[precision])
            parts = 2 if imaginary and kind != _SPARSE else 1
            return _Header(name.rstrip(b"\0").decode("latin-1"), machine, dtype, kind, (rows, columns), parts, end)
    return None


def _stored_arrays(data: bytes) -> Iterator[tuple[_Header, np.ndarray]]:
    """Yield each variable's header, and a view of its values with the shape (parts, rows, columns)."""
    start = 0
    while start < len(data):
        header = _header(data, start)
        if header is None and start + _HEADER < len(data):
            raise ValueError(f"{_DAMAGED}: no variable starts at byte {start}, where the one before it ends")
        if header is None or header.end > len(data):
            raise ValueError("truncated: the MATLAB v4 file ends within a variable's header")
        if header.machine in _OTHER_MACHINES:
            raise ValueError(
                f"the MATLAB v4 file holds {_OTHER_MACHINES[header.machine]} floating-point numbers, "
                "and only IEEE numbers are read"
            )
        rows, columns = header.shape
        count = header.parts * rows * columns
        size = count * header.dtype.itemsize
        left = len(data) - header.end
        if size > left:
            raise ValueError(
                f"truncated: the MATLAB v4 variable {header.name} claims {size} bytes, and {left} are left"
            )
        values = np.frombuffer(data, header.dtype, count, header.end)
        yield header, values.reshape(header.parts, columns, rows).transpose(0, 2, 1)
        start = header.end + size


def _from_parts(parts: np.ndarray) -> np.ndarray:
    """Join a real part and, if there is one, an imaginary part."""
    parts = in_double(parts)
    if len(parts) == 1:
        return parts[0]
    values = parts[0].astype(np.complex128)
    values.imag = parts[1]  # a product with 1j would turn an infinity into NaN
    return values


def _sparse_shape(name: str, listed: np.ndarray) -> tuple[int, int]:
    """A sparse matrix is stored as rows of (row, column, real[, imaginary]), and a last row that gives its size."""
    if not len(listed) or listed.shape[1] not in (3, 4):
        raise ValueError(f"{_DAMAGED}: the sparse matrix {name} is not stored as a list of entries")
    rows, columns = in_double(listed[-1, :2]).tolist()
    if not all(size.is_integer() and 0 <= size < 2**53 for size in (rows, columns)):
        raise ValueError(f"{_DAMAGED}: the sparse matrix {name} gives its size as {rows:g} x {columns:g}")
    return int(rows), int(columns)


def _sparse_matrix(shape: tuple[int, int], listed: np.ndarray) -> sparse.coo_array:
    entries = in_double(listed[:-1])
    values = _from_parts(entries[:, 2:].T)
    return from_listed(shape, entries[:, 0], entries[:, 1], values, base=1)
