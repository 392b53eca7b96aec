"""Block GMRES and tall-and-skinny QR, built on randomized orthogonalization."""

from orthogonalizers import ColumnQR, Orthogonalizer, QRResult, qr, reduced_qr
from orthogonalizers.runtime.threads import thread_limit
from rkrylov.decomposition import ArnoldiResult, arnoldi
from rkrylov.krylov.convergence import Step
from rkrylov.preconditioners.level import ilu
from rkrylov.preconditioners.multigrid import amg
from rkrylov.result import ConvergenceWarning, Reason, SolveResult
from rkrylov.scipy_front import gmres
from rkrylov.solver import Solver, solve
from rkrylov.spsolve_front import spsolve

__version__ = "0.1.0"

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
    "gmres",
    "ilu",
    "qr",
    "reduced_qr",
    "solve",
    "spsolve",
    "thread_limit",
]
