"""What to try after a solve that did not converge."""

from orthogonalizers.arrays import double, epsilon
from rkrylov.krylov.restart import RestartedGmres
from rkrylov.result import Reason


def advise(gmres: RestartedGmres, reason: Reason) -> str:
    if reason in (Reason.CONVERGED, Reason.CALLBACK):
        return ""
    system = gmres.system
    if reason is Reason.NOT_FINITE:
        return "Check what A and M return, and the scale of the system; x is the last finite iterate."
    options = ["a larger maxiter"] if reason is Reason.MAXITER else []
    may_vary = gmres.policy.at_rounding_level and system.preconditioner == "user" and not gmres.plan.flexible
    varies = ["flexible=True if M varies"] if may_vary else []
    if epsilon(gmres.plan.dtype) > epsilon(system.dtype) and reason is Reason.STAGNATION:
        options.append("a float64 basis")
    elif gmres.plan.sketch_size and gmres.sketches.size:
        options.append("the default sketch")
    elif (
        reason is Reason.STAGNATION
        and gmres.policy.at_rounding_level
        and all(c.norm < 0.01 * c.scale for c in gmres.columns)
    ):
        options.append("a larger rtol" if system.dtype == double(system.dtype) else "float64 data or a larger rtol")
        return f"Rounding errors limit the accuracy, or A is singular. Try {', or '.join(options + varies)}."
    options.append("a preconditioner ('auto')" if system.M is None else "a stronger preconditioner")
    if gmres.plan.restart < system.workspace.rows.total and reason is Reason.STAGNATION:
        options.append("a longer restart")
    singular = " A may also be singular." if reason is Reason.STAGNATION else ""
    return f"Try {', or '.join(options + varies)}.{singular}"
