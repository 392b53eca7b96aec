"""Block solves: by a function call, or by options alone."""

from typing import Any

from petsc4py import PETSc

from rkrylov.petsc.driver import RightHandSides
from rkrylov.petsc.ksp import FGMRES, GMRES
from rkrylov.petsc.monitors import Why
from rkrylov.petsc.options import DEFAULT_RESTART
from rkrylov.petsc.restart import restart_of

_TOLERANCES = ("rtol", "atol", "divtol")
_FLEXIBLE_TYPES = ("fgmres", "pipefgmres")


def _check_blocks(A: Any, B: Any, X: Any) -> None:
    """Every rank knows all that is checked here, so all raise or none does."""
    for name, block in ("B", B), ("X", X):
        if not isinstance(block, PETSc.Mat) or "dense" not in (block.getType() or ""):
            got = f"one of type {block.getType()!r}" if isinstance(block, PETSc.Mat) else repr(block)
            raise TypeError(f"{name} must be a dense Mat, got {got}")
        block.setUp()
        ours, theirs = A.getOwnershipRanges().tolist(), block.getOwnershipRanges().tolist()
        if theirs != ours:
            raise ValueError(f"the rows of {name} must be split at {ours} like the operator's, got {theirs}")
    if X.getSize() != B.getSize():
        raise ValueError(f"X must have B's shape {B.getSize()}, got {X.getSize()}")
    if X == B:
        raise ValueError("B and X must be different matrices")


def _stand_in(ksp: Any) -> Any:
    """A KSP of ours with the PC and settings of one that is not."""
    context = FGMRES() if ksp.getType() in _FLEXIBLE_TYPES else GMRES()
    ours = PETSc.KSP().createPython(context, ksp.getComm())
    ours.setOptionsPrefix(ksp.getOptionsPrefix())
    ours.setPC(ksp.getPC())
    ours.setTolerances(*ksp.getTolerances())
    ours.setErrorIfNotConverged(ksp.getErrorIfNotConverged())
    ours.setPCSide(ksp.getPCSide())
    if ksp.getNormType() == PETSc.KSP.NormType.UNPRECONDITIONED:
        ours.setNormType(ksp.getNormType())
    if (restart := restart_of(ksp)) not in (None, DEFAULT_RESTART):
        ours.setGMRESRestart(restart)
    return ours


def mat_solve(ksp: Any, B: Any, X: Any) -> None:
    """Solve A X = B by block GMRES, with the operators, PC, side, norm, restart and tolerances of a KSP.

    Unlike ``ksp.matSolve``, which takes one column after another, the columns share their Krylov spaces and their
    reductions. Each is held to its own tolerance. Afterwards the KSP has the worst column's reason, the most steps and
    the largest residual norm. Collective.

    Parameters
    ----------
    ksp : petsc4py.PETSc.KSP
        Of any type. If it is a `GMRES`, it keeps the workspace, and its monitors see the largest residual norm.
    B : petsc4py.PETSc.Mat
        The right-hand sides: dense, with rows split like the operator's.
    X : petsc4py.PETSc.Mat
        Laid out like B. It receives the solution, and is the initial guess if the KSP is set to take one.

    Raises
    ------
    TypeError, ValueError
        On every rank, for blocks that do not fit, or a KSP with a Python convergence test or Eisenstat's PC.

    Examples
    --------
    >>> from petsc4py import PETSc
    >>> ksp, A = PETSc.KSP().create(), PETSc.Mat().createDense(2, array=np.diag([1.0, 2.0]))
    >>> ksp.setOperators(A)
    >>> rkrylov.petsc.mat_solve(ksp, A.copy(), X := A.duplicate())
    >>> np.allclose(X.getDenseArray(), np.eye(2))
    True
    """
    if not isinstance(ksp, PETSc.KSP):
        raise TypeError(f"ksp must be a KSP, got {ksp!r}")
    ksp.setUp()
    _check_blocks(ksp.getOperators()[0], B, X)
    if ksp.getConvergenceTest():
        raise ValueError("mat_solve cannot use a test from setConvergenceTest: it holds each column to rtol and atol")
    if ksp.getPC().getType() == "eisenstat":
        raise ValueError("mat_solve does not support -pc_type eisenstat, which rewrites one right-hand side: use sor")
    if not X.isAssembled():
        X.assemble()
    if not B.getSize()[1]:
        _set_outcome(ksp, Why.CONVERGED_ATOL, 0, 0.0)
        return
    out = X.getDenseArray()
    rhs = RightHandSides(B.getDenseArray(readonly=True), out if ksp.getInitialGuessNonzero() else None, block=True)
    is_ours = ksp.getType() == "python" and isinstance(ksp.getPythonContext(), GMRES)
    solver = ksp if is_ours else _stand_in(ksp)
    try:
        solver.getPythonContext()._solve_block(solver, rhs, out)
    finally:
        X.stateIncrease()
        if not is_ours:
            _set_outcome(ksp, solver.getConvergedReason(), solver.getIterationNumber(), solver.getResidualNorm())
            solver.destroy()


def _set_outcome(ksp: Any, reason: int, iterations: int, norm: float) -> None:
    ksp.setConvergedReason(reason)
    ksp.setIterationNumber(iterations)
    ksp.setResidualNorm(norm)


class BlockPC:
    """A whole block solve in the guise of a PC, which is the only way that ``KSPMatSolve`` hands Python a block.

    Select it with ``-ksp_type preonly -pc_type python -pc_python_type rkrylov.petsc.BlockPC``. It holds a `GMRES` whose
    options have the further prefix ``block_``, as in ``-block_pc_type gamg``. That solver's tolerances default to the
    outer ``-ksp_rtol``, ``-ksp_atol``, ``-ksp_divtol`` and ``-ksp_max_it``. If it does not converge, the outer KSP
    ends with ``KSP_DIVERGED_PC_FAILED``. Its methods are for PETSc to call.

    Examples
    --------
    >>> from petsc4py import PETSc
    >>> ksp = PETSc.KSP().create()
    >>> ksp.setType("preonly")
    >>> ksp.getPC().setType("python")
    >>> ksp.getPC().setPythonContext(rkrylov.petsc.BlockPC())  # ksp.matSolve(B, X) now runs block GMRES
    """

    def __init__(self) -> None:
        self._ksp: Any = None

    def _inner(self, pc: Any) -> Any:
        if self._ksp is None:
            prefix = pc.getOptionsPrefix() or ""
            outer = PETSc.Options(prefix or None)
            self._ksp = ksp = PETSc.KSP().createPython(GMRES(), pc.getComm())
            ksp.setOptionsPrefix(prefix + "block_")
            ksp.incrementTabLevel(1, pc)
            reals = {name: outer.getReal(f"ksp_{name}") for name in _TOLERANCES if outer.hasName(f"ksp_{name}")}
            ksp.setTolerances(**reals, max_it=outer.getInt("ksp_max_it") if outer.hasName("ksp_max_it") else None)
            if (dm := pc.getDM()).handle:  # for a PC that builds its hierarchy or its fields from it
                ksp.getPC().setDM(dm)
            ksp.setOperators(*pc.getOperators())
            ksp.setFromOptions()
        return self._ksp

    def setUp(self, pc: Any) -> None:
        ksp = self._inner(pc)
        ksp.setOperators(*pc.getOperators())
        ksp.setUp()

    def _run(self, pc: Any, solve: Any, b: Any, x: Any) -> None:
        ksp = self._inner(pc)
        solve(ksp, b, x)
        failed = ksp.getConvergedReason() < 0
        pc.setFailedReason(PETSc.PC.FailedReason.SUBPC_ERROR if failed else PETSc.PC.FailedReason.NOERROR)

    def apply(self, pc: Any, b: Any, x: Any) -> None:
        self._run(pc, PETSc.KSP.solve, b, x)

    def applyTranspose(self, pc: Any, b: Any, x: Any) -> None:
        self._run(pc, PETSc.KSP.solveTranspose, b, x)

    def matApply(self, pc: Any, B: Any, X: Any) -> None:
        self._run(pc, mat_solve, B, X)

    def view(self, pc: Any, viewer: Any) -> None:
        if self._ksp is not None and viewer.getType() == PETSc.Viewer.Type.ASCII:
            viewer.pushASCIITab()
            self._ksp.view(viewer)
            viewer.popASCIITab()

    def reset(self, pc: Any) -> None:
        if self._ksp is not None:
            self._ksp.reset()

    def destroy(self, pc: Any) -> None:
        if self._ksp is not None:
            self._ksp.destroy()
            self._ksp = None
