"""From sizes and a few settings to the plan of a cycle, within the memory limit."""

import math
from typing import Any, NamedTuple

from orthogonalizers.arrays import KERNEL_ENTRIES, epsilon, single
from orthogonalizers.block import as_orthogonalizer, is_orthonormal, needs_sketch
from orthogonalizers.runtime.machine import in_units, machine_memory
from orthogonalizers.runtime.threads import thread_count
from rkrylov.krylov.plan import Plan, ReadRules
from rkrylov.krylov.system import System
from rkrylov.operators.costs import MACHINE, NARROW, product_work
from rkrylov.policy.options import Options
from rkrylov.policy.work import workspace_bytes

FIRST_RESTART = 30
_TRIAL_RESTART = 12
_SHORTEST_RESTART = 4  # that a memory limit can force
# Half of a cycle's new vectors are recycled, up to so many for each column. More would save few further steps, and each
# is read in every step.
_MOST_RECYCLED = 30

# Each cycle leaves an error of relative size sqrt(dimension / size) in the residual, so a sketch has four rows for each
# basis vector, and at least so many. Every process repeats the work on the whole sketch, and sends all of it, so one
# with few rows takes half.
_LEAST_SKETCH = 512
_ROWS_PER_VECTOR = 4
_SKETCH_NONZEROS = 4  # the fewest that embed coherent data reliably
# In machine epsilons of the basis, the residual reduction at which a cycle ends. One in a lower precision than the
# system's ends earlier, since a restart does better than its last steps would.
_FLOOR = 0.25
_SINGLE_FLOOR = 8

# A step's sketches cost as much as a further pass over the basis of a cycle of so many steps. Their least-squares
# problem costs as much as that pass over so many rows.
_SKETCH_STEPS = 10
_SMALL_PROBLEM_ROWS = 8000
_HYSTERESIS = 1.5
_LEAST_SINGLE_PASS = 1e-8  # the residual reduction up to which one classical projection keeps its basis independent
COMPILED_ROWS = 500  # with a native M, compiled steps pay for their set-up from this many rows on
_ROWS_BETWEEN_SIGNALS = 4_000_000  # compiled steps return to Python after so many, where Ctrl-C can reach them
_DEAR_PRODUCTS = 1.5  # beside A and M that cost so many passes over the whole basis, saving on it hardly counts
# A sparse matrix of this size is read from memory. Only then is a single-precision copy faster.
UNCACHED_ENTRIES = 1_000_000
LONGEST_CYCLE = 1920  # in basis vectors
_SELECTIVE_REALS = 4  # in a row of a block. With fewer, its step would leave most of a vector register idle
_UNCACHED_BLOCK = 1 << 20  # in bytes. A cycle of smaller blocks stays in the cache
_SELECTIVE_PASSES = 10  # over a vector in a selective step, with its sketch
# And so many more for each column of a block, which leaves the cache, has a larger small problem and fewer digits.
_BLOCK_PASSES = 30
_SMALL_SHARE = 0.5  # of a step's other work, that the small problem may take in an average step of a full cycle
# Where the residual has fallen evenly by the first factor, a restart adds steps by the second.
_EVEN_REDUCTION = 30
_RESTART_LOSS = 1.15


class Settings(NamedTuple):
    """What the rules may turn."""

    width: int
    restart: int
    recycling: bool = False
    single_allowed: bool = True
    selective: bool = False  # its steps read few vectors, so that its cycles can be long
    is_trial: bool = False  # the columns share blocks only for as long as the solve promises to be quick
    stays_short: bool = False  # its selective cycles are never long: where restarts cost steps, it recycles
    saves_memory: bool = False
    is_short: bool = False  # its cycles are expected to be too short for a sketch to pay, or to need a second pass


def short_steps(rows: int) -> float:
    """In a cycle of up to so many steps, classical Gram-Schmidt costs less than a sketch, for one column of `rows`."""
    return _SKETCH_STEPS * rows / (rows - _SMALL_PROBLEM_ROWS) if rows > _SMALL_PROBLEM_ROWS else math.inf


def is_short(steps: int, rows: int, was_short: bool) -> bool:
    """For a solve's longest cycle. Near the limit the answer stays as it was, since a new plan must be compiled."""
    return steps <= min(short_steps(rows) * (_HYSTERESIS if was_short else 1), FIRST_RESTART)


class Planner:
    """Plans for one system and the user's `options`."""

    def __init__(self, options: Options, system: System) -> None:
        rows = system.workspace.rows
        self._options = options
        self._system = system
        self.rows = rows.total
        self.share = rows.share
        self._ranks = rows.shares
        self._limit = options.memory_limit or machine_memory() // 2 // rows.shares

    def _is_cheaper_alone(self, width: int) -> bool:
        """Without a preconditioner, a shared space seldom saves steps. Then only a dear product pays for a block."""
        A, M = self._system.A, self._system.M
        is_plain = A.entries is not None and (M is None or M.weights is not None)
        if width == 1 or self._options.block_size or not is_plain:
            return False
        if self._ranks > 1 or self.rows < KERNEL_ENTRIES or not self._selection_pays(1):
            return False
        return self._selective_work(1) - self._selective_work(width) < _BLOCK_PASSES * self.share

    def _is_fresh_memory_dear(self, width: int) -> bool:
        """Tell whether a long cycle would lose more by the first touch of its vectors than it saves in steps.

        That touch can cost more than a step with cheap products. A short cycle touches few vectors, and can be in
        single precision. A sequence of solves touches its basis only once.
        """
        options = self._options
        if width > 1 or options.restart or options.is_in_sequence or self._has_dear_products(FIRST_RESTART):
            return False
        return self._is_uncached(width)

    def _is_uncached(self, width: int) -> bool:
        return self.share * width * self._system.dtype.itemsize >= _UNCACHED_BLOCK

    def first_settings(self, columns: int) -> Settings:
        options = self._options
        width = min(options.block_size or (columns if columns <= 2 * NARROW else NARROW), columns)
        recycling = options.has_recycled and self.may_recycle
        selective = not recycling and self._selection_pays(width)
        is_cheap = selective or not is_orthonormal(options.orthogonalizer)
        stays_short = selective and self._is_fresh_memory_dear(width)
        restart = options.restart or (self._long_restart(width) if is_cheap else FIRST_RESTART)
        if stays_short:
            restart = FIRST_RESTART
        is_trial = self._is_cheaper_alone(width)
        if is_trial:
            restart = options.restart or _TRIAL_RESTART
        settings = Settings(width, restart, recycling, selective=selective, is_short=options.is_short)
        return settings._replace(is_trial=is_trial, stays_short=stays_short)

    def _is_compiled(self, width: int) -> bool:
        options, M = self._options, self._system.M
        if self.share * width >= KERNEL_ENTRIES or options.compiled:
            return True
        if width == 1 and M is not None and M.is_native and self.rows >= COMPILED_ROWS:
            return as_orthogonalizer(options.orthogonalizer or "rgs").has_column_steps
        return False

    def _selection_pays(self, width: int) -> bool:
        """It needs a sketch of ours that is far shorter than the vectors, and no recycling."""
        options = self._options
        is_given = options.orthogonalizer or options.sketch is not None or options.sketch_size or options.recycle
        if is_given or options.needs_orthonormal or options.is_short:
            return False
        size = self._sketch_size(width * ((options.restart or FIRST_RESTART) + 1))
        is_wide = width * (2 if self._system.dtype.kind == "c" else 1) >= _SELECTIVE_REALS
        return (width == 1 or is_wide) and self._is_compiled(width) and 2 * size <= self.rows

    def _selective_work(self, width: int) -> float:
        """Of a step for one column, if it reads two blocks and has no small problem."""
        products = product_work(self._system.A, self.share, width) + product_work(self._system.M, self.share, width)
        return products + _SELECTIVE_PASSES * self.share

    def _long_restart(self, width: int) -> int:
        """For steps that read few vectors. An average step reads the sketches of half of the cycle's."""
        rows_per_vector = _ROWS_PER_VECTOR / (2 if self._halves_sketch(width) else 1)
        entry_work = 1 if width == 1 else MACHINE.multiplication  # one column waits for memory, a block for arithmetic
        vectors = math.sqrt(2 * _SMALL_SHARE * self._selective_work(width) / (rows_per_vector * entry_work))
        vectors = min(vectors, self.rows / 8, LONGEST_CYCLE)
        return max(int(vectors / width) - 1, FIRST_RESTART)

    def _read_rules(self, width: int) -> ReadRules:
        """Short cycles that recycle seldom take twice the steps, so a step may cost twice as much as theirs."""
        work = self._selective_work(width) / max(self.share, 1)
        return ReadRules(work, work + 2 * FIRST_RESTART, _RESTART_LOSS, _EVEN_REDUCTION)

    def _halves_sketch(self, width: int) -> bool:
        """In a long cycle of steps that read few vectors: each process repeats the work on it, and sends all of it."""
        return self._ranks > 1 and width == 1

    def _sketch_size(self, dimension: int) -> int:
        is_shared = self._ranks > 1 and self.share < 8 * _LEAST_SKETCH
        return max(_LEAST_SKETCH // 2 if is_shared else _LEAST_SKETCH, _ROWS_PER_VECTOR * dimension)

    @property
    def may_recycle(self) -> bool:
        """Without being asked. A named method stays the textbook's, and a given sketch may have no room."""
        options = self._options
        return options.recycle is None and options.orthogonalizer is None and options.sketch_size is None

    def _recycled(self, settings: Settings, new: int) -> int:
        """The vectors to make room for, beside `new` ones."""
        if self._options.recycle is not None:
            return max(min(self._options.recycle, self.rows - new), 0)
        count = min(new // 2, _MOST_RECYCLED * settings.width)
        return count if settings.recycling and 2 * new < self.rows else 0

    def plan(self, settings: Settings) -> Plan:
        """Whatever memory it takes."""
        options, system, width = self._options, self._system, settings.width
        restart = max(min(settings.restart, options.maxiter or 0, self.rows), 1)
        if options.restart is None and (given := options.sketch_size or self.rows) < self.rows:
            restart = max(min(restart, (given // 2 - (options.recycle or 0)) // width - 1), 1)
        flexible = system.M is not None and (options.flexible or not (system.M.is_linear or system.left))
        recycled = self._recycled(settings, width * restart)
        dimension = recycled + width * (restart + 1)

        large = self.share * width >= KERNEL_ENTRIES
        compiled = self._is_compiled(width)
        method, size = self._orthogonalizer(settings, dimension, compiled)
        is_tuned = large and options.orthogonalizer is None and size > 0  # a named method stays the textbook's
        may_round = is_tuned and settings.single_allowed and options.basis_dtype is None
        dtype = options.basis_dtype or system.dtype
        if may_round and self._single_pays(settings, restart):
            dtype = single(dtype)
        rounds_M = width == 1 and system.M is not None and not system.left
        waits_for_entries = width > 1 or ((system.M or system.A).entries or 0) >= UNCACHED_ENTRIES
        is_long_selective = settings.selective and options.restart is None and not settings.stays_short
        return Plan(
            width=width,
            restart=restart,
            recycled=recycled,
            flexible=flexible,
            orthogonalizer=method,
            ends_at_breakdown=options.orthogonalizer is not None,
            sketch_size=size,
            sketch_nonzeros=_SKETCH_NONZEROS,
            dtype=dtype,
            single_copies=may_round and (rounds_M or dtype != system.dtype) and waits_for_entries,
            compiled=compiled,
            batch=min(max(_ROWS_BETWEEN_SIGNALS // max(self.share, 1), 1), restart),
            reads=self._read_rules(width) if is_long_selective else None,
            floor=0 if options.whole_cycles else epsilon(dtype) * (_FLOOR if dtype == system.dtype else _SINGLE_FLOOR),
        )

    def _orthogonalizer(self, settings: Settings, dimension: int, compiled: bool) -> tuple[Any, int]:
        """The method, and the size of its sketch. One of more than half the rows is drawn only on request."""
        options = self._options
        size = self._sketch_size(dimension)
        is_cheap = settings.selective or not is_orthonormal(options.orthogonalizer)
        is_seldom_filled = settings.selective and settings.width > 1 and options.restart is None
        if is_seldom_filled or (is_cheap and self._halves_sketch(settings.width)):
            size = max(size // 2, self._sketch_size(min(dimension, settings.width * (FIRST_RESTART + 1))))
        is_small = 2 * size <= self.rows or (options.sketch is not None and size < self.rows)
        size = options.sketch_size or (size if is_small else self.rows)
        method = options.orthogonalizer
        if method is None:
            is_long = settings.width > 1 or (not settings.is_short and settings.restart > short_steps(self.share))
            saves_passes = compiled and size < self.rows and is_long
            if settings.selective and (size < self.rows or settings.width == 1):
                method = "selective"
            elif saves_passes or options.sketch is not None or options.sketch_size is not None:
                method = "rgs"
            elif settings.width > 1:
                method = "bcgs2-pip"  # which spares a block its Householder QR
            else:
                method = "bcgs" if settings.is_short and options.rtol >= _LEAST_SINGLE_PASS else "bcgs2"
        return method, size if needs_sketch(method) else 0

    def _has_dear_products(self, restart: int) -> bool:
        products = product_work(self._system.A, self.share) + product_work(self._system.M, self.share)
        return products > _DEAR_PRODUCTS * restart * self.share

    def _single_pays(self, settings: Settings, restart: int) -> bool:
        """Single precision ends a cycle after six digits, which costs steps."""
        system = self._system
        if self._options.carries_over:  # the errors of kept vectors would add up
            return False
        if system.M is not None and system.M.entries is None and not settings.saves_memory:
            return False  # a caller's own M may cost any amount, and each further step calls it
        if settings.selective and settings.width > 1:
            return self._is_uncached(settings.width)
        if settings.selective:  # a long cycle would end just when it converges fastest
            return restart <= FIRST_RESTART and self._is_uncached(1) and not self._has_dear_products(FIRST_RESTART)
        return settings.width > 1 or settings.saves_memory or not self._has_dear_products(restart)

    def _bytes(self, plan: Plan) -> int:
        return workspace_bytes(plan, self.share, self._system.dtype, thread_count() if plan.compiled else 1)

    def allows(self, plan: Plan) -> bool:
        """Whether a plan fits in memory, and in the user's sketch with room to spare."""
        too_small = self._options.sketch_size and 0 < plan.sketch_size < min(2 * plan.dimension, self.rows)
        return not too_small and self._bytes(plan) <= self._limit

    def fit(self, settings: Settings) -> tuple[Settings, Plan]:
        """The settings, shrunk to the memory limit as far as the user's options allow, and their plan."""
        options = self._options
        while self._bytes(plan := self.plan(settings)) > self._limit:
            if settings.recycling:
                settings = settings._replace(recycling=False)
            elif plan.restart > FIRST_RESTART and options.restart is None:
                settings = settings._replace(restart=max(plan.restart * 3 // 4, FIRST_RESTART))
            elif settings.selective:
                settings = settings._replace(selective=False)
            elif plan.width > 1 and options.block_size is None:
                settings = settings._replace(width=plan.width // 2)
            elif not settings.saves_memory:
                settings = settings._replace(saves_memory=True)  # which allows a single-precision basis
            elif plan.restart > _SHORTEST_RESTART and options.restart is None:
                settings = settings._replace(restart=plan.restart * 3 // 4)
            elif options.memory_limit is None and self._bytes(plan) <= machine_memory():
                break
            else:
                raise MemoryError(self._too_large(plan))
        if options.sketch_size and 0 < plan.sketch_size < min(plan.dimension, self.rows):
            raise ValueError(
                f"a sketch of {options.sketch_size} rows cannot embed a basis of {plan.dimension} vectors: "
                "enlarge the sketch, or lower restart, recycle or block_size"
            )
        return settings, plan

    def _too_large(self, plan: Plan) -> str:
        given = self._options.memory_limit
        limit = f"memory_limit is {in_units(given)}" if given else f"this machine has {in_units(machine_memory())}"
        return (
            f"a basis of {plan.restart + 1} blocks of {plan.width} x {self.share} {plan.dtype} numbers needs "
            f"{in_units(self._bytes(plan))} with its workspace, but {limit}: lower restart or block_size"
            + (f", or recycle from {plan.recycled}" if plan.recycled else "")
        )
