"""Every public function and class describes each of its parameters, and has an example that runs."""

import dataclasses
import doctest
import enum
import importlib
import inspect
import re
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse

import orthogonalizers
import problems
import rkrylov
from orthogonalizers import sketches

GLOBALS = {
    "np": np,
    "scipy": scipy,
    "Path": Path,
    "problems": problems,
    "rkrylov": rkrylov,
    "orthogonalizers": orthogonalizers,
    "sketches": sketches,
}
PETSC = ["FGMRES", "GMRES", "BlockPC", "mat_solve"]  # listed, so that collecting the tests does not start PETSc


def public_names():
    names = {}
    for package in rkrylov, orthogonalizers, sketches, problems:
        for name in package.__all__:
            if callable(value := getattr(package, name)):
                names.setdefault(value, f"{package.__name__}.{name}")
    return [*names.values(), *(f"rkrylov.petsc.{name}" for name in PETSC)]


def imported(package):
    if package == "rkrylov.petsc":
        pytest.importorskip("petsc4py", reason="needs PETSc: run make petsc")
    return importlib.import_module(package)


@pytest.fixture(params=public_names())
def public(request):
    package, _, name = request.param.rpartition(".")
    return getattr(imported(package), name)


def described(docstring, section):
    """The names in a section that have an entry of their own, with text below it."""
    body = re.search(rf"^{section}\n-+\n(.*?)(?=^\w[\w ]*\n---|\Z)", inspect.cleandoc(docstring), re.M | re.S)
    return set(re.findall(r"^(\w+)(?: : .*)?\n +\S", body[1], re.M)) if body else set()


def test_petsc_names_are_complete():
    assert set(PETSC) == set(imported("rkrylov.petsc").__all__)


def test_example_runs(public, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert re.search(r"Examples\n *---.*>>> ", public.__doc__ or "", re.S), "it has no example"
    runner, report = doctest.DocTestRunner(verbose=False), []
    for test in doctest.DocTestFinder().find(public, globs=GLOBALS):
        runner.run(test, out=report.append)
    assert runner.tries
    assert not runner.failures, "".join(report)


def test_each_parameter_is_described(public):
    if inspect.isclass(public) and issubclass(public, enum.Enum | Warning):
        return
    section, names = "Parameters", inspect.signature(public).parameters
    if dataclasses.is_dataclass(public):
        section = "Attributes"
    elif public is rkrylov.Step:  # only the solver constructs one
        section, names = "Attributes", vars(public(0, None, None, None))
    assert {name for name in names if not name.startswith("_")} <= described(public.__doc__, section)


def test_shared_and_empty_entries_do_not_count():
    docstring = "Title.\n\nParameters\n---\na, b : int\n    Text.\nc : int\nd : int\n    Text.\n"
    assert described(docstring + "\nReturns\n---\ne : int\n    Text.", "Parameters") == {"d"}
