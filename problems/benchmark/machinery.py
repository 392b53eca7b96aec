"""Whether a solve's steps have run as compiled programs, or in Python."""

from collections.abc import Callable
from typing import Any

from orthogonalizers import Orthogonalizer
from problems.benchmark.probes import subclass
from rkrylov.result import History, SolveResult


def has_single_steps(history: History) -> bool:
    """Whether every step has made one column. Python runs those of a block."""
    return all(cycle.block_size == 1 for cycle in history.cycles)


def has_compiled_steps(solve: Callable[..., SolveResult], kind: type[Orthogonalizer], history: History) -> bool:
    """Tell whether the run of ``solve(orthogonalizer=kind)`` that has this `history` took compiled steps.

    Whether column steps are used depends on the plan and the sketch. So it solves once more, and sees what the
    orthogonalizer answers when the solver asks for them.
    """
    if not (kind.has_column_steps and has_single_steps(history)):
        return False
    answers: list[bool] = []

    def column_steps(orthogonalizer: Orthogonalizer) -> Any:
        steps = kind.column_steps(orthogonalizer)
        answers.append(steps is not None)
        return steps

    solve(orthogonalizer=subclass(kind, column_steps=column_steps))
    return any(answers)
