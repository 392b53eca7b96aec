"""The values that the flags of the benchmarking commands take."""

import argparse
import re
from collections.abc import Callable
from typing import Any

from orthogonalizers.sketches.source import KINDS

SKETCHES = [kind for kind in KINDS if kind != "leverage"]  # which needs all columns in advance
_TOKEN = re.compile(r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|.""", re.DOTALL)  # a quoted text, or one character


def _whole_number(text: str, least: int) -> int:
    if not text.isdecimal() or int(text) < least:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least {least}")
    return int(text)


def count(text: str) -> int:
    return _whole_number(text, 1)


def seed(text: str) -> int:
    return _whole_number(text, 0)


def sketch(text: str) -> str:
    if ":" not in text and text not in SKETCHES:
        raise argparse.ArgumentTypeError(f"invalid choice: {text!r} (choose {', '.join(SKETCHES)} or module:Class)")
    return text


def names(text: str) -> list[str]:
    """Split a list at each comma that is not among a method's arguments, and leave out what is repeated."""
    parts = [""]
    depth = 0
    for token in _TOKEN.findall(text):
        if token == "(":
            depth += 1
        elif token == ")":
            depth -= 1
        if token == "," and depth <= 0:
            parts.append("")
        else:
            parts[-1] += token
    return list(dict.fromkeys(part.strip() for part in parts))


def list_of(parse: Callable[[str], Any]) -> Callable[[str], tuple[Any, ...]]:
    """Return the parser of a comma-separated list of such values."""
    return lambda text: tuple(dict.fromkeys(map(parse, names(text))))
