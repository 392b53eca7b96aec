"""What `splu` returns: SciPy's ``SuperLU`` object with a few more abilities, on its factors or on ours."""

import math
from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import SuperLU
from scipy.sparse.linalg import splu as scipys_splu

from orthogonalizers.arrays import double
from orthogonalizers.copying import copy_block
from orthogonalizers.runtime.lazy import cached_property
from rkrylov.arguments import as_scipy
from rkrylov.direct.factors import Factors
from rkrylov.direct.packed import PackedFactors, packed, solves_before_packing
from rkrylov.direct.probe import trusted_inverse
from rkrylov.direct.refinement import precision_for
from rkrylov.direct.scipy_version import is_tested_scipy
from rkrylov.direct.superlu_memory import OwnedFactors
from rkrylov.direct.supernodes import supernodes_of
from rkrylov.operators.base import Operator
from rkrylov.operators.foreign import library_code
from rkrylov.operators.sparse import alike
from rkrylov.scipy_like.columns import solve_sparse
from rkrylov.version import SameVersionOnly

_TRANSPOSITIONS = ("N", "T", "H", "n", "t", "h")


class Slogdet(NamedTuple):
    sign: Any
    logabsdet: Any


def _parity(permutation: np.ndarray) -> int:
    """Return the sign of a permutation, 1 or -1. A cycle of k elements takes k - 1 swaps."""
    m = len(permutation)
    graph = scipy.sparse.csr_array((np.ones(m), permutation, np.arange(m + 1)), (m, m))
    return -1 if m and (m - connected_components(graph)[0]) % 2 else 1


def _snapshot(A: Any) -> Any:
    """A copy of a CSC matrix, in a tenth of the time of SciPy's."""
    copy = alike(A, type(A), A.data.copy())
    copy.indices = A.indices.copy()
    copy.indptr = A.indptr.copy()
    return copy


class LU(SameVersionOnly):
    """SciPy's factorization of A, with the arguments that were `asked`. Many solves come to use our kernels.

    A pickle holds A, and factors it again.
    """

    _inverse: Operator | None = None  # which solves in place of SuperLU
    _watcher: Callable[..., Any] | None = None  # a patch's, which is handed each solve to run

    def __init__(self, A: Any, asked: dict[str, Any]) -> None:
        self._at_hand = scipys_splu(A, **asked)
        self.shape = self._explicit.shape
        self._asked = asked
        self._solves_left = solves_before_packing(self._explicit.nnz)
        self._A = _snapshot(as_scipy(A).tocsc())
        if not is_tested_scipy():  # which may free the factors when this thread ends
            self._scipys.adopt(self._at_hand)
            self._at_hand = None

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """Make ``isinstance`` take it for SciPy's class, which cannot be subclassed."""
        return SuperLU

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_at_hand", "_watcher")}

    @cached_property
    def _dtype(self) -> np.dtype:
        return np.promote_types(self._A.dtype, np.float32)

    @cached_property
    def _scipys(self) -> OwnedFactors:
        return OwnedFactors(partial(scipys_splu, self._A.astype(self._dtype).tocsc(), **self._asked))

    @cached_property
    def _at_hand(self) -> Any:
        """What has the factors as matrices, unless SciPy has yet to make them."""
        return None

    @property
    def _explicit(self) -> Any:
        return self._at_hand or self._scipys.get()

    @property
    def L(self) -> Any:
        return self._explicit.L

    @property
    def U(self) -> Any:
        return self._explicit.U

    def _lent(self, array: np.ndarray) -> np.ndarray:
        """A view that keeps this object alive, as SciPy's do. The array may lie in SuperLU's memory."""
        if not is_tested_scipy():  # that memory then lasts only as long as this thread
            return array.copy()
        return np.asarray(SimpleNamespace(__array_interface__=array.__array_interface__, owner=self))

    @property
    def perm_r(self) -> np.ndarray:
        return self._lent(self._explicit.perm_r)

    @property
    def perm_c(self) -> np.ndarray:
        return self._lent(self._explicit.perm_c)

    @property
    def nnz(self) -> int:
        return self._explicit.nnz

    def solve(self, rhs: Any, trans: str = "N") -> Any:
        """Solve A x = rhs, or with `trans` "T" or "H", for A's transpose or conjugate transpose.

        `rhs` is a vector or a matrix. If it is a sparse matrix, so is x.
        """
        return self._solve(rhs, trans) if self._watcher is None else self._watcher(self._solve, rhs, trans)

    def _solve(self, rhs: Any, trans: str) -> Any:
        if type(rhs) is np.ndarray or not scipy.sparse.issparse(b := as_scipy(rhs)):
            return self._solve_dense(rhs, trans)
        if b.ndim == 1:
            return self._solve_dense(b.toarray(), trans)
        empty = self._solve_dense(np.empty((b.shape[0], 0), b.dtype), trans)  # which checks the arguments
        x = scipy.sparse.csc_array(b.shape, dtype=empty.dtype)
        if all(b.shape):
            x = solve_sparse(lambda B: self._solve_dense(B.astype(x.dtype), trans), b.tocsc(), x.dtype, self._A.nnz)
        return scipy.sparse.csc_matrix(x) if isinstance(b, scipy.sparse.spmatrix) else x

    @cached_property
    def _adjoint_inverse(self) -> Operator | None:
        return self._inverse and self._inverse.adjoint()

    def _checked(self, rhs: Any, trans: str) -> np.ndarray:
        """Check the arguments, and raise SciPy's errors."""
        if not (isinstance(trans, str) and len(trans) == 1):
            raise TypeError(f"trans must be a unicode character, got {trans!r}")
        if trans not in _TRANSPOSITIONS:
            raise ValueError("trans must be N, T, or H")
        if not isinstance(rhs, np.ndarray):
            raise TypeError(f"rhs must be numpy.ndarray or a sparse matrix, not {type(rhs).__name__}")
        if rhs.dtype != self._dtype and not np.can_cast(rhs.dtype, self._dtype):
            raise TypeError(
                f"Cannot cast array data from {rhs.dtype!r} to {self._dtype!r} according to the rule 'safe'"
            )
        b = np.asarray(rhs, self._dtype)
        if b.ndim not in (1, 2):
            raise ValueError(f"object {'too deep' if b.ndim else 'of too small depth'} for desired array")
        if len(b) != self.shape[0]:
            raise ValueError("b is of incompatible size")
        return b

    def _solve_dense(self, rhs: Any, trans: str) -> np.ndarray:
        if self._inverse is None:
            x = self._explicit.solve(rhs, trans)
            self._solves_left -= x.shape[1] if x.ndim == 2 else 1
            if self._solves_left < 0:
                self._solves_left = math.inf
                with library_code():
                    self._inverse = packed(self._explicit)
            return x
        b = self._checked(rhs, trans)
        inverse = self._inverse if trans in "Nn" else self._adjoint_inverse
        if inverse is None:
            return self._scipys.get().solve(rhs, trans)
        conjugates = trans in "Tt" and b.dtype.kind == "c"  # A^T x = b is A^H conj(x) = conj(b)
        B = (b.conj() if conjugates else b).astype(double(b.dtype), copy=False)
        X = np.empty(B.shape, B.dtype)
        if isinstance(inverse, PackedFactors):
            inverse.apply(*((B, X) if b.ndim == 2 else (B[:, None], X[:, None])))
        elif B.size:
            with library_code():
                inverse.apply(B.reshape(len(B), -1), X.reshape(len(B), -1))
        if conjugates:
            np.conjugate(X, out=X)
        if type(rhs) is np.ndarray and X.dtype == b.dtype and X.flags.f_contiguous:
            return X
        x = np.empty_like(rhs, b.dtype, "F")  # of the caller's subclass
        copy_block(X, np.asarray(x))
        return x

    def _pivots(self) -> np.ndarray:
        if isinstance(self._explicit, _Unpacked):
            return self._explicit.pivots
        factors = supernodes_of(self._explicit)
        return as_scipy(self.U).diagonal() if factors is None else factors.pivots()

    def slogdet(self) -> Slogdet:
        """The sign of A's determinant and the logarithm of its magnitude, as from ``numpy.linalg.slogdet``."""
        pivots = self._pivots().astype(double(self._dtype))
        with np.errstate(all="ignore"):
            sign = np.prod(np.sign(pivots)) * _parity(self.perm_r) * _parity(self.perm_c)
            logarithm = np.log(abs(pivots)).sum()
            return Slogdet((sign / abs(sign)).astype(self._dtype), logarithm.astype(np.finfo(self._dtype).dtype))


class _Unpacked:
    """The attributes of a ``SuperLU`` object, for packed factors of a matrix that has not been scaled."""

    def __init__(self, factors: PackedFactors, dtype: np.dtype) -> None:
        self._factors = factors
        self._dtype = dtype
        self.perm_r: Any = factors.rows.places()
        self.perm_c: Any = factors.columns.places()
        self.pivots = factors.pivots

    @cached_property
    def nnz(self) -> int:
        return self._factors.nnz

    @cached_property
    def L(self) -> Any:
        return self._factors.as_csc(upper=False).astype(self._dtype, copy=False)

    @cached_property
    def U(self) -> Any:
        return self._factors.as_csc(upper=True).astype(self._dtype, copy=False)

    def obeys(self, threshold: float) -> bool:
        """Whether SuperLU could have chosen these pivots. Under 1, it prefers the diagonal."""
        is_preferred = threshold >= 1 or np.array_equal(self.perm_r, self.perm_c)
        return is_preferred and (threshold <= 0 or threshold * abs(self.L.data).max() <= 1)


class OurLU(LU):
    """Holds the `factors` and the `inverse` of a CSR matrix in double precision, which stands for one of type `dtype`.

    Solves use our factors. Where those are no plain L and U, or not what was asked, reading them makes SciPy's.
    """

    def __init__(self, A: Any, dtype: np.dtype, asked: dict[str, Any], factors: Factors, inverse: Operator) -> None:
        self.shape = A.shape
        self._A = A
        self._dtype = dtype
        self._asked = asked
        self._factors = factors
        self._inverse = inverse

    @cached_property
    def _at_hand(self) -> Any:
        if isinstance(self._inverse, PackedFactors) and not self._inverse.has_pivoted:
            ours = _Unpacked(self._inverse, self._dtype)
            threshold = self._asked.get("options", {}).get("DiagPivotThresh", self._asked.get("diag_pivot_thresh"))
            if threshold is None or ours.obeys(threshold):
                return ours
        return None

    @cached_property
    def _adjoint_inverse(self) -> Operator | None:
        with library_code():
            return trusted_inverse(
                self._A.T.conj(copy=False).tocsr(), self._factors.adjoint(), precision_for(self._dtype)
            )
