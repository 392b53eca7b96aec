"""Compiled kernels on disk.

A root has a folder for each version of some sources and the compiler. A file in it is named after a kernel, its
parameters and the processor, and starts with a checksum. Code is run from it, so it is the user's alone.
"""

import functools
import hashlib
import importlib.util
import os
import shutil
import sys
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import llvmlite

_RUNTIME = Path(__file__).parent
_ORIGIN = "sources"  # the file that says which folder a version is of
_CHECKSUM_BYTES = 32


def _digest(parts: Iterable[bytes]) -> str:
    return hashlib.sha256(b"".join(parts)).hexdigest()[:16]


@functools.cache
def _code_version(sources: Path) -> str:
    """A digest of all that a kernel in that folder can be made of: its neighbours and this package."""
    files = sorted(sources.glob("*.py")) + sorted(_RUNTIME.rglob("*.py"))
    return _digest(map(Path.read_bytes, files))


@functools.cache
def _compiler_version() -> str:
    settings = llvmlite.__version__, sys.implementation.cache_tag, os.environ.get("NUMBA_OPT")
    parts = [repr(settings).encode()]
    if (numba := importlib.util.find_spec("numba")) is not None and numba.origin is not None:
        parts += map(Path.read_bytes, Path(numba.origin).parent.glob("_version.py"))  # which spares importing it
    return _digest(parts)


def version_of(sources: Path) -> str:
    """The name of the folder for kernels of these sources, by this Python and this compiler."""
    return f"{_code_version(sources)}-{_compiler_version()}"


def _roots(sources: Path) -> list[Path]:
    """In order of preference."""
    parents = [sources / "__pycache__"]
    if given := os.environ.get("NUMBA_CACHE_DIR"):
        parents = [Path(given), *parents]
    usual = "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"
    if os.path.isabs(own := os.environ.get("XDG_CACHE_HOME") or os.path.expanduser(usual)):
        parents.append(Path(own))
    return [parent / f"rkrylov-kernels-{os.geteuid()}" for parent in parents]


def _is_private(folder: Path) -> bool:
    status = folder.lstat()
    return status.st_uid == os.geteuid() and not status.st_mode & 0o022


def _can_make(folder: Path) -> bool:
    existing = next(path for path in folder.absolute().parents if os.path.exists(path))
    return existing.is_dir() and os.access(existing, os.W_OK)


def _checksum(name: str, code: bytes) -> bytes:
    return hashlib.sha256(name.encode() + code).digest()


def read(sources: Path, name: str) -> bytes | None:
    """None if it is missing or damaged. Where a root can be written to, no later one is looked at."""
    for root in _roots(sources):
        with suppress(OSError):
            if _is_private(root):
                content = (root / version_of(sources) / f"{name}.o").read_bytes()
                checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
                if checksum == _checksum(name, code):
                    return code
        with suppress(OSError):
            if (_is_private(root) and os.access(root, os.W_OK)) if os.path.lexists(root) else _can_make(root):
                return None
    return None


def _clear_old_versions(root: Path, sources: Path) -> None:
    """Those of sources that have changed or are gone. Another install's stay, and so do another Python's."""
    for folder in root.iterdir():
        with suppress(OSError):
            origin = Path(os.fsdecode((folder / _ORIGIN).read_bytes()))
            is_current = folder.name.startswith(_code_version(sources))
            if not is_current and (origin == sources or not origin.exists()):
                shutil.rmtree(folder)
    python = f"py{sys.version_info.major}{sys.version_info.minor}"
    for path in sources.glob(f"__pycache__/*.{python}.*nb[ic]"):  # Numba's, from releases that used its cache
        with suppress(OSError):
            path.unlink()


def _write_whole(path: Path, content: bytes) -> None:
    handle, draft = tempfile.mkstemp(dir=path.parent, suffix=".part")
    try:
        with open(handle, "wb") as file:
            file.write(content)
        os.replace(draft, path)
    except BaseException:
        os.unlink(draft)
        raise


def write(sources: Path, name: str, code: bytes) -> Path | None:
    """Return the root that has taken it, if any."""
    for root in _roots(sources):
        with suppress(OSError):
            root.mkdir(0o700, parents=True, exist_ok=True)
            if not _is_private(root):
                continue
            folder = root / version_of(sources)
            folder.mkdir(0o700, exist_ok=True)
            if not (folder / _ORIGIN).exists():
                _write_whole(folder / _ORIGIN, os.fsencode(sources))
                _clear_old_versions(root, sources)
            _write_whole(folder / f"{name}.o", _checksum(name, code) + code)
            return root
    return None
