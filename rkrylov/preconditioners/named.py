"""The preconditioners that can be asked for by name. Every name that a result reports is one of them."""

import re
from typing import Any

import numpy as np
import scipy.sparse

from orthogonalizers.arrays import double
from orthogonalizers.runtime.lazy import cached_property
from orthogonalizers.runtime.machine import in_units
from rkrylov.operators import explicit_matrix, stored_matrix, unknowns_per_node
from rkrylov.operators.base import Operator
from rkrylov.preconditioners.direct import factor_dense, factor_sparse
from rkrylov.preconditioners.jacobi import jacobi
from rkrylov.preconditioners.level import factor_by_level
from rkrylov.preconditioners.multigrid import Hierarchy
from rkrylov.preconditioners.superlu import MOST_ENTRIES
from rkrylov.preconditioners.survey import Survey
from rkrylov.preconditioners.threshold import factor_by_threshold

NAMES = ("ilu0", "ilu1", "ilut", "jacobi", "amg", "lu")
_LEVEL = re.compile(r"ilu([0-9]{1,3})( with row matching)?( renumbered)?")
_THRESHOLD = re.compile(r"ilut(?: \(drop_tol=(0\.[0-9]+|[1-9]e-[0-9]{1,2})\))?")
_DROP_TOL = 1e-4

# LAPACK factors a matrix of up to so many rows, or with this share of its entries, faster than SuperLU.
_SMALL, _DENSE = 200, 0.1
# So it does one whose graph is as wide as this share of its rows. The width of an irregular graph overstates its fill,
# so that counts only up to an order at which LAPACK takes about a second.
_WIDE, _AFFORDABLE = 0.15, 5000
# SuperLU's factors have about so many entries for the square of the graph's width, and for each entry of A.
_WIDTH_FILL, _ENTRY_FILL = 25, 8
_SLACK = 1.5  # SuperLU's arrays grow by this factor


def is_name(name: str) -> bool:
    return name in NAMES or bool(_LEVEL.fullmatch(name) or _THRESHOLD.fullmatch(name))


def level_of(name: str) -> int | None:
    """The level of fill, if it is the name of an ILU(k)."""
    return int(match[1]) if (match := _LEVEL.fullmatch(name)) else None


class Builder:
    """Builds preconditioners for an operator with entries, and at least one row.

    `may_round` allows factors that compute in single precision. What depends on the pattern alone is taken over from
    an `earlier` builder, if that has had the same.
    """

    def __init__(self, A: Operator, memory_limit: int, may_round: bool, earlier: "Builder | None" = None) -> None:
        self.A, self.memory_limit, self.may_round = A, memory_limit, may_round
        self.matrix = stored_matrix(A, "a named M")
        if earlier and not _have_one_pattern(self.matrix, earlier.matrix):
            earlier = None
        self._earlier_survey: Survey | None = vars(earlier).get("survey", earlier._earlier_survey) if earlier else None
        self._hierarchy: Hierarchy = earlier._hierarchy if earlier else Hierarchy(node_size=unknowns_per_node(A))
        self._elimination: np.ndarray | None = earlier._elimination if earlier else None

    @cached_property
    def survey(self) -> Survey:
        survey, self._earlier_survey = Survey(explicit_matrix(self.A, "a named M"), self._earlier_survey), None
        return survey

    @cached_property
    def is_dense(self) -> bool:
        """Whether to treat the matrix so, however it is stored."""
        m = self.matrix.shape[0]
        if scipy.sparse.issparse(self.matrix):
            return m <= _SMALL or self.matrix.nnz > _DENSE * m * m
        sample = self.matrix[:: m // 20 + 1]
        return m <= _SMALL or np.count_nonzero(sample) > _DENSE * sample.size

    @property
    def lu_is_dense(self) -> bool:
        return self.is_dense or (self.survey.width > _WIDE * self.survey.rows and self.survey.rows <= _AFFORDABLE)

    @property
    def lu_entries(self) -> float:
        """As estimated."""
        m = self.matrix.shape[0]
        if self.lu_is_dense:
            return m * m
        return min(_WIDTH_FILL * self.survey.width**2 + _ENTRY_FILL * self.survey.entries, m * m)

    @property
    def lu_bytes(self) -> float:
        number = double(self.matrix.dtype).itemsize
        if self.lu_is_dense:
            return self.lu_entries * number * (1 + scipy.sparse.issparse(self.matrix))
        return self.lu_entries * _SLACK * (number + 4) if self.lu_entries < 2 * MOST_ENTRIES else np.inf

    def build(self, name: str | None) -> Operator | None:
        """Raises `FactorizationError` or `MemoryError` if it cannot."""
        if name is None:
            return None
        if match := _LEVEL.fullmatch(name):
            order = self.survey.levels.order if match[3] else "natural"
            return factor_by_level(self.survey.A, int(match[1]), order, self.survey.matched_rows if match[2] else None)
        if match := _THRESHOLD.fullmatch(name):
            return factor_by_threshold(self.survey, float(match[1] or _DROP_TOL), self.memory_limit)
        if name == "jacobi":
            return jacobi(self.matrix.diagonal())
        return self._hierarchy.build(self.survey) if name == "amg" else self._lu()

    def _lu(self) -> Operator:
        if self.lu_bytes > self.memory_limit:
            needed = "more than SuperLU can hold" if self.lu_bytes == np.inf else f"about {in_units(self.lu_bytes)}"
            raise MemoryError(
                f"the LU factors would take {needed}, and the limit is {in_units(self.memory_limit)}: "
                "raise memory_limit, or try the preconditioner 'auto'"
            )
        if self.lu_is_dense:
            matrix = self.matrix.toarray() if scipy.sparse.issparse(self.matrix) else self.matrix
            return factor_dense(matrix, self.may_round)
        M, self._elimination = factor_sparse(self.survey, self._elimination)
        return M


def _have_one_pattern(A: Any, B: Any) -> bool:
    if not (scipy.sparse.issparse(A) and scipy.sparse.issparse(B)) or A.dtype != B.dtype:
        return False
    return np.array_equal(A.indptr, B.indptr) and np.array_equal(A.indices[: A.nnz], B.indices[: B.nnz])
