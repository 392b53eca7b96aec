"""exp(t A) v as V exp(t H) e_1, in as long substeps as the space allows.

Whatever the basis, x(t) = V y(t) with y' = H y solves x' = A x up to the residual beta y_m(t) v_{m+1} (Celledoni and
Moret 1997). A substep lasts while that is under the rounding errors of A x. So y is followed in short strides, which
also shows where earlier errors may have come to outgrow x.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.linalg

from orthogonalizers.arrays import column_norms
from rkrylov.krylov.exponential.space import Space
from rkrylov.operators.norms import Norms

_STRIDE = 4.0  # times the norm of H. Up to this, its exponential needs no squaring, and is accurate
_RESIDUAL = 2.0**-53  # over ||H|| ||y||
_ROUGH_RESIDUAL = 1e-7
_FIRST_STEPS = 32
_GROWTH = 1.25  # of the space from one look to the next, at least
_FAR_FROM_NORMAL = 10  # the norm of H over that of its powers, from which rounding errors of the first size would show
_RANGE = 1e-140, 1e140  # of norms whose squares are safe
_LARGEST_AMPLIFICATION = math.log(1e4)  # of earlier errors, relative to x
_SIGNIFICANT_GROWTH = math.log(100)
_COMBINED = 8  # times of the grid, in one pass over the basis


class Unreliable(Exception):
    """A Krylov approximation could be less accurate than the Taylor series."""


@dataclass(slots=True)
class Errors:
    """How large earlier errors may have become, since they need not decay as x does.

    They are taken to grow at a `rate`: the fastest at which x itself or a random vector has grown, or else 0, but at
    most the `bound` that the entries of A give. All sizes are logarithms.
    """

    bound: float
    size: float  # of the errors, over the roundoff
    lowest: float  # of x, since it last grew
    rate: float
    since_lowest: float = 0.0

    def follow(self, time: float, size: float) -> None:
        """x has this `size` after so much more `time`."""
        self.since_lowest += time
        if size > self.lowest + _SIGNIFICANT_GROWTH and self.since_lowest:
            self.rate = max(self.rate, (size - self.lowest) / self.since_lowest)
        if not self.lowest < size <= self.lowest + _SIGNIFICANT_GROWTH:
            self.lowest = size
            self.since_lowest = 0.0
        self.size = max(self.size + time * min(self.rate, self.bound) if time else self.size, size)
        if not self.size - size < _LARGEST_AMPLIFICATION:
            raise Unreliable("x has decayed by too much, beside what its errors may do")


class _Substep(NamedTuple):
    strides: int
    samples: list[np.ndarray]  # y at each time of the grid that it reaches
    last: np.ndarray
    errors: Errors


class Projection:
    """Takes columns over intervals of time of one length, the `step`. `growth` bounds the rate at which exp(t A) grows
    in the direction of that step.

    Attributes
    ----------
    norm : float
        The largest of an H so far, which stands for that of A.
    """

    def __init__(self, space: Space, step: float, growth: float) -> None:
        self._space = space
        self._step = step
        self._growth = growth
        self._rate = 0.0
        self._residual = _RESIDUAL
        self.norm = 0.0
        self._start_column()

    def _start_column(self) -> None:
        self._strides = 1  # in an interval
        self._done = 0  # strides
        self._last_steps = _FIRST_STEPS
        self._reach = 0  # strides, with those steps

    def _halve_strides(self) -> None:
        self._strides *= 2
        self._done *= 2
        self._reach *= 2

    def _propagator(self, H: np.ndarray) -> tuple[np.ndarray, float]:
        """Return the exponential over one stride, and the norm of H.

        An imaginary shift only turns the phase, so it does not count.
        """
        turn = 1j * H.diagonal().imag.mean() if H.dtype.kind == "c" else 0
        H = H - turn * np.eye(len(H))
        norm = abs(H).sum(axis=0).max()
        if not _RANGE[0] < norm + abs(turn) < _RANGE[1]:
            raise Unreliable("A is too large or too small")
        if (norms := Norms(H)).shifted > _FAR_FROM_NORMAL * norms.of_powers and abs(self._step) * norm > 1:
            raise Unreliable("A is far from normal")
        while abs(self._step) * norm > _STRIDE * self._strides:
            self._halve_strides()
        stride = self._step / self._strides
        return np.exp(stride * turn) * scipy.linalg.expm(stride * H), norm + abs(turn)

    def _follow(self, H: np.ndarray, size: float, intervals: int) -> _Substep:
        """Follow the solution from y = size e_1, for as long as the residual is small."""
        propagator, norm = self._propagator(H[:-1])
        self.norm = max(self.norm, norm)
        beta, time = abs(H[-1, -1]), abs(self._step) / self._strides
        y = np.eye(1, H.shape[1], dtype=H.dtype)[0]
        errors, log_size = replace(self._errors), math.log(size)
        samples = []
        done = self._done
        while done < intervals * self._strides:
            following = propagator.dot(y)
            length = math.sqrt(np.vdot(following, following).real)
            if not (beta * abs(following[-1]) <= self._residual * norm * length and _RANGE[0] < length < _RANGE[1]):
                break
            y = following
            done += 1
            errors.follow(time, log_size + math.log(length))
            if done % self._strides == 0:
                samples.append(size * y)
        return _Substep(done - self._done, samples, size * y, errors)

    def _substep(self, size: float, intervals: int) -> _Substep:
        """The space grows until it reaches the end, or is full. Its reach grows at most as the square of its steps."""
        capacity = self._space.capacity
        steps = self._last_steps
        while True:
            left = intervals * self._strides - self._done
            if self._reach:
                steps = math.ceil(steps * max(math.sqrt(left / self._reach), 0.5))
            steps = min(max(steps, math.ceil(_GROWTH * (self._space.basis.size - 1)), _FIRST_STEPS), capacity)
            H = self._space.extend(steps)
            substep = self._follow(H, size, intervals)
            self._last_steps, self._reach = steps, substep.strides
            if self._done + substep.strides == intervals * self._strides:
                return substep
            if steps == capacity or H.shape[1] < steps:
                if not substep.strides:
                    raise Unreliable("the space does not reach even one stride")
                return substep

    def _write(self, samples: list[np.ndarray], out: np.ndarray) -> None:
        for first in range(0, len(samples), _COMBINED):
            Y = np.column_stack(samples[first : first + _COMBINED])
            self._space.basis.combine(Y, out[first : first + Y.shape[1]].T)

    def measure_growth(self, intervals: int) -> None:
        """Measure the growth of a random vector.

        x may start with too little of a growing direction for its own spaces to notice.
        """
        basis = self._space.basis
        v = np.random.default_rng(0).standard_normal(basis.rows.local).astype(basis.dtype)
        probe = Projection(self._space, intervals * self._step, -math.inf)
        probe._residual = _ROUGH_RESIDUAL
        probe.advance(v, out := np.empty((1, len(v)), v.dtype))
        start, end = column_norms(np.column_stack([v, out[0]]))
        self._rate = math.log(max(end / start, 1)) / abs(intervals * self._step)

    def advance(self, v: np.ndarray, out: np.ndarray) -> None:
        """Write exp(k step A) v into ``out[k - 1]``, for a vector v."""
        self._start_column()
        x = v.reshape(-1, 1).copy()
        size = column_norms(x).item()
        if not size:
            out[...] = 0
            return
        self._errors = Errors(self._growth, math.log(size), math.log(size), self._rate)
        while self._done < len(out) * self._strides:
            if not _RANGE[0] ** 2 < size < _RANGE[1] ** 2:
                raise Unreliable("x is too large or too small")
            substep = self._substep(size * self._space.start(x / size), len(out))
            self._write(substep.samples, out[self._done // self._strides :])
            self._done += substep.strides
            if self._done == len(out) * self._strides:
                x = out[-1, :, None]
            else:
                self._space.basis.combine(substep.last[:, None], x)
            size = column_norms(x).item()
            self._errors = substep.errors
            self._errors.follow(0, math.log(size) if size else -math.inf)  # V y may be far shorter than y
