"""Runs the functions in checks/ on every rank of one job, since a job for each would mostly time Python's start-up.

    mpiexec -n 3 python tests/petsc/worker.py FOLDER [WORD ...]

Each rank writes a line for each check to a file in FOLDER. With WORDs, only checks with one in their name run.
With PRODUCTS=petsc4py in the environment, the plugin calls nothing by address unless a check asks for that.
"""

import ast
import faulthandler
import importlib
import json
import os
import sys
import traceback
import warnings
from pathlib import Path

import pytest

SECONDS = 120  # a check that takes longer is hanging: show where, and end the job


def list_checks():
    """{name: (module, function, arguments)}, read from the source because the modules import PETSc."""
    checks = {}
    for path in sorted(Path(__file__).parent.glob("checks/*.py")):
        for node in ast.parse(path.read_text()).body:
            if isinstance(node, ast.FunctionDef) and node.name.startswith("check_"):
                cases = [()]
                for each in node.decorator_list:
                    cases = [(*case, ast.literal_eval(value)) for case in cases for value in each.args]
                for case in cases:
                    name = "-".join([path.stem, node.name.removeprefix("check_"), *map(str, case)])
                    checks[name] = path.stem, node.name, case
    return checks


def main(folder, *words):
    # mpi4py starts MPICH at a thread level at which waiting ranks yield, as 3 ranks on 2 cores must. PETSc does not.
    from mpi4py import MPI
    from petsc4py import PETSc

    from rkrylov.petsc import options

    options.DEFAULTS = options.DEFAULTS._replace(by_address=os.environ.get("PRODUCTS") != "petsc4py")
    warnings.simplefilter("error", RuntimeWarning)
    with open(Path(folder, f"rank{MPI.COMM_WORLD.rank}"), "w", buffering=1) as report:
        for name, (module, function, case) in list_checks().items():
            if words and not any(word in name for word in words):
                continue
            faulthandler.dump_traceback_later(SECONDS, exit=True)
            try:
                getattr(importlib.import_module(f"checks.{module}"), function)(*case)
                failure = None
            except pytest.skip.Exception as skipped:
                failure = {"skipped": skipped.msg}
            except BaseException:  # pytest's own failures are not Exceptions
                failure = traceback.format_exc()
            print(json.dumps([name, failure]), file=report)
            for option in (database := PETSc.Options()).getAll():
                del database[option]
            PETSc.garbage_cleanup()


if __name__ == "__main__":
    main(*sys.argv[1:])
