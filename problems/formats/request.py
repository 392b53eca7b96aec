"""What the caller wants from a file, and has said about it."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any, NamedTuple

RHS_NAMES = ("b", "B", "rhs", "RHS")
GUESS_NAMES = ("x0", "X0", "x", "X")
CHOICES = {"decimal": (".", ","), "thousands": (",", ".", " "), "layout": ("table", "entries")}


class TableWarning(UserWarning):
    """A text table could be read in another way. The message says what was done, and which option settles it.

    Examples
    --------
    To allow no guess at all:

    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=problems.TableWarning):
    ...     _ = Path("b.csv").write_text("wind,snow\\n1.5,2\\n")
    ...     problems.load_rhs("b.csv").tolist()
    [[1.5, 2.0]]
    """


def _is_place(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= 0


@dataclass(frozen=True)
class Dialect:
    """How a text table is written, as `problems.load_rhs` describes. The defaults leave it to be found out."""

    header: Any = "infer"
    usecols: Any = None
    decimal: str | None = None
    thousands: str | None = None
    layout: str | None = None

    def __post_init__(self) -> None:
        if not (self.header is None or _is_place(self.header) or self.header == "infer"):
            raise ValueError(f"header must be 'infer', None or a line's number from 0, got {self.header!r}")
        if (given := self.usecols) is not None:
            columns = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
            if not columns or not all(isinstance(column, str) or _is_place(column) for column in columns):
                raise ValueError(f"usecols must list columns by their names or their numbers from 0, got {given!r}")
            object.__setattr__(self, "usecols", columns)
        for name, choices in CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, got {getattr(self, name)!r}")
        if self.decimal and self.decimal == self.thousands:
            raise ValueError(f"decimal and thousands must differ, but both are {self.decimal!r}")


@dataclass
class Findings:
    """Holds what the reading of a text table has found. Other formats leave it empty."""

    shape: tuple[int, int] | None = None
    names: list[str] = field(default_factory=list)
    guesses: list[str] = field(default_factory=list)

    def guess(self, what: str, option: str, chosen: object, other: object) -> None:
        """Note `what` has been done, which the `chosen` value of an option would confirm."""
        self.guesses.append(f"{what}: pass {option}={chosen!r} if that is right, or else {option}={other!r}")


class Request(NamedTuple):
    """A matrix with its right-hand sides or, given ``names``, vectors alone."""

    scalar_type: str | None = None  # of a PETSc binary file
    names: tuple[str, ...] = ()  # that the vectors may have in a file of variables
    height: int | None = None  # of the matrix that the vectors are for
    dialect: Dialect = Dialect()

    def for_rhs(self, height: int | None) -> "Request":
        """Ask for the right-hand sides of a matrix of this height."""
        return self._replace(names=RHS_NAMES, height=height)
