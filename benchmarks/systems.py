"""The systems that the solver is timed on."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

import numpy as np

import problems
from benchmarks import jobs
from rkrylov.direct import pardiso

RTOL, MAX_STEPS = 1e-8, 3000
GENERATED = {
    "cd3": partial(problems.convection_diffusion, 64),
    "poisson-2d": partial(jobs.poisson, 300, 2),
    "porous-3d": partial(jobs.porous, 48, 3.0),
}


class System(NamedTuple):
    matrix: str
    shift: float
    columns: int
    restart: int
    ilu: bool

    @property
    def name(self) -> str:
        return self.matrix.rpartition("/")[2] + (f" + {self.shift} I" if self.shift else "")

    def prepare(self):
        """A, B and M. One column comes as a vector."""
        source = GENERATED[self.matrix]() if self.matrix in GENERATED else self.matrix
        recipe = problems.Recipe(source, shift=self.shift, ilu_level=0 if self.ilu else None, columns=self.columns)
        A, B, M = recipe.prepare()
        return A, B[:, 0] if self.columns == 1 else B, M

    def petsc_options(self, ranks: int) -> dict:
        """For GMRES with M on the right, where M is ILU(0) of each rank's diagonal block."""
        return {
            "ksp_gmres_restart": self.restart,
            "ksp_pc_side": "right",
            "ksp_rtol": RTOL,
            "ksp_max_it": MAX_STEPS,
            "pc_type": "none" if not self.ilu else "ilu" if ranks == 1 else "bjacobi",
        }


ONE_COLUMN = (
    System("cd3", 0, 1, 30, True),
    System("PARSEC/H2O", 0.2, 1, 30, True),
    System("Wang/wang4", 0, 1, 30, True),
    System("PARSEC/SiH4", 0, 1, 30, True),
    System("HB/sherman5", 0, 1, 30, True),
    System("Botonakis/FEM_3D_thermal1", 0, 1, 30, False),
)
LONG_SOLVES = (
    System("cd3", 0, 1, 30, False),
    System("cd3", 0, 1, 200, False),
    System("PARSEC/H2O", 0, 1, 200, False),
    System("Wang/wang4", 0, 1, 200, False),
)
BLOCKS = (
    System("cd3", 0, 16, 30, True),
    System("Wang/wang4", 0, 16, 30, True),
    System("Botonakis/FEM_3D_thermal1", 0, 16, 30, True),
    System("PARSEC/H2O", 0.2, 32, 30, True),
    System("PARSEC/Si10H16", 0.2, 32, 30, True),
)


@contextmanager
def without_pardiso() -> Iterator[None]:
    """rkrylov as the default install has it, although pypardiso is installed as a rival."""
    load, pardiso.load = pardiso.load, lambda: None
    try:
        yield
    finally:
        pardiso.load = load


def true_residual(A, B, X) -> float:
    return float(np.max(np.linalg.norm(B - A @ X, axis=0) / np.linalg.norm(B, axis=0)))


def rows_for(systems: Iterable, measure: Callable) -> Iterator[dict]:
    """Each system's row, but for the matrices that are not on this machine and cannot be downloaded."""
    for system in systems:
        try:
            row = measure(system)
            print(f"Measured {row['name']}", file=sys.stderr)
            yield row
        except ValueError as error:
            print(f"Skipped: {error}")
