"""A user's callback and the live display, as a `Monitor`."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from rkrylov.krylov.convergence import Monitor, Progress, Step
from rkrylov.operators.foreign import call_user, library_code


class CallbackMonitor(Monitor):
    watches_steps = True
    allows_whole_program = False

    def __init__(
        self,
        shape: tuple[int, ...],
        callback: Callable[[Step], Any] | None,
        display: "Display | None",
        conjugate: bool = False,
    ) -> None:
        """With `conjugate`, the solver's iterates are the conjugates of the user's."""
        self._shape = shape
        self._callback = callback
        self._display = display
        self._conjugate = conjugate
        self._stopped = False

    def on_step(self, progress: Progress) -> bool:
        step = progress.step()
        step.iteration += self.earlier_steps
        if self._display is not None:
            self._display.show(step)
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
            return formed[0].conj() if self._conjugate else formed[0]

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


class Display:
    """Live progress on standard error, as the digits reached of those wanted."""

    def __init__(self, bar: Any, rtol: float) -> None:
        self._bar, self._task = bar, bar.add_task("starting", total=1.0)
        self._digits = -math.log10(min(max(rtol, 1e-16), 0.1))

    def __enter__(self) -> "Display":
        self._bar.start()
        return self

    def __exit__(self, *failure: Any) -> None:
        self._bar.stop()

    def announce(self, text: str) -> None:
        self._bar.update(self._task, description=text, refresh=True)

    def show(self, step: Step) -> None:
        reached = np.clip(-np.log10(step.residuals) / self._digits, 0, 0.999).mean()
        text = f"step {step.iteration}, residual {step.residuals.max():.1e}"
        self._bar.update(self._task, completed=reached, description=text)


def announcer(display: Display | None) -> Callable[[str], None]:
    return display.announce if display else lambda _: None


def progress_display(wanted: bool, rtol: float) -> AbstractContextManager[Display | None]:
    """Return a context that gives a display if it is `wanted` and standard error is a terminal, and else None.

    It is no `contextlib.contextmanager`, which assigns to an exception that passes, and fails if that is frozen.
    """
    if wanted:
        from rich.console import Console
        from rich.progress import BarColumn, TextColumn, TimeElapsedColumn
        from rich.progress import Progress as Bar

        if (console := Console(stderr=True)).is_terminal:
            columns = BarColumn(), TextColumn("{task.description}"), TimeElapsedColumn()
            return Display(Bar(*columns, console=console, transient=True, redirect_stdout=False), rtol)
    return nullcontext()
