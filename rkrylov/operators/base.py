"""The interface of A and M."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from orthogonalizers.arrays import as_real, double
from orthogonalizers.runtime.program import Job, Work


class ComplexResult(TypeError):
    """An operator that was taken for real has returned complex numbers."""


class Operator(ABC):
    """A linear map from a block of this process's rows to another.

    Attributes
    ----------
    dtype : numpy.dtype or None
        The type of its own numbers, where that is known.
    size : int or None
        Its order, where that is known.
    entries : int or None
        The numbers that it reads for a product, where that is known.
    is_native : bool
        Whether it runs compiled code at any size, so that Python would be most of a small system's step.
    is_linear : bool
        False if it computes in single precision what a solve may need in double, so that GMRES must be flexible.
    is_faster_on_blocks : bool
        Whether a column costs less as part of a block.
    is_row_by_row : bool
        Whether its product with a column is one job, in which any range of rows of the result can be made on its own.
    weights : ndarray or None
        Its diagonal, if that is real and it has nothing else.
    keeps_symmetry : bool
        For a preconditioner: whether it is Hermitian if it was built for a Hermitian matrix.
    """

    dtype: np.dtype | None = None
    size: int | None = None
    entries: int | None = None
    is_native = False
    is_linear = True
    is_faster_on_blocks = True
    keeps_symmetry = False

    @property
    def is_row_by_row(self) -> bool:
        return False

    @property
    def weights(self) -> np.ndarray | None:
        return None

    def bound_to(self, dtype: np.dtype, vectors: bool) -> "Operator":
        """The operator for one solve in `dtype`, whose B is a vector if `vectors`. Only a user's function cares."""
        return self

    def in_single(self) -> "Operator":
        """The operator rounded to single precision, if that is faster and does no harm; else itself."""
        return self

    def adjoint(self) -> "Operator":
        """The conjugate transpose. Raises `ValueError` where there is none."""
        raise ValueError(f"a {type(self).__name__} has no adjoint")

    @abstractmethod
    def apply(self, X: np.ndarray, out: np.ndarray) -> None:
        """Write the product with X into `out`, and leave X alone.

        Both are matrices of the same field, but either may be in single precision, and in any memory order.
        """

    def __matmul__(self, X: np.ndarray) -> np.ndarray:
        """`apply` into a new array of X's field, in double precision."""
        out = np.empty(X.shape, double(X.dtype))
        self.apply(X, out)
        return out

    def jobs(self, X: np.ndarray, out: np.ndarray, repeats: int) -> list[Job] | None:
        """`apply` for C-ordered blocks, as part of a program that will run about `repeats` times. None if it has no
        kernels. The jobs name X and `out` as these very arrays, so that the program can move them."""
        return None

    def work(self, X: np.ndarray, out: np.ndarray, repeats: int = 1) -> list[Work]:
        """The `jobs`, or else a call of `apply`."""
        if jobs := self.jobs(X, out, repeats):
            return list(jobs)
        return [lambda _: self.apply(X, out)]

    def then(self, second: "Operator", between: Callable[[int], np.ndarray]) -> "Operator":
        """The product of `second` and this one. ``between(width)`` lends a block for the first result."""
        return Composition(self, second, between)


class Composition(Operator):
    def __init__(self, first: Operator, second: Operator, between: Callable[[int], np.ndarray]) -> None:
        self._first, self._second, self._between = first, second, between

    def apply(self, X: np.ndarray, out: np.ndarray) -> None:
        Z = self._between(X.shape[1])
        self._first.apply(X, Z)
        self._second.apply(Z, out)

    def jobs(self, X: np.ndarray, out: np.ndarray, repeats: int) -> list[Job] | None:
        Z = self._between(X.shape[1])
        second = self._second.jobs(Z, out, repeats)
        first = second and self._first.jobs(X, Z, repeats)
        return first + second if first and second else None


def times(A: Operator | None, X: np.ndarray) -> np.ndarray:
    """A X in double precision. None is the identity, and a real operator is given only real numbers."""
    if A is None:
        return X
    is_complex = A.dtype is not None and A.dtype.kind == "c"
    X = np.ascontiguousarray(X, double(np.result_type(X, np.complex64 if is_complex else np.float32)))
    return A @ X if is_complex else (A @ as_real(X)).view(X.dtype)
