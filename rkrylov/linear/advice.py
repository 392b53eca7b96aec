"""What to try after a solve that did not converge."""

import math

import numpy as np

from orthogonalizers.arrays import column_norms, double, epsilon
from rkrylov.krylov.run import Run
from rkrylov.krylov.system import System
from rkrylov.operators.foreign import FunctionOperator
from rkrylov.result import Reason

_LINEAR = 1e4  # machine epsilons by which rounding may make an operator seem otherwise
_SCATTER = 3  # the factor by which the residual at which such an operator stalls may differ from solve to solve


def _nonlinearity(system: System) -> float:
    """Return A's relative departure from linearity, for a random vector. It is 0 unless A is the user's code."""
    if not isinstance(system.A, FunctionOperator):
        return 0.0
    x = np.random.default_rng(0).standard_normal((system.workspace.rows.total, 1)).astype(system.dtype)
    product = system.A @ x
    system.count_products(1, 0)
    turned = system.residual(1j * product, 1j * x).norms[0] if x.dtype.kind == "c" else 0.0  # which conjugation fails
    defect = max(system.noise(x)[0], turned) / (column_norms(product).item() or np.inf)
    precision = max(epsilon(system.dtype), epsilon(system.A.dtype or system.dtype))
    return defect if defect > _LINEAR * precision else 0.0


def _advice_on_differences(run: Run) -> str:
    """Advise an rtol from the residual reached, which the condition of A may put far above the error of one product."""
    reached = max(column.norm / column.scale for column in run.columns)
    if not 0 < _SCATTER * reached <= 0.1:
        return "A finite-difference Jacobian needs a better step or a preconditioner"
    rtol = 10.0 ** math.ceil(math.log10(_SCATTER * reached))
    return f"A finite-difference Jacobian needs an rtol of {rtol:.0e} or more here"


def advise(run: Run, system: System) -> str:
    reason = run.reason
    has_stagnated = reason is Reason.STAGNATION
    if reason in (Reason.CONVERGED, Reason.CALLBACK):
        return ""
    if reason is Reason.NOT_FINITE:
        return "Check what A and M return, and the scale of the system; x is the last finite iterate."
    if (has_stagnated or run.has_seen_gap) and (defect := _nonlinearity(system)):
        return (
            f"A is not linear: A (c x + y) misses c A x + A y by {defect:.0e} of its size. "
            f"{_advice_on_differences(run)}, "
            "and a map that conjugates must be written in real and imaginary parts."
        )
    if run.cycles and (last := run.cycles[-1]).breakdown:
        if last.method != "gmres":
            return f"{last.method} has broken down: {last.breakdown}. Try method='auto'."
        return f"{last.orthogonalizer} has broken down: {last.breakdown}. Try another orthogonalizer."
    is_nearly_solved = all(column.norm < 0.01 * column.scale for column in run.columns)
    if has_stagnated and run.at_rounding_level and is_nearly_solved and not run.suspects:
        looser = "a larger rtol" if system.dtype == double(system.dtype) else "float64 data or a larger rtol"
        return f"Rounding errors limit the accuracy, or A is singular. Try {', or '.join([looser, *run.remedies])}."
    if run.cycles and run.cycles[-1].method != "gmres" and has_stagnated:
        run.remedies.append("method='gmres'")
    longer = ["a larger maxiter"] if reason is Reason.MAXITER else []
    stronger = "a preconditioner ('auto')" if system.M is None else "a stronger preconditioner"
    singular = " A may also be singular." if has_stagnated else ""
    return f"Try {', or '.join([*longer, *run.suspects, stronger, *run.remedies])}.{singular}"
