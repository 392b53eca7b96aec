"""What each preconditioner is expected to cost, before it has been tried. Work is in the units of `costs`.

Set-ups are predicted to about a factor of two. Steps are a guess, which decides only what is tried first.
"""

from typing import NamedTuple

import numpy as np

from orthogonalizers.arrays import double
from rkrylov.policy.costs import field_factor
from rkrylov.preconditioners.named import Builder, level_of
from rkrylov.preconditioners.superlu import NEARLY_SYMMETRIC
from rkrylov.preconditioners.survey import Survey
from rkrylov.preconditioners.threshold import entry_bytes

USUAL_REDUCTION = 18.4  # that the steps are for: eight digits
_JACOBI_STEPS = 2.8  # for each step with ILU(0)

# Set-ups, for each entry of A. Any has a share of Python besides.
_ILU, _RENUMBERING, _MATCHING, _MULTIGRID, _THRESHOLD_ILU, _LU = 20, 100, 600, 350, 20_000, 400
_PYTHON, _PYTHON_MULTIGRID, _PYTHON_SUPERLU = 5e5, 5e7, 5e6
_LU_ROW, _LU_SEPARATOR = 8000, 12  # SuperLU, for each row, and for the cube of the graph's width
_PIVOTING = 2  # its work with pivoting, over that without
_DENSE_LU, _DENSE_COPIES = 0.025, 15  # LAPACK, for the cube and the square of the order

_MULTIGRID_ENTRIES, _MULTIGRID_BYTES = 4.5, 100  # that a cycle reads, and that the set-up holds, for each entry of A
# A graph of fewer levels has no geometry. It does not coarsen, and a sweep through it waits for memory at each row, on
# one core, which takes so many times as long as a product.
_SHALLOW, _SCATTERED_SWEEPS = 5, 5
# The relative spread of a diagonal within which Jacobi changes too little to be worth its pass.
_EVEN_AT_MOST, _EVEN_ON_AVERAGE = 0.7, 0.1
_MASS = 0.1  # the row sum, over the diagonal, beyond which a matrix is taken to be well conditioned
_UNLIKELY = 10  # times the steps, for a method that does not suit the matrix
# Threshold ILU is so slow to build that it is a candidate only where LU seems dearer than even the fuller one.
_THRESHOLDS, _FULLER = ("ilut (drop_tol=0.001)", "ilut (drop_tol=1e-07)"), 3


class Estimate(NamedTuple):
    setup: float
    steps: float
    entries: float  # that M reads in a step
    memory: float = 0.0


def _has_waves(survey: Survey) -> bool:
    return survey.row_sum < -0.005


def _ilu_steps(survey: Survey) -> float:
    """They grow with the depth of the graph, unless a dominant diagonal or a flow keeps the influence of a node local.
    Saddle points, systems of equations and waves take far more."""
    excess = max(1 - survey.off_diagonal, min(survey.row_sum, 1))  # of the diagonal, as from a mass term
    if survey.zero_pivots or _has_waves(survey) or (survey.off_diagonal > 2 and excess < _MASS):
        return min(20 * survey.depth, 100) + 4 * survey.depth
    steps = 30 + 0.5 * survey.depth * (1 - survey.asymmetry)
    return min(steps, 15 + 4 / excess**0.5) if excess > 0 else steps


def _multigrid_steps(survey: Survey, node_size: int) -> float:
    """It suits a matrix that nearly annihilates constants. Elasticity lacks its rotations here."""
    if not _has_waves(survey) and max(node_size, survey.unknowns_per_node) > 1:
        return 70
    suits = survey.off_diagonal < 2 and survey.depth > _SHALLOW and survey.row_sum < _MASS and not _has_waves(survey)
    return 18 if suits else _ilu_steps(survey)


def _lu(builder: Builder) -> Estimate:
    m, field = builder.matrix.shape[0], field_factor(builder.matrix.dtype)
    if builder.lu_is_dense:
        return Estimate(_PYTHON + (_DENSE_LU * m * field + _DENSE_COPIES) * m * m, 3, m * m, builder.lu_bytes)
    survey = builder.survey
    separators = _LU_SEPARATOR * field * survey.width**2 * max(survey.width, m / survey.width)  # or a long row of them
    is_symmetric = survey.pattern_symmetry > NEARLY_SYMMETRIC
    separators *= max(1 - survey.noise, 0.5) ** 2 if is_symmetric else 1  # such entries are dropped
    work = (separators + _LU_ROW * m + _LU * survey.entries) * (1 if is_symmetric else _PIVOTING)
    return Estimate(_PYTHON_SUPERLU + work, 2, 2 * builder.lu_entries, builder.lu_bytes)


def estimate(builder: Builder, name: str | None) -> Estimate:
    m = builder.matrix.shape[0]
    if name == "lu":
        return _lu(builder)
    if name in (None, "jacobi"):
        steps = _JACOBI_STEPS * (15 if builder.is_dense else _ilu_steps(builder.survey))
        steps *= 1 if builder.is_dense or not builder.survey.zero_pivots else _UNLIKELY
        return Estimate(_PYTHON, steps, m) if name else Estimate(0, steps, 0)
    survey, entries = builder.survey, builder.survey.entries
    if name == "amg":
        steps = _multigrid_steps(survey, getattr(builder.A, "block_size", 1))
        setup = _PYTHON_MULTIGRID + _MULTIGRID * entries
        return Estimate(setup, steps, _MULTIGRID_ENTRIES * entries, _MULTIGRID_BYTES * entries)
    if (level := level_of(name)) is None:
        setup = _PYTHON_SUPERLU + _THRESHOLD_ILU * entries * (1 if name == _THRESHOLDS[0] else _FULLER)
        return Estimate(setup, _ilu_steps(survey) / 2, 10 * entries, 2 * entries * entry_bytes(survey))
    setup = (_ILU + _MATCHING * ("matching" in name or level) + _RENUMBERING * ("renumbered" in name)) * entries
    memory = 2 * entries * (double(survey.A.dtype).itemsize + 4)
    # Row matching spoils a saddle point, and is all that helps other zeros on the diagonal.
    is_saddle_point = survey.pattern_symmetry > NEARLY_SYMMETRIC
    suits = not survey.zero_pivots or ("matching" in name) != is_saddle_point
    reads = entries * (1 + level) * (_SCATTERED_SWEEPS if survey.depth < _SHALLOW else 1)
    return Estimate(_PYTHON + setup, _ilu_steps(survey) * (1 if suits else _UNLIKELY), reads, memory)


def _is_even(diagonal: np.ndarray) -> bool:
    spread = abs(diagonal - diagonal[len(diagonal) // 2]) / abs(diagonal[len(diagonal) // 2])
    return bool(spread.max() < _EVEN_AT_MOST and spread.mean() < _EVEN_ON_AVERAGE)


def candidates(builder: Builder) -> dict[str | None, Estimate]:
    """Those that ``M="auto"`` considers for this matrix, and that fit in memory. None is no preconditioner."""
    diagonal = builder.matrix.diagonal() if builder.is_dense else builder.survey.diagonal
    has_diagonal, is_even = diagonal.all(), _is_even(diagonal)
    names = ["jacobi" if has_diagonal and not is_even else None, "lu"]
    if not builder.is_dense:
        names += ["ilu0" if builder.survey.local_order is None else "ilu0 renumbered"]
        names += ["amg" if has_diagonal else "ilu0 with row matching"]
        if builder.lu_bytes > builder.memory_limit or _lu(builder).setup > estimate(builder, _THRESHOLDS[1]).setup:
            names += _THRESHOLDS
    estimates = {name: estimate(builder, name) for name in names}
    return {name: cost for name, cost in estimates.items() if cost.memory <= builder.memory_limit}
