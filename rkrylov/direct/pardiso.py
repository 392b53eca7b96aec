"""Sparse LU of a real matrix by MKL's PARDISO, on all cores, where the optional pypardiso is installed."""

import copy
import functools
import os
import threading
import warnings
import weakref
from typing import Any

import numpy as np
import scipy.sparse

from orthogonalizers.runtime.threads import thread_count
from rkrylov.direct.factors import Factors
from rkrylov.operators import canonical
from rkrylov.operators.matching import FactorizationError, check_structural_rank
from rkrylov.operators.probing import Probe
from rkrylov.operators.sparse import SparseOperator

MOST_GIVEN = 2**31 - 2  # entries of A, whose 32-bit offsets count from 1
_SYMMETRIC_TYPE = -2
_GENERAL_TYPE = 11
_ASYMMETRY = 1e-14  # which an assembly's rounding errors explain, and refinement makes up for


@functools.cache
def load() -> Any:
    """pypardiso, or None if it is missing or cannot find MKL."""
    try:
        with warnings.catch_warnings():
            import pypardiso
    except (ImportError, OSError):
        return None
    return pypardiso


def _upper_triangle(A: Any) -> Any:
    """Return the upper triangle with every diagonal entry stored, as the symmetric type needs."""
    upper, diagonal = scipy.sparse.triu(A, 1, format="coo"), np.arange(A.shape[0])
    places = np.append(upper.row, diagonal), np.append(upper.col, diagonal)
    return scipy.sparse.csr_array((np.append(upper.data, A.diagonal()), places), A.shape)


def _check_size(A: Any) -> None:
    if A.nnz > MOST_GIVEN:
        raise FactorizationError(f"A has {A.nnz:,} entries, and PARDISO's 32-bit indices allow {MOST_GIVEN:,}")


def _with_32_bit_indices(A: Any) -> Any:
    """MKL reads them so. pypardiso 0.4.6 hands it any others unconverted, and 0.4.7 lets them wrap around."""
    _check_size(A)
    indices = A.indices.astype(np.int32, copy=False)
    starts = A.indptr.astype(np.int32, copy=False)
    return scipy.sparse.csr_array((A.data, indices, starts), A.shape)


class _Substitution:
    """It holds PARDISO's memory. A copy in another process factors again, if it is used."""

    def __init__(self, A: Any, is_symmetric: bool, settings: dict[int, int]) -> None:
        self._A = _with_32_bit_indices(A)
        self._is_symmetric = is_symmetric
        self._settings = settings
        self._solver: Any = None
        self._process: int | None = None

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return _Substitution, (self._A, self._is_symmetric, self._settings)

    def _call(self, method: Any, *args: Any) -> Any:
        set_threads = load().ps.libmkl.MKL_Set_Num_Threads_Local
        before = set_threads(thread_count())
        try:
            return method(*args)
        except load().pardiso_wrapper.PyPardisoError as error:
            raise FactorizationError(f"PARDISO failed with the error code {error.value}") from None
        finally:
            set_threads(before)

    def factor(self) -> int:
        """Return the entries of the factors."""
        solver = copy.copy(load().ps)  # a new one would search the disk for MKL again
        solver.pt, solver.iparm = np.zeros_like(solver.pt), np.zeros_like(solver.iparm)
        solver.set_statistical_info_off()
        solver.set_matrix_type(_SYMMETRIC_TYPE if self._is_symmetric else _GENERAL_TYPE)
        for number, value in self._settings.items():
            solver.set_iparm(number, value)
        weakref.finalize(self, solver.free_memory, True).atexit = False
        self._call(solver.factorize, self._A)
        self._solver, self._lock, self._process = solver, threading.Lock(), os.getpid()
        return int(solver.get_iparm(18))

    def __call__(self, B: np.ndarray, adjoint: bool) -> np.ndarray:
        if self._process != os.getpid():
            self.factor()
        with self._lock:
            return self._call(self._solver.solve, self._A.T if adjoint and not self._is_symmetric else self._A, B)


def factor_by_pardiso(A: Any, dissects: bool) -> Factors:
    """Factor A, ordered by nested dissection if it `dissects`, and else by minimum degree.

    It perturbs small pivots without a word.
    """
    _check_size(A)
    matrix = canonical(A).astype(float, copy=False)
    check_structural_rank(matrix)
    is_symmetric = Probe(SparseOperator(matrix), A.shape[0]).symmetry.symmetric <= _ASYMMETRY
    matches = int(not (is_symmetric and matrix.diagonal().all()))
    settings = {  # by their numbers in its array iparm
        1: 1,  # what follows replaces the defaults
        2: 2 if dissects else 0,
        10: 8 if is_symmetric else 13,  # the digits below which a pivot is perturbed
        11: matches,  # scaling
        13: matches,  # and weighted matching
        18: -1,  # count the entries
        21: 1,  # Bunch-Kaufman pivots
        34: thread_count(),  # the same bits in each run
    }
    substitution = _Substitution(_upper_triangle(matrix) if is_symmetric else matrix, is_symmetric, settings)
    entries = substitution.factor() * (2 if is_symmetric else 1)
    return Factors("pardiso", substitution, A, entries)
