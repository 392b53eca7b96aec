"""``rkrylov run``: a Python program under `patch_scipy`, and otherwise as ``python`` would run it."""

import argparse
import atexit
import builtins
import os
import pkgutil
import runpy
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib.machinery import SourceFileLoader, SourcelessFileLoader
from types import ModuleType, TracebackType
from typing import Any

from rkrylov.scipy_like.patch import patch_scipy
from rkrylov.scipy_like.patch.dispatch import UNSEEN_FILE

_FAILED = 1
_NO_SUCH_FILE = 2
_run_as_main: Any = runpy._run_module_as_main  # type: ignore[attr-defined]  # what ``python -m`` itself calls


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "rkrylov run [--check] (PROGRAM | -m MODULE) [ARGUMENT ...]"
    parser.add_argument(
        "--check", action="store_true", help="run SciPy too on each call, and report both times and the difference"
    )
    parser.add_argument("-m", dest="is_module", action="store_true", help="run a module, as python -m does")
    parser.add_argument("program", metavar="PROGRAM", help="a Python file. All that follows it is its own")


def split(argv: Sequence[str]) -> tuple[list[str], list[str]]:
    """The command's own words, up to the program's name, and the program's."""
    argv = list(argv)
    for place, word in enumerate(argv[:3]):
        if word.startswith("-m") and word != "-m" and all(earlier == "--check" for earlier in argv[1:place]):
            argv[place : place + 1] = "-m", word[2:]
    end = next((place for place in range(1, len(argv)) if not argv[place].startswith("-")), len(argv)) + 1
    return argv[:end], argv[end:]


def _start(program: str, is_module: bool) -> None:
    main = sys.modules["__main__"] = ModuleType("__main__")
    vars(main).update(__builtins__=builtins, **({"__annotations__": {}} if sys.version_info < (3, 14) else {}))
    path = os.path.join(os.getcwd(), program)
    is_archive = not is_module and pkgutil.get_importer(path) is not None  # a folder or a zip file
    if not sys.flags.safe_path:
        del sys.path[0]
    if is_archive:
        sys.path.insert(0, path)
    elif not sys.flags.safe_path:
        sys.path.insert(0, os.getcwd() if is_module else os.path.dirname(os.path.realpath(path)))
    if is_module or is_archive:
        _run_as_main(program if is_module else "__main__", is_module)
        return
    loader = (SourcelessFileLoader if path.endswith(".pyc") else SourceFileLoader)("__main__", path)
    vars(main).update(__file__=path, __loader__=loader, **({"__cached__": None} if sys.version_info < (3, 15) else {}))
    code = loader.get_code("__main__") if path.endswith(".pyc") else compile(loader.get_data(path), path, "exec")
    exec(code or "", vars(main))


def _without_our_frames(entry: TracebackType | None) -> TracebackType | None:
    kept = []
    while entry is not None:
        if entry.tb_frame.f_code.co_filename not in (__file__, UNSEEN_FILE):
            kept.append(entry)
        entry = entry.tb_next
    first = None
    for entry in reversed(kept):
        entry.tb_next = first
        first = entry
    return first


def _field(error: BaseException, name: str, kind: type = BaseException) -> Any:
    """Read an attribute as the interpreter does, whatever the program's class has made of it."""
    return vars(kind)[name].__get__(error)


def _hide_our_frames(first: BaseException) -> None:
    """Drop our frames from an error's traceback, and from those of the errors that are printed with it."""
    seen: set[int] = set()
    waiting = [first]
    while waiting:
        error = waiting.pop()
        if error is None or id(error) in seen:
            continue
        seen.add(id(error))
        BaseException.with_traceback(error, _without_our_frames(_field(error, "__traceback__")))
        waiting += _field(error, "__cause__"), _field(error, "__context__")
        if issubclass(type(error), BaseExceptionGroup):
            waiting += _field(error, "exceptions", BaseExceptionGroup)


def _print_uncaught(error: BaseException) -> None:
    """Print an error by the program's hook, and as Python does if that fails."""
    _hide_our_frames(error)
    details = type(error), error, _field(error, "__traceback__")
    sys.last_type, sys.last_value, sys.last_traceback = details
    try:
        sys.excepthook(*details)
    except Exception as failure:
        _hide_our_frames(failure)
        print("Error in sys.excepthook:", file=sys.stderr)
        sys.__excepthook__(type(failure), failure, _field(failure, "__traceback__"))
        print("\nOriginal exception was:", file=sys.stderr)
        sys.__excepthook__(*details)


def _report(patch: object, process: int) -> None:
    with suppress(AttributeError, ValueError, OSError):  # the program may have closed its streams
        if os.getpid() == process and sys.__stderr__ is not None:
            print(patch, file=sys.__stderr__, flush=True)


def run(args: argparse.Namespace, arguments: Sequence[str] = ()) -> int:
    """The table comes last, after the program's threads and its own handlers of the exit."""
    if not (args.is_module or os.path.exists(args.program)):
        print(f"rkrylov run: error: there is no file {args.program!r}", file=sys.stderr)
        return _NO_SUCH_FILE
    sys.argv = ["-m" if args.is_module else args.program, *arguments]
    atexit.register(_report, patch_scipy(check=args.check), os.getpid())
    try:
        _start(args.program, args.is_module)
    except SystemExit:
        raise
    except BaseException as error:
        uncaught = error
    else:
        return 0
    _print_uncaught(uncaught)  # outside the handler, or an error in the hook would have this one as its context
    if not isinstance(uncaught, KeyboardInterrupt):
        return _FAILED
    sys.excepthook = lambda *_: None
    raise uncaught  # Python then ends by the signal, as a shell expects
