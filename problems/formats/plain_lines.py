"""A quick proof that a block of text holds nothing but lines of indices and plain decimal numbers.

All lines are matched at once, as in Cameron's parallel bit streams. A set of places in the text is a bit for each byte,
packed into words. Every line starts with one cursor, and each part of the grammar moves the cursors on or drops them.
"""

from functools import reduce

import numpy as np

_ONE, _LAST = np.uint64(1), np.uint64(63)


def _one(cursors: np.ndarray, kind: np.ndarray) -> np.ndarray:
    """Step over one character of this kind, and drop the cursors that stand on another."""
    kept = cursors & kind
    carried = kept[:-1] >> _LAST
    kept <<= _ONE
    kept[1:] |= carried
    return kept


def _any(cursors: np.ndarray, kind: np.ndarray) -> np.ndarray:
    """Step over a run: adding a bit to a run of ones carries it to the end. A run of over 64 may drop its cursor."""
    total = cursors + kind
    total[1:] += total[:-1] < kind[:-1]
    total &= ~kind
    return total


def _some(cursors: np.ndarray, kind: np.ndarray) -> np.ndarray:
    return _any(cursors & kind, kind)


def _optional(cursors: np.ndarray, kind: np.ndarray) -> np.ndarray:
    """Step over one character if it is of this kind: a bit added to itself moves up by one."""
    kept = cursors & kind
    total = cursors + kept
    kept >>= _LAST
    total[1:] |= kept[:-1]
    return total


def _count(places: np.ndarray) -> int:
    return int(np.bitwise_count(places).sum(dtype=np.uint32))


def count_plain_lines(block: bytes, indices: int, values: int) -> tuple[int, int] | None:
    """Count the entries and the lines, if each line is blank or has this many fields. None proves nothing."""
    text = np.frombuffer(block, np.uint8)
    found = np.empty((len(text) // 64 + 1) * 64, bool)
    found[len(text) :] = False
    nowhere = np.zeros(len(found) // 64, np.uint64)

    def packed() -> np.ndarray:
        return np.packbits(found, bitorder="little").view("<u8")

    def places(character: int) -> np.ndarray:
        np.equal(text, character, out=found[: len(text)])
        return packed()

    def where(characters: bytes) -> np.ndarray:
        return reduce(np.bitwise_or, [places(c) for c in characters if c in block] or [nowhere])

    newline, blank, minus, point, letter, carriage_return = map(where, (b"\n", b" \t", b"-", b".", b"eE", b"\r"))
    offsets = np.subtract(text, ord("0"), out=found[: len(text)].view(np.uint8))
    np.less(offsets, 10, out=found[: len(text)])
    digit = packed()
    sign = minus | where(b"+")

    def number(at: np.ndarray) -> np.ndarray:
        at = _optional(at, minus)
        whole, bare_point = _some(at, digit), at & point
        at = whole if point is nowhere else _any(_optional(whole, point), digit)
        if bare_point.any():
            at = at | _some(_one(bare_point, point), digit)
        return at if letter is nowhere else (at & ~letter) | _some(_optional(_one(at, letter), sign), digit)

    def skip_blanks(at: np.ndarray) -> np.ndarray:
        return _any(at, blank) if (at & blank).any() else at

    starts = _one(newline, newline)
    starts[0] |= _ONE
    at = starts = skip_blanks(starts)
    for field in range(indices + values):
        at = _some(at, blank) if field else at
        at = _some(at, digit) if field < indices else number(at)
    lines = _count(newline)
    if np.array_equal(at, newline):
        return (lines, lines) if block.endswith(b"\n") else None
    entries = _count(_optional(skip_blanks(at), carriage_return) & newline)
    empty = _count(_optional(starts, carriage_return) & newline) if entries < lines else 0
    return (entries, lines) if entries + empty == lines and block.endswith(b"\n") else None
