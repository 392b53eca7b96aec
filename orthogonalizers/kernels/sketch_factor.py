"""The small work of compiled steps whose basis is not orthonormal. Matrices are column-major, with `capacity` rows."""

from typing import Any

import numpy as np

from orthogonalizers.runtime.compiler import device, kernel
from orthogonalizers.runtime.native import advance, dot
from orthogonalizers.runtime.signature import Pointer

_Number: Any = Pointer[np.complex128]
_SWEEPS = 3  # of Gauss-Seidel, for a matrix that is close to the identity
_LEAST_SQUARE = 1e-40  # of a column's norm. Beyond it, or its inverse, single precision needs a block to be scaled


@device
def _solve_normal_equations(n: int, R: Any, pitch: int, F: Any, above: Any, H: Any, columns: int) -> None:
    """R^H above = F, and R H = above, in n rows."""
    for i in range(n):
        column = advance(R, i * pitch)
        inverse = 1 / column[i].real
        for top in range(0, columns * pitch, pitch):
            above[top + i] = (F[top + i] - dot(column, advance(above, top), i)) * inverse
            H[top + i] = above[top + i]
    for i in range(n - 1, -1, -1):
        column = advance(R, i * pitch)
        inverse = 1 / column[i].real
        for top in range(0, columns * pitch, pitch):
            h = advance(H, top)
            entry = h[i] * inverse
            h[i] = entry
            for k in range(i):
                h[k] -= entry * column[k]


@device
def _factor(G: Any, pitch: int, width: int) -> bool:
    """Overwrite the upper triangle of G with its Cholesky factor. False if it has none."""
    for j in range(width):
        own = advance(G, j * pitch)
        for i in range(j):
            column = advance(G, i * pitch)
            own[i] = (own[i] - dot(column, own, i)) * (1 / column[i].real)
        square = own[j].real - dot(own, own, j).real
        if not square > 0:
            return False
        own[j] = np.sqrt(square)
    return True


@device
def _divide(X: Any, pitch: int, rows: int, T: Any, t_pitch: int, width: int) -> None:
    """X = X T^-1 for an upper triangular T."""
    for j in range(width):
        own = advance(X, j * pitch)
        for i in range(j):
            other = advance(X, i * pitch)
            entry = T[j * t_pitch + i]
            for k in range(rows):
                own[k] -= entry * other[k]
        inverse = 1 / T[j * t_pitch + j].real
        for k in range(rows):
            own[k] *= inverse


@kernel
def solve_by_columns(scalar: Any) -> Any:
    """For the columns ``lo:hi`` of a block's `products` with n others: its coefficients H in them, and R H in R."""

    def run(
        lo: int, hi: int, n: int, products: Pointer[scalar], R: Pointer[scalar], capacity: int, H: Pointer[scalar]
    ) -> None:
        first = lo * capacity
        above = advance(R, n * capacity + first)
        _solve_normal_equations(n, R, capacity, advance(products, first), above, advance(H, first), hi - lo)

    return run


@kernel
def factor_block(scalar: Any) -> Any:
    """T^H T = Z^H Z, which is in the rows of `products` from n on. The step `declines` a Z that needs a QR instead.

    That is one whose normalised columns have a condition over `most_condition`, or which is all but dependent: against
    the norms in the same rows of `before`, its least singular value is under `least_left`.
    """

    def run(
        n: int,
        width: int,
        products: Pointer[scalar],
        before: Pointer[scalar],
        capacity: int,
        most_condition: float,
        least_left: float,
        T: Pointer[scalar],
        scratch: Pointer[scalar],
        declines: Pointer[np.int64],
    ) -> None:
        for j in range(width):
            if not _LEAST_SQUARE < before[j * capacity + n + j].real < 1 / _LEAST_SQUARE:
                declines[0] = 1
            for i in range(width):
                T[j * width + i] = products[j * capacity + n + i] if i <= j else 0
                scratch[j * width + i] = 1 if i == j else 0
        if not _factor(T, width, width):
            declines[0] = 1
            return
        _divide(scratch, width, width, T, width, width)
        condition = 0.0
        loss = 0.0
        for i in range(width):
            for j in range(i, width):
                square = abs(scratch[j * width + i]) ** 2
                condition += square * products[i * capacity + n + i].real
                loss += square * before[i * capacity + n + i].real
        if not (condition < most_condition**2 and loss * least_left**2 < 1):
            declines[0] = 1

    return run


@kernel
def extend_block_cholesky(scalar: Any) -> Any:
    """The rest of `SketchGram.try_to_extend` after `solve_by_columns` and `factor_block`."""

    def run(
        n: int,
        width: int,
        products: Pointer[scalar],
        H: Pointer[scalar],
        T: Pointer[scalar],
        R: Pointer[scalar],
        capacity: int,
        limit: float,
        scratch: Pointer[scalar],
        is_too_close: Pointer[np.int64],
    ) -> None:
        above = advance(R, n * capacity)
        D = advance(above, n)
        for j in range(width):
            top = j * capacity
            for i in range(width):
                D[top + i] = 0
                scratch[top + i] = 0
            for i in range(j + 1):
                gram = products[top + n + i]
                D[top + i] = gram - dot(advance(above, i * capacity), advance(above, top), n)
                scratch[top + i] = gram + dot(advance(H, i * capacity), advance(H, top), n)

        # The new columns of R^-1 are [-H; T] D^-1. The factor of [H; T] stands in for that tall matrix.
        is_too_close[0] = 1
        if not (_factor(D, capacity, width) and _factor(scratch, capacity, width)):
            return
        _divide(scratch, capacity, width, D, capacity, width)
        for j in range(width):
            column = advance(scratch, j * capacity)
            if not dot(column, column, width).real <= limit**2:
                return
        is_too_close[0] = 0
        _divide(above, capacity, n + width, T, width, width)

    return run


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
        _solve_normal_equations(n, R, capacity, products, above, h, 1)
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
