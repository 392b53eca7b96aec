"""rkrylov as a PETSc solver: ``-ksp_type python -ksp_python_type rkrylov.petsc.GMRES``.

Importing this package imports ``petsc4py.PETSc``, so call ``petsc4py.init`` first.
"""

from importlib.util import find_spec

for _needed in ("petsc4py", "mpi4py"):
    if find_spec(_needed) is None:
        raise ModuleNotFoundError(
            f"rkrylov.petsc needs {_needed}: run 'make petsc' in a checkout, or pip install 'rkrylov[petsc]'",
            name=_needed,
        )

from rkrylov.petsc.block import BlockPC, mat_solve  # noqa: E402
from rkrylov.petsc.ksp import FGMRES, GMRES  # noqa: E402

__all__ = ["FGMRES", "GMRES", "BlockPC", "mat_solve"]
