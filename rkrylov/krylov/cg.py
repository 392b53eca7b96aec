"""Conjugate gradients (Hestenes and Stiefel 1952), for Hermitian and definite A and M."""

from typing import Any

import numpy as np

from orthogonalizers.runtime.compiler import kernel
from orthogonalizers.runtime.signature import Record
from rkrylov.krylov.listing import MethodListing
from rkrylov.krylov.recurrence import BREAKDOWN, COMMON, Recurrence

_NUMBERS = ("rho", "last_rho", "curvature", "last_curvature", "alpha", "beta", "zq")
STATE = np.dtype([*COMMON, *((name, np.complex128) for name in _NUMBERS), ("is_guarded", np.int64)])
_ASYMMETRY = 1e-3  # the cosine between two residuals in turn, which should be orthogonal in M's inner product


@kernel
def cg_direction() -> Any:
    def run(s: Record[STATE]) -> None:
        s.products_with_M += 1
        if s.rho == 0:
            s.outcome = BREAKDOWN
            return
        s.beta = s.rho / s.last_rho if s.steps else 0
        overlap = s.rho.conjugate() + s.alpha * s.zq  # z^H (r + alpha q), with the last residual
        is_sound = s.beta.real > 0 and abs(overlap) <= _ASYMMETRY * np.sqrt(abs(s.rho)) * np.sqrt(abs(s.last_rho))
        if s.is_guarded and s.steps and not is_sound:
            s.outcome = BREAKDOWN
        s.last_rho = s.rho

    return run


@kernel
def cg_step_length() -> Any:
    def run(s: Record[STATE]) -> None:
        s.products_with_A += 1
        has_changed_sign = s.steps > 0 and (s.curvature.real > 0) != (s.last_curvature.real > 0)
        if not 0 < abs(s.curvature) < np.inf or (s.is_guarded and has_changed_sign):
            s.outcome = BREAKDOWN
            return
        s.alpha = s.rho / s.curvature
        s.energy += abs(s.alpha * s.rho)  # by which the squared error falls in A's norm
        s.last_curvature = s.curvature

    return run


class Cg(Recurrence):
    """A step takes a product with A and one with M. It keeps x, r, p, q and, with an M, z."""

    name = "cg"
    STATE = STATE
    SUMS_A_STEP = 3
    BREAKDOWN = "A or M is not Hermitian and definite"
    is_guarded = False

    def allocate(self) -> None:
        self.z = self.preconditioned(self.r)
        self.p = self.vector()
        self.q = self.vector()
        self.state["is_guarded"] = self.is_guarded

    def begin(self, do: MethodListing) -> None:
        do.set(self.p, self.r)  # any finite numbers, since beta is 0
        do.set(self.q, self.r)

    def step(self, do: MethodListing) -> None:
        s, x, r, z, p, q = self.numbers, self.x, self.r, self.z, self.p, self.q
        do.apply(z, self.M, r)
        do.inner(s.rho, r, z)
        if self.is_guarded:
            do.inner(s.zq, z, q)
        do.compute(cg_direction())  # beta = rho / last rho
        do.set(p, z + s.beta * p)
        do.apply(q, self.A, p)
        do.inner(s.curvature, p, q)
        do.compute(cg_step_length())  # alpha = rho / p^H A p
        do.set(x, x + s.alpha * p)
        do.set(r, r - s.alpha * q)
        do.inner(s.squared_norm, r, r)
        self.end_step(do)


class GuardedCg(Cg):
    """It breaks down as soon as A or M shows that it is not Hermitian, or not definite."""

    is_guarded = True
