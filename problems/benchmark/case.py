"""What every contender is given, and what it hands back."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from problems.benchmark.probes import Stopwatch
from rkrylov.operators.base import Operator
from rkrylov.result import History

PHASES = MATRIX, PRECONDITIONER, ORTHOGONALIZATION = "matrix", "preconditioner", "orthogonalization"
REDUCTIONS = "reductions"  # in place of the phases, under MPI
LISTED = ("restart", "sketch", "sketch_size")  # the settings that may have several values


@dataclass(frozen=True)
class Settings:
    """The options of ``rkrylov bench``. One that has a list of values, such as `restart_values`, holds the first."""

    rhs: str | None = None
    columns: int | None = None
    shift: complex = 0.0
    preconditioner: str = "ilu0"
    ordering: str = "natural"
    rtol: float = 1e-8
    restart: int = 30
    maxiter: int = 1000
    block_size: int | None = None
    basis_dtype: str | None = None
    sketch: str | None = None
    sketch_size: int | None = None
    repeats: int = 3
    seed: int = 0
    recycle: int | None = None
    phases: bool = True  # whether they are timed, which takes every step through Python
    side: str = "right"
    seeds: int = 1  # from `seed` on
    restart_values: tuple[int, ...] = ()
    sketch_values: tuple[str, ...] = ()
    sketch_size_values: tuple[int, ...] = ()


class Case(NamedTuple):
    """A X = B with a CSR matrix A, a matrix B of the solution's type, and its preconditioner M."""

    A: Any
    B: np.ndarray
    M: Operator | None
    settings: Settings


@dataclass
class Outcome:
    """One solve. None stands for what cannot be seen of this contender."""

    X: np.ndarray
    history: np.ndarray  # the largest relative residual at each step from 0 on, by the contender's own account
    reason: str  # why it stopped, if that was short of the tolerance
    block_size: int
    basis_dtype: str
    reductions: int | None = None
    foreign_bytes: int | None = 0  # held outside Python and NumPy
    measured: dict[str, Any] = field(default_factory=dict)  # further fields of its row in the results
    compiled_steps: bool | None = None  # False if Python runs them

    @classmethod
    def of(cls, X: np.ndarray, history: History, reason: str, settings: Settings) -> "Outcome":
        cycles = history.cycles
        widest = max((cycle.block_size for cycle in cycles), default=1)
        types = " then ".join(dict.fromkeys(cycle.basis_dtype for cycle in cycles))
        size = max((cycle.sketch_size or 0 for cycle in cycles), default=0)
        measured = {
            "sketch": (settings.sketch or "sparse_sign") if size else "none",
            "sketch_size": size or None,
            "breakdowns": sum(cycle.breakdown is not None for cycle in cycles),
            "breakdown": next(filter(None, (cycle.breakdown for cycle in cycles)), None),
        }
        return cls(X, history.residuals.max(axis=1), reason, widest, types, history.reductions, 0, measured)


class Unsupported(Exception):
    """A contender does not take problems of this kind."""


# A solve that puts its phases on the stopwatch. If the flag is set, it is not being timed, and may take measurements.
Run: TypeAlias = Callable[[Stopwatch, bool], Outcome]
# It does the set-up that is not to be timed, such as converting the matrix.
Contender: TypeAlias = Callable[[Case], Run]
