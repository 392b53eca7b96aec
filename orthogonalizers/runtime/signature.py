"""The parameters of a kernel: how it declares them, and how a call of it is checked.

A kernel's annotations say what each parameter is, and each takes one 64-bit word of its `Stage`:

==========================  ===========================================================================================
``int``, ``float``          a number. An integer may be `Moving` or `Stored`
``Pointer[scalar]``         an array of such numbers, or of complex ones that are pairs of them. With ``Any``, any array
``OptionalPointer[scalar]`` the same or None, which the kernel tells by ``is_given``
``Record[layout]``          an array of one record of that structured type
``Words``                   last of all: any number of further words, unchecked, which the kernel reads as an array
==========================  ===========================================================================================

The pool supplies those that are named ``lo``, ``hi`` and ``part``. In place of an array, a call may give an `Address`,
or one that is `Moving` or `Stored`.
"""

import struct
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

# What calling a `Kernel` returns: its address, then its arguments. Those are integers, `Moving` and `Stored` ones,
# arrays for their addresses, and None for zero.
Stage = tuple[Any, ...]

FROM_POOL = ("lo", "hi", "part")


class Moving(NamedTuple):
    """An argument that is ``start + n * step`` in round n of a program."""

    start: int
    step: int


class Stored(NamedTuple):
    """An argument that is read from the 64-bit word at this address, when a round begins and at each `Jump`."""

    place: int


_CHANGING = (Moving, Stored)
_INTEGERS = (int, np.integer, np.bool_, *_CHANGING)


class Address(int):
    """The caller keeps the memory at this address alive, and vouches for its type."""


class Memory(NamedTuple):
    """What ``Pointer[scalar]`` and its like stand for."""

    dtype: np.dtype | None  # None for any
    is_record: bool = False
    is_optional: bool = False

    def __getitem__(self, scalar: Any) -> "Memory":  # type: ignore[override]
        return self._replace(dtype=None if scalar is Any else np.dtype(scalar))

    def dtypes(self) -> tuple[np.dtype, ...]:
        """Return the types of the arrays that it takes, or none if it takes all."""
        if self.dtype is None:
            return ()
        if self.dtype.kind == "f":
            return self.dtype, np.result_type(self.dtype, np.complex64)
        return (self.dtype,)


class _Words:
    pass


Pointer: Any = Memory(None)
OptionalPointer: Any = Memory(None, is_optional=True)
Record: Any = Memory(None, is_record=True)
Words: Any = _Words


def parameters_of(function: Callable[..., None]) -> dict[str, Any]:
    """Each name with its annotation, in order."""
    code = function.__code__
    parameters = {name: function.__annotations__.get(name) for name in code.co_varnames[: code.co_argcount]}
    for place, (name, kind) in enumerate(parameters.items()):
        is_rest = kind is Words and place == len(parameters) - 1
        if not (kind is int or kind is float or isinstance(kind, Memory) or is_rest):
            raise TypeError(f"the kernel {function.__qualname__} has no valid annotation for its parameter {name}")
    return parameters


class Kernel:
    """Machine code. Calling it runs nothing: that checks the arguments, and returns the `Stage` that will run it."""

    def __init__(self, name: str, address: int, parameters: dict[str, Any]) -> None:
        self.name = name
        self.address = address
        self._has_rest = Words in parameters.values()
        self._parameters = [
            (name, kind, kind.dtypes() if isinstance(kind, Memory) else ())
            for name, kind in parameters.items()
            if name not in FROM_POOL and kind is not Words
        ]

    def __call__(self, *arguments: Any, **named: Any) -> Stage:
        words = list(arguments)
        if named:
            words += [named.pop(name) for name, _, _ in self._parameters[len(words) :] if name in named]
        count = len(self._parameters)
        if named or len(words) < count or (len(words) > count and not self._has_rest):
            names = ", ".join(name for name, _, _ in self._parameters)
            unknown = "".join(f", and {name}" for name in named)
            raise TypeError(f"the kernel {self.name} takes ({names}), got {len(words)} of them{unknown}")

        for place, (name, kind, dtypes) in enumerate(self._parameters):
            word = words[place]
            if kind is int:
                fits = isinstance(word, _INTEGERS)
            elif kind is float:
                fits = isinstance(word, int | float | np.floating)
                if fits:
                    (words[place],) = struct.unpack("q", struct.pack("d", word))
            elif isinstance(word, np.ndarray):
                fits = not dtypes or word.dtype in dtypes
            elif word is None:
                fits = kind.is_optional
            else:
                fits = isinstance(word, (Address, *_CHANGING))
            if not fits:
                raise TypeError(f"{name} of the kernel {self.name} must be {_wanted(kind)}, got {_found(word)}")
        return self.address, *words


def _wanted(kind: Any) -> str:
    if isinstance(kind, Memory):
        return "an array" if kind.dtype is None else f"an array of {kind.dtype}"
    return "an integer" if kind is int else "a real number"


def _found(word: Any) -> str:
    return f"an array of {word.dtype}" if isinstance(word, np.ndarray) else repr(word)
