"""Telling the formats apart by their content, and handing the data to the right reader."""

import re

from problems.formats import (
    archives,
    delimited,
    harwell_boeing,
    matlab,
    matlab_hdf5,
    matlab_v4,
    matrix_market,
    numpy_files,
    octave,
    petsc,
    petsc_text,
    tables,
)
from problems.formats.decoding import as_text, decompress, text_blocks
from problems.formats.entries import Contents, fitted, side_by_side
from problems.formats.request import Findings, Request
from problems.text import quoted, reporting

_UNREADABLE = {
    b"\x89HDF\r\n": "an HDF5 file that MATLAB did not write",
    b"\xd0\xcf\x11\xe0": "an Excel workbook or another Office file; save it as CSV",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard; decompress it first",
    b"version https://git-lfs": "a Git LFS pointer, not the file itself; run git lfs pull",
    b"MATLAB ": "a MATLAB file whose header is truncated or damaged",
}
_PICKLE = re.compile(rb"\x80[\x02-\x05]")
_DAMAGED_BANNER = re.compile(rb"%%\W*matrix.?market.*|%.*\bmatrix\W+(?:coordinate|array)\W.*", re.IGNORECASE)
_WEB_PAGE = re.compile(rb"\s*<(!doctype|html|head|body|\?xml)", re.IGNORECASE)


def parse(data: bytes, request: Request, findings: Findings, *, in_archive: bool = False) -> Contents:
    """Read a file's bytes. A text table adds to the `findings`."""
    data = decompress(data)
    if archives.recognises(data):
        if in_archive:
            raise ValueError("an archive within an archive; unpack the outer one")
        return _parse_archive(archives.members(data), request, findings)
    if matlab.recognises(data):
        return matlab.read(data, request)
    if matlab_hdf5.recognises(data):
        return matlab_hdf5.read(data, request)
    if petsc.recognises(data):
        return petsc.read(data, request.scalar_type)
    if numpy_files.recognises(data):
        return Contents(numpy_files.read_array(data))
    if matlab_v4.recognises(data):  # after the formats that have a signature
        return matlab_v4.read(data, request)
    if _PICKLE.match(data):
        raise ValueError("this is a Python pickle, which is never loaded; save the data as .npz or .npy")
    for signature, description in _UNREADABLE.items():
        if data.startswith(signature):
            raise ValueError(f"this is {description}")
    return _parse_text(as_text(data), request, findings)


def _parse_text(text: bytes, request: Request, findings: Findings) -> Contents:
    if text.isspace():
        raise ValueError("the file is empty")
    if _WEB_PAGE.match(text):
        raise ValueError("this is a web page, not data; a download probably saved a redirect or an error in its place")
    if matrix_market.BANNER.search(text):
        return matrix_market.read(lambda: text_blocks(text), len(text))
    if harwell_boeing.recognises(text):
        return harwell_boeing.read(text)
    if b"\0" in text:
        raise ValueError("this is binary data in no known format (MATLAB, PETSc, .npy or .npz)")
    if octave.recognises(text):
        return octave.read(text, request)
    if petsc_text.recognises(text):
        return petsc_text.read(text)
    if damaged := _DAMAGED_BANNER.search(text, 0, 4096):
        raise ValueError(
            f"{quoted(damaged[0])} is not a banner such as '%%MatrixMarket matrix coordinate real general'"
        )
    if request.names:
        table = delimited.read(text, request.dialect, request.height, findings)
        values, findings.names = tables.as_vectors(table, request.height)
    else:
        with reporting("no %%MatrixMarket banner or Harwell-Boeing header, so it is read as a table"):
            values, findings.names = tables.as_matrix(delimited.read(text, request.dialect, None, findings))
    findings.shape = values.shape
    return Contents(values)


def _parse_archive(members: archives.Members, request: Request, findings: Findings) -> Contents:
    if members and all(name.endswith(".npy") for name in members):
        return numpy_files.read_archive(members, request)
    if "[Content_Types].xml" in members or "content.xml" in members:
        raise ValueError("this is a spreadsheet or another office document; save it as CSV")
    main = archives.main_member(members)
    with reporting(main):
        matrix, rhs = parse(members[main](), request, findings, in_archive=True)
    blocks = {}
    for name in archives.rhs_names(main, members) if rhs is None else []:
        with reporting(name):
            height = matrix.shape[0] if matrix.ndim else None
            beside = Request(request.scalar_type).for_rhs(height)
            vectors = parse(members[name](), beside, Findings(guesses=findings.guesses), in_archive=True).vectors
            blocks[name] = fitted(vectors, height, "its right-hand side")
    return Contents(matrix, side_by_side(blocks) if blocks else rhs)
