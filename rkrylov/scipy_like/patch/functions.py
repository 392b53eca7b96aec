"""The functions that the patch covers."""

from collections.abc import Callable
from typing import Any, NamedTuple

from rkrylov.scipy_like.bicgstab import bicgstab
from rkrylov.scipy_like.cg import cg
from rkrylov.scipy_like.eigs import eigs
from rkrylov.scipy_like.eigsh import eigsh
from rkrylov.scipy_like.expm_multiply import expm_multiply
from rkrylov.scipy_like.factorized import factorized
from rkrylov.scipy_like.gmres import gmres
from rkrylov.scipy_like.lsmr import lsmr
from rkrylov.scipy_like.lsqr import lsqr
from rkrylov.scipy_like.minres import minres
from rkrylov.scipy_like.patch import differences
from rkrylov.scipy_like.patch.gates import Gate
from rkrylov.scipy_like.splu import LEAST_ENTRIES, splu
from rkrylov.scipy_like.spsolve import spsolve
from rkrylov.scipy_like.svds import svds


class Function(NamedTuple):
    ours: Callable[..., Any]
    gate: Gate
    difference: Callable[[Any, Any], float] | None  # None for a factorization, whose solves are compared
    has_info: bool = False  # its result's second item is 0 on success


_RECURRENCE = Gate(10_000, operator_rows=20_000, step_limit="maxiter")
_EIGENVALUES = Gate(20_000, operator_rows=20_000)

FUNCTIONS = (
    Function(spsolve, Gate(40_000, takes_sparse_b=True), differences.of_arrays),
    Function(splu, Gate(LEAST_ENTRIES), None),
    Function(factorized, Gate(LEAST_ENTRIES), None),
    Function(gmres, Gate(10_000, operator_rows=5000), differences.of_solutions, has_info=True),
    Function(cg, _RECURRENCE, differences.of_solutions, has_info=True),
    Function(minres, _RECURRENCE, differences.of_solutions, has_info=True),
    Function(bicgstab, _RECURRENCE, differences.of_solutions, has_info=True),
    Function(lsqr, Gate(10_000, operator_rows=20_000, step_limit="iter_lim"), differences.of_solutions),
    Function(lsmr, Gate(10_000, operator_rows=20_000, step_limit="maxiter"), differences.of_solutions),
    Function(eigs, _EIGENVALUES, differences.of_eigenpairs),
    Function(eigsh, _EIGENVALUES, differences.of_eigenpairs),
    Function(svds, _EIGENVALUES, differences.of_singular_triplets),
    Function(expm_multiply, Gate(1000, operator_rows=1000), differences.of_arrays),
)
