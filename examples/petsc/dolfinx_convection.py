"""Convection-diffusion by finite elements in DOLFINx, preconditioned by BoomerAMG. After ``make petsc-conda``:

mpiexec -n 2 python examples/petsc/dolfinx_convection.py
"""

import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from mpi4py import MPI
from petsc4py import PETSc

OPTIONS = {
    "ksp_type": "python",
    "ksp_python_type": "rkrylov.petsc.GMRES",
    "ksp_rtol": 1e-9,
    "ksp_error_if_not_converged": True,
    "pc_type": "hypre",
}


def main() -> None:
    """Solve -Laplace(u) + wind . grad(u) = f on the unit square, for an f whose solution is known."""
    square = mesh.create_unit_square(MPI.COMM_WORLD, 64, 64)
    space = fem.functionspace(square, ("Lagrange", 1))
    square.topology.create_connectivity(1, 2)
    boundary = fem.locate_dofs_topological(space, 1, mesh.exterior_facet_indices(square.topology))
    zero_on_boundary = fem.dirichletbc(PETSc.ScalarType(0), boundary, space)

    x, y = ufl.SpatialCoordinate(square)
    wind = ufl.as_vector([20.0, 10.0])
    exact = ufl.sin(ufl.pi * x) * ufl.sin(ufl.pi * y)
    f = -ufl.div(ufl.grad(exact)) + ufl.dot(wind, ufl.grad(exact))

    u = ufl.TrialFunction(space)
    v = ufl.TestFunction(space)
    a = (ufl.inner(ufl.grad(u), ufl.grad(v)) + ufl.inner(ufl.dot(wind, ufl.grad(u)), v)) * ufl.dx
    L = ufl.inner(f, v) * ufl.dx
    problem = LinearProblem(a, L, bcs=[zero_on_boundary], petsc_options=OPTIONS, petsc_options_prefix="flow_")
    solution = problem.solve()

    squared_error = fem.assemble_scalar(fem.form((solution - exact) ** 2 * ufl.dx))
    error = square.comm.allreduce(squared_error) ** 0.5
    problem.solver.view()
    PETSc.Sys.Print(f"{problem.solver.getIterationNumber()} steps, L2 error {error:.2e}")


if __name__ == "__main__":
    main()
