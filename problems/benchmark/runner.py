"""Running a benchmark: for each matrix, observe every contender once, then time them in turn."""

import random
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from typing import Any

import numpy as np

import rkrylov
from orthogonalizers.arrays import column_norms
from orthogonalizers.block.importing import describe
from problems.benchmark.case import ORTHOGONALIZATION, PHASES, REDUCTIONS, Case, Contender, Run, Settings, Unsupported
from problems.benchmark.entries import entries_of
from problems.benchmark.probes import Stopwatch
from problems.benchmark.records import Record, finite, new_record
from problems.benchmark.results import CONVERGED, FAILED, NOT_CONVERGED, SKIPPED, TIMES, by_matrix, new_row
from problems.benchmark.seeds import full_name
from problems.benchmark.timing import median_run, peak_bytes, time_once
from problems.formats.reading import InputFile
from problems.formats.request import Dialect, Request
from problems.loading import Problem, load_with_findings
from problems.recipes import Recipe
from problems.text import printable, reporting
from rkrylov.linear.reusable import release_spare_workspace
from rkrylov.operators import as_operator
from rkrylov.operators.base import Operator
from rkrylov.preconditioners.named import level_of


def _preconditioner(A: Any, settings: Settings) -> Operator | None:
    name = settings.preconditioner
    if (level := level_of(name)) is not None:
        return as_operator(rkrylov.ilu(A, level, settings.ordering), "M")
    return None if name == "none" else as_operator(rkrylov.Solver(A, M=name, side="left").M, "M")  # a linear one


def _load(source: str, dialect: Dialect, given: InputFile | None) -> Problem:
    problem = load_with_findings(source, None, True, dialect)[0]
    with reporting(source):
        if not problem.A.shape[0]:
            raise ValueError("the matrix is empty")
        if given is None:
            return problem
        return Problem(problem.A, given.vectors(Request().for_rhs(problem.A.shape[0])), problem.name)


def _case(source: str, problem: Problem, settings: Settings) -> Case:
    """Return the system for the settings' seed, still without its preconditioner."""
    with reporting(source):
        recipe = Recipe(problem, shift=settings.shift, ilu_level=None, columns=settings.columns, rng=settings.seed)
        A, B, _ = recipe.prepare()
    return Case(A, np.ascontiguousarray(B, np.result_type(A.dtype, B.dtype)), None, settings)


def _observe(case: Case, run: Run) -> Record:
    """Record all but the times, from two runs that also warm up.

    The verdict rests on a residual that is computed here.
    """
    outcome = run(Stopwatch(), True)
    release_spare_workspace()
    with np.errstate(all="ignore"):
        scales = column_norms(case.B)
        residual = (column_norms(case.B - case.A @ outcome.X) / np.where(scales > 0, scales, 1)).max()
    converged, foreign = residual <= case.settings.rtol, outcome.foreign_bytes
    return {
        "status": CONVERGED if converged else NOT_CONVERGED,
        "message": "" if converged else outcome.reason.replace(CONVERGED, "the tolerance is at rounding level"),
        "block_size": outcome.block_size,
        "basis_dtype": outcome.basis_dtype,
        "steps": len(outcome.history) - 1,
        "residual": finite(residual),
        "reductions": outcome.reductions,
        "compiled_steps": outcome.compiled_steps,
        "memory_bytes": None if foreign is None else foreign + peak_bytes(lambda: run(Stopwatch(), False)),
        "history": [finite(value) for value in outcome.history],
    } | outcome.measured


def _timings(runs: list[dict[str, float]], with_phases: bool) -> Record:
    median = median_run(runs)
    whole = {"seconds": median["total"], "repeats": len(runs), "times": [run["total"] for run in runs]}
    if REDUCTIONS in median:
        return whole | {"seconds_reductions": median[REDUCTIONS]}
    if not with_phases:
        return whole
    phases = [median.get(phase, None if phase == ORTHOGONALIZATION else 0.0) for phase in PHASES]
    other = max(median["total"] - sum(filter(None, phases)), 0.0)
    return whole | dict(zip(TIMES, [*phases, other], strict=True))


@contextmanager
def _failure_into(row: Record) -> Iterator[None]:
    try:
        yield
    except Unsupported as error:
        row.update(status=SKIPPED, message=str(error))
    except (Exception, SystemExit) as error:
        row.update(status=FAILED, message=describe(error))


class Benchmark:
    """Runs the `contenders`, and saves the results whenever they have grown.

    Attributes
    ----------
    record : dict
        The results so far. It is whole at any moment, so it can be saved after an interrupt.
    unreadable : list of str
        Why each matrix that could not be loaded was not.
    """

    def __init__(
        self, contenders: dict[str, Contender], settings: Settings, save: Callable[[Record], None], team: Any = None
    ) -> None:
        """If there is a `team` of MPI ranks, it is given each system, and builds its preconditioner."""
        self._methods = list(contenders)
        self._entries = entries_of(contenders, settings)
        self._seeds = range(settings.seed, settings.seed + settings.seeds)
        self._settings = settings
        self._save = save
        self._team = team
        stated = asdict(settings) | {"shift": [settings.shift.real, settings.shift.imag]}
        self.record = new_record("bench", settings=stated, complete=False, results=[])
        self.unreadable: list[str] = []

    @property
    def has_results(self) -> bool:
        """Whether any matrix was read. If none was, an earlier file of results is worth more than these."""
        return any(row["rows"] is not None for row in self.record["results"])

    def resume(self, earlier: Record) -> None:
        """Take over the matrices that an `earlier` run has finished. One that it has not is timed again as a whole."""
        for rows in by_matrix(earlier).values():
            timed = (row["repeats"] == self._settings.repeats or row["status"] in (FAILED, SKIPPED) for row in rows)
            if all(timed) and rows[0]["rows"] is not None and len(rows) == len(self._entries) * len(self._seeds):
                self.record["results"] += rows
        self.record["settings"] = earlier["settings"]

    def run(self, sources: list[str], tell: Callable[[str], None], of_matrices: Dialect, of_rhs: Dialect) -> None:
        """The dialects are for files that are text tables."""
        given = None if self._settings.rhs is None else InputFile(self._settings.rhs, of_rhs)
        self.record["plan"] = {"matrices": sources, "methods": self._methods}
        finished = by_matrix(self.record)
        for source in sources:
            if source not in finished:
                self._matrix(source, of_matrices, given, tell)
        self.record["complete"] = True
        self._publish()

    def _publish(self, *rows: Record) -> None:
        self.record["results"] += rows
        if self.has_results:
            self._save(self.record)

    def _fail_all(self, facts: Record, message: str, seeds: range) -> None:
        failure = facts | {"status": FAILED, "message": message}
        self._publish(*(new_row(**failure, **entry.facts, seed=seed) for seed in seeds for entry in self._entries))

    def _matrix(self, source: str, dialect: Dialect, given: InputFile | None, tell: Callable[[str], None]) -> None:
        facts: Record = {"matrix": source}
        try:
            problem = _load(source, dialect, given)
            case = _case(source, problem, self._settings)
        except (ValueError, OSError, MemoryError) as error:
            self.unreadable.append(printable(error))
            self._fail_all(facts, str(error), self._seeds)
            return
        facts |= {"rows": case.A.shape[0], "nonzeros": int(case.A.nnz), "columns": case.B.shape[1]}
        tell(f"{source}: building the preconditioner")
        for done, seed in enumerate(self._seeds):
            try:
                if done:
                    case = case._replace(B=_case(source, problem, replace(self._settings, seed=seed)).B)
                if self._team is not None or not done:
                    case = self._with_preconditioner(case)
            except np.linalg.LinAlgError as error:  # its own advice is M="auto", which cannot be shared
                self._fail_all(facts, f"{str(error).partition(':')[0]}: try another --precond", self._seeds[done:])
                return
            except Exception as error:
                self._fail_all(facts, describe(error), self._seeds[done:])
                return
            self._race(case, facts | {"seed": seed}, tell)

    def _with_preconditioner(self, case: Case) -> Case:
        if self._team is None:
            return case._replace(M=_preconditioner(case.A, self._settings))
        self._team.load(case.A, case.B)
        self.record["settings"] |= {"preconditioner": self._team.preconditioner, "ranks": self._team.size}
        return case

    def _race(self, case: Case, facts: Record, tell: Callable[[str], None]) -> None:
        where = facts["matrix"] if len(self._seeds) == 1 else f"{facts['matrix']}, seed {facts['seed']}"
        entries: list[tuple[Record, Run, list[dict[str, float]]]] = []
        for entry in self._entries:
            row = new_row(**facts, **entry.facts)
            tell(f"{where}: {full_name(row)}, warming up")
            with _failure_into(row):
                own = case._replace(settings=replace(entry.settings, seed=facts["seed"]))
                run = entry.prepare(own)
                row |= _observe(own, run)
                entries.append((row, run, []))
            self._publish(row)
        shuffler = random.Random(facts["seed"])  # whoever follows a long run may pay more for fresh memory
        for repeat in range(self._settings.repeats):
            for row, run, runs in shuffler.sample(entries, len(entries)) if repeat else entries:
                if row["status"] != FAILED:
                    tell(f"{where}: {full_name(row)}, run {repeat + 1} of {self._settings.repeats}")
                    release_spare_workspace()
                    with _failure_into(row):
                        runs.append(time_once(run, False))
                        row |= _timings(runs, self._settings.phases)
            self._publish()
