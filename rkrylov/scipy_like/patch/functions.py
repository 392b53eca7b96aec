"""The functions that the patch covers."""

from collections.abc import Callable
from typing import Any, NamedTuple

from rkrylov.scipy_like.patch import differences
from rkrylov.scipy_like.patch.gates import Gate


class Function(NamedTuple):
    name: str
    gate: Gate
    difference: Callable[[Any, Any], float] | None  # None for a factorization, whose solves are compared
    has_info: bool = False  # its result's second item is 0 on success


_RECURRENCE = Gate(40_000, operator_rows=100_000, step_limit="maxiter")
_EIGENVALUES = Gate(40_000)

FUNCTIONS = (
    Function("spsolve", Gate(40_000, takes_sparse_b=True), differences.of_arrays),
    Function("splu", Gate(10_000), None),
    Function("factorized", Gate(10_000), None),
    Function("gmres", Gate(10_000, operator_rows=100_000), differences.of_solutions, has_info=True),
    Function("cg", _RECURRENCE, differences.of_solutions, has_info=True),
    Function("minres", _RECURRENCE, differences.of_solutions, has_info=True),
    Function("bicgstab", _RECURRENCE, differences.of_solutions, has_info=True),
    Function("lsqr", Gate(10_000, step_limit="iter_lim"), differences.of_solutions),
    Function("lsmr", Gate(10_000, step_limit="maxiter"), differences.of_solutions),
    Function("eigs", _EIGENVALUES, differences.of_eigenpairs),
    Function("eigsh", _EIGENVALUES, differences.of_eigenpairs),
    Function("svds", _EIGENVALUES, differences.of_singular_triplets),
    Function("expm_multiply", Gate(1000, operator_rows=5000), differences.of_arrays),
)
