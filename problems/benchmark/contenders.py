"""From a method's name to a contender: one of our orthogonalizers, a user's, or another library."""

import importlib
import importlib.util
import warnings
from collections import defaultdict
from collections.abc import Collection
from functools import partial
from statistics import fmean
from typing import Any

import rkrylov
from orthogonalizers.block import METHODS, needs_sketch
from orthogonalizers.block.importing import class_named, parse_call, sketch_named
from problems.benchmark.case import (
    MATRIX,
    ORTHOGONALIZATION,
    PRECONDITIONER,
    Case,
    Contender,
    Outcome,
    Run,
    Unsupported,
)
from problems.benchmark.machinery import has_compiled_steps
from problems.benchmark.peers import pyamg_gmres, scipy_gmres
from problems.benchmark.petsc import petsc_gmres
from problems.benchmark.probes import (
    BasisProbe,
    Quality,
    Stopwatch,
    TimedOperator,
    has_own_inner_product,
    subclass,
    timed,
)
from problems.benchmark.records import Record, finite
from problems.benchmark.reductions import SketchCounter
from rkrylov.linear.methods import method_names
from rkrylov.operators import as_operator

# name: (package, contender)
PEERS = {"scipy": ("scipy", scipy_gmres), "pyamg": ("pyamg", pyamg_gmres), "petsc": ("petsc4py", petsc_gmres)}
RECURRENCES = tuple(name for name in method_names() if name not in ("auto", "gmres"))  # they run only if named
NAMES = ("auto", *METHODS, *PEERS, *RECURRENCES)


def _stability(probe: BasisProbe, steps: list[Quality]) -> Record:
    worst = probe.worst()
    return {
        "condition": worst.condition,
        "orthogonality": finite(worst.orthogonality),
        "arnoldi_error": finite(probe.relation_error),
        "reads": fmean(probe.reads) if probe.reads else None,
        "condition_history": [step.condition for step in steps],
        "orthogonality_history": [finite(step.orthogonality) for step in steps],
    }


class _Ours:
    """`rkrylov.solve`. Without a `kind` it chooses for itself, which a probe on the orthogonalizer would prevent."""

    def __init__(self, kind: type[rkrylov.Orthogonalizer] | None, case: Case) -> None:
        self._kind = kind
        self._case = case
        self._A = as_operator(case.A, "A")
        self._sketch = sketch_named(case.settings.sketch)

    def __call__(self, watch: Stopwatch, observe: bool) -> Outcome:
        if not observe:
            return self._outcome(self._timed(watch))
        return self._observe_choice(watch) if self._kind is None else self._observe(self._kind, watch)

    def _solve(self, watch: Stopwatch, orthogonalizer: Any, callback: Any = None) -> rkrylov.SolveResult:
        A, B, M, settings = self._A, self._case.B, self._case.M, self._case.settings
        if settings.phases:
            A = TimedOperator(A, watch, MATRIX)
            M = M and TimedOperator(M, watch, PRECONDITIONER)
        with warnings.catch_warnings(action="ignore", category=rkrylov.ConvergenceWarning):
            return rkrylov.solve(
                A,
                B,
                M=M,
                rtol=settings.rtol,
                restart=settings.restart,
                maxiter=settings.maxiter,
                orthogonalizer=orthogonalizer,
                block_size=settings.block_size or (None if self._kind is None else B.shape[1]),
                basis_dtype=settings.basis_dtype,
                sketch=self._sketch,
                sketch_size=settings.sketch_size,
                side=settings.side,
                rng=settings.seed,
                recycle=settings.recycle,
                callback=callback,
            )

    def _timed(self, watch: Stopwatch) -> rkrylov.SolveResult:
        """A stopwatch on an orthogonalizer takes its compiled steps away."""
        if self._kind is not None and self._case.settings.phases:
            return self._solve(watch, timed(self._kind, watch, ORTHOGONALIZATION))
        return self._solve(watch, self._kind or "auto")

    def _outcome(self, result: rkrylov.SolveResult) -> Outcome:
        return Outcome.of(result.x, result.history, result.reason.value, self._case.settings)

    def _observe_choice(self, watch: Stopwatch) -> Outcome:
        result = self._timed(watch)
        chosen = dict.fromkeys(cycle.orthogonalizer for cycle in result.history.cycles)
        solve = partial(self._solve, watch)
        outcome = self._outcome(result)
        if chosen:
            outcome.measured["chosen"] = " then ".join(chosen)
            outcome.compiled_steps = all(has_compiled_steps(solve, METHODS[name], result.history) for name in chosen)
        return outcome

    def _observe(self, kind: type[rkrylov.Orthogonalizer], watch: Stopwatch) -> Outcome:
        probe = BasisProbe(in_full=True)
        by_step = defaultdict[int, Quality](Quality)

        def note(step: rkrylov.Step) -> None:
            by_step[step.iteration] = by_step[step.iteration].worst(probe.current())

        result, unsummed = self._counted(watch, kind, probe, note)
        stability = _stability(probe, [by_step[step] for step in range(1, result.iterations + 1)])
        if has_own_inner_product(kind):  # which the probe has asked for, at a reduction each time
            result, unsummed = self._counted(watch, kind, BasisProbe())
        solve = partial(self._solve, watch)
        is_compiled = not self._case.settings.phases and has_compiled_steps(solve, kind, result.history)
        if is_compiled:  # the probes have watched the same method in Python
            result = self._timed(watch)
        outcome = self._outcome(result)
        outcome.reductions = result.history.reductions + unsummed
        outcome.compiled_steps = is_compiled
        outcome.measured |= stability | {"needs_sketch": needs_sketch(kind())}
        return outcome

    def _counted(
        self, watch: Stopwatch, kind: type[rkrylov.Orthogonalizer], probe: BasisProbe, callback: Any = None
    ) -> tuple[rkrylov.SolveResult, int]:
        """Solve, and count the sketches of its steps that no sum has carried. The solver sums its own."""
        counter = SketchCounter()
        counted = kind if kind in METHODS.values() else counter.attach(kind)  # ours sum every sketch
        unsummed = 0

        def extend(orthogonalizer: Any, W: Any) -> Any:
            nonlocal unsummed
            before = counter.reductions
            R = counted.extend(orthogonalizer, W)
            unsummed += counter.reductions - before
            return R

        result = self._solve(watch, probe.attach(subclass(counted, extend=extend)), callback)
        return result, unsummed


def _recurrence(name: str, case: Case) -> Run:
    A, M, settings = as_operator(case.A, "A"), case.M, case.settings

    def run(watch: Stopwatch, observe: bool) -> Outcome:
        operators = A, M
        if settings.phases:
            operators = TimedOperator(A, watch, MATRIX), M and TimedOperator(M, watch, PRECONDITIONER)
        with warnings.catch_warnings(action="ignore", category=rkrylov.ConvergenceWarning):
            result = rkrylov.solve(
                operators[0], case.B, M=operators[1], rtol=settings.rtol, maxiter=settings.maxiter, method=name
            )
        outcome = Outcome.of(result.x, result.history, result.reason.value, settings)
        outcome.compiled_steps = not settings.phases
        return outcome

    return run


def _is_installed(name: str) -> bool:
    return name not in PEERS or importlib.util.find_spec(PEERS[name][0]) is not None


def installed() -> list[str]:
    return [name for name in NAMES if _is_installed(name) and name not in RECURRENCES]


def _on_the_right_only(prepare: Contender, case: Case) -> Run:
    if case.settings.side != "right":
        raise Unsupported("only rkrylov's GMRES takes --side left")
    return prepare(case)


def is_orthogonalizer(method: str, others: Collection[str]) -> bool:
    """Tell an orthogonalizer from the `others`, which take no arguments."""
    name = parse_call(method).name
    if name in METHODS or ":" in name:
        return True
    if name not in others:
        raise ValueError(f"the method {name!r} is not one of {', '.join(others)}, or module:Class")
    if name != method:
        raise ValueError(f"the method {name!r} takes no arguments, got {method!r}")
    return False


def contender(name: str) -> Contender:
    if is_orthogonalizer(name, NAMES):
        return partial(_Ours, class_named(name))
    if name == "auto":
        return partial(_Ours, None)
    if not _is_installed(name):
        raise ValueError(f"the method {name!r} needs the package {PEERS[name][0]}, which is not installed")
    return partial(_on_the_right_only, PEERS[name][1] if name in PEERS else partial(_recurrence, name))
