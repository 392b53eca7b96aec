"""What the orthogonalizers are given: generated families, or the leading columns of a user's matrix."""

import dataclasses
import os
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from orthogonalizers.arrays import double
from problems.benchmark.stability.results import Setup
from problems.formats.request import Dialect
from problems.generated.families import FAMILIES
from problems.loading import load_with_findings

_CONDITIONS = np.logspace(0, 16, 17)
_MOST_WIDTHS = 16

# For a seed, matrices that grow harder.
Family: TypeAlias = Callable[[int], Iterator[np.ndarray]]


def _members(make: Callable[..., np.ndarray], setup: Setup, seed: int) -> Iterator[np.ndarray]:
    dtype = np.dtype(setup.dtype)
    width = setup.block_size if setup.block_size > 1 else Setup.block_size  # one column cannot be ill conditioned
    for condition in _CONDITIONS:
        rng = np.random.default_rng(seed)
        yield make(setup.rows, setup.columns, width, condition, rng, double(dtype)).astype(dtype)


def generated(setup: Setup) -> dict[str, Family]:
    """Return the families of generated matrices, with condition numbers from 1 to 1e16."""
    return {name: partial(_members, make, setup) for name, make in FAMILIES.items()}


def load_matrix(source: str, dialect: Dialect) -> Any:
    """A text table may be tall here, which `problems.load` accepts only when it is told so."""
    try:
        return load_with_findings(source, None, True, dialect)[0].A
    except ValueError:
        if dialect.layout or not os.path.isfile(os.path.expanduser(source)):  # a pipe cannot be read again
            raise
    return load_with_findings(source, None, True, dataclasses.replace(dialect, layout="table"))[0].A


def tall_array(A: Any, columns: int | None, dtype: str) -> np.ndarray:
    """The first `columns` of a sparse matrix, or all of them, if they can be factored in this type."""
    rows, available = A.shape
    if not (rows and available):
        raise ValueError("the matrix is empty")
    columns = columns or available
    if columns > available:
        raise ValueError(f"--columns is {columns}, but the matrix has only {available}")
    if rows <= columns:
        raise ValueError(f"{rows} x {columns} is not tall: take fewer columns than rows, with --columns")
    if A.dtype.kind == "c" and np.dtype(dtype).kind != "c":
        raise ValueError(f"the matrix is complex, so --dtype cannot be {dtype}")
    with np.errstate(over="ignore"):
        X = A[:, :columns].toarray().astype(dtype)
    if not np.isfinite(X).all():
        raise ValueError(f"the matrix holds numbers that are not finite in {dtype}")
    if not X.any():
        raise ValueError(f"every entry of its {columns} columns is zero in {dtype}")
    return X


def leading_columns(X: np.ndarray, block_size: int) -> Family:
    """Return the family that has more and more of X's blocks, up to all. They are the same for every seed."""
    blocks = -(-X.shape[1] // block_size)
    stride = block_size * -(-blocks // _MOST_WIDTHS)
    widths = [*range(stride, X.shape[1], stride), X.shape[1]]
    return lambda seed: (X[:, :width] for width in widths)
