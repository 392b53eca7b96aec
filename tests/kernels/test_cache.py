"""The cache of compiled kernels, on a kernel of the test's own."""

import os
import platform
import pty
import shutil
import subprocess
import sys

import pytest
from solver.systems import ROOT, run_python

KERNEL = """
import ctypes, sys
import numpy as np
from helper import value
from orthogonalizers.runtime import simd
from orthogonalizers.runtime.compiler import kernel
from orthogonalizers.runtime.native import pointer

@kernel
def store(factor):
    lanes = simd.lanes_of(np.float64)
    def body(words, lo, hi, part):
        words[0], words[1] = factor * value(), lanes
    return body

def show(factor=1):
    out = np.zeros(2, np.int64)
    ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 4)(store(factor))(out.ctypes.data, 0, 0, 0)
    print(out[0], out[1] == simd.lanes_of(np.float64), "compiled" if "numba" in sys.modules else "loaded")
"""


class Project:
    def __init__(self, folder):
        self.sources, self.cache = folder / "sources", folder / "cache"
        self.sources.mkdir()
        (self.sources / "user.py").write_text(KERNEL)
        self.set_value(1)

    def set_value(self, value):
        source = f"from orthogonalizers.runtime.compiler import device\n@device\ndef value():\n    return {value}\n"
        (self.sources / "helper.py").write_text(source)

    def run(self, script="user.show()", **environment):
        environment = {"NUMBA_CACHE_DIR": self.cache, "PYTHONDONTWRITEBYTECODE": 1} | environment
        return run_python(f"import user\n{script}", cwd=self.sources, **environment).strip()

    def files(self):
        return sorted(self.cache.rglob("*.o"))


@pytest.fixture
def project(tmp_path):
    project = Project(tmp_path)
    assert project.run() == "1 True compiled"
    return project


def test_a_later_process_loads_it_and_other_parameters_are_other_kernels(project):
    assert project.run("user.show(); user.show(3)").splitlines() == ["1 True loaded", "3 True compiled"]
    assert len(project.files()) == 2
    assert [path for path in project.cache.rglob("*") if path.stat().st_mode & 0o077] == []


def test_an_upgrade_of_a_helper_is_noticed_and_clears_its_old_version_alone(project, tmp_path):
    (tmp_path / "other").mkdir()
    other = Project(tmp_path / "other")
    other.cache = project.cache
    other.set_value(5)
    assert other.run() == "5 True compiled"
    project.set_value(20)
    assert project.run() == "20 True compiled"
    assert len(project.files()) == 2
    assert other.run() == "5 True loaded"


OTHER_COMPILERS = {
    "python": "sys.implementation.cache_tag = 'cpython-399'",
    "llvmlite": "import llvmlite; llvmlite.__version__ += '.post1'",
}


@pytest.mark.parametrize("other", OTHER_COMPILERS)
def test_two_pythons_share_the_sources_and_keep_their_kernels_until_those_change(project, other):
    script = f"import sys\n{OTHER_COMPILERS[other]}\nuser.show()"
    assert project.run(script) == "1 True compiled"
    assert (project.run(), project.run(script)) == ("1 True loaded",) * 2
    project.set_value(20)
    assert project.run() == "20 True compiled"
    assert len(project.files()) == 1


def test_numbas_own_files_are_cleared_for_this_python_alone(project):
    folder = project.sources / "__pycache__"
    folder.mkdir()
    for python in "py399", f"py3{sys.version_info.minor}":
        (folder / f"user.body-9.{python}.nbi").touch()
        (folder / f"user.body-9.{python}.1.nbc").touch()
    project.set_value(20)
    project.run()
    assert sorted(path.name for path in folder.iterdir()) == ["user.body-9.py399.1.nbc", "user.body-9.py399.nbi"]


@pytest.mark.skipif(platform.machine().lower() not in ("x86_64", "amd64"), reason="needs an x86 processor")
def test_two_processors_share_a_cache_and_keep_their_own_kernels(project):
    old = {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": "+sse,+sse2"}
    assert project.run(**old) == "1 True compiled"
    assert (project.run(), project.run(**old)) == ("1 True loaded",) * 2
    shutil.copy(*project.files())  # as if a race had put one's code under the other's name
    assert sorted([project.run(), project.run(**old)]) == ["1 True compiled", "1 True loaded"]


@pytest.mark.parametrize(
    "damage", [lambda code: b"", lambda code: code[:-9] + b"\xff" + code[-8:]], ids=["empty", "a byte"]
)
def test_a_damaged_file_is_compiled_again(project, damage):
    (path,) = project.files()
    path.write_bytes(damage(path.read_bytes()))
    assert (project.run(), project.run()) == ("1 True compiled", "1 True loaded")


def test_a_folder_that_others_can_write_to_is_not_trusted(project):
    next(project.cache.iterdir()).chmod(0o777)
    assert (project.run(), project.run()) == ("1 True compiled", "1 True loaded")
    assert len(list(project.sources.rglob("*.o"))) == 1


def test_where_object_code_cannot_be_loaded_numba_takes_over(project):
    broken = """
from orthogonalizers.runtime import target
def load(*_): raise RuntimeError
target.load = load
user.show()
"""
    assert project.run(broken) == "1 True compiled"
    (index,) = project.cache.rglob("*.nbi")
    index.write_bytes(b"")
    assert project.run(broken) == "1 True compiled"


def test_a_compilation_says_so_once_on_a_terminal(project):
    def on_terminal(script):
        ours, theirs = pty.openpty()
        environment = os.environ | {"NUMBA_CACHE_DIR": str(project.cache), "PYTHONPATH": str(ROOT)}
        command = [sys.executable, "-c", f"import user, sys; {script}; print('end', file=sys.stderr)"]
        subprocess.run(command, cwd=project.sources, env=environment, stderr=theirs, stdout=subprocess.PIPE, check=True)
        said = b""
        while b"end" not in said:
            said += os.read(ours, 1000)
        os.close(ours)
        os.close(theirs)
        return said.decode().splitlines()[:-1]

    assert on_terminal("user.show()") == []
    (line,) = on_terminal("user.show(2); user.show(3)")
    assert "compiling" in line


def test_after_the_command_a_solve_needs_no_compiler(tmp_path):
    command = """
from rkrylov.cli import compile, main
compile.PROBLEMS = {"spsolve": compile.PROBLEMS["spsolve"]}
assert main(["compile"]) == 0
"""
    use = """
import sys, numpy as np, problems, rkrylov
rkrylov.spsolve(problems.convection_diffusion(110, dim=2), np.ones(110**2))
print("llvmlite" in sys.modules, "numba" in sys.modules)
"""
    said = run_python(command, NUMBA_CACHE_DIR=tmp_path).split()
    assert int(said[1]) == len(list(tmp_path.rglob("*.o"))) > 0
    assert run_python(use, NUMBA_CACHE_DIR=tmp_path).split() == ["True", "False"]
    assert "already" in run_python(command, NUMBA_CACHE_DIR=tmp_path)
