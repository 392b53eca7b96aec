"""The ``rkrylov`` command. Each subcommand is a module with ``add_arguments(parser)`` and ``run(args)``."""

import argparse
import importlib
import os
import re
import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

BAD_INPUT = 2
INTERRUPTED = 130
BROKEN_PIPE = 141

# name: (module, summary)
COMMANDS = {
    "run": ("run", "run a Python program with our solvers in place of SciPy's, and say what they did"),
    "solve": ("solve", "solve A X = B for a matrix in a file or in the SuiteSparse collection"),
    "problems": ("catalogue", "search the SuiteSparse index and list the matrices on this machine"),
    "bench": ("bench", "compare orthogonalizers, your own too, and other libraries' GMRES on some matrices"),
    "stability": ("stability", "draw how each orthogonalizer loses orthogonality as the condition number grows"),
    "paper": ("paper", "rerun the experiments of 'Randomized Cholesky QR factorizations' and draw their figures"),
    "compile": ("compile", "compile the usual kernels now, for a container image or a cluster"),
}
_TABLE_FLAGS = tuple(
    f"--{file}{name}"
    for file in ("", "matrix-", "rhs-", "x0-")
    for name in ("header", "usecols", "decimal", "thousands", "layout")
)
# The flags that each release after the first has added to a command. They take no abbreviation from an earlier one.
_LATER_FLAGS: dict[str, list[tuple[str, ...]]] = {
    "solve": [("--recycle", "--atol", "--x0"), ("--mpi", *_TABLE_FLAGS), ("--method",)],
    "bench": [
        ("--recycle",),
        (
            "--mpi",
            "--resume",
            "--select",
            "--rows",
            "--nonzeros",
            "--field",
            "--symmetry",
            "--kind",
            "--local",
            *_TABLE_FLAGS,
        ),
        ("--no-phases",),
        ("--seeds", "--side"),
    ],
    "stability": [("--seeds", "--sketch", "--sketch-size", "--no-drop", *_TABLE_FLAGS)],
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(BAD_INPUT, f"{self.prog}: error: {message}\n")


def _join_negative_values(argv: Sequence[str]) -> list[str]:
    """``--shift -1e-2`` as ``--shift=-1e-2``: argparse takes only plain negative decimals for values."""
    joined: list[str] = []
    for word in argv:
        if joined and re.fullmatch(r"--[a-z-]+", joined[-1]) and re.match(r"-\.?[0-9]", word):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def _in_full(word: str, flags: list[str], later: list[tuple[str, ...]]) -> str:
    """The flag that the earliest release which knew it took an abbreviation for."""
    start, equals, value = word.partition("=")
    if start.startswith("--") and start not in flags:
        for release in range(len(later) + 1):
            unknown = [flag for added in later[release:] for flag in added]
            matches = [flag for flag in flags if flag.startswith(start) and flag not in unknown]
            if len(matches) == 1:
                return matches[0] + equals + value
    return word


def _with_home(value: Any) -> Any:
    """Expand ``~`` in paths: a shell leaves it alone in quotes and in ``--plot=~/a.png``."""
    if isinstance(value, list):
        return [_with_home(item) for item in value]
    return Path(os.path.expanduser(value)) if isinstance(value, Path) else value


def _parse(argv: Sequence[str], team: Any) -> argparse.Namespace:
    import rkrylov

    parser = _Parser(prog="rkrylov", description="Krylov solvers on randomized orthogonalization.")
    parser.add_argument("--version", action="version", version=f"rkrylov {rkrylov.__version__}")
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (module_name, summary) in COMMANDS.items():
        subparser = subparsers.add_parser(name, help=summary, description=summary)
        if name in argv[:1]:  # import only the subcommand that runs
            module = importlib.import_module(f"{__name__}.{module_name}")
            module.add_arguments(subparser)
            subparser.set_defaults(run=module.run, team=team)
            flags, end = list(subparser._option_string_actions), [*argv, "--"].index("--")
            argv = [*(_in_full(word, flags, _LATER_FLAGS.get(name, [])) for word in argv[:end]), *argv[end:]]
    args = parser.parse_args(_join_negative_values(argv))
    return argparse.Namespace(**{name: _with_home(value) for name, value in vars(args).items()})


def _reporting(command: str, run: Callable[[], int]) -> int:
    try:
        return run()
    except KeyboardInterrupt:
        print(f"rkrylov {command}: interrupted", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the flush at exit fails again
        return BROKEN_PIPE
    except (ValueError, OSError, MemoryError, ImportError) as error:
        cause = " ".join(str(error).split())
        if isinstance(error, MemoryError):
            cause = f"not enough memory: {cause or 'the problem is too large for what is free on this machine'}"
        print(f"rkrylov {command}: error: {cause or type(error).__name__}", file=sys.stderr)
        return BAD_INPUT


def _run(argv: Sequence[str], team: Any = None) -> int:
    args = _parse(argv, team)
    return _reporting(args.command, partial(args.run, args))


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    argv = sys.argv[1:] if argv is None else argv
    if list(argv[:1]) == ["run"]:  # whose program has arguments and errors of its own
        from rkrylov.cli import run

        ours, programs = run.split(argv)
        return run.run(_parse(ours, None), programs)
    if not {"--mpi", "--mp"} & set(argv):
        return _run(argv)
    from rkrylov.cli import mpi

    ours, petscs = mpi.split_options(argv)
    return _reporting(argv[0], partial(mpi.lead_or_serve, petscs, partial(_run, ours)))
