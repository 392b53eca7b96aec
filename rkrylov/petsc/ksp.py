"""The context of a Python KSP."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from petsc4py import PETSc

from rkrylov.petsc.buffers import write
from rkrylov.petsc.delegate import Delegate
from rkrylov.petsc.driver import Driver, RightHandSides
from rkrylov.petsc.iterate import lending_iterate
from rkrylov.petsc.kinds import has_array
from rkrylov.petsc.options import (
    DEFAULT_RESTART,
    allow_no_norm,
    has_restart_option,
    option_values,
    print_help,
    read_options,
)
from rkrylov.petsc.restart import answer_restart_calls, stop_answering
from rkrylov.policy.options import Options


class GMRES:
    """Restarted GMRES with randomized orthogonalization, as a PETSc KSP.

    Select it with ``-ksp_type python -ksp_python_type rkrylov.petsc.GMRES``, or pass an instance to
    ``KSP.createPython``. The KSP's operators, PC, tolerances, monitors and convergence test apply as usual, and it
    reports convergence only for a residual recomputed from the solution. Its methods are for PETSc to call.

    Notes
    -----
    The options, under the KSP's prefix, are ``-ksp_gmres_restart`` and, after ``-ksp_rkrylov_``, ``orthogonalizer``,
    ``sketch``, ``sketch_size``, ``seed``, ``basis_dtype``, ``block_size``, ``recycle``, ``flexible`` and
    ``by_address``. A bad one, or a setting that is not supported, raises on every rank.
    ``KSP.setGMRESRestart`` works as for PETSc's GMRES. Where no restart is set, cycles are as long as pays.

    Examples
    --------
    >>> from petsc4py import PETSc
    >>> ksp = PETSc.KSP().createPython(rkrylov.petsc.GMRES())
    >>> ksp.setOperators(A := PETSc.Mat().createDense(2, array=np.diag([1.0, 2.0])))
    >>> ksp.solve(PETSc.Vec().createWithArray([1.0, 1.0]), x := A.createVecRight())
    >>> np.allclose(x.array, [1.0, 0.5])
    True
    """

    _is_flexible = False  # unless an option says otherwise

    def __init__(self) -> None:
        self._options: Options | ValueError | None = None
        self._restart: int | None = None  # from KSPGMRESSetRestart
        self._driver: Driver | None = None
        self._delegate: Delegate | None = None  # that of a running solve on Vecs without an array
        self._was_delegated = False
        self._block: RightHandSides | None = None  # what `mat_solve` wants solved in place of the next Vec
        self._block_solution: np.ndarray | None = None
        self._running: tuple[Any, Any] | None = None  # the KSP and the solution Vec of a running solve

    def create(self, ksp: Any) -> None:
        allow_no_norm(ksp)
        answer_restart_calls(ksp, self._set_restart, self._get_restart)

    def _set_restart(self, restart: int) -> None:
        self._restart = restart
        if isinstance(self._options, Options):
            self._options = self._options._replace(restart=restart)

    def _get_restart(self) -> int:
        restart = self._options.restart if isinstance(self._options, Options) else self._restart
        return restart or DEFAULT_RESTART

    def setFromOptions(self, ksp: Any) -> None:
        if has_restart_option(ksp):
            self._restart = None
        self._read_options(ksp)
        print_help(ksp, self._options)

    def _read_options(self, ksp: Any) -> None:
        try:
            self._options = read_options(ksp, self._is_flexible)
        except ValueError as error:  # kept until the ranks can raise it together
            self._options = error
        if self._restart is not None:
            self._set_restart(self._restart)

    def _prepare(self, ksp: Any) -> tuple[Driver, Options | ValueError]:
        """PETSc calls neither `setFromOptions` nor `setUp` on every context, nor `setUp` for every new matrix."""
        if self._options is None:
            self._read_options(ksp)
        assert self._options is not None
        counts = np.diff(ksp.getOperators()[0].getOwnershipRanges()).tolist()
        if self._driver is None or self._driver.ranks.counts != counts:
            self.reset(ksp)
            self._driver = Driver(ksp.getComm().tompi4py(), counts)
        return self._driver, self._options

    def setUp(self, ksp: Any) -> None:
        """Refuse here what can be refused: before the PC is built, and before PETSc locks the right-hand side."""
        driver, options = self._prepare(ksp)
        driver.agree(ksp, options)

    def solve(self, ksp: Any, b: Any, x: Any) -> None:
        self._solve(ksp, b, x, transpose=False)

    def solveTranspose(self, ksp: Any, b: Any, x: Any) -> None:
        self._solve(ksp, b, x, transpose=True)

    def _solve(self, ksp: Any, b: Any, x: Any, transpose: bool) -> None:
        self._was_delegated = not has_array(b)
        may_repeat = self._block is None and not self._was_delegated
        if may_repeat and self._driver is not None and self._driver.solve_again(ksp, self._options, b, x, transpose):
            return
        driver, options = self._prepare(ksp)
        if self._was_delegated:
            with self._solving(ksp, x, driver):
                self._delegate = Delegate(ksp, driver.ranks, *driver.agree(ksp, options))
                self._delegate.solve(b, x, transpose)
            return
        rhs = self._block
        if rhs is None:
            has_guess = ksp.getInitialGuessNonzero() or driver.has_iterate
            guess = x.getArray(readonly=True)[:, None] if has_guess else None
            rhs = RightHandSides(b.getArray(readonly=True)[:, None], guess, transpose)
        with self._solving(ksp, x, driver):
            X = driver.solve(ksp, options, rhs, b)
        write(X[:, 0], x)
        if rhs.block:
            self._block_solution = X

    @contextmanager
    def _solving(self, ksp: Any, x: Any, driver: Driver) -> Iterator[None]:
        """Within the block, monitors and tests can ask for the iterate."""
        side = ksp.getPCSide()
        self._running = ksp, x
        try:
            with lending_iterate(ksp, x, partial(driver.ranks.attempt, self._copy_iterate, ksp, x)):
                yield
        finally:
            self._running = None
            self._delegate = None
            if ksp.getPCSide() != side:
                ksp.setPCSide(side)

    def _solve_block(self, ksp: Any, rhs: RightHandSides, out: np.ndarray) -> None:
        """Pass a block through KSPSolve, which then does its usual set-up, logging and viewing on the first column."""
        x, b = ksp.getOperators()[0].createVecs()
        write(rhs.B[:, 0], b)
        write(np.zeros(len(out)) if rhs.guess is None else rhs.guess[:, 0], x)
        self._block = rhs
        try:
            ksp.solve(b, x)
        finally:  # also when PETSc raises because the solve has not converged
            if self._block_solution is not None:
                out[...] = self._block_solution
            self._block = self._block_solution = None
            b.destroy()
            x.destroy()

    @property
    def buildSolution(self) -> Callable[[Any, Any], None] | None:
        # During a solve, only a PETSc in which `lending_iterate` can do nothing looks this up. Without a hook it then
        # lends the solution Vec, if it takes the PC to be on the left.
        if self._running is None:
            return self._copy_iterate
        ksp, x = self._running
        self._copy_iterate(ksp, x)
        ksp.setPCSide(PETSc.PC.Side.LEFT)  # until the solve ends, which has read the true side already
        return None

    def _copy_iterate(self, ksp: Any, x: Any) -> None:
        if not x.handle:
            raise ValueError("KSPBuildSolution needs a Vec outside a solve")
        if self._delegate is not None:
            self._delegate.copy_iterate(x)
            return
        if self._driver is None or self._driver.monitor is None:
            raise ValueError("KSPBuildSolution has no iterate to give before a solve")
        write(self._driver.monitor.iterate()[:, 0], x)

    def view(self, ksp: Any, viewer: Any) -> None:
        if viewer.getType() != PETSc.Viewer.Type.ASCII:
            return
        lines = []
        if isinstance(self._options, Options):
            values = [(name.split("_", 2)[2], value) for name, value in option_values(self._options).items()]
            lines.append(", ".join(f"{name}={'auto' if value is None else value}" for name, value in values))
        if self._was_delegated:
            lines.append("last solve: by PETSc's GMRES, since the Vecs have no array")
        elif self._driver is not None and (record := self._driver.record) is not None:
            lines.append(
                f"last solve: cycles={len(record.run.cycles)}, reductions={record.run.reductions}, "
                f"reduced_bytes={record.reduced_bytes}, threads={record.threads}"
            )
            for cycle in record.run.cycles[-1:]:
                shown = "restart", "orthogonalizer", "sketch_size", "basis_dtype", "recycled", "block_size"
                lines.append("last cycle: " + ", ".join(f"{name}={getattr(cycle, name)}" for name in shown))
            lines.append("products: " + ("by address, without Python" if record.by_address else "through petsc4py"))
        for line in lines:
            viewer.printfASCII(f"  {line}\n")

    def reset(self, ksp: Any) -> None:
        if self._driver is not None:
            self._driver.release()
        self._driver = None

    def destroy(self, ksp: Any) -> None:
        stop_answering(ksp, self._restart)
        self.reset(ksp)


class FGMRES(GMRES):
    """Flexible `GMRES`, in place of ``-ksp_type fgmres``: the PC is on the right, and may vary from step to step.

    Select it with ``-ksp_type python -ksp_python_type rkrylov.petsc.FGMRES``. It has the options of `GMRES`, and keeps
    a second basis.

    Examples
    --------
    >>> from petsc4py import PETSc
    >>> ksp = PETSc.KSP().createPython(rkrylov.petsc.FGMRES())
    >>> ksp.getPC().setType("ksp")  # an inner iteration
    """

    _is_flexible = True
