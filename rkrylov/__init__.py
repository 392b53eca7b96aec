"""Krylov solvers for linear systems, eigenvalues, least squares and the exponential, on randomized orthogonalization.

Each name is imported when it is first used, so that a program pays only for what it calls.
"""

import concurrent.futures.thread  # noqa: F401  (which could not be imported later, while the interpreter exits)
import importlib
from typing import TYPE_CHECKING, Any

from rkrylov.version import VERSION

if TYPE_CHECKING:
    from orthogonalizers import ColumnQR, Orthogonalizer, QRResult, qr, reduced_qr
    from orthogonalizers.runtime.threads import thread_limit
    from rkrylov.decomposition import ArnoldiResult, arnoldi, orthogonalize
    from rkrylov.krylov.convergence import Step
    from rkrylov.linear.shifted import solve_shifted
    from rkrylov.linear.solver import Solver, solve
    from rkrylov.preconditioners.level import ilu
    from rkrylov.preconditioners.multigrid import amg
    from rkrylov.result import ConvergenceWarning, Reason, SolveResult
    from rkrylov.scipy_like.bicgstab import bicgstab
    from rkrylov.scipy_like.cg import cg
    from rkrylov.scipy_like.eigs import eigs
    from rkrylov.scipy_like.eigsh import eigsh
    from rkrylov.scipy_like.expm_multiply import expm_multiply
    from rkrylov.scipy_like.factorized import factorized
    from rkrylov.scipy_like.gmres import gmres
    from rkrylov.scipy_like.lsmr import lsmr
    from rkrylov.scipy_like.lsqr import lsqr
    from rkrylov.scipy_like.lstsq import lstsq
    from rkrylov.scipy_like.minres import minres
    from rkrylov.scipy_like.patch import patch_scipy
    from rkrylov.scipy_like.splu import splu
    from rkrylov.scipy_like.spsolve import spsolve
    from rkrylov.scipy_like.svds import svds

__version__ = VERSION

__all__ = [
    "ArnoldiResult",
    "ColumnQR",
    "ConvergenceWarning",
    "Orthogonalizer",
    "QRResult",
    "Reason",
    "SolveResult",
    "Solver",
    "Step",
    "amg",
    "arnoldi",
    "bicgstab",
    "cg",
    "eigs",
    "eigsh",
    "expm_multiply",
    "factorized",
    "gmres",
    "ilu",
    "lsmr",
    "lsqr",
    "lstsq",
    "minres",
    "orthogonalize",
    "patch_scipy",
    "qr",
    "reduced_qr",
    "solve",
    "solve_shifted",
    "splu",
    "spsolve",
    "svds",
    "thread_limit",
]

# The modules of all but the drop-ins, each of which has a file of its name in scipy_like/.
_HOMES = {
    "orthogonalizers": ("ColumnQR", "Orthogonalizer", "QRResult", "qr", "reduced_qr"),
    "orthogonalizers.runtime.threads": ("thread_limit",),
    "rkrylov.decomposition": ("ArnoldiResult", "arnoldi", "orthogonalize"),
    "rkrylov.krylov.convergence": ("Step",),
    "rkrylov.linear.shifted": ("solve_shifted",),
    "rkrylov.linear.solver": ("Solver", "solve"),
    "rkrylov.preconditioners.level": ("ilu",),
    "rkrylov.preconditioners.multigrid": ("amg",),
    "rkrylov.result": ("ConvergenceWarning", "Reason", "SolveResult"),
    "rkrylov.scipy_like.patch": ("patch_scipy",),
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'rkrylov' has no attribute {name!r}")
    home = next((module for module, names in _HOMES.items() if name in names), f"rkrylov.scipy_like.{name}")
    return globals().setdefault(name, getattr(importlib.import_module(home), name))


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
