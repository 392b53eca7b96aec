"""`rkrylov compile`."""

import numpy as np
from solver.systems import run_python

import rkrylov
from rkrylov.cli import compile as compile_command


def test_the_command_does_not_warn_of_answers_that_it_throws_away(monkeypatch, recwarn):
    def unsolvable():
        assert not rkrylov.solve(np.diag([1.0, 0.0]), np.ones(2)).converged

    monkeypatch.setitem(compile_command.PROBLEMS, "unsolvable", unsolvable)
    monkeypatch.setattr(compile_command.compiler, "announces", True)  # which the command changes
    compile_command._compile_for("unsolvable")
    assert recwarn.list == []


def test_after_the_command_a_solve_needs_no_compiler(tmp_path):
    command = """
from rkrylov.cli import compile, main
compile.PROBLEMS = {"spsolve": compile.PROBLEMS["spsolve"]}
assert main(["compile"]) == 0
"""
    use = """
import sys, numpy as np, problems, rkrylov
rkrylov.spsolve(problems.convection_diffusion(110, dim=2), np.ones(110**2))
print("orthogonalizers.runtime.compiler" in sys.modules, "numba" in sys.modules)
"""
    said = run_python(command, NUMBA_CACHE_DIR=tmp_path).split()
    assert int(said[1]) == len(list(tmp_path.rglob("*.o"))) > 0
    assert run_python(use, NUMBA_CACHE_DIR=tmp_path).split() == ["True", "False"]
    assert "already" in run_python(command, NUMBA_CACHE_DIR=tmp_path)
