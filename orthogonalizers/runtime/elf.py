"""Loading a kernel's object code on x86-64 without LLVM, whose import takes as long as a solve of 50,000 unknowns.

A kernel is compiled so that it holds every address as a whole 64-bit number. Loading it is therefore short: copy its
sections into memory, fill in those addresses, and make the memory executable. The records below are those of the
System V ABI's chapter on object files.
"""

import ctypes
import mmap
import struct
from typing import NamedTuple


class Unsupported(Exception):
    """The object code needs more than this loader does, or the system does not let it run."""


class _Section(NamedTuple):
    name: int
    kind: int
    flags: int
    address: int
    offset: int
    size: int
    link: int  # of the symbols: the section of their names
    info: int  # of relocations: the section that they change
    alignment: int
    entry_size: int


class _Symbol(NamedTuple):
    name: int
    info: int
    visibility: int
    section: int  # 0 if it is another library's
    value: int
    size: int


_SECTION = struct.Struct("<IIQQQQIIQQ")
_SYMBOL = struct.Struct("<IBBHQQ")
_RELOCATION = struct.Struct("<QIIq")  # place, kind, symbol and addend
_HEADER = struct.Struct("<6s12xH20xQ12xH")  # format, processor, and where and how many the sections are

_FORMAT = b"\x7fELF\x02\x01"  # 64 bits, little-endian
_X86_64 = 62
_DATA, _SYMBOLS, _RELOCATIONS, _ZEROS = 1, 2, 4, 8  # kinds of section
_WRITABLE, _IN_MEMORY = 1, 2  # flags of a section
_WHOLE_ADDRESS = 1  # the one kind of relocation


def _round_up(number: int, multiple: int) -> int:
    return -(-number // multiple) * multiple


class _ObjectFile:
    def __init__(self, code: bytes) -> None:
        file_format, processor, start, count = _HEADER.unpack_from(code)
        if file_format != _FORMAT or processor != _X86_64:
            raise Unsupported("it is not ELF for x86-64")
        self._code = code
        self.sections = [_Section(*_SECTION.unpack_from(code, start + i * _SECTION.size)) for i in range(count)]
        table = next(section for section in self.sections if section.kind == _SYMBOLS)
        self.symbols = [_Symbol(*fields) for fields in _SYMBOL.iter_unpack(self.content(table))]
        self._names = self.content(self.sections[table.link])

    def content(self, section: _Section) -> bytes:
        return self._code[section.offset : section.offset + section.size]

    def name_of(self, symbol: _Symbol) -> str:
        return self._names[symbol.name : self._names.index(0, symbol.name)].decode()


def _lay_out(sections: list[_Section], writable: bool, start: int, places: dict[int, int]) -> int:
    """Enter the `places` of the sections that are `writable`, or of the others. Return the end of their last page."""
    end = start
    for number, section in enumerate(sections):
        is_needed = section.kind in (_DATA, _ZEROS) and section.flags & _IN_MEMORY
        if is_needed and bool(section.flags & _WRITABLE) == writable:
            places[number] = _round_up(end, max(section.alignment, 1))
            end = places[number] + section.size
    return _round_up(end, mmap.PAGESIZE)


def _new_pages(library: ctypes.CDLL, size: int) -> int:
    """They are never returned, since the pool's workers may run in them while the interpreter exits."""
    library.mmap.restype = ctypes.c_ssize_t
    protection = mmap.PROT_READ | mmap.PROT_WRITE
    flags = mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS
    start = library.mmap(None, ctypes.c_size_t(size), protection, flags, -1, ctypes.c_long(0))
    if start == -1:
        raise MemoryError("there is no memory for a kernel")
    return start


def _address(file: _ObjectFile, symbol: _Symbol, starts: dict[int, int], library: ctypes.CDLL) -> int:
    if symbol.section in starts:
        return starts[symbol.section] + symbol.value
    name = file.name_of(symbol)
    if symbol.section or not hasattr(library, name):
        raise Unsupported(f"the symbol {name!r} is nowhere")
    return ctypes.cast(getattr(library, name), ctypes.c_void_p).value or 0


def load(code: bytes, function: str) -> int:
    """Return the address of a function in this object code."""
    file = _ObjectFile(code)
    library = ctypes.CDLL(None)
    places: dict[int, int] = {}
    executable_size = _lay_out(file.sections, False, 0, places)
    start = _new_pages(library, _lay_out(file.sections, True, executable_size, places))
    starts = {number: start + place for number, place in places.items()}

    for number, section in enumerate(file.sections):
        if number in starts and section.kind == _DATA:
            ctypes.memmove(starts[number], file.content(section), section.size)
    for section in file.sections:
        if section.kind == _RELOCATIONS and section.info in starts:
            for place, kind, symbol, addend in _RELOCATION.iter_unpack(file.content(section)):
                if kind != _WHOLE_ADDRESS:
                    raise Unsupported(f"it has a relocation of kind {kind}")
                word = ctypes.c_uint64.from_address(starts[section.info] + place)
                word.value = _address(file, file.symbols[symbol], starts, library) + addend

    if library.mprotect(ctypes.c_void_p(start), ctypes.c_size_t(executable_size), mmap.PROT_READ | mmap.PROT_EXEC):
        raise Unsupported("the system does not let new code run")
    for symbol in file.symbols:
        if symbol.section and file.name_of(symbol) == function:
            return _address(file, symbol, starts, library)
    raise Unsupported(f"it has no function {function}")
