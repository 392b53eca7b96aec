"""What the caller wants from a file."""

from typing import NamedTuple

RHS_NAMES = ("b", "B", "rhs", "RHS")
GUESS_NAMES = ("x0", "X0", "x", "X")


class Request(NamedTuple):
    """A matrix with its right-hand sides or, given ``names``, vectors alone."""

    scalar_type: str | None = None  # of a PETSc binary file
    names: tuple[str, ...] = ()  # that the vectors may have in a file of variables
    height: int | None = None  # of the matrix that the vectors are for

    def for_rhs(self, height: int | None) -> "Request":
        """Ask for the right-hand sides of a matrix of this height."""
        return self._replace(names=RHS_NAMES, height=height)
