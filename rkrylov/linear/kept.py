"""What one thread keeps from solve to solve."""

from orthogonalizers.rows import Rows
from rkrylov.krylov.workspace import Workspace
from rkrylov.linear.gmres import Gmres


class Kept:
    """For systems of so many `rows`. After an exception, it must not be used again."""

    def __init__(self, rows: int) -> None:
        self.rows = rows
        self.workspace = Workspace(Rows(rows))
        self.gmres = Gmres()
