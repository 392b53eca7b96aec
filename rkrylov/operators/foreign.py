"""Dense matrices, and operators whose code is the user's."""

from collections.abc import Callable
from contextvars import ContextVar
from functools import partial
from typing import Any

import numpy as np

from orthogonalizers.arrays import as_real, double, floating, single
from orthogonalizers.runtime.blas import serial_blas
from orthogonalizers.runtime.lazy import cached_property
from rkrylov.operators.base import ComplexResult, Operator

_CAST_ENTRIES = 1 << 20
_THREADED_ENTRIES = 1 << 18

_users_errstate: ContextVar[Any] = ContextVar("rkrylov_errstate", default={})  # noqa: B039  (never mutated)


class library_code:
    """The ``with`` block around a solve: BLAS is serial, and NumPy is silent, since the solver checks for itself."""

    def __enter__(self) -> None:
        self._token = _users_errstate.set(np.geterr())
        self._blas, self._errors = serial_blas(), np.errstate(all="ignore")
        self._blas.__enter__()
        self._errors.__enter__()

    def __exit__(self, *failure: Any) -> None:
        self._errors.__exit__(*failure)
        self._blas.__exit__()
        _users_errstate.reset(self._token)


def call_user(function: Callable[..., Any], *args: Any) -> Any:
    """Call a user's function from `library_code`, with the settings that the user had."""
    with serial_blas(False), np.errstate(**_users_errstate.get()):
        return function(*args)


class DenseOperator(Operator):
    def __init__(self, matrix: np.ndarray) -> None:
        self.matrix, self.dtype, self.size, self.entries = matrix, matrix.dtype, len(matrix), matrix.size

    def adjoint(self) -> "DenseOperator":
        return self._adjoint

    @cached_property
    def _adjoint(self) -> "DenseOperator":
        return DenseOperator(self.matrix.T.conj() if self.matrix.dtype.kind == "c" else self.matrix.T)

    def apply(self, X: np.ndarray, out: np.ndarray) -> None:
        with serial_blas(self.matrix.size < _THREADED_ENTRIES):
            self._multiply(X.astype(np.result_type(X, out, self.matrix), copy=False), out)

    def _multiply(self, X: np.ndarray, out: np.ndarray) -> None:
        A, field = self.matrix, X.dtype
        if A.dtype.kind != field.kind:
            X = as_real(np.ascontiguousarray(X))
        step = len(A) if A.dtype == X.dtype else max(_CAST_ENTRIES // len(A), 1)  # NumPy would convert A whole
        for top in range(0, len(A), step):
            out[top : top + step] = (A[top : top + step] @ X).view(field)


def _keeping_real(function: Callable[[np.ndarray], Any], X: np.ndarray) -> np.ndarray:
    Y = np.asarray(function(X))
    return Y.astype(X.dtype) if Y.dtype.kind == "c" else Y


class FunctionOperator(Operator):
    """A user's function of a block, or of a vector. It gets a copy, so it may overwrite or return its argument."""

    def __init__(
        self,
        name: str,
        of_vector: Any,
        of_block: Any,
        dtype: Any = None,
        size: int | None = None,
        of_adjoint: Any = None,
    ) -> None:
        """`of_adjoint` takes a vector."""
        self._name, self._of_vector, self._of_block, self._of_adjoint = name, of_vector, of_block, of_adjoint
        self.dtype, self.size = None if dtype is None else floating(np.dtype(dtype), name), size
        self._precision = double
        self._bound: dict[tuple[np.dtype, bool], FunctionOperator] = {}

    def adjoint(self) -> "FunctionOperator":
        return self._adjoint

    @cached_property
    def _adjoint(self) -> "FunctionOperator":
        try:
            if self._of_adjoint is None:
                raise NotImplementedError
            call_user(self._of_adjoint, np.zeros(self.size or 0, self.dtype))  # SciPy tells only when it is called
        except NotImplementedError:
            raise ValueError(
                f"{self._name} has no adjoint, which a transposed solve needs: "
                "pass a matrix, or a LinearOperator with rmatvec"
            ) from None
        return FunctionOperator(self._name, self._of_adjoint, None, self.dtype, self.size, self._of_vector)

    def real_part(self) -> "FunctionOperator":
        """For real arguments, it discards the imaginary part of each result, with NumPy's `ComplexWarning`."""
        of_vector = None if self._of_vector is None else partial(_keeping_real, self._of_vector)
        of_block = None if self._of_block is None else partial(_keeping_real, self._of_block)
        if self._of_vector is self._of_block:
            of_block = of_vector
        dtype = None if self.dtype is None else np.finfo(self.dtype).dtype
        return FunctionOperator(self._name, of_vector, of_block, dtype, self.size)

    def bound_to(self, dtype: np.dtype, vectors: bool) -> "FunctionOperator":
        """The operator for one solve: it sees that solve's precision, and a plain function sees B's dimensions."""
        if (dtype, vectors) in self._bound:
            return self._bound[dtype, vectors]
        of_vector, of_block = self._of_vector, self._of_block
        if of_vector is of_block:
            of_vector, of_block = (of_vector, None) if vectors else (None, of_block)
        bound = FunctionOperator(self._name, of_vector, of_block, self.dtype, self.size, self._of_adjoint)
        bound._precision = double if dtype == double(dtype) else single
        return self._bound.setdefault((dtype, vectors), bound)

    def apply(self, X: np.ndarray, out: np.ndarray) -> None:
        dtype = self._precision(X.dtype)
        if self._of_block is None or (X.shape[1] == 1 and self._of_vector is not None):
            for j in range(X.shape[1]):
                out[:, j] = self._call(self._of_vector, X[:, j].astype(dtype))
        else:
            out[...] = self._call(self._of_block, X.astype(dtype, order="C"))

    def _call(self, function: Any, X: np.ndarray) -> np.ndarray:
        shape = X.shape
        try:
            Y = np.asarray(call_user(function, X))
        except ValueError as error:
            if "reshape array" not in str(error) and "invalid shape" not in str(error):  # LinearOperator's own checks
                raise
            raise ValueError(f"{self._name} gave a result of the wrong shape for shape {shape}: {error}") from error
        one_column = len(shape) == 1 or shape[1] == 1
        if Y.shape != shape and not (one_column and Y.shape in (shape[:1], (shape[0], 1))):
            raise ValueError(f"{self._name} returned shape {Y.shape} for an argument of shape {shape}")
        if floating(Y.dtype, f"the result of {self._name}").kind == "c" and X.dtype.kind != "c":
            raise ComplexResult(f"{self._name} returned complex numbers in a real solve")
        return Y.reshape(shape)
