"""A user's callback and the live display, as a `Monitor`."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from rkrylov.krylov.convergence import Monitor, Progress, Step
from rkrylov.operators.foreign import call_user, library_code


class CallbackMonitor(Monitor):
    watches_steps = True

    def __init__(
        self, shape: tuple[int, ...], callback: Callable[[Step], Any] | None, display: Callable[[Step], None] | None
    ) -> None:
        self._shape, self._callback, self._display = shape, callback, display
        self._stopped = False

    def on_step(self, progress: Progress) -> bool:
        step = progress.step()
        if self._display is not None:
            self._display(step)
        if self._callback is not None:
            self._stopped = self._ask(self._callback, step)
        return self._stopped

    def _ask(self, callback: Callable[[Step], Any], step: Step) -> bool:
        iterate, current = step._iterate, True
        formed: list[np.ndarray] = []

        def x() -> np.ndarray:
            if not formed:
                if not current:
                    raise RuntimeError("the solve has moved on: read step.x inside the callback")
                with library_code():
                    formed.append(iterate().reshape(self._shape))
            return formed[0]

        step._iterate = x
        try:
            answer = call_user(callback, step)
        except StopIteration:
            return True
        finally:
            current = False
        return answer is True or answer is np.True_

    def on_cycle(self, X: np.ndarray) -> bool:
        return self._stopped


@contextmanager
def progress_display(rtol: float) -> Iterator[Callable[[Step], None] | None]:
    """A function that shows a step on standard error, as the digits reached of those wanted; None off a terminal."""
    from rich.console import Console
    from rich.progress import BarColumn, TextColumn, TimeElapsedColumn
    from rich.progress import Progress as Bar

    console = Console(stderr=True)
    if not console.is_terminal:
        yield None
        return
    digits = -math.log10(min(max(rtol, 1e-16), 0.1))
    columns = BarColumn(), TextColumn("{task.description}"), TimeElapsedColumn()
    with Bar(*columns, console=console, transient=True, redirect_stdout=False) as progress:
        task = progress.add_task("starting", total=1.0)

        def show(step: Step) -> None:
            reached = np.clip(-np.log10(step.residuals) / digits, 0, 0.999).mean()
            progress.update(
                task, completed=reached, description=f"step {step.iteration}, residual {step.residuals.max():.1e}"
            )

        yield show
