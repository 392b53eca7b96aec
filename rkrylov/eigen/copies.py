"""Ruling out that an eigenvalue has a further copy, which a Krylov space from one vector cannot show.

Let w be a unit left eigenvector for the value z, outside the locked subspace. A V = V H + v b^T gives
w^H V = (w^H v) b^T (z - H)^-1. So H and b tell by what factor the part of w in the space has grown, over its part in
the random start. That part cannot exceed 1. Once the factor is far above sqrt(m), the start must have held far less of
w than a random vector does, or else there is no such w. The factor is the one by which GMRES for A - z would have
reduced the start, and the argument holds for any A, normal or not.
"""

import math

import numpy as np

from rkrylov.krylov.krylov_schur import KrylovSchur, RitzPairs

_CHANCE = 1e-3  # about that of overlooking a copy


class HiddenCopies:
    """Looks for copies of `values`, in a `process` that has just locked their vectors and gone on from a random one."""

    def __init__(self, process: KrylovSchur, values: np.ndarray) -> None:
        self._process = process
        self._values = values
        self._growth = np.ones(len(values))  # of w^H v, for the v that the cycle began with
        self._last_growth = self._growth  # the same for the latest v
        self._enough = math.sqrt(process.rows) / _CHANCE

    @property
    def are_ruled_out(self) -> bool:
        return not len(self._values)

    def update(self, pairs: RitzPairs) -> None:
        """Take in the Ritz pairs after each expansion."""
        parts = self._process.resolvent_rows(pairs, self._values)  # w^H V over w^H v
        last_growth = self._growth / abs(parts[:, self._process.first_new])
        remain = ~(last_growth * np.hypot(1, np.linalg.norm(parts, axis=1)) > self._enough)
        self._values = self._values[remain]
        self._growth = self._growth[remain]
        self._last_growth = last_growth[remain]

    def restart(self) -> None:
        self._growth = self._last_growth
