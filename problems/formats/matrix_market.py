"""Matrix Market text, read as a stream of blocks so that it is never held whole."""

import io
import re
from collections import deque
from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any

import numpy as np
import scipy.io
from scipy import sparse

from problems.formats.decoding import plain_text
from problems.formats.entries import MIRRORS, Contents, from_triplets
from problems.formats.limits import check_shape
from problems.formats.market_entries import BlockStream, Header, checked
from problems.text import quoted

Text = Callable[[], Iterator[bytes]]  # yields the file from its start, in blocks of whole lines

BANNER = re.compile(rb"^[ \t]*%+[ \t]*matrix_?market[ \t]+(?=matrix|vector)(.*)\n", re.IGNORECASE | re.MULTILINE)
_DATA_LINE = re.compile(rb"^[ \t]*[^%\s].*\n", re.MULTILINE)
_VALUES_PER_ENTRY = {"real": 1, "double": 1, "integer": 1, "unsigned-integer": 1, "complex": 2, "pattern": 0}
_SYMMETRIES = ("general", *MIRRORS)


def opens(start: bytes) -> bool:
    """Tell whether the text starts with the banner, in an encoding that needs no conversion."""
    return BANNER.match(start) is not None


def read(text: Text, file_size: int) -> Contents:
    """Read a matrix or a vector, in coordinate or array layout."""
    header, entries = _open(text)
    if header.entries > file_size or not header.entries:  # count them before memory is taken for so many
        deque(entries, maxlen=0)
        header, entries = _open(text)
    if header.indices == 0:
        values = _parse(header, entries, text)[:, 0] if header.entries else np.empty(0)
        return Contents(_fill_array(header, values))
    if header.indices == 1:  # SciPy reads no vectors, so make it a matrix of one column
        entries = (re.sub(rb"(?m)^[ \t]*[0-9]+", rb"\g<0> 1", block) for block in entries)
    matrix = _parse(header, entries, text)
    if header.symmetry != "general":
        matrix = from_triplets(header.shape, matrix.row, matrix.col, matrix.data, header.symmetry)
    elif len(matrix.row) >= header.shape[0] > 0 and (matrix.row[1:] >= matrix.row[:-1]).all():
        matrix = _by_rows(matrix)
    return Contents(matrix)


def _by_rows(matrix: sparse.coo_array) -> sparse.csr_array:
    """Entries that come row by row need only pointers, and no copy."""
    pointers = np.zeros(matrix.shape[0] + 1, np.int32 if matrix.nnz < 2**31 else np.int64)
    ends = np.flatnonzero(matrix.row[1:] != matrix.row[:-1]) + 1
    pointers[matrix.row[ends - 1] + 1] = ends
    pointers[matrix.row[-1] + 1] = matrix.nnz
    return sparse.csr_array((matrix.data, matrix.col, np.maximum.accumulate(pointers)), shape=matrix.shape)


def _open(text: Text) -> tuple[Header, Iterator[bytes]]:
    blocks, top = text(), []
    for block in blocks:
        top.append(plain_text(block))
        if _DATA_LINE.search(top[-1]):
            break
    start = b"".join(top)
    if BANNER.search(start) is None:  # it comes later, below something else
        start += b"".join(blocks)
    header, body = _split(start)
    return header, checked(header, chain([body] if body else [], blocks))


def _qualifiers(banner: re.Match[bytes]) -> list[str]:
    """The object, the layout, the field and the symmetry.

    The field may come last, or be missing: the entries are then checked to be real. Nothing could check a symmetry.
    """
    words = banner[1].decode(errors="replace").lower().split()[:4]
    if len(words) > 2 and words[2] in _SYMMETRIES:
        words.insert(2, words.pop() if len(words) == 4 else "real")
    if len(words) < 4:
        raise ValueError(f"the banner {quoted(banner[0])} must name an object, a layout, a field and a symmetry")
    choices = ("matrix", "vector"), ("coordinate", "array"), tuple(_VALUES_PER_ENTRY), _SYMMETRIES
    for word, known in zip(words, choices, strict=True):
        if word not in known:
            raise ValueError(f"the banner has {quoted(word)} in place of one of {', '.join(known)}")
    if words[1:3] == ["array", "pattern"]:
        raise ValueError("the banner says array and pattern, but an array must have values")
    return words


def _split(text: bytes) -> tuple[Header, bytes]:
    banner = BANNER.search(text)
    assert banner is not None
    if stray := _DATA_LINE.search(text, 0, banner.start()):
        raise ValueError(f"{quoted(stray[0])} stands above the %%MatrixMarket banner")
    kind, layout, field, symmetry = _qualifiers(banner)

    line = _DATA_LINE.search(text, banner.end())
    if line is None:
        raise ValueError("truncated: there is no size line after the banner")
    number = text.count(b"\n", 0, line.end())
    names = ["rows", "columns"] if kind == "matrix" else ["rows"]
    indices = len(names) if layout == "coordinate" else 0
    names += ["entries"] if indices else []
    fields = line[0].partition(b"%")[0].split()
    if layout == "array" and len(fields) == 1:  # a column
        names = ["rows"]
    if len(fields) != len(names) or not all(word.isdigit() and len(word) < 30 for word in fields):
        raise ValueError(f"line {number}: expected the numbers of {', '.join(names)}, found {quoted(line[0])}")
    sizes = dict(zip(names, map(int, fields), strict=True))
    m, n = shape = sizes["rows"], sizes.get("columns", 1)
    check_shape(shape)
    if symmetry != "general" and m != n:
        raise ValueError(f"the banner says {symmetry}, but the matrix is {m} x {n}")
    stored = {"general": m * n, "skew-symmetric": n * (n - 1) // 2}.get(symmetry, n * (n + 1) // 2)
    header = Header(shape, sizes.get("entries", stored), indices, _VALUES_PER_ENTRY[field], symmetry, number)
    return header, text[line.end() :]


def _parse(header: Header, entries: Iterator[bytes], text: Text) -> Any:
    """Return the stored entries as a sparse matrix, or those of an array as one column."""
    layout = "coordinate" if header.indices else "array"
    field = ("pattern", "real", "complex")[header.values]
    sizes = f"{header.shape[0]} {header.shape[1]} {header.entries}" if header.indices else f"{header.entries} 1"
    stream = BlockStream(chain([f"%%MatrixMarket matrix {layout} {field} general\n{sizes}\n".encode()], entries))
    try:
        matrix = scipy.io.mmread(stream, spmatrix=False)
    except (ValueError, OverflowError) as error:
        # An index out of range is the one fault that the spelling of the lines cannot show.
        raise stream.failure or _out_of_range(text) from error
    if stream.failure:
        raise stream.failure
    deque(entries, maxlen=0)
    return matrix


def _out_of_range(text: Text) -> ValueError:
    header, entries = _open(text)
    for number, line in enumerate(chain.from_iterable(map(io.BytesIO, entries)), header.lines + 1):
        for name, size, word in zip(("row", "column"), header.shape, line.split()[: header.indices], strict=False):
            if len(word) > 100 or not 1 <= int(word) <= size:
                return ValueError(f"line {number}: {name} index {word[:30].decode()} is out of range 1 to {size}")
    return ValueError("the entries cannot be parsed")


def _fill_array(header: Header, values: np.ndarray) -> np.ndarray:
    if header.symmetry == "general":
        return values.reshape(header.shape, order="F")
    columns, rows = np.triu_indices(header.shape[0], k=int(header.symmetry == "skew-symmetric"))
    return from_triplets(header.shape, rows, columns, values, header.symmetry).toarray()
