"""Block GMRES and tall-and-skinny QR, built on randomized orthogonalization."""

from orthogonalizers import ColumnQR, Orthogonalizer, QRResult, qr, reduced_qr
from orthogonalizers.runtime.threads import thread_limit
from rkrylov.decomposition import ArnoldiResult, arnoldi
from rkrylov.krylov.convergence import Step
from rkrylov.preconditioners.level import ilu
from rkrylov.result import ConvergenceWarning, Reason, SolveResult
from rkrylov.scipy_front import gmres
from rkrylov.solver import Solver, solve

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
    "arnoldi",
    "gmres",
    "ilu",
    "qr",
    "reduced_qr",
    "solve",
    "thread_limit",
]
