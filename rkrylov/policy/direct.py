"""``M="lu"``: which direct factorization is cheapest, and which to try if that fails."""

import math
import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from orthogonalizers.runtime.lazy import cached_property
from orthogonalizers.runtime.machine import in_units
from rkrylov.arguments import one_of
from rkrylov.operators.direct import Factors
from rkrylov.policy import costs
from rkrylov.policy.analysis import Analysis, Progress
from rkrylov.policy.costs import Estimate
from rkrylov.preconditioners import hermitian, lapack, pardiso, superlu
from rkrylov.preconditioners.matching import FactorizationError
from rkrylov.preconditioners.named import Builder
from rkrylov.preconditioners.refinement import Refinement, by_factors
from rkrylov.preconditioners.survey import NEARLY_SYMMETRIC

_NARROW = 8  # diagonals on either side of the main one, up to which no sparse solver can compete with a band
# A typical row's other entries over its diagonal one, from which an unsymmetric pattern needs pivoting, and any does.
_WEAK_DIAGONAL = 2
_USELESS_DIAGONAL = 1e6
_PARDISO_WORK = 5e8  # SuperLU's, from which PARDISO repays its slower start,
_PARDISO_MATCHING = 3  # and so many times that for an unsymmetric matrix, whose rows it matches
_DISSECTION_LENGTH = 400  # of the factors' columns, from which nested dissection repays its own
_HALVED_ROWS = 3000  # from which solves with one triangle repay loading their kernel
_USABLE = 1e5  # the backward error that refinement must reach with factors that may be unstable: ten digits

Factor = Callable[[], Factors]


class LapackMethod(NamedTuple):
    cost: Estimate
    factor: Factor
    is_unrivalled: bool
    cholesky: Factor | None = None


def forced_solver() -> str | None:
    if not (name := os.environ.get("RKRYLOV_DIRECT", "").strip().lower()):
        return None
    if one_of(name, "RKRYLOV_DIRECT", ("superlu", "pardiso")) == "pardiso" and pardiso.load() is None:
        raise ImportError("RKRYLOV_DIRECT=pardiso needs pypardiso: install it, or rkrylov's 'pardiso' extra")
    return name


class DirectSolver:
    """For the matrix of a `builder`. The order of an `earlier` one is taken over, if that has had the same pattern."""

    def __init__(self, builder: Builder, earlier: "DirectSolver | None" = None) -> None:
        self._builder = builder
        self._bands: dict[bool, LapackMethod] = {}
        self._earlier_progress: Progress | None = None
        if earlier is not None and builder.has_earlier_pattern:
            has_analysed = "_analysis" in vars(earlier)
            self._earlier_progress = earlier._analysis.progress if has_analysed else earlier._earlier_progress

    @cached_property
    def forced(self) -> str | None:
        return forced_solver()

    def _work(self, cost: Estimate) -> float:
        return cost.setup if cost.memory <= self._builder.memory_limit else math.inf

    @cached_property
    def _dense(self) -> LapackMethod:
        builder, A = self._builder, self._builder.matrix
        cost = costs.dense_lu(A.shape[0], A.dtype, 1 if isinstance(A, np.ndarray) else 2)
        return LapackMethod(cost, partial(lapack.factor_dense, A, builder.may_round), builder.is_dense)

    def _likely_width(self, renumbered: bool) -> int:
        """Of the band on either side, as A is numbered or as the search through its graph would number it."""
        survey = self._builder.survey
        if renumbered:
            return int(survey.levels.widths.max(initial=0))
        middle = survey.rows // 2
        return int(abs(survey.A.indices[slice(*survey.A.indptr[middle : middle + 2])] - middle).max(initial=0))

    def _band(self, renumbered: bool) -> LapackMethod:
        if renumbered not in self._bands:
            A = self._builder.sorted_matrix
            band = lapack.band_of(A, self._builder.survey.levels.order if renumbered else None)
            cost = costs.band_lu(A.shape[0], band.below, band.above, A.dtype)
            is_narrow = band.below + band.above <= 2 * _NARROW and self._work(cost) < math.inf
            self._bands[renumbered] = LapackMethod(
                cost, partial(lapack.factor_band, A, band), is_narrow, partial(hermitian.band_cholesky, A, band)
            )
        return self._bands[renumbered]

    def is_narrow_band(self, renumbered: bool) -> bool:
        return self._likely_width(renumbered) <= 2 * _NARROW and self._band(renumbered).is_unrivalled

    @cached_property
    def _analysis(self) -> Analysis:
        survey = self._builder.survey
        if survey.pattern_symmetry > NEARLY_SYMMETRIC:
            pivots = survey.zero_pivots > survey.rows / 2 or survey.off_diagonal > _USELESS_DIAGONAL
        else:
            pivots = survey.zero_pivots > 0 or survey.off_diagonal > _WEAK_DIAGONAL
        fits = self._fits_superlu() or self._fits_pardiso()
        return Analysis(survey, pivots, self._builder.memory_limit, self._earlier_progress, fits)

    def _fits_superlu(self) -> bool:
        return self._builder.survey.entries <= superlu.MOST_GIVEN

    def _fits_pardiso(self) -> bool:
        """Ask it last: it loads MKL."""
        if self._builder.matrix.dtype.kind == "c" or self.forced == "superlu":
            return False
        return self._builder.survey.entries <= pardiso.MOST_GIVEN and pardiso.load() is not None

    def _lapack_method(self, work: float) -> LapackMethod | None:
        """None if a sparse solver is cheaper, as far as need be known to compare the cost with `work`."""
        if self._dense.is_unrivalled:
            return self._dense
        for renumbered in False, True:
            if self.is_narrow_band(renumbered):
                return self._band(renumbered)
        if self.forced:
            self._analysis.advance(work)
            return None
        self._analysis.advance(min(work, self._work(self._dense.cost)))
        A, sparse_work, methods = self._builder.matrix, self._work(self._analysis.cost), [self._dense]
        for renumbered in False, True:
            width = self._likely_width(renumbered)
            if self._work(costs.band_lu(A.shape[0], width, width, A.dtype)) < min(work, sparse_work):
                methods.append(self._band(renumbered))
        best = min(methods, key=lambda method: self._work(method.cost))
        return best if self._work(best.cost) < sparse_work else None

    def estimate(self, work: float = math.inf) -> Estimate:
        """It may be too low, if it exceeds `work` or the memory limit even so."""
        return (self._lapack_method(work) or self._analysis).cost

    def _check_memory(self, cost: Estimate) -> None:
        if cost.memory == math.inf:
            superlu.check_entries(self._builder.survey.entries)
        if cost.memory > (limit := self._builder.memory_limit):
            needed = f"about {in_units(cost.memory)} or more" if cost.memory < math.inf else "more than SuperLU holds"
            raise MemoryError(
                f"the LU factors would take {needed}, and the limit is {in_units(limit)}: "
                "raise memory_limit, or try the preconditioner 'auto'"
            )

    def _by_superlu(self, analysis: Analysis) -> Factors:
        superlu.check_entries(self._builder.survey.entries)
        analysis.advance(math.inf)
        self._check_memory(analysis.cost)
        factor = superlu.factor_with_pivoting if analysis.pivots else superlu.factor_without_pivoting
        assert analysis.progress.order is not None
        return factor(analysis.matrix, analysis.progress.order, analysis.progress.fill.column_length)

    def _suits_pardiso(self) -> bool:
        if self.forced or not self._fits_superlu():
            return self._fits_pardiso()
        if self._builder.matrix.dtype.kind == "c":
            return False
        least = _PARDISO_WORK * (1 if self._builder.survey.asymmetry < 1e-10 else _PARDISO_MATCHING)
        return self._analysis.cost.setup > least and self._fits_pardiso()

    def _for_many_solves(self) -> Iterator[Factor]:
        """Factors of a Hermitian matrix that keep one triangle, unless PARDISO saves more in making them."""
        if (method := self._lapack_method(math.inf)) is not None:
            yield from [method.cholesky] if method.cholesky else []
            return
        if not self._fits_superlu():
            return
        analysis = self._analysis
        order, length = analysis.progress.order, analysis.progress.fill.column_length
        prefers_pardiso = (self.forced or length > _DISSECTION_LENGTH) and self._suits_pardiso()
        if order is not None and len(order) >= _HALVED_ROWS and not analysis.pivots and not prefers_pardiso:
            yield partial(superlu.factor_without_pivoting, analysis.matrix, order, length, keeps_half=True)

    def attempts(self) -> Iterator[Factor]:
        """From the fastest to the safest. Each raises `FactorizationError` or `MemoryError` if it fails."""
        method = self._lapack_method(math.inf)
        self._check_memory((method or self._analysis).cost)
        if method is not None:
            yield method.factor
            return
        analysis = self._analysis
        if self._suits_pardiso():
            dissects = analysis.progress.fill.column_length > _DISSECTION_LENGTH
            yield partial(pardiso.factor_by_pardiso, analysis.matrix, dissects)
        elif not analysis.pivots:
            yield partial(self._by_superlu, analysis)
        if not analysis.pivots:
            analysis = Analysis(self._builder.survey, True, self._builder.memory_limit)
        yield partial(self._by_superlu, analysis)

    def _is_usable(self, M: Factors) -> bool:
        A = self._builder.survey.A
        b = A @ (np.random.default_rng(0).random((A.shape[0], 1)) - 0.5)
        found = Refinement(A).solve(b, by_factors(M), _USABLE)
        return found is not None and found.errors.max() <= _USABLE

    def build(self, is_hermitian: bool = False) -> Factors:
        """The first factors that refinement succeeds with for a random vector, or else the safest.

        A caller that will solve many times gains from saying that the matrix `is_hermitian`.
        """
        *risky, safest = self.attempts()
        for factor in [*self._for_many_solves(), *risky] if is_hermitian else risky:
            with suppress(FactorizationError):
                if self._is_usable(M := factor()):
                    return M
                del M  # before the next is made
        return safest()
