"""Classes by their names, such as ``mine:Last(k=8)``, and one line on what has gone wrong in a user's class."""

import ast
import importlib
import os
import sys
import traceback
from functools import reduce
from typing import Any, NamedTuple

from orthogonalizers.block import METHODS, Orthogonalizer
from orthogonalizers.sketches import Sketch

_OUR_PACKAGES = ("rkrylov", "orthogonalizers", "problems")


def describe(error: BaseException) -> str:
    """One line about an exception that may come from anyone's code."""
    text = " ".join(str(error).split())
    return f"{type(error).__name__}: {text}" if text else type(error).__name__


def locate(error: BaseException, name: str) -> str:
    """`describe`, with the file and line at which the exception last passed through the code of ``module:Class``."""
    package = name.partition(":")[0].partition(".")[0]
    places = [
        (frame.f_code.co_filename, line, frame.f_globals.get("__name__", "").partition(".")[0])
        for frame, line in traceback.walk_tb(error.__traceback__)
    ]
    own = [
        (file, line)
        for file, line, top in places
        if top == package or (top not in _OUR_PACKAGES and file.startswith(os.path.join(os.getcwd(), top)))
    ]
    if isinstance(error, SyntaxError) and error.filename and error.lineno:
        own.append((error.filename, error.lineno))
    return f"{describe(error)} ({own[-1][0]}, line {own[-1][1]})" if own else describe(error)


class Call(NamedTuple):
    """A method as it is written: a name, and the arguments that follow it."""

    name: str
    args: tuple[Any, ...]
    keywords: dict[str, Any]


def parse_call(text: str) -> Call:
    """Split ``name(1, k=2)`` into its parts. The arguments must be literals, so that nothing in them runs."""
    name, bracket, rest = text.partition("(")
    if not bracket:
        return Call(name, (), {})
    try:
        match ast.parse(f"name({rest}", mode="eval").body:
            case ast.Call(ast.Name(), args, keywords):
                values = {keyword.arg: ast.literal_eval(keyword.value) for keyword in keywords if keyword.arg}
                if len(values) == len(keywords):
                    return Call(name.strip(), tuple(map(ast.literal_eval, args)), values)
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        pass
    raise ValueError(f"the method {text!r} must give each argument once, as a literal, such as k=4 or mode='fast'")


def _with_arguments(kind: type[Orthogonalizer], call: Call) -> type[Orthogonalizer]:
    """Return a class of the same name that needs no arguments."""
    if not (call.args or call.keywords):
        return kind

    def initialize(orthogonalizer: Orthogonalizer) -> None:
        kind.__init__(orthogonalizer, *call.args, **call.keywords)

    return type(kind.__name__, (kind,), {"__init__": initialize})


def _imported(name: str, base: type, what: str, example: str) -> Any:
    """Import the subclass of `base` that is named ``module:Class``, looking in the current folder first."""
    module, _, attribute = name.partition(":")
    if module.endswith(".py") or not all(part.isidentifier() for part in f"{module}.{attribute}".split(".")):
        raise ValueError(
            f"the {what} {name!r} must be written module:Class, such as mine:{example} for a class in mine.py"
        )
    if os.getcwd() not in sys.path:  # as under ``python -m``; it stays, for imports that the module makes later
        sys.path.insert(0, os.getcwd())
    try:
        kind = reduce(getattr, attribute.split("."), importlib.import_module(module))
    except (Exception, SystemExit) as error:
        raise ValueError(f"the {what} {name!r} cannot be loaded: {locate(error, name)!r}") from error
    if not (isinstance(kind, type) and issubclass(kind, base)):
        public = "rkrylov" if base is Orthogonalizer else "orthogonalizers.sketches"
        raise ValueError(f"the {what} {name!r} is not a subclass of {public}.{base.__name__}")
    return kind


def bare_class(name: str) -> type[Orthogonalizer]:
    """Return one of ours or ``module:Class``, for a name without arguments."""
    if ":" in name:
        return _imported(name, Orthogonalizer, "method", "CGS")
    if name not in METHODS:
        raise ValueError(f"the method {name!r} is not one of {', '.join(METHODS)}, or module:Class")
    return METHODS[name]


def class_named(text: str) -> type[Orthogonalizer]:
    """Return one of ours or ``module:Class``, with any arguments bound, after checking that it can be constructed."""
    call = parse_call(text)
    bare = bare_class(call.name)
    if (call.args or call.keywords) and bare.__init__ is object.__init__:
        raise ValueError(f"the method {call.name!r} takes no arguments, got {text!r}")
    kind = _with_arguments(bare, call)
    try:
        kind()
    except (Exception, SystemExit) as error:
        raise ValueError(f"the method {text!r} cannot be loaded: {locate(error, call.name)!r}") from error
    return kind


users_class = class_named  # for callers that look up our own names themselves


def sketch_named(name: str | None) -> str | type[Sketch] | None:
    """Return what ``sketch=`` takes for one of our names, or for ``module:Class``."""
    return _imported(name, Sketch, "sketch", "Sampling") if name and ":" in name else name
