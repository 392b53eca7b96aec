"""Which factorization of a matrix is cheapest, and which to try if that fails."""

import math
import os
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from orthogonalizers.arrays import double, single
from orthogonalizers.runtime.lazy import cached_property
from orthogonalizers.runtime.machine import in_units
from rkrylov.arguments import one_of
from rkrylov.direct import costs, hermitian, lapack, pardiso, superlu
from rkrylov.direct.factors import Factors
from rkrylov.direct.fill import FillEstimate, FillState
from rkrylov.operators.costs import Estimate
from rkrylov.operators.survey import NEARLY_SYMMETRIC, Survey

_NARROW = 8  # diagonals on either side of the main one, up to which no sparse solver can compete with a band
# A typical row's other entries over its diagonal one, from which an unsymmetric pattern needs pivoting, and any does.
_WEAK_DIAGONAL = 2
_USELESS_DIAGONAL = 1e6
_PARDISO_WORK = 5e8  # SuperLU's, from which PARDISO repays its slower start,
_PARDISO_MATCHING = 3  # and so many times that for an unsymmetric matrix, whose rows it matches
_DISSECTION_LENGTH = 400  # of the factors' columns, from which nested dissection repays its own
# An analysis would be much of a small matrix's time. SuperLU is quick for any up to this order, and for one of up to so
# many entries whose graph is narrow.
SMALL_ROWS = 2000
SMALL_ENTRIES = 40_000
_SMALL_WIDTH = 150
SHORT_COLUMNS = 20  # as a small matrix's factors are taken to have

Factor = Callable[[], Factors]  # it raises `FactorizationError` or `MemoryError` if it fails


class Purpose(NamedTuple):
    """What the factors are for."""

    may_round: bool = False  # they may compute in single precision
    is_reused: bool = False  # there will be many solves
    is_hermitian: bool = False  # A is known to be
    scipys_format: str | None = None  # for one solve in place of SciPy's, whose A had this format


class _LapackMethod(NamedTuple):
    cost: Estimate
    band: lapack.Band | None  # None for a dense matrix
    is_unrivalled: bool


def forced_solver() -> str | None:
    if not (name := os.environ.get("RKRYLOV_DIRECT", "").strip().lower()):
        return None
    if one_of(name, "RKRYLOV_DIRECT", ("superlu", "pardiso")) == "pardiso" and pardiso.load() is None:
        raise ImportError("RKRYLOV_DIRECT=pardiso needs pypardiso: install it, or rkrylov's 'pardiso' extra")
    return name


def is_wide(survey: Survey) -> bool:
    """Whether the graph promises much fill, even for a small matrix."""
    return bool(survey.first_levels.widths.max(initial=0) > _SMALL_WIDTH)


class Analysis:
    """It goes only as far as each question needs. The order of an `earlier` one, for the same pattern, is taken over.

    Threads may share it.
    """

    def __init__(self, survey: Survey, memory_limit: float, earlier: "Analysis | None" = None) -> None:
        self.survey = survey
        self._memory_limit = memory_limit
        self._bands: dict[bool, _LapackMethod] = {}
        self._earlier_state: FillState | None = None
        if earlier is not None:
            self._earlier_state = earlier._fill.state if "_fill" in vars(earlier) else earlier._earlier_state

    @cached_property
    def _forced(self) -> str | None:
        return forced_solver()

    def _work(self, cost: Estimate) -> float:
        return cost.setup if cost.memory <= self._memory_limit else math.inf

    @cached_property
    def _dense(self) -> _LapackMethod:
        survey = self.survey
        cost = costs.dense_lu(survey.rows, survey.dtype, 1 if isinstance(survey.stored, np.ndarray) else 2)
        return _LapackMethod(cost, None, survey.is_dense)

    def _likely_width(self, renumbered: bool) -> int:
        """Estimate the band's width on either side, in A's numbering or in that of a search through its graph."""
        survey = self.survey
        if renumbered:
            return int(survey.levels.widths.max(initial=0))
        middle = survey.rows // 2
        return int(abs(survey.A.indices[slice(*survey.A.indptr[middle : middle + 2])] - middle).max(initial=0))

    def _band(self, renumbered: bool) -> _LapackMethod:
        if renumbered not in self._bands:
            survey = self.survey
            band = lapack.band_of(survey.sorted, survey.levels.order if renumbered else None)
            cost = costs.band_lu(survey.rows, band.below, band.above, survey.dtype)
            is_narrow = band.below + band.above <= 2 * _NARROW and self._work(cost) < math.inf
            self._bands[renumbered] = _LapackMethod(cost, band, is_narrow)
        return self._bands[renumbered]

    def _is_narrow_band(self, renumbered: bool) -> bool:
        return self._likely_width(renumbered) <= 2 * _NARROW and self._band(renumbered).is_unrivalled

    @cached_property
    def _is_small(self) -> bool:
        survey = self.survey
        if self._forced == "pardiso":
            return False
        if survey.rows <= SMALL_ROWS:
            return not lapack.suits(survey.rows, survey.is_dense)
        if survey.is_dense or survey.entries > SMALL_ENTRIES or self._is_narrow_band(renumbered=False):
            return False
        return not is_wide(survey)

    @property
    def is_quick(self) -> bool:
        """Whether the factorization takes less time than a look for a rival would."""
        if self.survey.rows <= SMALL_ROWS or self._is_small:
            return True
        return not self.survey.is_dense and (self._is_narrow_band(False) or self._is_narrow_band(True))

    @property
    def beats_superlu(self) -> bool:
        """Tell whether our order should save more than it costs over many solves, against SuperLU's own.

        A narrow band has no fill to save, and LAPACK's solves with it are slow.
        """
        if self.survey.is_dense:
            return lapack.suits(self.survey.rows, True)
        return not (
            self._is_narrow_band(renumbered=False) or self._fill.pivots or self._is_narrow_band(renumbered=True)
        )

    @cached_property
    def _fill(self) -> FillEstimate:
        survey = self.survey
        if survey.pattern_symmetry > NEARLY_SYMMETRIC:
            pivots = survey.zero_pivots > survey.rows / 2 or survey.off_diagonal > _USELESS_DIAGONAL
        else:
            pivots = survey.zero_pivots > 0 or survey.off_diagonal > _WEAK_DIAGONAL
        fits = self._fits_superlu() or self._fits_pardiso()
        return FillEstimate(survey, pivots, self._memory_limit, self._earlier_state, fits)

    def _fits_superlu(self) -> bool:
        return self.survey.entries <= superlu.MOST_GIVEN

    def _fits_pardiso(self) -> bool:
        """Ask it last: it loads MKL."""
        if self.survey.dtype.kind == "c" or self._forced == "superlu":
            return False
        return self.survey.entries <= pardiso.MOST_GIVEN and pardiso.load() is not None

    def _suits_pardiso(self) -> bool:
        if self._forced or not self._fits_superlu():
            return self._fits_pardiso()
        least = _PARDISO_WORK * (1 if self.survey.asymmetry < 1e-10 else _PARDISO_MATCHING)
        return self._fill.cost.setup > least and self._fits_pardiso()

    def _lapack_method(self, work: float) -> _LapackMethod | None:
        """Return LAPACK's best method, or None if a sparse solver is cheaper, as far as need be known to compare the
        cost with `work`."""
        if self._dense.is_unrivalled:
            return self._dense
        for renumbered in False, True:
            if self._is_narrow_band(renumbered):
                return self._band(renumbered)
        if self._forced:
            self._fill.advance(work)
            return None
        self._fill.advance(min(work, self._work(self._dense.cost)))
        sparse_work = self._work(self._fill.cost)
        methods = [self._dense]
        for renumbered in False, True:
            width = self._likely_width(renumbered)
            if self._work(costs.band_lu(self.survey.rows, width, width, self.survey.dtype)) < min(work, sparse_work):
                methods.append(self._band(renumbered))
        best = min(methods, key=lambda method: self._work(method.cost))
        return best if self._work(best.cost) < sparse_work else None

    def estimate(self, work: float = math.inf) -> Estimate:
        """It may be too low, if it exceeds `work` or the memory limit even so."""
        return (self._lapack_method(work) or self._fill).cost

    def _check_memory(self, cost: Estimate) -> None:
        if cost.memory == math.inf:
            superlu.check_entries(self.survey.entries)
        if cost.memory > self._memory_limit:
            needed = f"about {in_units(cost.memory)} or more" if cost.memory < math.inf else "more than SuperLU holds"
            raise MemoryError(
                f"the LU factors would take {needed}, and the limit is {in_units(self._memory_limit)}: "
                "raise memory_limit, or try the preconditioner 'auto'"
            )

    def _by_superlu(self, fill: FillEstimate) -> Factors:
        superlu.check_entries(self.survey.entries)
        fill.advance(math.inf)
        self._check_memory(fill.cost)
        factor = superlu.factor_with_pivoting if fill.pivots else superlu.factor_without_pivoting
        assert fill.state.order is not None
        return factor(fill.matrix, fill.state.order, fill.state.fill.column_length)

    def _by_lapack(self, band: lapack.Band | None, purpose: Purpose) -> list[Factor]:
        survey = self.survey
        if band is None:
            may_round = purpose.may_round and survey.rows >= lapack.LARGE
            dtypes = [single(survey.dtype)] if may_round else []
            return [partial(lapack.factor_dense, survey.stored, dtype) for dtype in (*dtypes, double(survey.dtype))]
        factors = [hermitian.band_cholesky] if purpose.is_hermitian else []
        return [partial(factor, survey.sorted, band) for factor in (*factors, lapack.factor_band)]

    def _by_sparse_solvers(self, purpose: Purpose) -> list[Factor]:
        fill = self._fill
        dissects = fill.state.fill.column_length > _DISSECTION_LENGTH
        ladder: list[Factor] = []
        # Our solves with its factors repay SuperLU's slower factorization, unless that is far slower.
        if (dissects or self._forced or not (purpose.is_reused and self._fits_superlu())) and self._suits_pardiso():
            ladder.append(partial(pardiso.factor_by_pardiso, fill.matrix, dissects))
        elif not fill.pivots:
            ladder.append(partial(self._by_superlu, fill))
        pivoting = fill if fill.pivots else FillEstimate(self.survey, True, self._memory_limit)
        return [*ladder, partial(self._by_superlu, pivoting)]

    def ladder(self, purpose: Purpose) -> list[Factor]:
        """The factorizations, from the fastest to the safest. Raises `MemoryError` if the first would not fit."""
        was_csr = purpose.scipys_format == "csr"
        if purpose.scipys_format and self._is_small:
            ladder: list[Factor] = [
                partial(superlu.factor_as_scipy, self.survey.sorted, was_csr, SHORT_COLUMNS),
                partial(superlu.factor_with_pivoting, self.survey.sorted, None, SHORT_COLUMNS),
            ]
        else:
            method = self._lapack_method(math.inf)
            self._check_memory((method or self._fill).cost)
            ladder = self._by_sparse_solvers(purpose) if method is None else self._by_lapack(method.band, purpose)
        if purpose.scipys_format:  # rounding decides whether a pivot is 0, so only SciPy's own way may call A singular
            ladder.append(lambda: superlu.factor_as_scipy(self.survey.sorted, was_csr))
        return ladder
