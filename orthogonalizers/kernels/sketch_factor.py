"""The small work of column steps whose basis is not orthonormal. Matrices are column-major, with `capacity` rows."""

from typing import Any

import numpy as np

from orthogonalizers.runtime.compiler import kernel
from orthogonalizers.runtime.native import advance, dot
from orthogonalizers.runtime.signature import Pointer

_Number: Any = Pointer[np.complex128]
_SWEEPS = 3  # of Gauss-Seidel, for a matrix that is close to the identity


@kernel
def extend_cholesky(scalar: Any) -> Any:
    """`SketchGram.try_to_extend` for column n, given its `products` with the others and its `square`."""

    def run(
        n: int,
        products: Pointer[scalar],
        square: _Number,
        R: Pointer[scalar],
        capacity: int,
        limit: float,
        norm: _Number,
        h: Pointer[scalar],
        is_too_close: _Number,
    ) -> None:
        above = advance(R, n * capacity)
        for i in range(n):  # R^H above = products
            column = advance(R, i * capacity)
            above[i] = (products[i] - dot(column, above, i)) * (1 / column[i].real)
        for i in range(n):
            h[i] = above[i]
        for i in range(n - 1, -1, -1):  # R h = above
            column = advance(R, i * capacity)
            entry = h[i] * (1 / column[i].real)
            h[i] = entry
            for k in range(i):
                h[k] -= entry * column[k]

        whole = square[0].real
        left = whole - dot(above, above, n).real
        is_too_close[0] = 1.0 if dot(h, h, n).real + whole > limit**2 * left else 0.0
        norm[0] = np.sqrt(whole)
        scale = 1 / np.sqrt(whole)
        for i in range(n):
            above[i] *= scale
        above[n] = np.sqrt(abs(left)) * scale

    return run


@kernel
def store_column(scalar: Any) -> Any:
    """Write column n of the triangle R."""

    def run(n: int, above: Pointer[scalar], diagonal: _Number, R: Pointer[scalar], capacity: int) -> None:
        column = advance(R, n * capacity)
        for i in range(n):
            column[i] = above[i]
        column[n] = diagonal[0].real

    return run


@kernel
def solve_in_window(scalar: Any) -> Any:
    """Solve G h = f in the last k of n rows and columns of a Gram matrix, whose last column is e."""

    def run(
        n: int, k: int, e: Pointer[scalar], f: Pointer[scalar], G: Pointer[scalar], capacity: int, h: Pointer[scalar]
    ) -> None:
        first = max(n - k, 0)
        last = n - 1
        for i in range(first, n):
            G[i * capacity + last] = e[i].conjugate()
            G[last * capacity + i] = e[i]
        for i in range(capacity):
            h[i] = 0
        for _ in range(_SWEEPS):
            for i in range(first, n):
                column = advance(G, i * capacity)
                h[i] += (f[i] - dot(advance(column, first), advance(h, first), n - first)) * (1 / column[i].real)

    return run
