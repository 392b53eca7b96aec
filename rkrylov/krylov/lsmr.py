"""LSMR (Fong and Saunders 2011), whose x has the least ``||A^H r||`` in its Krylov space."""

from typing import Any

import numpy as np

from orthogonalizers.runtime.compiler import kernel
from orthogonalizers.runtime.signature import Record
from rkrylov.krylov.golub_kahan import COMMON, GolubKahan
from rkrylov.krylov.listing import MethodListing

_FACTORS = ("alpha_bar", "rho", "rho_bar", "cosine_bar", "sine_bar", "zeta", "zeta_bar", "least_rho", "largest_rho")
_RESIDUAL = ("beta_ddot", "beta_dot", "rho_dot", "tau_tilde", "theta_tilde", "squared_damped")
_VECTORS = ("of_h_bar", "step", "of_h")
STATE = np.dtype([*COMMON, *((name, np.float64) for name in (*_FACTORS, *_RESIDUAL, *_VECTORS))])


@kernel
def lsmr_rotations() -> Any:
    """The names are the paper's, whose section 3.2 derives ``||r||``."""

    def run(s: Record[STATE]) -> None:
        last_rho, last_rho_bar, last_zeta = s.rho, s.rho_bar, s.zeta

        # The first QR factorization, of the bidiagonal matrix with the damping below it.
        alpha_hat = np.hypot(s.alpha_bar, s.damp)
        cosine_hat = s.alpha_bar / alpha_hat
        sine_hat = s.damp / alpha_hat
        s.rho = np.hypot(alpha_hat, s.beta)
        cosine = alpha_hat / s.rho
        sine = s.beta / s.rho
        theta = sine * s.alpha
        s.alpha_bar = cosine * s.alpha

        # The second, of the transpose of that R.
        theta_bar = s.sine_bar * s.rho
        diagonal = s.cosine_bar * s.rho
        s.rho_bar = np.hypot(diagonal, theta)
        s.cosine_bar = diagonal / s.rho_bar
        s.sine_bar = theta / s.rho_bar
        s.zeta = s.cosine_bar * s.zeta_bar
        s.zeta_bar *= -s.sine_bar
        s.Ar = abs(s.zeta_bar)

        s.of_h_bar = theta_bar / last_rho * (s.rho / last_rho_bar)
        s.step = s.zeta / s.rho / s.rho_bar
        s.of_h = theta / s.rho

        # The third serves ||r|| alone.
        s.squared_damped += (sine_hat * s.beta_ddot) ** 2
        beta_hat = cosine * cosine_hat * s.beta_ddot
        s.beta_ddot *= -sine * cosine_hat
        rho_tilde = np.hypot(s.rho_dot, theta_bar)
        cosine_tilde = s.rho_dot / rho_tilde
        sine_tilde = theta_bar / rho_tilde
        s.tau_tilde = (last_zeta - s.theta_tilde * s.tau_tilde) / rho_tilde
        s.theta_tilde = sine_tilde * s.rho_bar
        s.rho_dot = cosine_tilde * s.rho_bar
        s.beta_dot = cosine_tilde * beta_hat - sine_tilde * s.beta_dot
        tau_dot = (s.zeta - s.theta_tilde * s.tau_tilde) / s.rho_dot
        s.r = np.sqrt(s.squared_damped + (s.beta_dot - tau_dot) ** 2 + s.beta_ddot**2)

        s.condition = max(s.largest_rho, diagonal) / min(s.least_rho, diagonal)
        s.largest_rho = max(s.largest_rho, s.rho_bar)
        s.least_rho = min(s.least_rho, s.rho_bar)

    return run


class Lsmr(GolubKahan):
    """It keeps u, and x, v, h, h bar and one more vector of their length."""

    STATE = STATE
    COUNTS_GUESS = True

    def allocate(self) -> None:
        self.h = self.vector()
        self.h_bar = self.vector()

    def begin(self) -> None:
        state = self.state
        self.h.array[...] = self.v.array
        for name in "rho", "rho_bar", "cosine_bar", "rho_dot", "condition":
            state[name] = 1
        state["A"] = state["alpha_bar"] = state["alpha"]
        state["zeta_bar"] = state["alpha"] * state["beta"]
        state["beta_ddot"] = state["beta"]
        state["least_rho"] = np.inf

    def update(self, do: MethodListing) -> None:
        s, x, v, h, h_bar = self.numbers, self.x, self.v, self.h, self.h_bar
        do.compute(lsmr_rotations())
        do.set(v, s.over_alpha * v)
        do.set(h_bar, h - s.of_h_bar * h_bar)
        do.set(x, x + s.step * h_bar)
        do.set(h, v - s.of_h * h)
        do.inner(s.squared_x, x, x)
