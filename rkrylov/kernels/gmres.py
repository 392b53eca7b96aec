"""The decisions of a whole one-column GMRES solve, between its passes over the vectors.

`RestartedGmres` is the NumPy equivalent, and takes over from any cycle that does not go well.
"""

from typing import Any

import numpy as np

from orthogonalizers.runtime.compiler import kernel
from orthogonalizers.runtime.layout import ACCEPTED, DECLINED, DEPENDENT, END, NEXT, OUTCOME, ROUND, STOP
from orthogonalizers.runtime.native import advance, dot, pointer, record

# The phases. One that names no other is followed by the next.
START, FROM_ZERO, FROM_GUESS, SOLUTION, RESIDUAL, MEASURE, COMMIT, DRAW, BEGIN, STEP, ESTIMATE, PAUSE = range(12)
# The sums: the squared norms of r, M r, b and x.
R, MR, B, X = range(4)
# How a run has ended: before anything was done, within a cycle, or at a recomputed residual that passes.
NOT_BEGUN, IN_CYCLE, CONVERGED = range(3)
MOST_CYCLES = 64
_CREDIBLE = (
    1e-5  # a recomputed residual is expected to follow its estimate down to this reduction, within a factor of 2
)

STATE = np.dtype(
    [
        # What the caller sets: b and x by their addresses, `guess` as x or 0, and the cycle whose sketch is loaded.
        *((name, np.int64) for name in ("b", "x", "guess", "maxiter", "max_cycles", "restart", "pause", "sketch_of")),
        *((name, np.float64) for name in ("rtol", "atol", "least_norm", "floor", "good")),
        # Of the start of this cycle: the steps and cycles before it, the phase after its x has been kept, the norm that
        # the tolerance applies to, the length of its first vector, and that vector's coefficient in the basis.
        *((name, np.int64) for name in ("steps", "cycles", "status", "then")),
        *(
            (name, np.float64)
            for name in ("b_norm", "tolerance", "first_norm", "norm", "length", "inverse_length", "first")
        ),
        # Of this cycle: its steps, the estimated reduction, and the share of the tolerance that it aims at.
        ("n", np.int64),
        *((name, np.float64) for name in ("reduction", "aim", "new_length")),
        # What a judge is asked, and its answer: positive if it accepts, 0 to go on.
        ("iteration", np.int64),
        ("judged", np.float64),
        ("verdict", np.int32),
        ("met_goal", np.int32),
    ]
)


@kernel
def go_to() -> Any:
    def run(args: Any, lo: int, hi: int, part: int) -> None:
        pointer(args[0], np.int64)[NEXT] = args[1]

    return run


@kernel
def start() -> Any:
    def run(args: Any, lo: int, hi: int, part: int) -> None:
        state, control, halt = record(args[0], 0, STATE), pointer(args[1], np.int64), pointer(args[2], np.int64)
        state.status = NOT_BEGUN
        state.steps = state.cycles = state.n = 0
        state.aim = 1
        halt[STOP] = 0
        control[NEXT] = FROM_GUESS if state.guess else FROM_ZERO

    return run


@kernel
def judge() -> Any:
    def run(args: Any, lo: int, hi: int, part: int) -> None:
        state = record(args[0], 0, STATE)
        state.verdict = state.judged <= state.tolerance

    return run


@kernel
def measure() -> Any:
    """The norms of a recomputed residual, from the sums that `length` and `judged` name. It halts at one that is not
    finite, or may have lost digits by underflow."""

    def run(args: Any, lo: int, hi: int, part: int) -> None:
        state, control, halt = record(args[0], 0, STATE), pointer(args[1], np.int64), pointer(args[2], np.int64)
        sums, length, judged = pointer(args[3], np.float64), args[4], args[5]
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


@kernel
def review() -> Any:
    """Keep the new x if its residual passes, or if the cycle has done what it should."""

    def run(args: Any, lo: int, hi: int, part: int) -> None:
        state, control = record(args[0], 0, STATE), pointer(args[1], np.int64)
        trace, ends = pointer(args[2], np.float64), pointer(args[3], np.int64)
        goes_on = state.verdict == 0 and state.new_length > state.least_norm and state.iteration < state.maxiter
        if state.status == IN_CYCLE:
            achieved = state.new_length / state.length
            follows_estimate = achieved <= 2 * max(state.reduction, _CREDIBLE)
            is_fast = state.met_goal or achieved <= state.good
            goes_on &= (
                follows_estimate and is_fast and state.judged < state.norm and state.cycles + 1 < state.max_cycles
            )
        if not (goes_on or state.verdict > 0):
            control[NEXT] = END
            return
        has_new_x = state.status == IN_CYCLE
        if has_new_x:
            ends[state.cycles] = state.iteration
            state.cycles += 1
            state.guess = state.x
            state.aim *= 0.5 if state.met_goal else 1
        state.then = END if state.verdict else BEGIN if state.sketch_of == state.cycles else DRAW
        control[NEXT] = COMMIT if has_new_x else state.then
        control[ROUND] = 0
        state.status = CONVERGED if state.verdict else IN_CYCLE
        state.steps = state.iteration
        state.n = 0
        state.norm = trace[state.steps] = state.judged
        state.length = state.new_length
        state.inverse_length = 1 / state.new_length

    return run


@kernel
def begin() -> Any:
    def run(args: Any, lo: int, hi: int, part: int) -> None:
        control, halt = pointer(args[0], np.int64), pointer(args[1], np.int64)
        halt[STOP] = halt[ACCEPTED] = halt[OUTCOME] = 0
        control[ROUND] = 1

    return run


@kernel
def estimate(scalar: Any) -> Any:
    """Rotate H's new column into the triangle T, and G with it. What is left of G is the residual."""

    def run(args: Any, lo: int, hi: int, part: int) -> None:
        state, control, step = record(args[0], 0, STATE), pointer(args[1], np.int64), pointer(args[2], np.int64)
        h, T, G = pointer(args[4], scalar), pointer(args[5], scalar), pointer(args[6], scalar)
        cosines, sines = pointer(args[7], scalar), pointer(args[8], np.float64)
        margins, trace, halt = pointer(args[9], np.float64), pointer(args[10], np.float64), pointer(args[3], np.int64)
        n = control[ROUND]
        halt[STOP] = 1
        control[NEXT] = END
        if step[OUTCOME] == DECLINED:
            return
        if n == 1:
            G[0] = state.first
        t = advance(T, n * (n - 1) // 2)
        t[0] = h[0]
        for i in range(n - 1):
            t[i], t[i + 1] = (
                cosines[i].conjugate() * t[i] + sines[i] * h[i + 1],
                cosines[i] * h[i + 1] - sines[i] * t[i],
            )
        pivot = np.hypot(abs(t[n - 1]), h[n].real)
        if not pivot > state.floor * np.sqrt(dot(h, h, n + 1).real):  # H is singular
            return
        cosines[n - 1] = t[n - 1] * (1 / pivot)
        sines[n - 1] = h[n].real / pivot
        t[n - 1] = pivot
        G[n - 1], G[n] = cosines[n - 1].conjugate() * G[n - 1], -sines[n - 1] * G[n - 1]
        state.n = n
        state.reduction = abs(G[n]) / state.first * margins[n + 1]
        state.iteration = state.steps + n
        trace[state.iteration] = state.norm * state.reduction
        state.judged = trace[state.iteration] / state.aim
        halt[STOP] = 0

    return run


@kernel
def decide(scalar: Any, coefficient: Any) -> Any:
    """Take another step, or solve T y = G for the cycle's solution."""

    def run(args: Any, lo: int, hi: int, part: int) -> None:
        state, control, step = record(args[0], 0, STATE), pointer(args[1], np.int64), pointer(args[2], np.int64)
        T, G, y = pointer(args[3], scalar), pointer(args[4], scalar), pointer(args[5], coefficient)
        n = state.n
        state.met_goal = state.verdict > 0
        has_ended = state.met_goal or state.reduction <= state.floor or step[OUTCOME] == DEPENDENT
        if state.verdict < 0 or (state.iteration >= state.maxiter and not has_ended):
            return
        if not has_ended and n < state.restart:
            control[NEXT] = STEP if state.iteration < state.pause else PAUSE
            control[ROUND] = n + 1
        elif has_ended or state.reduction <= state.good:
            for j in range(n - 1, -1, -1):
                t = advance(T, j * (j + 1) // 2)
                G[j] *= 1 / t[j].real
                y[j] = G[j] * state.length
                for i in range(j):
                    G[i] -= t[i] * G[j]
            control[NEXT] = SOLUTION

    return run
