"""Linear systems to solve: matrix files, the SuiteSparse Matrix Collection, generated problems and recipes."""

from problems.formats.request import TableWarning
from problems.generated.grids import convection_diffusion, helmholtz
from problems.generated.hamiltonian import hamiltonian
from problems.generated.tall import tall_deficient, tall_graded, tall_parametric
from problems.loading import Problem, load, load_rhs
from problems.recipes import PAPER_RECIPE, Recipe
from problems.results import load_results

__all__ = [
    "PAPER_RECIPE",
    "Problem",
    "Recipe",
    "TableWarning",
    "convection_diffusion",
    "hamiltonian",
    "helmholtz",
    "load",
    "load_results",
    "load_rhs",
    "tall_deficient",
    "tall_graded",
    "tall_parametric",
]
