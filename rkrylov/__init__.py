"""GMRES, eigenvalues, least squares and tall-and-skinny QR, built on randomized orthogonalization."""

from orthogonalizers import ColumnQR, Orthogonalizer, QRResult, qr, reduced_qr
from orthogonalizers.runtime.threads import thread_limit
from rkrylov.decomposition import ArnoldiResult, arnoldi, orthogonalize
from rkrylov.krylov.convergence import Step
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
from rkrylov.version import VERSION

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
    "splu",
    "spsolve",
    "svds",
    "thread_limit",
]
