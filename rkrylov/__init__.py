"""GMRES, eigenvalues, least squares and tall-and-skinny QR, built on randomized orthogonalization."""

from orthogonalizers import ColumnQR, Orthogonalizer, QRResult, qr, reduced_qr
from orthogonalizers.factorizations.least_squares import lstsq
from orthogonalizers.runtime.threads import thread_limit
from rkrylov.decomposition import ArnoldiResult, arnoldi
from rkrylov.eigs_front import eigs
from rkrylov.krylov.convergence import Step
from rkrylov.preconditioners.level import ilu
from rkrylov.preconditioners.multigrid import amg
from rkrylov.result import ConvergenceWarning, Reason, SolveResult
from rkrylov.scipy_front import gmres
from rkrylov.solver import Solver, solve
from rkrylov.spsolve_front import spsolve

__version__ = "0.2.0"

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
    "eigs",
    "gmres",
    "ilu",
    "lstsq",
    "qr",
    "reduced_qr",
    "solve",
    "spsolve",
    "thread_limit",
]
