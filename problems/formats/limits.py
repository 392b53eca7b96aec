"""The bound on the memory that a file may ask for."""

import math
import os

VARIABLE = "RKRYLOV_MAX_GB"
DEFAULT_GB = 4.0
_FREE_ROWS_PER_GB = 2_500_000  # rows that need no entry to vouch for them
_ROWS_PER_ENTRY = 100


def limit() -> float:
    """Return the most bytes that a file, or any one array made from it, may take."""
    setting = os.environ.get(VARIABLE) or DEFAULT_GB
    try:
        gigabytes = float(setting)
    except ValueError:
        gigabytes = math.nan
    if not gigabytes > 0:
        raise ValueError(f"{VARIABLE} must be a positive number of gigabytes, got {setting!r}")
    return gigabytes * 1e9


def check_size(size: int, what: str) -> None:
    """Refuse ``what`` if its ``size`` in bytes is past the limit."""
    if size > limit():
        raise ValueError(f"{what} needs more than the limit of {limit() / 1e9:g} GB; set {VARIABLE} to raise it")


def check_shape(shape: tuple[int, int]) -> None:
    """Refuse a shape for which the row pointers and one vector would be past the limit."""
    if min(shape) < 0:
        raise ValueError(f"the matrix has a negative size, {shape[0]} x {shape[1]}")
    check_size(16 * max(shape), f"a {shape[0]} x {shape[1]} matrix")


def check_filled(length: int, entries: int, what: str) -> None:
    """Refuse very many rows or columns that are nearly all empty: they cost memory, but no space in the file."""
    gigabytes = (length - _ROWS_PER_ENTRY * entries) / _FREE_ROWS_PER_GB
    if gigabytes > max(limit() / 1e9, DEFAULT_GB):
        raise ValueError(
            f"the file claims {length} {what} but stores only {entries} entr{'y' if entries == 1 else 'ies'}; "
            f"if that size is right, set {VARIABLE}={math.ceil(gigabytes)}"
        )
