"""Threshold ILU by SciPy's SuperLU, after row matching and scaling."""

import threading
from concurrent.futures import Future
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import spilu

from orthogonalizers.arrays import double
from rkrylov.operators import canonical
from rkrylov.operators.triangular import TriangularSolves
from rkrylov.preconditioners.factors import IncompleteLU
from rkrylov.preconditioners.matching import FactorizationError, equilibrate, match_rows


def factor_by_threshold(A: Any, drop_tol: float = 1e-4, fill_factor: float = 10) -> IncompleteLU:
    """Drop entries below `drop_tol` of their column, and keep at most about `fill_factor` times A's entries."""
    # SuperLU can run for minutes and does not look at signals, so it gets a thread that Ctrl-C can walk away from.
    outcome: Future[IncompleteLU] = Future()

    def work() -> None:
        try:
            with np.errstate(all="ignore"):
                outcome.set_result(_factor(canonical(A), drop_tol, fill_factor))
        except Exception as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=work, name="rkrylov-ilut", daemon=True)
    thread.start()
    thread.join()
    return outcome.result()


def _factor(A: Any, drop_tol: float, fill_factor: float) -> IncompleteLU:
    matched = match_rows(A)
    A = A[matched].astype(double(A.dtype))
    r, c = equilibrate(A)
    scaled = (scipy.sparse.diags_array(r) @ A @ scipy.sparse.diags_array(c)).tocsc()
    scaled.indices, scaled.indptr = scaled.indices.astype(np.int32), scaled.indptr.astype(np.int32)
    try:
        lu = spilu(scaled, drop_tol=drop_tol, fill_factor=fill_factor)
    except RuntimeError as error:
        raise FactorizationError(f"threshold ILU failed ({error}): try the preconditioner 'auto'") from None
    rows, columns = np.argsort(lu.perm_r), np.argsort(lu.perm_c)
    L, U = scipy.sparse.diags_array(1 / r[rows]) @ lu.L, lu.U @ scipy.sparse.diags_array(1 / c[columns])
    if not (np.isfinite(L.data).all() and np.isfinite(U.data).all() and U.diagonal().all()):
        raise FactorizationError("threshold ILU met a zero pivot: try the preconditioner 'auto'")
    return IncompleteLU(TriangularSolves.of(L, U, matched[rows], columns))
