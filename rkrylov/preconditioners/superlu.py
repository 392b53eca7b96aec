"""What the complete and the incomplete factorization by SciPy's SuperLU share."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import numpy as np
import scipy.sparse

from orthogonalizers.arrays import double

# The order of elimination for a nearly symmetric pattern, which pivots off the diagonal would spoil.
SYMMETRIC = {"permc_spec": "MMD_AT_PLUS_A", "options": {"SymmetricMode": True}}
NEARLY_SYMMETRIC = 0.7  # the share of the entries that have one opposite
MOST_ENTRIES = 2**30  # that its 32-bit sizes can count


def scaled_csc(A: Any, r: np.ndarray, c: np.ndarray) -> Any:
    """diag(r) A diag(c) for a CSR matrix, as SuperLU takes it, without explicit zeros."""
    values = A.data[: A.nnz].astype(double(A.dtype)) * np.repeat(r, np.diff(A.indptr)) * c[A.indices[: A.nnz]]
    indices = (part.astype(np.int32, copy=False) for part in (A.indices[: A.nnz], A.indptr))
    scaled = scipy.sparse.csr_array((values, *indices), A.shape).tocsc()
    scaled.sum_duplicates()
    scaled.eliminate_zeros()
    return scaled


def interruptibly(function: Callable[..., Any], *args: Any, **options: Any) -> Any:
    """SuperLU can run for minutes and does not look at signals, so it gets a thread that Ctrl-C can walk away from."""
    outcome: Future[Any] = Future()

    def work() -> None:
        try:
            outcome.set_result(function(*args, **options))
        except Exception as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=work, name="rkrylov-superlu", daemon=True)
    try:
        thread.start()
    except RuntimeError:  # no new threads, as when the interpreter is exiting
        return function(*args, **options)
    thread.join()
    return outcome.result()
