"""Reading a system, or vectors alone, from a file."""

import io
import os
import stat
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from scipy import sparse

from problems.formats import archives, matrix_market, numpy_files
from problems.formats.decoding import line_blocks
from problems.formats.detection import parse
from problems.formats.entries import Contents, as_csr, fitted, side_by_side, stored_entries
from problems.formats.limits import check_filled, check_size
from problems.formats.request import Dialect, Findings, Request, TableWarning
from problems.text import printable, reporting

System = tuple[sparse.csr_array, np.ndarray | None]


class InputFile:
    """A file that may be asked for its contents more than once. A pipe is read only once, and kept.

    Attributes
    ----------
    findings : Findings
        What the last reading has found.
    """

    def __init__(self, path: str | os.PathLike[str], dialect: Dialect | None = None) -> None:
        self.path, self._dialect, self.findings = Path(os.path.expanduser(path)), dialect or Dialect(), Findings()
        with self._reading(), open(self.path, "rb") as stream:
            status = os.fstat(stream.fileno())
            self._size = status.st_size
            check_size(self._size, "the file")
            self._piped = None if stat.S_ISREG(status.st_mode) else _read_all(stream)

    def system(self, scalar_type: str | None = None) -> System:
        """Return the matrix, and the right-hand sides that this file holds or None."""
        with self._reading():
            system = _as_system(self._contents(Request(scalar_type)))
        self._warn()
        return system

    def vectors(self, request: Request) -> np.ndarray:
        """Return the vectors as the columns of an array."""
        with self._reading():
            block = fitted(self._contents(request).vectors, request.height, self.path.name)
        self._warn()
        return block

    def _warn(self) -> None:
        for guess in self.findings.guesses:
            warnings.warn(printable(f"{self.path}: {guess}"), TableWarning, stacklevel=_callers_level())

    def is_npy_vector(self) -> bool:
        """Tell whether this is a one-dimensional .npy file."""
        with self._reading(), self._open() as stream:
            return numpy_files.is_vector(stream.read(1 << 16))

    def _open(self) -> io.BufferedIOBase:
        return open(self.path, "rb") if self._piped is None else io.BytesIO(self._piped)

    def _blocks(self) -> Iterator[bytes]:
        with self._open() as stream:
            yield from line_blocks(stream)

    def _contents(self, request: Request) -> Contents:
        self.findings = Findings()
        if matrix_market.opens(next(self._blocks(), b"")):  # its text is larger than its matrix, and is never held
            return matrix_market.read(self._blocks, self._size)
        with self._open() as stream:
            return parse(stream.read(), request._replace(dialect=self._dialect), self.findings)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        with reporting(self.path):
            try:
                yield
            except OSError as error:
                raise ValueError((error.strerror or str(error)).lower()) from error
            except MemoryError as error:
                raise ValueError("there is not enough free memory to read it") from error


def parse_system(data: bytes, scalar_type: str | None = None) -> System:
    """Return the matrix in a file's bytes, and its right-hand sides or None."""
    return _as_system(parse(data, Request(scalar_type), Findings()))


def read_system(source: InputFile, scalar_type: str | None = None) -> System:
    """Read a matrix. If the file has no right-hand sides, look for them in the files beside it."""
    (A, B), path = source.system(scalar_type), source.path
    if B is None and (files := companions(path)):
        request = Request(scalar_type).for_rhs(A.shape[0])
        with reporting(f"the right-hand side beside {path.name}"):
            B = side_by_side({file.name: InputFile(file).vectors(request) for file in files})
    return A, B if B is not None and B.shape[1] else None


def companions(path: Path) -> list[Path]:
    """Return the files beside a matrix that hold its right-hand sides."""
    try:
        return [path.with_name(name) for name in archives.rhs_names(path.name, os.listdir(path.parent))]
    except PermissionError:  # a folder can allow opening its files and forbid listing them
        return []


def _as_system(contents: Contents) -> System:
    matrix, rhs = contents
    if matrix.ndim:
        check_filled(matrix.shape[0], stored_entries(matrix), "rows")
    A = as_csr(matrix)
    B = None if rhs is None else fitted(rhs, A.shape[0], "its right-hand side")
    return A, B if B is not None and B.shape[1] else None


def _callers_level() -> int:
    """Return the ``stacklevel`` that makes a warning of the calling function point outside this package."""
    level, frame = 1, sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("problems."):
        level, frame = level + 1, frame.f_back
    return level


def _read_all(stream: io.BufferedIOBase) -> bytes:
    data = io.BytesIO()
    while chunk := stream.read(1 << 22):  # a pipe does not tell its size beforehand
        check_size(data.tell() + len(chunk), "the file")
        data.write(chunk)
    return data.getvalue()
