"""What a table of numbers stands for: vectors, a dense matrix, or a list of entries."""

import re
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from problems.formats import labels
from problems.formats.delimited import Table
from problems.formats.entries import from_triplets
from problems.formats.request import Findings
from problems.formats.spelling import counts, is_text

_PARTS = re.compile(r"(?i)re(?:al)?(\W.*|_.*)? im(?:ag|aginary)?(\W.*|_.*)?")
_VALUE = re.compile(r"(?i)[vxa]|val(?:ue)?s?|data|entry|re(?:al)?")


def as_vectors(table: Table, height: int | None) -> tuple[Any, list[str]]:
    """Return the columns of a table, or the sparse block whose entries it lists, and the columns' names."""
    layout = table.dialect.layout
    table = labels.without_labels(table, partial(_is_too_wide_for_vectors, height=height))
    fits_below = height == len(table.rows) - 1 or (len(table.rows), len(table.places)) == (2, height)
    if height != len(table.rows) and labels.could_start_with_header(table, fits_below):
        table = labels.with_first_row_as(fits_below or (bool(height or layout) and _heads_entries(table)), table)
    values, order, entries = _numbers(table)
    if entries is not None and (layout or _infer_layout(table, values, order, entries, height)) == "entries":
        if height is not None and entries.shape[0] < height and entries.shape != (1, height):
            entries.resize(height, entries.shape[1])
        return entries, table.names
    if not layout and len(table.names) == 2 and _PARTS.fullmatch(" ".join(table.names)) and values.dtype.kind == "f":
        return np.ascontiguousarray(values).view(np.complex128), table.names
    if values.shape != (1, height):
        labels.doubt_first_column(table)
    return values, table.names


def _is_too_wide_for_vectors(table: Table, height: int | None) -> bool:
    """Tell whether the columns after the first are entries or complex numbers, or the whole table does not fit."""
    names = table.names[1:]
    if table.dialect.layout == "entries" or labels.entry_columns(names) or _PARTS.fullmatch(" ".join(names)):
        return True
    is_fitting_row = (len(table.rows), len(table.places)) == (1, height)
    return height not in (None, len(table.rows)) and not is_fitting_row


def _is_too_wide_for_matrix(table: Table) -> bool:
    """Tell whether the table is a matrix only without its first column, or rather so than with it."""
    if table.dialect.layout == "table":
        return len(table.places) == len(table.rows) + 1
    if table.dialect.layout == "entries" or labels.entry_columns(table.names[1:]):
        return True
    could_number_entries = len(table.places) in (4, 5) and labels.are_whole(table.column(1) + table.column(2))
    return could_number_entries or len(table.places) != len(table.rows)


def _infer_layout(table: Table, values: np.ndarray, order: list[int] | None, entries: Any, height: int | None) -> str:
    """Infer the layout of right-hand sides whose numbers could be entries."""
    fits = height is None or height >= entries.shape[0] or entries.shape == (1, height)
    if order and table.names[order[0]] in ("I", "i") and table.names[order[1]] == "C":  # a current and a capacitance
        is_list = fits and height not in (None, len(values))
        is_sure = False
    elif order:
        is_list = fits and table.names[order[2]] not in "kK"
        is_sure = fits and _VALUE.fullmatch(table.names[order[2]]) is not None
    else:
        has_columns = entries.nnz > len(np.unique(entries.col)) == entries.shape[1]
        may_be_list = fits and has_columns and _is_in_order(entries) and not any(map(is_text, table.names))
        is_list = may_be_list and height not in (None, len(values))
        is_sure = height == entries.shape[0] if is_list else not (may_be_list or _has_size_line(values))
    layouts = ("entries", "table") if is_list else ("table", "entries")
    if not is_sure:
        table.findings.guess(f"it was read as {'entries' if is_list else 'a table'}", "layout", *layouts)
    return layouts[0]


def as_matrix(table: Table) -> tuple[Any, list[str]]:
    """Return a square table, or the matrix whose entries the table lists, and the columns' names."""
    layout = table.dialect.layout
    table = labels.without_labels(table, _is_too_wide_for_matrix)
    extra_rows, is_pandas = len(table.rows) - len(table.places), counts(table.rows[0][1], "0")
    if labels.could_start_with_header(table, extra_rows == 1) and (extra_rows or layout == "entries"):
        is_list = layout != "table" and _entries(table._replace(findings=Findings()).values()) is not None
        if is_pandas or not is_list:
            table = labels.with_first_row_as(_heads_entries(table) if is_list else extra_rows == 1, table)
    values, order, entries = _numbers(table)
    rows, columns = values.shape
    if layout == "table" and labels.could_be_labels(table):
        labels.doubt_first_column(table)
    if layout:
        return entries if layout == "entries" else values, table.names
    if entries is not None and (order or entries.shape[0] == entries.shape[1]):
        if order or rows != columns:
            return _whole_matrix(entries, not order and _has_size_line(values)), table.names
        if not any(map(is_text, table.names)):
            table.findings.guess("it was read as a table", "layout", "table", "entries")
    if columns == rows + 1 and not table.dialect.usecols and (counts(table.column(0)) or labels.could_be_labels(table)):
        return values[:, 1:], labels.without_first_column(table, is_sure=False).names
    if rows != columns:
        raise ValueError(f"{rows} x {columns} numbers are neither a square matrix nor its entries (row, column, value)")
    return values, table.names


def _entries(values: np.ndarray) -> sparse.coo_array | None:
    """Read rows of (row, column, value) or (row, column, real, imaginary). An index of 0 shows that they start at 0."""
    indices = values[:, :2].real
    if values.shape[1] not in (3, 4) or values[:, :2].imag.any() or (values.shape[1] == 4 and values.imag.any()):
        return None
    if not ((indices >= 0) & (indices < 2**53) & (indices == np.floor(indices))).all():
        return None
    rows, columns = indices.astype(np.int64).T - int(indices.min() > 0)
    data = np.ascontiguousarray(values[:, 2:])
    data = data.view(np.complex128) if data.shape[1] == 2 else data
    return from_triplets((int(rows.max()) + 1, int(columns.max()) + 1), rows, columns, data[:, 0])


def _numbers(table: Table) -> tuple[np.ndarray, list[int] | None, Any]:
    """Return them, the columns' order if the header names those of entries, and the entries if they can be that."""
    values, order = table.values(), labels.entry_columns(table.names)
    entries = _entries(values[:, order] if order else values)
    if entries is None and table.dialect.layout == "entries":
        raise ValueError("entries need two columns of whole numbers from 0 up, and one or two of values")
    return values, order, entries


def _is_in_order(entries: sparse.coo_array) -> bool:
    """Programs list entries by rows or by columns, each once."""
    down, across = np.diff(entries.row), np.diff(entries.col)
    return any(((a > 0) | ((a == 0) & (b > 0))).all() for a, b in ((down, across), (across, down)))


def _heads_entries(table: Table) -> bool:
    """Tell whether a first row 0,1,2 is pandas' header: the entries below it are spelt or ordered otherwise."""
    values = table._replace(findings=Findings()).values()
    if not counts(table.rows[0][1], "0") or (whole := _entries(values)) is None:
        return False
    is_listed_again = ((values[1:, 0] == 0) & (values[1:, 1] == 1)).any()
    is_spelt_apart = not any(labels.are_whole(cells) for _, cells in table.rows[1:])
    return bool(is_listed_again or is_spelt_apart or (_is_in_order(_entries(values[1:])) and not _is_in_order(whole)))


def _has_size_line(values: np.ndarray) -> bool:
    rows, columns, count = values[0, :3].real
    counts_entries = count == len(values) - 1 or (rows == columns and count >= len(values) > 3 and count.is_integer())
    return bool(values.shape[1] == 3 and counts_entries and count and (values[0, :2].real >= values[1:, :2].real).all())


def _whole_matrix(entries: sparse.coo_array, has_size_line: bool) -> sparse.coo_array:
    if has_size_line:
        raise ValueError(
            "this looks like Matrix Market entries, but there is no %%MatrixMarket banner; add the first line '%%Matrix"
            "Market matrix coordinate real general' ('symmetric' if it holds one triangle), or pass layout='entries'"
        )
    if (entries.row > entries.col).any() != (entries.row < entries.col).any() and entries.shape[0] == entries.shape[1]:
        raise ValueError(
            "the entries lie in one triangle, so the matrix could be triangular or symmetric; list both triangles, "
            "or pass layout='entries' if it is triangular"
        )
    return entries
