"""From stored bytes to content: compression, text encodings and line endings."""

import bz2
import codecs
import gzip
import io
import lzma
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from problems.formats.limits import check_size

_COMPRESSIONS: dict[bytes, tuple[str, Callable[..., Any]]] = {
    b"\x1f\x8b": ("gzip", gzip.open),
    b"BZh": ("bzip2", bz2.open),
    b"\xfd7zXZ\x00": ("xz", lzma.open),
}
_MARKS = {  # UTF-32's little-endian mark starts with UTF-16's, so it goes first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_TYPOGRAPHY = {"\N{MINUS SIGN}": "-", "\N{NO-BREAK SPACE}": " ", "\N{NARROW NO-BREAK SPACE}": " "}
_CHUNK = 1 << 22
_BLOCK = 1 << 20  # of text: large against the cost of a NumPy call, and small against the cache
_USUAL_EXPANSION = 30


def decompress(data: bytes) -> bytes:
    """Undo gzip, bzip2 or xz compression, and return any other data as it is."""
    for _ in range(2):  # a web server may compress a compressed file again
        for magic, (name, opener) in _COMPRESSIONS.items():
            if data.startswith(magic):
                data = _expand(data, name, opener)
                break
    return data


def _expand(data: bytes, name: str, opener: Callable[..., Any]) -> bytes:
    def chunks() -> Iterator[bytes]:
        with opener(io.BytesIO(data)) as stream:
            while chunk := stream.read(_CHUNK):
                yield chunk

    with _naming_damage(name):
        return gather(chunks, len(data))


def line_blocks(stream: io.BufferedIOBase) -> Iterator[bytes]:
    """Yield a seekable file, decompressed, in blocks that end where lines do."""
    start = stream.read(8)
    stream.seek(0)
    for magic, (name, opener) in _COMPRESSIONS.items():
        if start.startswith(magic):
            with _naming_damage(name), opener(stream) as expanded:
                yield from _blocks(expanded)
            return
    yield from _blocks(stream)


def text_blocks(text: bytes) -> Iterator[bytes]:
    """Yield text that is in memory in blocks that end where lines do."""
    start = 0
    while start < len(text):
        end = text.find(b"\n", start + _BLOCK) + 1 or len(text)
        yield text[start:end]
        start = end


def _blocks(stream: io.BufferedIOBase) -> Iterator[bytes]:
    size = 0
    while block := stream.read(_BLOCK):
        # The first block tells the format, and may be binary data in which no line ever ends.
        while not block.endswith(b"\n") and (size or block.lstrip().startswith(b"%")):
            if not (rest := stream.readline(len(block))):
                break
            block += rest
            check_size(size + len(block), "the decompressed data")
        size += len(block)
        check_size(size, "the decompressed data")
        yield block


@contextmanager
def _naming_damage(name: str) -> Iterator[None]:
    try:
        yield
    except EOFError:
        raise ValueError(f"truncated: the {name} data ends early") from None
    except (OSError, zlib.error, lzma.LZMAError) as error:
        raise ValueError(f"the {name} data is damaged ({error})") from None


def gather(chunks: Callable[[], Iterator[bytes]], packed_size: int) -> bytes:
    """Join what a decompressor yields. Data that expands unusually far is measured before it is kept."""
    kept, size = io.BytesIO(), 0
    for chunk in chunks():
        size += len(chunk)
        check_size(size, "the decompressed data")
        if size <= _CHUNK + _USUAL_EXPANSION * packed_size:
            kept.write(chunk)
    if kept.tell() < size:
        kept = io.BytesIO()
        kept.writelines(chunks())
    return kept.getvalue()


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    start = data[:16]  # without a mark, ASCII in UTF-16 shows as a zero in every other byte
    for encoding, letters, zeros in ("utf-16-le", start[::2], start[1::2]), ("utf-16-be", start[1::2], start[::2]):
        if zeros and all(letters) and not any(zeros):
            return encoding
    return None


def as_text(data: bytes) -> bytes:
    r"""Return text with one byte to an ASCII character, no byte-order mark, and ``\n`` at the end of each line."""
    if encoding := _wide_encoding(data):
        try:
            data = data.decode(encoding).encode()
        except UnicodeDecodeError as error:
            raise ValueError(f"the text is not valid {encoding.upper()} ({error.reason})") from None
    return plain_text(data.removeprefix(codecs.BOM_UTF8))


def plain_text(data: bytes) -> bytes:
    r"""Return lines of one-byte or UTF-8 text with ASCII signs and spaces, and ``\n`` at the end of each."""
    data = data.removesuffix(b"\x1a")  # DOS ends a file with Ctrl-Z
    if not data.isascii():  # text copied from a web page or a paper
        for typeset, plain in _TYPOGRAPHY.items():
            data = data.replace(typeset.encode(), plain.encode())
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data if data.endswith(b"\n") else data + b"\n"
