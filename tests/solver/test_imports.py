"""The heavy imports wait until they are needed."""

from solver.systems import run_python

SCRIPT = """
import sys
import numpy as np, scipy.sparse.linalg, scipy.sparse.csgraph

def watch(event, args):
    if event.startswith("socket.") or event == "open" and not str(args[0]).endswith((".py", ".pyc")):
        if ".pyc." not in str(args[0]) and not isinstance(args[0], int):
            touched.append((event, args[0]))

def heavy():
    names = "problems", "matplotlib", "petsc4py", "mpi4py", "llvmlite", "pyamg", "rich"
    return [name for name in names if name in sys.modules]

touched = []
sys.addaudithook(watch)
import rkrylov
print(heavy(), touched)
A = scipy.sparse.diags_array(np.linspace(1, 2, 500))
assert rkrylov.solve(A, np.ones((500, 2))).converged and rkrylov.gmres(A, np.ones(500))[1] == 0
for rows in 10, 100, 2000:
    A = scipy.sparse.diags_array([-1.0, 3, -1], offsets=[-1, 0, 9], shape=(rows, rows), format="csr")
    assert np.allclose(A @ rkrylov.spsolve(A, np.ones(rows)), 1)
print(heavy())
"""


def test_the_import_and_a_small_solve_are_light():
    assert run_python(SCRIPT).splitlines() == ["[] []", "[]"]


def test_multigrid_takes_only_pyamgs_compiled_part_and_leaves_the_package_whole():
    script = """
import sys
import numpy as np, problems, rkrylov
A, b = problems.convection_diffusion(40, dim=2, velocity=0), np.ones(1600)
assert rkrylov.solve(A, b, M="amg").converged and "pyamg" not in sys.modules
import pyamg
print(np.allclose(A @ pyamg.smoothed_aggregation_solver(A).solve(b, tol=1e-10), b))
"""
    assert run_python(script).split() == ["True"]


def test_a_patched_program_whose_calls_are_for_scipy_loads_no_solver():
    script = """
import sys
import numpy as np, scipy.sparse.linalg, rkrylov
rkrylov.patch_scipy()
scipy.sparse.linalg.cg(scipy.sparse.eye_array(9, format="csr"), np.ones(9))
print([name for name in sys.modules if name.startswith(("orthogonalizers", "rkrylov.linear", "llvmlite"))])
"""
    assert run_python(script) == "[]\n"


def test_a_first_solve_while_the_interpreter_exits():
    script = """
import atexit
import numpy as np, rkrylov
atexit.register(lambda: print(rkrylov.solve(np.eye(3), np.ones(3)).converged))
"""
    assert run_python(script) == "True\n"


def test_a_solve_on_kernels_imports_nothing_of_the_other_problems():
    script = """
import sys
import numpy as np, scipy.sparse, rkrylov
T = scipy.sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(100, 100))
assert rkrylov.solve(scipy.sparse.kronsum(T, T), np.ones(10_000), M="auto").converged
unused = "orthogonalizers.factorizations", "rkrylov.eigen", "rkrylov.scipy_like", "scipy.sparse.csgraph", "problems"
unused += "rkrylov.krylov.gmres", "rkrylov.direct.solver"
print([name for name in sys.modules if name.startswith(unused)])
"""
    assert run_python(script) == "[]\n"
