"""What `lsqr`, `lsmr` and `lstsq` share: a matrix of any shape, and SciPy's arguments."""

from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from orthogonalizers.arrays import COMPLEX128, double, floating
from rkrylov import arguments
from rkrylov.operators.base import ComplexResult
from rkrylov.operators.foreign import library_code
from rkrylov.operators.rectangular import Rectangular
from rkrylov.operators.sparse import checked_csr

if TYPE_CHECKING:  # they load kernels
    from rkrylov.krylov.golub_kahan import GolubKahan
    from rkrylov.linear.least_squares import Solution

_WRAPPED_MATRIX = type(aslinearoperator(np.eye(1)))


def rectangular(A: Any, b_type: np.dtype) -> Rectangular:
    """A CSC matrix is the adjoint of a CSR one, so neither is converted."""
    A = arguments.as_scipy(A.A if type(A) is _WRAPPED_MATRIX else A)
    if scipy.sparse.issparse(A) and A.ndim == 2:
        is_adjoint = A.format == "csc"
        rows = checked_csr(A.T.conj(copy=False), "A.T") if is_adjoint else checked_csr(A, "A")
        return Rectangular(rows, is_adjoint=is_adjoint, compiled=True)
    if isinstance(A, np.ndarray) and A.ndim <= 2:
        matrix = np.atleast_2d(arguments.finite_array(A, "A"))
        return Rectangular(matrix.astype(double(matrix.dtype), copy=False))
    operator: LinearOperator = aslinearoperator(A)
    if len(operator.shape) != 2:
        raise ValueError(f"A has shape {operator.shape}: expected 2-D")
    return Rectangular(operator, np.promote_types(floating(np.dtype(operator.dtype), "A"), b_type))


def _column(value: Any, name: str, rows: int, A: Rectangular) -> np.ndarray:
    array = arguments.finite_array(value, name)
    if array.size != rows or sum(length != 1 for length in array.shape) > 1:
        raise ValueError(f"dimension mismatch: A has shape {A.shape}, and {name} has shape {array.shape}")
    return array.reshape(-1, 1)


class Problem:
    """SciPy's A, b and x0."""

    def __init__(self, A: Any, b: Any, x0: Any) -> None:
        b = arguments.finite_array(b, "b")
        self.A = rectangular(A, b.dtype)
        self.b = _column(b, "b", self.A.shape[0], self.A)
        self.x0 = None if x0 is None else _column(x0, "x0", self.A.shape[1], self.A)
        self.dtype = double(np.result_type(self.A.dtype, self.b, *([] if self.x0 is None else [self.x0])))

    def solve(
        self, kind: "type[GolubKahan]", tests: tuple[Any, ...], most_steps: Any, default: int, **settings: Any
    ) -> "Solution":
        """It may sketch unless the caller has limited the steps, or has `settings` for the method."""
        from rkrylov.krylov.golub_kahan import NOT_FINITE, OUT_OF_STEPS, Tests
        from rkrylov.linear.least_squares import least_squares

        checked = Tests(*map(float, tests))
        checked = checked._replace(damp=abs(checked.damp))
        may_sketch = most_steps is None and not settings
        limit = default if most_steps is None else int(np.ceil(min(max(most_steps, 0), 2**62)))

        def run(dtype: np.dtype) -> "Solution":
            def method_for(A: Rectangular) -> "GolubKahan":
                method = kind(A, dtype)
                vars(method).update(settings)
                return method

            x0 = None if self.x0 is None else self.x0.astype(dtype)
            return least_squares(method_for, self.A, self.b.astype(dtype, copy=False), x0, checked, limit, may_sketch)

        with library_code():
            try:
                solution = run(self.dtype)
            except ComplexResult:  # an operator shows its field only when it is called
                solution = run(COMPLEX128)
        return solution._replace(outcome=OUT_OF_STEPS) if solution.outcome == NOT_FINITE else solution
