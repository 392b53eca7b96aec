"""Section 6.2: block GMRES with the basis in single precision, and its true residual and cond(Q) at each step."""

import gc
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from orthogonalizers.arrays import single
from orthogonalizers.block.importing import class_named
from orthogonalizers.rows import Rows
from problems import recipes
from problems.benchmark.probes import BasisProbe
from problems.benchmark.records import Record, finite, new_record
from problems.loading import Problem
from rkrylov.krylov.convergence import Step
from rkrylov.krylov.system import System
from rkrylov.krylov.workspace import Workspace
from rkrylov.linear.gmres import Gmres
from rkrylov.linear.monitors import CallbackMonitor
from rkrylov.linear.options import checked_options
from rkrylov.operators import as_operator
from rkrylov.operators.foreign import library_code

ORTHOGONALIZERS = ("bcgs2", "bmgs", "rcholqr", "rgs")
RESTART = 30
_SKETCH_ROWS_A_COLUMN = 75  # the paper's k = 7500 for 100 columns


def _peak_memory() -> int | None:
    """The most bytes that this process has had resident."""
    if sys.platform == "win32":
        return None
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def _run(prepared: recipes.System, method: str, setup: Record, tell: Callable[[str], None]) -> Record:
    A, M, B = as_operator(prepared.A, "A"), as_operator(prepared.M, "M"), prepared.B
    probe, norms, points = BasisProbe(), np.linalg.norm(B, axis=0), []

    def observe(step: Step) -> None:
        R = np.empty_like(B)
        with library_code():
            A.apply(step.x, R)
            R -= B
            residual = finite((np.linalg.norm(R, axis=0) / norms).max())
            points.append({"x": step.iteration, "residual": residual, "condition": probe.current().condition})
        tell(f"{method}, step {step.iteration} of at most {setup['steps']}")

    given = {"block_size": setup["columns"], "maxiter": setup["steps"], "rng": setup["seed"], "rtol": 0}
    options = checked_options(setup | given | {"orthogonalizer": probe.attach(class_named(method))})
    system, monitor = System(A, M, B.dtype, Workspace(Rows(len(B)))), CallbackMonitor(B.shape, observe, None)
    with library_code():
        # The paper restarts after 30 steps. `solve` does so sooner, once a single-precision basis has no more to give.
        run = Gmres().run(system, B, None, options._replace(whole_cycles=True), monitor)
    cycles = [cycle.steps for cycle in run.cycles]
    return {"method": method, "points": points, "cycles": cycles, "peak_memory_bytes": _peak_memory()}


def study_gmres(
    problem: Problem, columns: int, steps: int, methods: Sequence[str], seed: int, tell: Callable[[str], None]
) -> Iterator[Record]:
    """The paper's recipe on `problem`. The record is yielded each time that a method has been added to it."""
    tell("factoring the preconditioner")
    try:
        system = replace(recipes.PAPER_RECIPE, problem=problem, columns=columns, rng=seed).prepare()
    except np.linalg.LinAlgError as error:  # without its advice, since the study has one preconditioner
        raise ValueError(f"{problem.name!r} does not suit the paper's recipe: {str(error).partition(':')[0]}") from None
    rows = system.A.shape[0]
    setup = {
        "matrix": problem.name,
        "rows": rows,
        "nonzeros": int(problem.A.nnz),
        "shift": recipes.PAPER_RECIPE.shift,
        "columns": columns,
        "restart": RESTART,
        "steps": steps,
        "basis_dtype": single(system.A.dtype).name,
        "sketch": "srht",
        "sketch_size": min(_SKETCH_ROWS_A_COLUMN * columns, 1 << (rows - 1).bit_length()),  # an SRHT has no more rows
        "seed": seed,
    }
    record = new_record("paper", study="gmres", setup=setup, series=[])
    for method in methods:
        gc.collect()  # the last basis is held by a probe's class, which only the collector frees
        record["series"].append(_run(system, method, setup, tell))
        yield record
