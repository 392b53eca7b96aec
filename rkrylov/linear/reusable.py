"""What one thread keeps from solve to solve."""

import collections
from contextlib import suppress
from typing import TYPE_CHECKING

from orthogonalizers.rows import Rows
from rkrylov.krylov.system import Products, System
from rkrylov.krylov.workspace import Workspace
from rkrylov.linear.recurrences import Recurrences

if TYPE_CHECKING:  # a solve by CG need not import it
    from rkrylov.linear.gmres import Gmres

# A single solve leaves its workspace to the next if it has touched so many bytes at most, which is what the C library
# may keep of a freed array too. Fresh memory and compiling the steps again would take a third of such a solve's time.
_SPARE_BYTES = 1 << 25
_spare: collections.deque[Workspace] = collections.deque(maxlen=1)


def release_spare_workspace() -> None:
    """For a measurement: the next solve would otherwise seem to need no memory, and be the faster for it."""
    _spare.clear()


def _workspace_for(rows: int) -> Workspace:
    with suppress(IndexError):
        if (workspace := _spare.pop()).rows.total == rows:
            return workspace
    return Workspace(Rows(rows))


class Reusable:
    """For systems of so many `rows`. After an exception, it must not be used again.

    Attributes
    ----------
    method : Gmres or Recurrences
        The last to have run.
    products : Products
        Those since the last result.
    has_solved : bool
        Whether an earlier solve has used it.
    """

    def __init__(self, rows: int) -> None:
        self.rows = rows
        self.workspace = _workspace_for(rows)
        self.products = Products()
        self._gmres: Gmres | None = None
        self._recurrences = Recurrences()
        self._failed_by_cg: System | None = None
        self.has_solved = False
        self.method: Gmres | Recurrences = self._recurrences

    def give_up(self) -> None:
        """After the last solve. Nothing of its matrices or vectors is referred to by what stays."""
        if self.workspace.bytes_in_use <= _SPARE_BYTES:
            self.workspace.forget_subspaces()
            _spare.append(self.workspace)

    def for_gmres(self) -> "Gmres":
        if self._gmres is None:
            from rkrylov.linear.gmres import Gmres

            self._gmres = Gmres()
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
