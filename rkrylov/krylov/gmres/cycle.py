"""One cycle of block GMRES: an Arnoldi process and its least-squares problem."""

import functools
import math
import operator
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from orthogonalizers.arrays import FLOAT64, divide_columns, epsilon
from orthogonalizers.block import METHODS, as_orthogonalizer, name_of
from orthogonalizers.block.sketch_factor import with_sketch_factor
from orthogonalizers.sketches import Sketch
from orthogonalizers.sketches.given import Identity
from rkrylov.krylov.arnoldi import Breakdown
from rkrylov.krylov.compiled_arnoldi import new_arnoldi
from rkrylov.krylov.gmres.recycling import RecycledSubspace
from rkrylov.krylov.hessenberg import BlockLeastSquares, ColumnLeastSquares, LeastSquares, Targets
from rkrylov.krylov.plan import Plan
from rkrylov.krylov.run import UNREACHABLE
from rkrylov.krylov.sketched_hessenberg import SketchedBlockLeastSquares, SketchedColumnLeastSquares
from rkrylov.krylov.system import Residual, System
from rkrylov.operators.base import Operator


@functools.lru_cache(maxsize=16)
def margins(sketch_size: int | None, dimension: int) -> np.ndarray:
    """A sketch of k rows flatters the residual that it minimises over d vectors, by about 1 - d / k. Its norm can also
    be off by a percent for each step, up to a tenth, and a cycle that ends short costs another."""
    d = np.arange(dimension + 1)
    if sketch_size is None:
        return np.ones(len(d))
    return np.minimum(1.1, 1 + 0.01 * d) / np.maximum(1 - d / sketch_size, 0.5)


class GmresCycle:
    """One object serves all cycles with the same system and plan.

    Attributes
    ----------
    length : int
        The steps that count so far. Arnoldi may be ahead of them.
    finite : bool
        False once a step has met NaN or inf. The steps before it still count.
    has_ended : bool
        Whether a further step would be of no use.
    recycled : RecycledSubspace
    """

    recycled: RecycledSubspace

    def __init__(self, system: System, plan: Plan) -> None:
        self.system = system
        self.plan = plan
        self._system = system.in_single() if plan.single_copies else system
        basis = system.workspace.basis(plan.dimension, plan.width, plan.dtype, plan.compiled, plan.by_rows)
        self._directions = system.workspace.directions(system.dtype) if plan.flexible else None  # M Q
        self.arnoldi = new_arnoldi(self._system.krylov_operator(self._directions), basis)
        self.has_served_program = False  # which has left H in disorder
        self._orthogonalizer = system.workspace.orthogonalizer(plan.orthogonalizer)
        self.orthogonalizer_name = name_of(plan.orthogonalizer)
        self._problems: dict[bool, Any] = {}  # for a block, and for one column

    def _new_problem(self, is_column: bool) -> Any:
        if self._orthogonalizer.orthonormal:
            return (ColumnLeastSquares if is_column else BlockLeastSquares)(self.arnoldi.H)
        kind = SketchedColumnLeastSquares if is_column else SketchedBlockLeastSquares
        problem = kind(self.arnoldi.H, epsilon(self.plan.dtype), self.plan.reads)
        problem.use_factor(self._orthogonalizer._sketch_factor)
        return problem

    def new_column_problem(self) -> ColumnLeastSquares:
        """For a whole program, once the cycle has begun."""
        return self._new_problem(is_column=True)

    def take_subspace(self, recycled: RecycledSubspace) -> None:
        """It is made to fit."""
        system, plan, basis = self._system, self.plan, self.arnoldi.basis
        self.recycled = recycled
        if not recycled.suits(basis, plan.recycled, plan.flexible):
            recycled.forget()
        if recycled.U and (recycled.is_stale or recycled.U.dtype != plan.dtype):
            recycled.adapt(system.A if recycled.Z else system.aside().krylov_operator(), basis, plan.width)
            system.count_products(recycled.size, 0 if recycled.Z else recycled.size)

    def begin(self, sketch: Sketch) -> None:
        """With an empty basis."""
        if not self._orthogonalizer.has_column_steps:  # whose programs last. Any other is promised a new copy
            self._orthogonalizer = with_sketch_factor(as_orthogonalizer(self.plan.orthogonalizer))
        self.arnoldi.start(self._orthogonalizer, sketch)
        self.sketch_size = None if isinstance(sketch, Identity) else sketch.size

    def start(self, residual: Residual, sketch: Sketch, goals: list[float], stops: list[float]) -> None:
        """The `goals` are the residual reductions that the tolerances ask for, and the cycle ends at its `stops`."""
        if self.has_served_program:
            self.has_served_program = False
            self.arnoldi.H.fill(0)
        while (G := self._begin_basis(residual, sketch)) is None:
            self.recycled.forget()
        arnoldi = self.arnoldi
        self.has_ended = arnoldi.exhausted
        self.goals = goals
        self.length = 0
        self.finite = True
        self._residual = residual
        self._G = G
        is_column = G.shape == (arnoldi.kept + 1, 1)
        if is_column not in self._problems:
            self._problems[is_column] = self._new_problem(is_column)
        elif not self._orthogonalizer.orthonormal:
            self._problems[is_column].use_factor(self._orthogonalizer._sketch_factor)
        self.problem: LeastSquares = self._problems[is_column]
        self.problem.start(G, Targets(goals, stops, margins(self.sketch_size, self.plan.dimension)), arnoldi.kept)

    def _begin_basis(self, residual: Residual, sketch: Sketch) -> np.ndarray | None:
        """The residual's coefficients. None if the recycled vectors are dependent, or leave it nothing to add."""
        arnoldi, C = self.arnoldi, self.recycled.C
        self.begin(sketch)
        if self._directions is not None:
            self._directions.clear()
        if C and not arnoldi.deflate(C.blocks[0], self.recycled.scales):
            return None
        V = arnoldi.basis.scratch(len(residual.lengths))
        divide_columns(residual.block, residual.lengths, V)
        try:
            G = arnoldi.extend(V).astype(arnoldi.H.dtype, copy=False)
        except FloatingPointError:
            raise ValueError("the sketch returned NaN or inf for finite vectors") from None
        except Breakdown:
            G = np.ones((1, 1), arnoldi.H.dtype)  # which no step will use
        return None if C and (arnoldi.exhausted or self._broken_by) else G

    def run(self, pause: int, restart: int, watch: Callable[[], bool] | None, lookahead: int) -> None:
        """Go on until `pause` of the `restart` steps have been taken, or `watch` returns True after one.

        Up to `lookahead` steps may have been computed by the time that `watch` sees the first of them.
        """
        ahead = min(lookahead, self.plan.batch) if watch else self.plan.batch
        while not self.has_ended and self.length < pause:
            before = self.length
            try:
                has_grown = self._compute(min(ahead, pause - before), restart - before)
            except FloatingPointError:
                self.finite = False
                self.has_ended = True
                return
            if has_grown:
                self.problem.update(self.arnoldi.basis.size, self.arnoldi.columns)
            self.count(1 if watch else restart - before)
            if self.length == before or (watch and watch()):
                self.has_ended = True

    def _compute(self, steps: int, steps_left: int) -> bool:
        """Have Arnoldi take about so many `steps`, unless it is ahead. False if H has not grown."""
        arnoldi, known = self.arnoldi, self.arnoldi.columns
        with suppress(Breakdown):
            while arnoldi.columns == known and self.length == len(self.problem.reductions):
                if isinstance(self.problem, ColumnLeastSquares):
                    arnoldi.advance(steps, steps_left, self.problem)
                else:
                    arnoldi.step()
        return arnoldi.columns > known

    def count(self, most: int) -> None:
        """Count up to so many of the steps that have been computed."""
        computed = len(self.problem.reductions)
        self.length = min(self.length + most, computed)
        is_over = self.problem.solved or self.arnoldi.exhausted or self._broken_by is not None
        self.has_ended = is_over and self.length == computed

    def loss_of_orthogonality(self) -> float:
        """The largest inner product of the last block with those before it, if a user's class claims there is none."""
        method, basis = self._orthogonalizer, self.arnoldi.basis
        if self.orthogonalizer_name in METHODS or not method.orthonormal or len(basis.blocks) < 3 or not self.finite:
            return 0.0
        self.arnoldi.finish()
        return float(abs(method.basis_coordinates(basis.blocks[-1])[: basis.offsets[-2]]).max())

    def keep(self, count: int) -> None:
        """Recycle up to `count` vectors."""
        if count and self.finite and self.length and not self._broken_by:
            self.recycled.renew(self.arnoldi, self._directions, count)
        else:
            self.recycled.forget()

    @property
    def _broken_by(self) -> str | None:
        return self.arnoldi.breakdown if self.plan.ends_at_breakdown or self.arnoldi.is_broken else None

    @property
    def breakdown(self) -> str | None:
        """Why the orthogonalizer has ended the cycle early, if it has."""
        return None if self.length and self.problem.solved else self._broken_by

    @property
    def reductions(self) -> list[float]:
        """For each column, the estimated residual norm now over the one at the start."""
        return self.problem.reductions[self.length - 1] if self.length else [1.0] * len(self.goals)

    @property
    def needed(self) -> float:
        """The logarithm of the reduction that the slowest column still needs, by its estimate."""
        pairs = zip(self.reductions, self.goals, strict=True)
        return max(math.log(reduction / max(goal, UNREACHABLE)) if reduction > 0 else 0.0 for reduction, goal in pairs)

    def estimates(self, initial: list[float]) -> list[float]:
        """The columns' norms now, given the `initial` ones."""
        return list(map(operator.mul, initial, self.reductions))

    @property
    def is_nearly_singular(self) -> bool:
        """Whether a cautious `solution` would differ from the last."""
        return self.problem.least_pivot < epsilon(self.arnoldi.basis.dtype) ** 0.5

    def _correction(self, out: np.ndarray, cautious: bool) -> None:
        """out = [U, Q] Y, or M times that if it is flexible."""
        arnoldi = self.arnoldi
        noise = epsilon(arnoldi.basis.dtype)
        if arnoldi.has_revised:
            self.problem.revise(arnoldi.revised(self._G))
        Y = self.problem.solve(self.length, noise**0.5 if cautious else max(noise, 64 * epsilon(FLOAT64)), cautious)
        if self._directions is None:
            arnoldi.basis.combine(arnoldi.in_basis(Y), out)
        else:
            self._directions.combine(Y[arnoldi.kept :], out)
        if self.recycled.directions is not None:
            self.recycled.directions.combine(Y[: arnoldi.kept], out, add=True)

    @property
    def right_preconditioner(self) -> Operator | None:
        """What a combination of the basis must go through to correct x."""
        return None if self._system.left or self.plan.flexible else self._system.M

    def solution(self, X: np.ndarray | None, out: np.ndarray, cautious: bool = False) -> None:
        """out = X + M Q Y. If `cautious`, Y leaves out the directions in which H is nearly singular."""
        M = self.right_preconditioner
        if not self.length:
            out[...] = 0
        elif M is None:
            self._correction(out, cautious)
        else:
            self._correction(D := self.system.between(out.shape[1]), cautious)
            M.apply(D, out)
            self.system.count_products(0, out.shape[1])
        out *= np.array(self._residual.minimised)  # last, so that the operators only ever see numbers near 1
        if X is not None:
            out += X
