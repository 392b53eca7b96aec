"""The vectors and numbers of a listing, and their linear combinations."""

from typing import NamedTuple

import numpy as np

_ONE = np.ones(1)


class Term(NamedTuple):
    sign: int
    number: np.ndarray
    vector: np.ndarray


class Sum:
    """A linear combination of vectors."""

    def __init__(self, *terms: Term) -> None:
        self.terms = terms

    def __add__(self, other: "Sum") -> "Sum":
        return Sum(*self.terms, *other.terms)

    def __sub__(self, other: "Sum") -> "Sum":
        if not isinstance(other, Sum):
            return NotImplemented
        return Sum(*self.terms, *(term._replace(sign=-term.sign) for term in other.terms))


class Vector(Sum):
    """A column."""

    def __init__(self, array: np.ndarray) -> None:
        super().__init__(Term(1, _ONE, array))
        self.array = array


class Number:
    """One in double precision, which is read from its `place` when the program runs."""

    def __init__(self, place: np.ndarray) -> None:
        self.place = place

    def __mul__(self, vector: Vector) -> Sum:
        return Sum(Term(1, self.place, vector.array))


class Numbers:
    """Each field of a `state` of one record, as a `Number`."""

    def __init__(self, state: np.ndarray) -> None:
        self._state = state

    def __getattr__(self, name: str) -> Number:
        return Number(self._state[name])
