"""The rules of `spsolve`: whether to iterate, and when to stop that and factor."""

from rkrylov.operators.costs import MACHINE
from rkrylov.policy.candidates import Candidates

DIRECT_WEIGHT = 0.4  # of LU's work, against an iteration that needs twice the digits of a solve, and may fail
_FEWEST_STEPS = 15  # on the easiest of systems
# The range of a round's tolerance. A lower one may be beyond what rounding errors allow, and two rounds reach them.
_LEAST_RTOL = 1e-9
_MOST_RTOL = 0.05
_ROUND_STEPS = 8  # that a round's residuals and its first cycle's set-up are worth
_USUAL_ROUNDS = 3


def round_tolerance(accuracy: float) -> float:
    return min(max(accuracy, _LEAST_RTOL), _MOST_RTOL)


def may_iterate(direct: Candidates, columns: int) -> bool:
    """Whether LU costs more than an iteration at its best, with the look at the matrix that must come before it."""
    least = MACHINE.survey_call + _FEWEST_STEPS * direct.step_work(0, _FEWEST_STEPS, columns)
    return not direct.direct_costs_less(least, columns)


def round_work(candidates: Candidates, entries: float, steps: int, columns: int) -> float:
    """Estimate the work of a round with a preconditioner that reads so many `entries`."""
    return MACHINE.python_solve + (steps + _ROUND_STEPS) * candidates.step_work(entries, steps, columns)


def has_outspent_lu(direct: Candidates, spent: float, rounds: int, columns: int) -> bool:
    """Each round follows x down through some ten decades, and there may be hundreds. After the usual rounds, twice the
    work so far is taken to remain."""
    return spent > 0 and direct.direct_costs_less((DIRECT_WEIGHT if rounds < _USUAL_ROUNDS else 2) * spent, columns)
