"""Other libraries' GMRES, held to our terms: the same M on the right, and the tolerance on the true residual.

Each takes one column at a time, and multiplies by A with its own kernel. SciPy's and PyAMG's are here.
"""

import warnings
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse.linalg
from threadpoolctl import ThreadpoolController

from problems.benchmark.case import MATRIX, PRECONDITIONER, Case, Outcome, Run
from problems.benchmark.probes import Stopwatch

# Given r, a relative tolerance and the most steps, it solves A d = r and returns d and each step's relative residual.
Correction: TypeAlias = Callable[[np.ndarray, float, int], tuple[np.ndarray, Any]]


def _one_column(case: Case, b: np.ndarray, correct: Correction, watch: Stopwatch) -> tuple[np.ndarray, list[float]]:
    """A peer that stops short of the tolerance goes on from the true residual, for as long as that falls."""
    rtol, maxiter = case.settings.rtol, case.settings.maxiter
    x, r, scale = np.zeros_like(b), b, float(np.linalg.norm(b))
    history = [float(scale > 0)]
    while (before := history[-1]) > rtol and len(history) <= maxiter:
        d, estimates = correct(r, rtol / before, maxiter + 1 - len(history))
        r = b - watch.run(MATRIX, case.A.dot, d := x + d)
        after = float(np.linalg.norm(r)) / scale
        history += [before * estimate for estimate in estimates[:-1]] + [after if after < before else before]
        if not after < before:
            break
        x = d
    return x, history


def by_columns(case: Case, correct: Correction, watch: Stopwatch) -> Outcome:
    with np.errstate(all="ignore"):
        solved = [_one_column(case, np.ascontiguousarray(b), correct, watch) for b in case.B.T]
    length = max(len(history) for _, history in solved)
    worst = np.max([history + history[-1:] * (length - len(history)) for _, history in solved], axis=0)
    reason = "maxiter" if length > case.settings.maxiter else "stagnation"
    return Outcome(np.array([x for x, _ in solved]).T, worst, reason, 1, case.B.dtype.name)


def with_serial_blas(run: Run) -> Run:
    """A peer's BLAS calls are short, and the idle pools of NumPy and SciPy would spin against it and against M."""
    libraries = ThreadpoolController()

    def limited(watch: Stopwatch, observe: bool) -> Outcome:
        with libraries.limit(limits=1, user_api="blas"):
            return run(watch, observe)

    return limited


def _on_the_right(case: Case, gmres: Callable[..., tuple[np.ndarray, Any]]) -> Run:
    """Adapt a `gmres` that knows only left preconditioning: it solves A M y = r, and d = M y."""

    def run(watch: Stopwatch, observe: bool) -> Outcome:
        def precondition(y: np.ndarray) -> np.ndarray:
            if case.M is None:
                return y
            out = np.empty(len(y), case.B.dtype)
            watch.run(PRECONDITIONER, case.M.apply, y.reshape(-1, 1), out[:, None])
            return out

        def correct(r: np.ndarray, rtol: float, steps: int) -> tuple[np.ndarray, Any]:
            y, estimates = gmres(AM, r, rtol, min(case.settings.restart, len(r), steps), steps)
            return precondition(y), estimates

        AM = scipy.sparse.linalg.LinearOperator(
            case.A.shape, lambda y: watch.run(MATRIX, case.A.dot, precondition(y)), dtype=case.B.dtype
        )
        outcome = by_columns(case, correct, watch)
        outcome.compiled_steps = False
        return outcome

    return with_serial_blas(run)


def scipy_gmres(case: Case) -> Run:
    def gmres(A: Any, r: np.ndarray, rtol: float, restart: int, steps: int) -> tuple[np.ndarray, Any]:
        estimates: list[float] = []
        y, _ = scipy.sparse.linalg.gmres(  # "legacy" makes maxiter count steps
            A, r, rtol=rtol, restart=restart, maxiter=steps, callback=estimates.append, callback_type="legacy"
        )
        return y, estimates

    return _on_the_right(case, gmres)


def pyamg_gmres(case: Case) -> Run:
    with warnings.catch_warnings():  # PyAMG changes the filters on import
        import pyamg

    def gmres(A: Any, r: np.ndarray, rtol: float, restart: int, steps: int) -> tuple[np.ndarray, Any]:
        norms: list[float] = []
        with warnings.catch_warnings(record=True):  # it turns its own back on, and has one for each singular cycle
            y, _ = pyamg.krylov.gmres(
                A, r, tol=rtol, restart=restart, maxiter=steps // restart, orthog="mgs", residuals=norms
            )
        return np.ravel(y), [norm / norms[0] for norm in norms[1:]]

    return _on_the_right(case, gmres)
