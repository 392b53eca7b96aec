"""Steps that call PETSc by address, against steps that go through petsc4py, and what a KSP keeps between solves."""

import gc
import itertools
import resource
import tempfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np

import orthogonalizers
from checks import LAST, WORLD, System, each, fails_with, grid, grid_matrix, neumann, view


def outcome(system, b=None, transpose=False, pc=None, **options):
    ksp = system.ksp(**options)
    if pc is not None:
        ksp.setPC(pc)
    ksp.setConvergenceHistory()
    x = system.solve(ksp, b, transpose=transpose)
    return view(ksp), (ksp.its, ksp.reason, ksp.getConvergenceHistory().tolist(), x.tolist())


@each(12, 30)
@each(
    {"pc_type": "bjacobi"},
    {"pc_type": "gamg", "ksp_pc_side": "right"},
    {"pc_type": "none", "ksp_max_it": 45},
    {"ksp_gmres_restart": 10, "ksp_rkrylov_recycle": 4, "transpose": True},
    {"ksp_rkrylov_basis_dtype": "float32", "ksp_norm_type": "unpreconditioned"},
)
def check_both_give_the_same_bits(n, options):
    pc = grid(n).ksp(**options).getPC()  # one for both, since GAMG's set-up adds in the order that messages arrive
    (said, ours), (said_too, theirs) = (outcome(grid(n), pc=pc, ksp_rkrylov_by_address=on, **options) for on in (1, 0))
    assert ("products: by address" in said, "products: through petsc4py" in said_too) == (True, True)
    assert ours == theirs


def check_both_remove_a_null_space():
    system = neumann()
    b = system.matrix @ system.b
    ours, theirs = (outcome(system, b, ksp_rkrylov_by_address=on)[1] for on in (1, 0))
    assert ours == theirs
    assert system.residual(np.array(ours[3]), b) < 1e-6


def check_a_python_operator_goes_through_petsc4py():
    system = grid(7)
    ksp = system.ksp(system.shell(), ksp_rkrylov_by_address=1)
    system.solve(ksp)
    assert "products: through petsc4py" in view(ksp)


@each(0, 7, 8)
def check_an_exception_in_python_code_inside_a_pc(when):
    system, calls = grid(), itertools.count()

    def apply(pc, x, y):
        x.copy(y)
        if next(calls) == when and LAST:
            raise KeyError("the user's own mistake")

    ksp = system.ksp(pc_type="composite", ksp_pc_side="right", ksp_max_it=8)
    ksp.getPC().addCompositePCType("python")
    ksp.getPC().getCompositePC(0).setPythonContext(SimpleNamespace(apply=apply))
    with fails_with("the user's own mistake"):
        system.solve(ksp)
    ksp.setTolerances(max_it=500)
    assert system.residual(system.solve(ksp)) <= 1e-8


def check_an_error_code_from_c_on_one_rank():
    system = grid()
    ksp = system.ksp(pc_type="bjacobi", sub_pc_type="shell" if LAST else "ilu", ksp_pc_side="right")
    with fails_with("No apply"):
        system.solve(ksp)


def check_a_monitor_in_c_sees_the_iterate_of_its_step():
    system = grid()
    with tempfile.TemporaryDirectory() as folder:
        path = WORLD.bcast(str(Path(folder, "monitor")))
        ksp = system.ksp(ksp_monitor_true_residual=f"ascii:{path}", ksp_pc_side="right")
        system.solve(ksp)
        steps = ksp.its
        ksp.destroy()
        lines = WORLD.bcast(Path(path).read_text() if WORLD.rank == 0 else None).splitlines()
    numbers = np.array([[line.split()[i] for i in (0, 5, 9)] for line in lines], float)
    assert numbers[:, 0].tolist() == list(range(steps + 1))
    np.testing.assert_allclose(numbers[:, 1], numbers[:, 2], rtol=0.25)


def check_a_later_solve_is_the_same_and_memory_stays_flat():
    system = grid(7)
    ksp = system.ksp(pc_type="bjacobi", ksp_rtol=1e-3)
    system.solve(ksp)  # whose length decides the orthogonalizer
    first, peaks = system.solve(ksp), []
    b, x = system.vec(system.b), system.vec(system.b)
    for _ in range(3):
        for _ in range(100):
            ksp.solve(b, x)
        peaks.append((len(gc.get_objects()), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss))
    assert (system.whole(x) == first).all()
    assert (np.subtract(peaks[2], peaks[1]) < (50, 500)).all(), peaks


def check_a_replaced_matrix_is_not_kept():
    old, new = System(grid_matrix(7)), System(grid_matrix(7).T)
    before, ksp = old.A.getRefCount(), old.ksp()
    old.solve(ksp)
    ksp.setOperators(new.A)
    assert WORLD.allreduce(old.A.getRefCount() - before) == 0


class Counting(orthogonalizers.BCGS2):
    calls = 0

    def extend(self, W):
        Counting.calls += 1
        return super().extend(W)


def check_a_users_class():
    system = grid()
    ksp = system.ksp(ksp_rkrylov_orthogonalizer="checks.paths:Counting", ksp_pc_side="right")
    assert system.residual(system.solve(ksp)) <= 1e-8
    assert Counting.calls > ksp.its
    assert "orthogonalizer=Counting" in view(ksp)
    with fails_with("checks.paths:Missing"):
        system.solve(system.ksp(ksp_rkrylov_orthogonalizer=f"checks.paths:{'Missing' if LAST else 'Counting'}"))
