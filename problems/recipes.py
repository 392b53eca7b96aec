"""Recipes: a problem with its shift, preconditioner and right-hand sides, ready to solve."""

import numbers
import os
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import sparse

from problems.arguments import check_count, check_finite
from problems.formats.entries import as_csr
from problems.generated.gaussian import gaussian_columns
from problems.loading import Problem, load

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator


def shifted(A: sparse.csr_array, shift: complex) -> sparse.csr_array:
    """Return ``A + shift I``, which is A itself for a shift of zero, and real unless A or the shift is complex."""
    check_finite("shift", shift, numbers.Complex)
    if shift == 0:
        return A
    if A.shape[0] != A.shape[1]:
        raise ValueError(f"only a square matrix can be shifted, and this one is {A.shape[0]} x {A.shape[1]}")
    return A + (shift if shift.imag else shift.real) * sparse.eye_array(A.shape[0], dtype=A.dtype, format="csr")


class System(NamedTuple):
    """The arguments of ``rkrylov.solve(A, B, M=M)``."""

    A: sparse.csr_array
    B: np.ndarray
    M: "LinearOperator | None"


@dataclass(frozen=True)
class Recipe:
    """How to make a block system from a matrix. Nothing is loaded or computed until `prepare` is called.

    Use `dataclasses.replace` to vary a recipe.

    Attributes
    ----------
    problem : str, path-like, int, Problem or sparse matrix
        Anything that `load` takes or returns, or the matrix itself.
    shift : float or complex
        The system's matrix is ``A + shift I``.
    ilu_level : int or None
        Level of fill of the incomplete LU factorization, or None for no preconditioner.
    ordering : {"natural", "rcm", "split"}
        Order of elimination within the preconditioner. A, B and the solution keep their own order.
    columns : int, optional
        Number of Gaussian right-hand sides, which are complex if the matrix is. By default the problem's own
        right-hand sides are used, or one Gaussian column if it has none.
    rng : int
        Seed of the Gaussian columns.

    Examples
    --------
    >>> A, B, M = problems.Recipe(problems.convection_diffusion(8), ilu_level=None, columns=4).prepare()
    >>> B.shape
    (512, 4)
    """

    problem: str | int | os.PathLike[str] | Problem | sparse.sparray
    _: KW_ONLY
    shift: complex = 0.0
    ilu_level: int | None = 0
    ordering: str = "natural"
    columns: int | None = None
    rng: int = 0

    def __post_init__(self) -> None:
        check_finite("shift", self.shift, numbers.Complex)
        check_count("rng", self.rng, least=0)
        if self.ilu_level is not None:
            check_count("ilu_level", self.ilu_level, least=0)
        if self.columns is not None:
            check_count("columns", self.columns)
        if self.ordering not in ("natural", "rcm", "split"):
            raise ValueError(f"ordering must be 'natural', 'rcm' or 'split', got {self.ordering!r}")

    def prepare(self) -> System:
        """Load and shift the matrix, factor it, and draw the right-hand sides.

        Returns
        -------
        A : scipy.sparse.csr_array
            The shifted matrix.
        B : ndarray
            The right-hand sides.
        M : LinearOperator or None
            The preconditioner, which approximates the inverse of the shifted matrix.
        """
        import rkrylov

        problem = self._problem()
        if problem.A.shape[0] != problem.A.shape[1]:
            raise ValueError(f"a recipe needs a square matrix, got one of shape {problem.A.shape}")
        A, B = shifted(problem.A, self.shift), problem.B
        if B is None or self.columns is not None:
            B = gaussian_columns(A.shape[0], self.columns or 1, self.rng, A.dtype)
        M = None if self.ilu_level is None else rkrylov.ilu(A, level=self.ilu_level, ordering=self.ordering)
        return System(A, B, M)

    def _problem(self) -> Problem:
        if isinstance(self.problem, Problem):
            return self.problem
        if sparse.issparse(self.problem):
            return Problem(as_csr(sparse.csr_array(self.problem, copy=True)), None, "matrix")
        return load(self.problem)


#: The system of section 6.2 of Balabanov, "Randomized Cholesky QR factorizations", solved there with restart 30.
PAPER_RECIPE = Recipe("PARSEC/Ga41As41H72", shift=0.2, ilu_level=0, ordering="rcm", columns=100)
