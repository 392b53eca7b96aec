"""What one thread keeps from solve to solve."""

from orthogonalizers.rows import Rows
from rkrylov.krylov.system import System
from rkrylov.krylov.workspace import Workspace
from rkrylov.linear.gmres import Gmres
from rkrylov.linear.recurrences import Recurrences


class Reusable:
    """For systems of so many `rows`. After an exception, it must not be used again.

    Attributes
    ----------
    method : Gmres or Recurrences
        The last to have run.
    has_solved : bool
        Whether an earlier solve has used it.
    """

    def __init__(self, rows: int) -> None:
        self.rows = rows
        self.workspace = Workspace(Rows(rows))
        self._gmres = Gmres()
        self._recurrences = Recurrences()
        self._failed_by_cg: System | None = None
        self.has_solved = False
        self.method: Gmres | Recurrences = self._gmres

    def for_gmres(self) -> Gmres:
        self._recurrences.release()
        self.method = self._gmres
        return self._gmres

    def for_recurrence(self) -> Recurrences:
        self.method = self._recurrences
        return self._recurrences

    def note_failure_of_cg(self, system: System) -> None:
        self._failed_by_cg = system

    def has_failed_by_cg(self, system: System) -> bool:
        if system != self._failed_by_cg:
            self._failed_by_cg = None  # which would keep an old matrix alive
        return self._failed_by_cg is not None
