"""The small update of randomized Gram-Schmidt for one column. `BasisSketch` is its NumPy equivalent."""

from typing import Any

import numpy as np

from orthogonalizers.runtime.compiler import kernel
from orthogonalizers.runtime.layout import ACCEPTED, DECLINED, DEPENDENT, OUTCOME, STOP
from orthogonalizers.runtime.native import advance, dot, pointer


@kernel
def project(scalar: Any, stored: Any, stored_real: Any) -> Any:
    """Add the waiting sketch s to S as column n - 1, and factor the new column's sketch as p = S C + r s_new.

    It writes C and r as `coefficients`, and -C and 1 / r in the basis's precision for the tall update.
    """

    def run(args: Any, lo: int, hi: int, part: int) -> None:
        n, s, S, k, pitch = args[0], pointer(args[1], scalar), pointer(args[2], scalar), args[3], args[4]
        E, e_pitch, defect_squared = pointer(args[5], scalar), args[6], pointer(args[7], np.float64)
        limits, F, C = pointer(args[8], np.float64), pointer(args[9], scalar), pointer(args[10], scalar)
        c, d, halt = pointer(args[11], stored), pointer(args[12], stored_real), pointer(args[13], np.int64)
        largest_defect, accuracy, pythagoras, dependent, least = limits[0], limits[1], limits[2], limits[3], limits[4]
        p, rest, last = advance(s, k), advance(F, n), n - 1
        halt[STOP], halt[OUTCOME] = 1, DECLINED  # until the column is accepted

        squared, newest = defect_squared[0], advance(S, last * pitch)
        for row in range(k):
            newest[row] = s[row]
        for i in range(n):
            e = dot(advance(S, i * pitch), s, k) - (i == last)
            E[last * e_pitch + i], E[i * e_pitch + last] = e, e.conjugate()
            squared += 2 * (e * e.conjugate()).real
            F[i] = C[i] = dot(advance(S, i * pitch), p, k)
        whole, error = dot(p, p, k).real, np.sqrt(squared)
        if not (error <= largest_defect and least < whole < 1 / least):
            return

        while error > accuracy:  # (I + E) C = F
            for i in range(n):
                C[i] = F[i] - dot(advance(E, i * e_pitch), C, n)
            error *= np.sqrt(squared)
        left = whole - dot(F, C, n).real
        if left <= pythagoras * whole:
            for row in range(k):
                rest[row] = p[row]
            for i in range(n):
                for row in range(k):
                    rest[row] -= C[i] * S[i * pitch + row]
            left = dot(rest, rest, k).real
        if left > dependent * whole:
            for i in range(n):
                c[i] = -C[i]
            C[n], d[0], defect_squared[0] = np.sqrt(left), 1 / np.sqrt(left), squared
            halt[STOP], halt[ACCEPTED], halt[OUTCOME] = 0, halt[ACCEPTED] + 1, 0
        else:
            C[n], halt[OUTCOME] = 0, DEPENDENT

    return run


@kernel
def normalise(scalar: Any, stored_real: Any) -> Any:
    """Write the norm of a first column's `whole` sketch, and scale this process's term and the column by its inverse.
    One of an extreme size stays as it is."""

    def run(args: Any, lo: int, hi: int, part: int) -> None:
        whole, own, k = pointer(args[0], scalar), pointer(args[1], scalar), args[2]
        defect_squared, norm, d = (
            pointer(args[3], np.float64),
            pointer(args[4], np.float64),
            pointer(args[5], stored_real),
        )
        least = pointer(args[6], np.float64)[0]
        norm[0] = np.sqrt(dot(whole, whole, k).real)
        scale = 1 / norm[0] if least < norm[0] < 1 / least else 1.0
        for row in range(k):
            own[row] *= scale
        d[0] = scale
        defect_squared[0] = 0

    return run
