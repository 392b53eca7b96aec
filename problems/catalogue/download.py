"""Fetching files from the collection's server. A file enters the cache only whole, and after it has been read."""

import io
import os
import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from problems.files import atomic_write
from problems.formats.limits import check_size
from problems.text import printable, reporting

T = TypeVar("T")

SERVER = "https://sparse.tamu.edu"
TIMEOUT = 30.0  # seconds of silence, not of the whole transfer
PAUSES = (0.5, 2.0)  # seconds before each new attempt


class UnavailableError(ValueError):
    """The server cannot be asked, or did not deliver."""


class NotOnServerError(UnavailableError):
    """The server has no such file."""


class _TransientError(UnavailableError):
    """Another attempt may succeed."""


def _url(remote: str) -> str:
    return f"{(os.environ.get('RKRYLOV_SUITESPARSE_URL') or SERVER).rstrip('/')}/{remote}"


def address(remote: str) -> str:
    """Return the URL of a file on the server for a message, without any password in it."""
    return printable(re.sub(r"(?<=//)[^/]*@", "", _url(remote)))


def download(remote: str, target: Path, read: Callable[[bytes], T], progress: bool) -> T:
    """Fetch a file, save it as ``target`` if ``read`` accepts its bytes, and return what ``read`` returned."""
    if os.environ.get("RKRYLOV_OFFLINE", "").strip().lower() not in ("", "0", "false", "no", "off"):
        raise UnavailableError("RKRYLOV_OFFLINE forbids downloads")
    with _writing_cache(target):
        target.parent.mkdir(parents=True, exist_ok=True)  # fail now, not after a long transfer
    for pause in (*PAUSES, None):
        try:
            data, result = _attempt(remote, read, progress)
            break
        except _TransientError as error:
            if pause is None:
                raise UnavailableError(f"{error} ({len(PAUSES) + 1} attempts)") from error
            time.sleep(pause)
    with _writing_cache(target), atomic_write(target) as stream:
        stream.write(data)
    return result


@contextmanager
def _writing_cache(target: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = f"cannot write {target} ({error.strerror}); set RKRYLOV_CACHE to another folder"
        raise ValueError(printable(cause)) from error


def _attempt(remote: str, read: Callable[[bytes], T], progress: bool) -> tuple[bytes, T]:
    import pooch
    import requests

    shown = address(remote)
    try:
        with _progress_bar(remote, progress) as show:
            transfer = _Transfer(show)
            pooch.HTTPDownloader(progressbar=transfer, chunk_size=1 << 16, timeout=TIMEOUT)(
                _url(remote), transfer, None
            )
    except requests.HTTPError as error:
        status = error.response.status_code
        kind = _TransientError if status >= 500 or status in (408, 429) else UnavailableError
        raise (NotOnServerError if status == 404 else kind)(f"{shown} answered {status}") from error
    except requests.Timeout as error:
        raise _TransientError(f"{shown} timed out after {TIMEOUT:g} s") from error
    except requests.exceptions.SSLError as error:
        raise UnavailableError(f"no secure connection to {shown} could be made") from error
    except (requests.ConnectionError, requests.exceptions.ChunkedEncodingError) as error:
        has_begun = transfer.total or transfer.buffer.tell()
        cause = f"the transfer of {shown} was cut short" if has_begun else f"{shown} cannot be reached"
        raise _TransientError(cause) from error
    except requests.RequestException as error:
        raise UnavailableError(f"{shown} cannot be fetched ({type(error).__name__})") from error

    data = transfer.buffer.getvalue()
    try:
        with reporting(shown):
            return data, read(data)
    except ValueError as error:
        # Where the server announces no length, a cut transfer shows only as a file that cannot be read.
        raise (UnavailableError if len(data) == transfer.total else _TransientError)(str(error)) from error


class _Transfer:
    """Serves pooch's downloader as both its output file and its progress bar."""

    def __init__(self, show: Callable[[int, int], None]) -> None:
        self.show = show
        self.buffer = io.BytesIO()
        self.total = 0  # pooch sets it to the announced length

    def write(self, chunk: bytes) -> None:
        check_size(max(self.total, self.buffer.tell() + len(chunk)), "the download")
        self.buffer.write(chunk)
        self.show(self.buffer.tell(), self.total)

    def _ignore(self, *_: int) -> None:
        """pooch reports the chunk size that it asked for, while ``write`` sees what came."""

    flush = update = reset = close = _ignore


@contextmanager
def _progress_bar(label: str, wanted: bool) -> Iterator[Callable[[int, int], None]]:
    if not (wanted and sys.stderr is not None and sys.stderr.isatty()):
        yield lambda done, total: None
        return
    from rich import progress
    from rich.console import Console

    columns = progress.BarColumn(), progress.DownloadColumn(), progress.TransferSpeedColumn()
    name = progress.TextColumn("{task.description}", markup=False)
    with progress.Progress(name, *columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total or None)
