"""Threshold ILU by SciPy's SuperLU, after row matching and scaling."""

import math
import re
from dataclasses import dataclass

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import spilu

from orthogonalizers.arrays import double
from orthogonalizers.runtime.machine import in_units
from rkrylov.direct.factors import Side
from rkrylov.direct.superlu import MOST_ENTRIES, as_csc, check_rows
from rkrylov.operators.base import Operator
from rkrylov.operators.costs import MACHINE, Estimate
from rkrylov.operators.matching import FactorizationError, equilibrate
from rkrylov.operators.survey import NEARLY_SYMMETRIC, Survey, renumbered
from rkrylov.operators.triangular import TriangularSolves
from rkrylov.preconditioners.kind import Kind, SystemMatrix, ilu_steps

# The order of elimination for a nearly symmetric pattern, which pivots off the diagonal would spoil.
_SYMMETRIC = {"permc_spec": "MMD_AT_PLUS_A", "options": {"SymmetricMode": True}}
_COPIES = 4  # of a factor's entries that are alive at once while SuperLU's result is converted
# In multiples of A's entries. SuperLU reserves addresses for all of it at once.
_LEAST_FILL = 2
_MOST_FILL = 200
_NAME = re.compile(r"ilut(?: \(drop_tol=(0\.[0-9]+|[1-9]e-[0-9]{1,2})\))?")
_DROP_TOL = 1e-4
_AUTOMATIC_DROP_TOL = 1e-3
_RISK = 4  # where it drops little, it is slower than LU


def _entry_bytes(survey: Survey) -> int:
    return _COPIES * (double(survey.A.dtype).itemsize + 4)


def factor_by_threshold(survey: Survey, drop_tol: float, memory_limit: int) -> TriangularSolves:
    """Drop entries below `drop_tol` of their column, and more only where the factors would pass the memory limit."""
    check_rows(survey.A)
    room = min(memory_limit / _entry_bytes(survey), MOST_ENTRIES) / survey.entries
    if room < _LEAST_FILL:
        needed = in_units(_LEAST_FILL * survey.entries * _entry_bytes(survey))
        raise MemoryError(f"threshold ILU needs at least {needed}, but the limit is {in_units(memory_limit)}")
    matched, columns = survey.matched_rows, np.arange(survey.rows) if survey.local_order is None else survey.local_order
    A = renumbered(survey.A[matched], columns)
    A.eliminate_zeros()
    r, c = equilibrate(A)
    keeps_symmetry = survey.pattern_symmetry > NEARLY_SYMMETRIC and (matched == np.arange(survey.rows)).all()
    fill = min(room, _MOST_FILL, 2 + 2 * survey.rows**2 / survey.entries)
    options = {"drop_tol": drop_tol, "fill_factor": fill, "drop_rule": "basic,area"}
    try:
        lu = spilu(as_csc(A, Side(scales=r), Side(scales=c)), **options, **(_SYMMETRIC if keeps_symmetry else {}))
    except RuntimeError as error:
        raise FactorizationError(f"threshold ILU failed ({error}): try the preconditioner 'auto'") from None
    i, j = np.argsort(lu.perm_r), np.argsort(lu.perm_c)
    L, U = scipy.sparse.diags_array(1 / r[i]) @ lu.L, lu.U @ scipy.sparse.diags_array(1 / c[j])
    if not (np.isfinite(L.data).all() and np.isfinite(U.data).all() and U.diagonal().all()):
        raise FactorizationError("threshold ILU met a zero pivot: try the preconditioner 'auto'")
    return TriangularSolves.of(L, U, matched[columns[i]], columns[j])


@dataclass(frozen=True)
class ThresholdIlu(Kind):
    drop_tol: float | None = None

    @property
    def name(self) -> str:
        return "ilut" if self.drop_tol is None else f"ilut (drop_tol={self.drop_tol})"

    @classmethod
    def named(cls, name: str) -> Kind | None:
        match = _NAME.fullmatch(name)
        return None if match is None else cls(float(match[1]) if match[1] else None)

    @classmethod
    def candidates(cls, survey: Survey) -> list[Kind]:
        return [] if survey.is_dense else [cls(_AUTOMATIC_DROP_TOL)]

    def estimate(self, A: SystemMatrix, within: float = math.inf) -> Estimate:
        survey = A.survey
        return Estimate(
            setup=MACHINE.lu_call + MACHINE.threshold_ilu * survey.entries,
            steps=ilu_steps(survey) / 2,
            entries=10 * survey.entries,
            memory=_LEAST_FILL * survey.entries * _entry_bytes(survey),
            risk=_RISK,
        )

    def build(self, A: SystemMatrix) -> Operator:
        return factor_by_threshold(A.survey, _DROP_TOL if self.drop_tol is None else self.drop_tol, A.memory_limit)
