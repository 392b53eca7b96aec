"""The small updates of classical Gram-Schmidt for one column. `BCGS` and `BCGS2` are their NumPy equivalents."""

from typing import Any

import numpy as np

from orthogonalizers.runtime.compiler import kernel
from orthogonalizers.runtime.layout import ACCEPTED, DECLINED, DEPENDENT, OUTCOME, STOP
from orthogonalizers.runtime.native import dot, pointer


@kernel
def add_parts(scalar: Any) -> Any:
    """Add up the parts' terms of so many inner products, as `inner_columns` has left them, and clear those."""

    def run(args: Any, lo: int, hi: int, part: int) -> None:
        terms, parts, count, out = pointer(args[0], scalar), args[1], args[2], pointer(args[3], scalar)
        for i in range(count):
            out[i] = 0
            for each in range(parts):
                out[i] += terms[each * (count + 3) + i]
        for i in range(parts * (count + 3)):
            terms[i] = 0

    return run


@kernel
def project(scalar: Any, stored: Any, stored_real: Any) -> Any:
    """Take Q^H w as the coefficients C, and -C for the tall update. The last of the `products` is w^H w."""

    def run(args: Any, lo: int, hi: int, part: int) -> None:
        n, products, limits = args[0], pointer(args[1], scalar), pointer(args[2], np.float64)
        C, c, halt = pointer(args[3], scalar), pointer(args[4], stored), pointer(args[5], np.int64)
        whole, least = products[n].real, limits[2]
        if not least < whole < 1 / least:
            halt[STOP], halt[OUTCOME] = 1, DECLINED
            return
        limits[3] = whole
        for i in range(n):
            C[i] = products[i]
            c[i] = -products[i]

    return run


@kernel
def normalise(scalar: Any, stored: Any, stored_real: Any) -> Any:
    """Add a second projection's coefficients to C, if there are so many `again`, and then the norm of what remains."""

    def run(args: Any, lo: int, hi: int, part: int) -> None:
        n, again, products, limits = args[0], args[1], pointer(args[2], scalar), pointer(args[3], np.float64)
        C, c = pointer(args[4], scalar), pointer(args[5], stored)
        d, halt = pointer(args[6], stored_real), pointer(args[7], np.int64)
        dependent, kept, whole = limits[0], limits[1], limits[3]
        for i in range(again):
            C[i] += products[i]
            c[i] = -products[i]
        before = products[again].real
        after = before - dot(products, products, again).real
        if after > kept * before and after > dependent * whole:
            C[n] = np.sqrt(after)
            d[0] = 1 / np.sqrt(after)
            halt[ACCEPTED] += 1
        else:
            C[n] = 0
            halt[STOP], halt[OUTCOME] = 1, DEPENDENT

    return run


@kernel
def count_sum() -> Any:
    """`Rows.count`."""

    def run(args: Any, lo: int, hi: int, part: int) -> None:
        counts = pointer(args[0], np.int64)
        counts[0] += 1
        counts[1] += args[1]

    return run
