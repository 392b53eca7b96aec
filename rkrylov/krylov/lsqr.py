"""LSQR (Paige and Saunders 1982), whose x has the least residual in its Krylov space."""

from typing import Any

import numpy as np

from orthogonalizers.runtime.compiler import kernel
from orthogonalizers.runtime.signature import Record
from rkrylov.krylov.golub_kahan import COMMON, GolubKahan
from rkrylov.krylov.listing import MethodListing

_NUMBERS = ("rho", "rho_bar", "phi_bar", "step", "of_w", "squared_psi", "squared_w", "squared_inverse")
STATE = np.dtype([*COMMON, *((name, np.float64) for name in _NUMBERS)])


@kernel
def lsqr_rotation() -> Any:
    """One rotation removes the damping from the new column of the bidiagonal matrix, and the next removes beta."""

    def run(s: Record[STATE]) -> None:
        if s.damp:
            damped = np.hypot(s.rho_bar, s.damp)
            s.squared_psi += (s.damp / damped * s.phi_bar) ** 2
            s.phi_bar *= s.rho_bar / damped
            s.rho_bar = damped
            s.squared_A += s.damp**2

        s.rho = np.hypot(s.rho_bar, s.beta)
        cosine = s.rho_bar / s.rho
        sine = s.beta / s.rho
        phi = cosine * s.phi_bar
        s.step = phi / s.rho
        s.of_w = sine * s.alpha / s.rho
        s.rho_bar = -cosine * s.alpha
        s.phi_bar *= sine

        s.r = np.sqrt(s.phi_bar**2 + s.squared_psi)
        s.Ar = s.alpha * abs(sine * phi)
        s.squared_inverse += s.squared_w / s.rho**2  # the directions w / rho make up a pseudo-inverse of A
        s.condition = np.sqrt(s.squared_A * s.squared_inverse)

    return run


class Lsqr(GolubKahan):
    """It keeps u, and x, v, w and one more vector of their length.

    Attributes
    ----------
    variances : ndarray or None
        If the caller sets it before `start`, it gets the estimates of the diagonal of (A^H A)^-1.
    """

    STATE = STATE
    COUNTS_GUESS = False
    variances: np.ndarray | None = None

    def allocate(self) -> None:
        self.w = self.vector()

    def begin(self) -> None:
        self.w.array[...] = self.v.array
        self.state["squared_w"] = 1
        self.state["rho_bar"] = self.state["alpha"]
        self.state["phi_bar"] = self.state["beta"]
        if self.variances is not None:
            self.variances.fill(0)

    def update(self, do: MethodListing) -> None:
        s, x, v, w = self.numbers, self.x, self.v, self.w
        do.compute(lsqr_rotation())
        if (variances := self.variances) is not None:
            do.run(lambda _: np.add(variances, (w.array[:, 0] / s.rho.place) ** 2, out=variances))
        do.set(v, s.over_alpha * v)
        do.set(x, x + s.step * w)
        do.set(w, v - s.of_w * w)
        do.inner(s.squared_w, w, w)
        do.inner(s.squared_x, x, x)
