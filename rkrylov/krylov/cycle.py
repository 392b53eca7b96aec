"""One cycle of block GMRES, on one Krylov space or on several in lockstep."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from orthogonalizers.arrays import FLOAT64, divide_columns, double, epsilon
from orthogonalizers.basis import Basis
from orthogonalizers.block import as_orthogonalizer
from orthogonalizers.copying import copy_blocks
from orthogonalizers.sketches import Sketch
from orthogonalizers.sketches.given import Identity
from rkrylov.krylov.arnoldi import Arnoldi
from rkrylov.krylov.hessenberg import LeastSquares
from rkrylov.krylov.plan import Plan
from rkrylov.krylov.sstep import NewtonBasis, SStepArnoldi
from rkrylov.krylov.system import Residual, System

# A sketched norm can be off by a few percent, and a cycle that ends just short costs another.
_SKETCH_MARGIN = 1.1


@dataclass
class _Space:
    columns: slice
    arnoldi: Arnoldi
    problem: LeastSquares
    directions: Basis | None  # M Q, kept by flexible GMRES
    steps: int = 0


class GmresCycle:
    """Krylov spaces of ``plan.width`` columns each, started from the columns of a residual.

    Attributes
    ----------
    reductions : ndarray
        For each column, the estimated residual norm now over the one at the start.
    steps : ndarray
        For each column, the steps of its space.
    finite : bool
        False once a step has met NaN or inf. The steps before it still count.
    """

    def __init__(self, system: System, plan: Plan, sketch: Sketch, newton: NewtonBasis, residual: Residual) -> None:
        self._system, self._plan, self._residual = system.coarse() if plan.coarse else system, plan, residual
        count = len(residual.norms)
        self._distortion = 0.0 if isinstance(sketch, Identity) else 1 / sketch.size
        self.reductions, self.steps, self.finite = np.ones(count), np.zeros(count, int), True
        bases = iter(system.workspace.bases(plan.basis_shapes(system.dtype)))
        self._spaces = []
        for first in range(0, count, plan.width):
            parts = next(bases), as_orthogonalizer(plan.orthogonalizer), sketch
            arnoldi = SStepArnoldi(*parts, newton) if plan.s_step else Arnoldi(*parts)
            columns = slice(first, min(first + plan.width, count))
            self._spaces.append(self._start(arnoldi, columns, next(bases) if plan.flexible else None))
        self._live = [space for space in self._spaces if not space.arnoldi.exhausted]

    def _start(self, arnoldi: Arnoldi, columns: slice, directions: Basis | None) -> _Space:
        V, lengths = arnoldi.basis.scratch(columns.stop - columns.start), self._residual.lengths[columns]
        divide_columns(self._residual.block[:, columns], lengths, V)
        if directions is not None:
            directions.clear()
        try:
            G = arnoldi.extend(V).astype(double(V.dtype))
        except FloatingPointError:
            raise ValueError("the sketch returned NaN or inf for finite vectors") from None
        return _Space(columns, arnoldi, LeastSquares(G, arnoldi.basis.capacity), directions)

    @property
    def running(self) -> bool:
        return bool(self._live)

    @property
    def longest_run(self) -> int:
        return max(space.arnoldi.longest_run for space in self._spaces)

    def step(self, steps_left: int, stops: np.ndarray, goals: np.ndarray) -> bool:
        """One step of every running space, or False if it met NaN or inf.

        A space ends once its `reductions` are down to its `stops`. The `goals` are the reductions that the tolerance
        asks for.
        """
        try:
            columns = self._lockstep() if len(self._live) > 1 else [self._alone(self._live[0], steps_left, goals)]
        except FloatingPointError:
            self.finite, self._live = False, []
            return False
        live = []
        for space, h in zip(self._live, columns, strict=True):
            reductions = space.problem.add(h)
            if self._distortion:  # the sketch flatters the residual that it minimises, by about 1 - d / k
                reductions *= min(_SKETCH_MARGIN, 1 + 0.01 * len(h)) / max(1 - len(h) * self._distortion, 0.5)
            space.steps += 1
            self.reductions[space.columns], self.steps[space.columns] = reductions, space.steps
            if not space.arnoldi.exhausted and np.count_nonzero(reductions > stops[space.columns]):
                live.append(space)
        self._live = live
        return True

    def _alone(self, space: _Space, steps_left: int, goals: np.ndarray) -> np.ndarray:
        if space.directions is not None:
            V, W = space.arnoldi.operands()
            Z = space.directions.scratch(V.shape[1])
            self._system.apply(V, W, Z)
            space.directions.append(Z)
            return space.arnoldi.extend(W)
        left = 0.0
        if self._plan.s_step:
            now = self.reductions[0]
            left = goals[0] / now
            if 0 < left < 1 and now < 0.5:  # do not generate vectors far past the step that will probably be the last
                steps_left = min(steps_left, math.ceil(space.steps * math.log(left) / math.log(now)) + 1)
        return space.arnoldi.step(self._system.apply, steps_left, left)

    def _lockstep(self) -> list[np.ndarray]:
        """One pass over A and M for all spaces."""
        system, operands = self._system, [space.arnoldi.operands() for space in self._live]
        edges = np.cumsum([0] + [V.shape[1] for V, _ in operands]).tolist()
        places = [slice(lo, hi) for lo, hi in pairwise(edges)]
        V, W = (system.workspace.block(name, edges[-1], self._plan.dtype) for name in ("gathered", "product"))
        Z = system.workspace.block("between", edges[-1], system.dtype)
        copy_blocks([(last, V[:, place]) for (last, _), place in zip(operands, places, strict=True)])
        system.apply(V, W, Z)
        copy_blocks([(W[:, place], scratch) for (_, scratch), place in zip(operands, places, strict=True)])
        for space, place in zip(self._live, places, strict=True):
            if space.directions is not None:
                space.directions.append(Z[:, place])
        return [space.arnoldi.extend(scratch) for space, (_, scratch) in zip(self._live, operands, strict=True)]

    def solution(self, X: np.ndarray | None, out: np.ndarray, cautious: bool = False) -> None:
        """out = X + M Q Y. If `cautious`, Y leaves out the directions in which H is nearly singular."""
        system, noise = self._system, epsilon(self._plan.dtype)
        through_M = system.M is not None and not system.left and not self._plan.flexible
        D = system.workspace.block("between", out.shape[1], system.dtype) if through_M else out
        for space in self._spaces:
            if space.steps:
                Y = space.problem.solve(
                    noise**0.5 if cautious else max(noise, 64 * epsilon(FLOAT64)), truncate=cautious
                )
                (space.directions or space.arnoldi.basis).combine(Y, D[:, space.columns])
            else:
                D[:, space.columns] = 0
        if through_M and system.M is not None and np.count_nonzero(self.steps):
            system.M.apply(D, out)
        elif through_M:
            out[...] = 0
        out *= self._residual.minimised  # last, so that the operators only ever see numbers near 1
        if X is not None:
            out += X
