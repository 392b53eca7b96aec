"""Compiled kernels on disk.

A root has a folder for each version of some sources and the compiler. A file in it is named after a kernel, its
parameters and the processor, and starts with a checksum. Code is run from it, so only its owner may write to it. The
administrator's also serves all other users, as a container needs whose image was built as root.
"""

import functools
import hashlib
import importlib.util
import marshal
import os
import pkgutil
import shutil
import sys
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite

_RUNTIME = Path(__file__).parent
_ORIGIN = "sources"  # the file that says which folder a version is of
_CHECKSUM_BYTES = 32
_ADMINISTRATOR = 0


def _digest(parts: Iterable[bytes]) -> str:
    return hashlib.sha256(b"".join(parts)).hexdigest()[:16]


def _module_code(folder: Path, name: str) -> bytes:
    """What Python would import under that name: source or bytecode, from a folder, a zip file or a frozen program."""
    finder = pkgutil.get_importer(str(folder))
    spec: Any = finder and finder.find_spec(name)
    if spec is None:
        return b""
    try:
        return spec.loader.get_data(spec.origin)
    except (AttributeError, OSError):
        return marshal.dumps(spec.loader.get_code(name), 2)  # later formats depend on reference counts


@functools.cache
def _folder_version(folder: Path) -> str:
    """A digest of its modules. If they cannot be listed, it is one that no other process has."""
    names = sorted(module.name for module in pkgutil.iter_modules([str(folder)]) if not module.ispkg)
    if not names:
        return os.urandom(8).hex()
    return _digest(_module_code(folder, name) for name in ["__init__", *names])


def _code_version(sources: Path) -> str:
    """A digest of all that a kernel in that folder can be made of: its neighbours and this package."""
    return _digest(_folder_version(folder).encode() for folder in (sources, _RUNTIME, _RUNTIME / "codegen"))


@functools.cache
def _compiler_version() -> str:
    settings = llvmlite.__version__, sys.implementation.cache_tag, os.environ.get("NUMBA_OPT")
    parts = [repr(settings).encode()]
    if (numba := importlib.util.find_spec("numba")) is not None and numba.origin is not None:
        parts.append(_module_code(Path(numba.origin).parent, "_version"))  # which spares importing it
    return _digest(parts)


def version_of(sources: Path) -> str:
    """The name of the folder for kernels of these sources, by this Python and this compiler."""
    return f"{_code_version(sources)}-{_compiler_version()}"


def _roots(sources: Path, user: int) -> list[Path]:
    """List that user's roots, in order of preference."""
    parents = [sources / "__pycache__"]
    if given := os.environ.get("NUMBA_CACHE_DIR"):
        parents = [Path(given), *parents]
    usual = "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"
    if os.path.isabs(own := os.environ.get("XDG_CACHE_HOME") or os.path.expanduser(usual)):
        parents.append(Path(own))
    return [parent / f"rkrylov-kernels-{user}" for parent in parents]


def _is_written_only_by(folder: Path, user: int) -> bool:
    status = folder.lstat()
    return status.st_uid == user and not status.st_mode & 0o022


def _open_to_readers(path: Path, mode: int) -> None:
    """Let all users read what the administrator keeps."""
    if os.geteuid() == _ADMINISTRATOR:
        with suppress(OSError):  # a file system may have no modes
            os.chmod(path, mode)


def _checksum(name: str, code: bytes) -> bytes:
    return hashlib.sha256(name.encode() + code).digest()


def _clear_old_versions(root: Path, sources: Path) -> None:
    """Delete the kernels of these sources before they changed. Another Python's stay, and so do another install's,
    even if its path does not exist here: machines and containers that share a root need not see the same files."""
    for folder in root.iterdir():
        with suppress(OSError):
            origin = Path(os.fsdecode((folder / _ORIGIN).read_bytes()))
            if origin == sources and not folder.name.startswith(_code_version(sources)):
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
        _open_to_readers(Path(draft), 0o644)
        os.replace(draft, path)
    except BaseException:
        os.unlink(draft)
        raise


def _made_folder(root: Path, sources: Path) -> Path:
    """For the kernels of these sources. It raises `OSError` if the root cannot be used."""
    root.mkdir(0o700, parents=True, exist_ok=True)
    if not _is_written_only_by(root, os.geteuid()):
        raise PermissionError(f"others can write to {root}")
    folder = root / version_of(sources)
    folder.mkdir(0o700, exist_ok=True)
    if not (folder / _ORIGIN).exists():
        _open_to_readers(root, 0o755)
        _open_to_readers(folder, 0o755)
        _write_whole(folder / _ORIGIN, os.fsencode(sources))
        _clear_old_versions(root, sources)
    return folder


def _would_take(root: Path, sources: Path, content: bytes) -> bool:
    """It tries, since permissions do not tell of a full disk or a quota."""
    try:
        with tempfile.TemporaryFile(dir=_made_folder(root, sources)) as file:
            file.write(content)
    except OSError:
        return False
    return True


def _read_from(root: Path, owner: int, sources: Path, name: str) -> bytes | None:
    """Return None if the file is missing or damaged, or if others than the `owner` could have written it."""
    try:
        if not _is_written_only_by(root, owner):
            return None
        content = (root / version_of(sources) / name).read_bytes()
    except OSError:
        return None
    code = content[_CHECKSUM_BYTES:]
    return code if content[:_CHECKSUM_BYTES] == _checksum(name, code) else None


def read(sources: Path, name: str) -> bytes | None:
    """Return the user's own file, or else the administrator's.

    One's own counts only if `write` would not prefer another root, so an empty ``NUMBA_CACHE_DIR`` means a fresh start.
    """
    user = os.geteuid()
    roots = _roots(sources, user)
    for place, root in enumerate(roots):
        code = _read_from(root, user, sources, name)
        if code and not any(_would_take(earlier, sources, code) for earlier in roots[:place]):
            return code
    if user != _ADMINISTRATOR:
        for root in _roots(sources, _ADMINISTRATOR):
            if code := _read_from(root, _ADMINISTRATOR, sources, name):
                return code
    return None


def write(sources: Path, name: str, code: bytes) -> Path | None:
    """Return the root that has taken it, if any."""
    for root in _roots(sources, os.geteuid()):
        with suppress(OSError):
            _write_whole(_made_folder(root, sources) / name, _checksum(name, code) + code)
            return root
    return None
