"""ILU(k): Gaussian elimination that keeps fill up to a level."""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from orthogonalizers.arrays import double
from orthogonalizers.runtime.program import run, serial
from rkrylov.arguments import integer, one_of
from rkrylov.operators import as_operator, canonical, explicit_matrix
from rkrylov.operators.base import Operator
from rkrylov.operators.costs import MACHINE, Estimate
from rkrylov.operators.matching import FactorizationError, match_rows
from rkrylov.operators.survey import NEARLY_SYMMETRIC, SHALLOW, Survey, renumbered, structure
from rkrylov.operators.triangular import Sweep, TriangularSolves
from rkrylov.preconditioners.factors import IncompleteLU
from rkrylov.preconditioners.kind import UNLIKELY, Kind, SystemMatrix, ilu_steps
from rkrylov.preconditioners.splitting import Split, split_of

ORDERINGS = ("natural", "rcm", "split")
_NAME = re.compile(r"ilu([0-9]{1,3})( with row matching)?( renumbered)?( split)?")
_SCATTERED_SWEEPS = 5  # products that a sweep through a shallow graph takes, waiting for memory at each row
_WORK_AT_A_TIME = 1e8  # multiplications between chances to be interrupted


def _with_fill(A: Any, level: int) -> Any:
    """A with explicit zeros on its diagonal and at its fill: level(i, j) = min(level(i, k) + level(k, j) + 1)."""
    patterns = [structure(A) + scipy.sparse.eye_array(A.shape[0], dtype=bool, format="csr")]
    for new in range(1, min(level, A.shape[0]) + 1):
        if patterns[-1].nnz == patterns[(new - 1) // 2].nnz and new > 1:
            break  # each later level would need an entry of the levels that added none
        products = (
            scipy.sparse.tril(patterns[k], -1, "csr") @ scipy.sparse.triu(patterns[new - 1 - k], 1, "csr")
            for k in range(new)
        )
        patterns.append(sum(products, patterns[-1]))
    if patterns[-1].nnz == A.nnz:
        return A
    old, fill = A.tocoo(), patterns[-1].tocoo()
    values = np.concatenate([old.data, np.zeros(fill.nnz, A.dtype)])
    places = np.concatenate([old.row, fill.row]), np.concatenate([old.col, fill.col])
    return scipy.sparse.csr_array((values, places), shape=A.shape)


def _eliminate(A: Any) -> tuple[Sweep, Sweep, np.ndarray] | int:
    """The factors within the pattern of A and its diagonal, or else the row whose pivot was lost."""
    from rkrylov.kernels import ilu as kernels

    m = A.shape[0]
    index = A.indices.dtype
    columns = np.empty(A.nnz, index)
    entries = np.empty(A.nnz, A.dtype)
    lower, upper = (Sweep(np.zeros(m + 1, index), columns, entries, np.zeros(m, A.dtype)) for _ in range(2))
    upper.starts[m] = A.nnz
    inverse_diagonal = np.empty(m, A.dtype)
    states = np.zeros(1, kernels.STATE)
    state = states[0]
    stage = kernels.eliminate(index.type, A.dtype.type)(
        starts=A.indptr.astype(index, copy=False),
        indices=A.indices,
        values=A.data,
        m=m,
        columns=columns,
        entries=entries,
        w=np.zeros(m, A.dtype),
        lower=lower.starts,
        below=lower.adjacent,
        upper=upper.starts,
        above=upper.adjacent,
        inverse=inverse_diagonal,
        state=states,
    )
    rows_at_a_time = max(int(_WORK_AT_A_TIME / (1 + A.nnz / max(m, 1)) ** 2), 1)
    while state["row"] < m and state["outcome"] == kernels.FINE:
        state["stop"] = min(state["row"] + rows_at_a_time, m)
        run(serial(stage))
    if state["outcome"] == kernels.UNSORTED:
        return _eliminate(canonical(A))
    return (lower, upper, inverse_diagonal) if state["outcome"] == kernels.FINE else int(state["row"])


def factor_by_level(
    A: Any, level: int = 0, ordering: Any = "natural", rows: np.ndarray | None = None
) -> TriangularSolves:
    """`ilu` of a matrix from `explicit_matrix`, given the matched `rows` if any. `ordering` may be a permutation, or a
    `Split`."""
    matching = rows is not None
    A = A[rows] if matching else A
    if isinstance(ordering, str) and ordering == "split":
        ordering = (split_of(Survey(A)) if A.shape[0] else None) or "natural"
    columns, edges = None if isinstance(ordering, str) else ordering, None
    if isinstance(ordering, Split):
        columns, edges = ordering
    if isinstance(ordering, str) and ordering == "rcm" and A.shape[0]:
        pattern = structure(canonical(A))
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        columns = reverse_cuthill_mckee((pattern + pattern.T).tocsr(), symmetric_mode=True)
    if columns is not None:
        rows, A = columns if rows is None else rows[columns], renumbered(A, columns)
    factors = _eliminate(_with_fill(canonical(A), level) if level else A)
    if isinstance(factors, int):
        raise FactorizationError(
            f"ILU({level}) meets a zero pivot in row {factors if rows is None else rows[factors]} (counting from 0): "
            f"try the preconditioner 'auto' or 'ilut'{'' if matching else ', or rkrylov.ilu(A, matching=True)'}"
        )
    solves = TriangularSolves(*factors, rows, columns, edges)
    solves.keeps_symmetry = not matching
    return solves


@dataclass(frozen=True)
class LevelIlu(Kind):
    level: int = 0
    matches_rows: bool = False
    renumbers: bool = False
    splits: bool = False

    @property
    def name(self) -> str:
        changes = {" with row matching": self.matches_rows, " renumbered": self.renumbers, " split": self.splits}
        return f"ilu{self.level}" + "".join(word for word, applies in changes.items() if applies)

    @classmethod
    def named(cls, name: str) -> "LevelIlu | None":
        match = _NAME.fullmatch(name)
        return None if match is None else cls(int(match[1]), bool(match[2]), bool(match[3]), bool(match[4]))

    @classmethod
    def candidates(cls, survey: Survey) -> list[Kind]:
        if survey.is_dense:
            return []
        is_scattered = survey.local_order is not None
        plain = cls(renumbers=is_scattered, splits=is_scattered)  # a split alone hardly repays its renumbering
        return [plain, cls(matches_rows=True)] if survey.zero_pivots else [plain]

    def estimate(self, A: SystemMatrix, within: float = math.inf) -> Estimate:
        survey = A.survey
        for_entry = MACHINE.ilu + MACHINE.matching * (self.matches_rows or self.level)
        for_entry += MACHINE.renumbering if self.renumbers else 0
        # Row matching spoils a saddle point, and is all that helps other zeros on the diagonal.
        is_saddle_point = survey.pattern_symmetry > NEARLY_SYMMETRIC
        suits = not survey.zero_pivots or self.matches_rows != is_saddle_point
        return Estimate(
            setup=MACHINE.ilu_call + for_entry * survey.entries,
            steps=ilu_steps(survey) * (1 if suits else UNLIKELY),
            entries=survey.entries * (1 + self.level) * (_SCATTERED_SWEEPS if survey.depth < SHALLOW else 1),
            memory=2 * survey.entries * (double(survey.dtype).itemsize + 4),
        )

    def build(self, A: SystemMatrix) -> Operator:
        survey = A.survey
        order: Any = survey.levels.order if self.renumbers else "natural"
        if self.splits:
            order = "split" if self.matches_rows else split_of(survey) or order
        return factor_by_level(survey.A, self.level, order, survey.matched_rows if self.matches_rows else None)


def ilu(A: Any, level: int = 0, ordering: str = "natural", *, matching: bool = False) -> IncompleteLU:
    """The incomplete LU factorization ILU(`level`), without pivoting.

    A pickle is for processes of the same rkrylov version. Another version raises `pickle.UnpicklingError`.

    Parameters
    ----------
    A : sparse or dense square matrix
        The matrix to factor.
    level : int
        0 keeps exactly the stored entries of A and its diagonal. Each further level admits the fill that the levels
        below it create.
    ordering : {"natural", "rcm", "split"}
        ``"rcm"`` renumbers rows and columns by reverse Cuthill-McKee first. ``"split"`` starts with parts that do not
        depend on each other, if A has such, so that their solves run on several cores. The result acts in A's
        numbering, and does not depend on the number of threads.
    matching : bool
        First reorder the rows so that large entries lie on the diagonal. Use it where the diagonal has zeros.

    Returns
    -------
    scipy.sparse.linalg.LinearOperator
        It applies the inverse of the factors, as `M` does. ``A[M.row_order][:, M.column_order]`` is near ``M.L @ M.U``.

    Raises
    ------
    numpy.linalg.LinAlgError
        A `ValueError` that names the row where a pivot is zero.

    Examples
    --------
    >>> A = problems.convection_diffusion(20, dim=1)  # tridiagonal, so ILU(0) is exact
    >>> M = rkrylov.ilu(A)
    >>> np.allclose(A @ (M @ np.ones(20)), 1)
    True
    """
    level, ordering = integer(level, "level", 0), one_of(ordering, "ordering", ORDERINGS)
    with np.errstate(all="ignore"):
        matrix = explicit_matrix(as_operator(A, "A"), "ILU")
        rows = match_rows(canonical(matrix)) if matching and matrix.shape[0] else None
        return IncompleteLU(factor_by_level(matrix, level, ordering, rows))
