"""The entries of a Matrix Market file, checked block by block on their way to SciPy's parser.

That parser is fast, but it stops silently at the first character that it does not know: it reads ``1.5D+2`` as 1.5
and ``2,5`` as 2, and ignores surplus fields. So it sees only lines that are known to be plain.
"""

import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from problems.formats.decoding import plain_text
from problems.formats.plain_lines import count_plain_lines
from problems.text import quoted

_DIGITS_TO_ZERO = bytes.maketrans(b"123456789", b"000000000")
_PLAIN = bytes.maketrans(b"dD", b"ee")
_INDEX = rb"\+?0{1,18}"
_VALUE = rb"[+-]?(?:(?:0+(?:\.0*)?|\.0+)(?:[ed][+-]?0+|[+-]000)?|inf|infinity|nan)"
_BARE_EXPONENT = re.compile(rb"(?<=[0-9.])(?=[+-])")  # Fortran writes 1.0E-100 as 1.0-100


class Header(NamedTuple):
    """What the banner and the size line say."""

    shape: tuple[int, int]
    entries: int
    indices: int  # on each line: 2 for a sparse matrix, 1 for a sparse vector, 0 for an array
    values: int  # on each line
    symmetry: str
    lines: int


def checked(header: Header, blocks: Iterator[bytes]) -> Iterator[bytes]:
    """Yield the blocks in plain spelling, and never more entries than the header promises. Lines keep their numbers."""
    found, lines = 0, header.lines
    for block in blocks:
        counts = count_plain_lines(block, header.indices, header.values)
        if counts is None:
            block = re.sub(rb"%.*", b"", plain_text(block))
            # With each digit turned to 0, thousands of lines have few forms, which are cheap to check.
            forms = Counter(block.translate(_DIGITS_TO_ZERO).split(b"\n"))
            filled = [form for form in forms if form.strip(b" \t")]
            counts = sum(forms[form] for form in filled), block.count(b"\n")
            if wrong := _wrong_line(header, block, filled):
                is_last = not block[wrong.stop :].strip() and all(rest.isspace() for rest in blocks)
                if not is_last or found + counts[0] >= header.entries:
                    number = lines + block.count(b"\n", 0, wrong.start) + 1
                    raise ValueError(f"line {number}: expected {_describe(header)}, found {quoted(block[wrong])}")
                found += counts[0]  # the file was cut within this line
                break
            block = _respelt(block, b"\n".join(filled))
        found, lines = found + counts[0], lines + counts[1]
        if found <= header.entries:
            yield block
    if found != header.entries:
        cause = "truncated" if found < header.entries else "too many entries"
        raise ValueError(f"{cause}: the header promises {header.entries} entries, and the file holds {found}")


def _wrong_line(header: Header, block: bytes, forms: list[bytes]) -> slice | None:
    fields = [_INDEX] * header.indices + [_VALUE] * header.values
    entry = re.compile(rb"[ \t]*" + rb"[ \t]+".join(fields) + rb"[ \t]*", re.IGNORECASE)
    wrong = next((form for form in forms if not entry.fullmatch(form)), None)
    if wrong is None:
        return None
    start = (b"\n" + block.translate(_DIGITS_TO_ZERO)).index(b"\n" + wrong + b"\n")
    return slice(start, start + len(wrong))


def _describe(header: Header) -> str:
    parts = ["a row index", "a column index"][: header.indices]
    return ", ".join(parts + [[], ["a number"], ["a real part", "an imaginary part"]][header.values])


def _respelt(block: bytes, forms: bytes) -> bytes:
    if b"d" in forms.lower():
        block = block.translate(_PLAIN)
    if _BARE_EXPONENT.search(forms):
        block = _BARE_EXPONENT.sub(b"e", block)
    if re.search(rb"(?<![eEdD])\+", forms):
        block = block.replace(b"+", b"")
    return block


class BlockStream:
    """Blocks as a file for SciPy. An exception ends the file and waits in ``failure``, clear of SciPy's threads."""

    def __init__(self, blocks: Iterator[bytes]) -> None:
        self._blocks = filter(None, blocks)
        self.failure: BaseException | None = None

    def read(self, size: int = -1) -> bytes:
        """Return a whole block. SciPy asks for a kilobyte at a time, but takes what it gets."""
        try:
            return next(self._blocks, b"")
        except BaseException as error:
            self.failure = error
            return b""
