"""The decisions of a whole one-column GMRES solve, between its passes over the vectors.

`RestartedGmres` is the NumPy equivalent, and goes on from the last cycle that has been kept. Every threshold is the
policy's, and comes in the state.
"""

from typing import Any

import numpy as np

from orthogonalizers.runtime.compiler import device, kernel
from orthogonalizers.runtime.layout import ACCEPTED, DECLINED, END, NEXT, OUTCOME, ROUND, STOP
from orthogonalizers.runtime.native import is_given
from orthogonalizers.runtime.signature import OptionalPointer, Pointer, Record
from rkrylov.kernels.hessenberg import solve_least_squares

# The phases. One that names no other is followed by the next.
START, FROM_ZERO, FROM_GUESS, SOLUTION, RESIDUAL, MEASURE, COMMIT, DRAW, BEGIN, STEP, ESTIMATE = range(11)
# The sums: the squared norms of r, M r, b and x.
R, MR, B, X = range(4)
# How far a solve has come: nothing has been done, it is under way, or a recomputed residual has passed.
NOT_BEGUN, UNDER_WAY, CONVERGED = range(3)
MOST_CYCLES = 64  # that the record of a solve has room for


def _fields(kind: Any, names: str) -> list[tuple[str, Any]]:
    return [(name, kind) for name in names.split()]


STATE = np.dtype(
    [
        # What the caller sets: b and x by their addresses, `guess` as x or 0, and the cycle whose sketch is loaded.
        *_fields(np.int64, "b x guess most_steps restart sketch_of"),
        *_fields(np.float64, "rtol atol least_norm floor"),
        # The fields of the policy's `CycleRules`.
        *_fields(np.float64, "good_reduction least_share credible sketch_noise lowest_aim aim_margin"),
        # At the start of this cycle: the steps and cycles before it, the phase after its x has been kept, the norm that
        # the tolerance applies to, and the length of its first vector.
        *_fields(np.int64, "steps cycles status then"),
        *_fields(np.float64, "b_norm tolerance first_norm norm length inverse_length"),
        # In this cycle: its steps, the estimated reduction, and the share of the tolerance that it aims at.
        *_fields(np.int64, "n"),
        *_fields(np.float64, "reduction aim new_length"),
        # What the convergence test is asked, and its answer: positive if it accepts, 0 to go on.
        *_fields(np.int64, "iteration"),
        *_fields(np.float64, "judged"),
        *_fields(np.int32, "verdict met_goal"),
    ]
)
_State: Any = Record[STATE]
_Integers: Any = Pointer[np.int64]
_Reals: Any = Pointer[np.float64]


@kernel
def go_to() -> Any:
    def run(control: _Integers, phase: int) -> None:
        control[NEXT] = phase

    return run


@kernel
def start() -> Any:
    def run(state: _State, control: _Integers, halt: _Integers) -> None:
        state.status = NOT_BEGUN
        state.steps = 0
        state.cycles = 0
        state.n = 0
        state.aim = 1
        halt[STOP] = 0
        control[NEXT] = FROM_GUESS if state.guess else FROM_ZERO

    return run


@kernel
def test_tolerance() -> Any:
    def run(state: _State) -> None:
        state.verdict = state.judged <= state.tolerance

    return run


@kernel
def measure() -> Any:
    """The norms of a recomputed residual, from the sums that `length` and `judged` name. It halts at one that is not
    finite, or may have lost digits by underflow."""

    def run(state: _State, control: _Integers, halt: _Integers, sums: _Reals, length: int, judged: int) -> None:
        state.new_length = np.sqrt(sums[length])
        state.judged = np.sqrt(sums[judged])
        state.iteration = state.steps + state.n
        least = state.least_norm
        is_sound = sums[X] < np.inf and state.new_length < 1 / least and state.judged < 1 / least
        if state.status == NOT_BEGUN:
            state.b_norm = np.sqrt(sums[B]) if state.guess else state.judged
            state.first_norm = state.judged
            state.tolerance = max(state.atol, state.rtol * state.b_norm)
            is_sound &= least < state.b_norm < 1 / least
        if not (is_sound and max(state.judged, state.tolerance) > least):
            control[NEXT] = END
            halt[STOP] = 1

    return run


@device
def _needs_no_review(state: Any) -> bool:
    """Whether the cycle has followed its estimate, and so fast that the policy would change nothing."""
    achieved = np.log(state.length / state.new_length)
    estimated = min(-np.log(state.reduction), state.credible)
    has_gap = not achieved >= state.least_share * estimated - state.sketch_noise
    return not has_gap and (state.met_goal != 0 or achieved >= state.good_reduction)


@kernel
def review() -> Any:
    """Keep the new x if it is better, and begin another cycle if this one has gone well."""

    def run(state: _State, control: _Integers, trace: _Reals, ends: _Integers) -> None:
        has_new_x = state.status == UNDER_WAY
        if state.verdict < 0 or (has_new_x and not state.verdict and not state.judged < state.norm):
            control[NEXT] = END
            return

        goes_on = state.verdict == 0 and state.new_length > state.least_norm and state.iteration < state.most_steps
        if has_new_x:
            ends[state.cycles] = state.iteration
            state.cycles += 1
            state.guess = state.x
            goes_on = goes_on and state.cycles < MOST_CYCLES and _needs_no_review(state)
            if state.met_goal:  # lower the aim by what it has missed
                state.aim *= max(state.lowest_aim, state.aim_margin * state.tolerance / state.judged)
        elif not (goes_on or state.verdict):
            control[NEXT] = END
            return

        state.then = END
        if goes_on:
            state.then = BEGIN if state.sketch_of == state.cycles else DRAW
        control[NEXT] = COMMIT if has_new_x else state.then
        control[ROUND] = 0
        state.status = CONVERGED if state.verdict else UNDER_WAY
        state.steps = state.iteration
        state.n = 0
        state.norm = state.judged
        trace[state.steps] = state.judged
        state.length = state.new_length
        state.inverse_length = 1 / state.new_length

    return run


@kernel
def clear_outcome() -> Any:
    def run(step: _Integers) -> None:
        step[STOP] = 0
        step[ACCEPTED] = 0
        step[OUTCOME] = 0

    return run


@kernel
def begin() -> Any:
    """After the first vector has gone into the basis, or has been declined."""

    def run(control: _Integers, step: _Integers) -> None:
        control[ROUND] = 1
        if step[STOP]:
            control[NEXT] = END

    return run


@kernel
def estimate() -> Any:
    """The residual after a step, from the `norms` of H's null vector."""

    def run(
        state: _State,
        control: _Integers,
        halt: _Integers,
        step: _Integers,
        norms: _Reals,
        margins: _Reals,
        trace: _Reals,
    ) -> None:
        control[NEXT] = END
        if step[OUTCOME] == DECLINED:
            halt[STOP] = 1
            return
        n = control[ROUND]
        state.reduction = margins[n + 1] / norms[n]
        state.n = n
        state.iteration = state.steps + n
        trace[state.iteration] = state.norm * state.reduction
        state.judged = trace[state.iteration] / state.aim

    return run


@kernel
def decide(scalar: Any, coefficient: Any) -> Any:
    """Take another step, or find the coefficients of the cycle's solution.

    F is that of `Arnoldi`, and R the factor of the basis's sketch, where there is one.
    """

    def run(
        state: _State,
        control: _Integers,
        must_end: _Integers,
        first: Pointer[scalar],
        R: OptionalPointer[scalar],
        H: Pointer[scalar],
        F: OptionalPointer[scalar],
        capacity: int,
        y: Pointer[scalar],
        cosines: Pointer[scalar],
        sines: _Reals,
        out: Pointer[coefficient],
    ) -> None:
        if state.verdict < 0:
            return
        n = state.n
        state.met_goal = state.verdict > 0
        is_full = n == state.restart or state.iteration >= state.most_steps or must_end[0] != 0
        if not (state.met_goal or is_full or state.reduction <= state.floor):
            control[NEXT] = STEP
            control[ROUND] = n + 1
            return

        y[0] = first[0]
        if is_given(F):
            y[0] *= F[0]
        if is_given(R):
            y[0] *= R[0]
        if not solve_least_squares(n, H, capacity, y, cosines, sines, 0.0 if is_given(R) else state.floor):
            return
        for i in range(n):
            entry = y[i]
            if is_given(F):
                entry *= F[i * capacity + i]
                for j in range(i + 1, n):
                    entry += F[j * capacity + i] * y[j]
            out[i] = entry * state.length
        control[NEXT] = SOLUTION

    return run
