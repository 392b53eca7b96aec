"""The cache of compiled kernels, on a kernel of the test's own."""

import os
import platform
import pty
import py_compile
import shutil
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import pytest
from solver.systems import ROOT, run_python

pytestmark = pytest.mark.slow

KERNEL = """
import ctypes, sys
import numpy as np
from helper import value
from orthogonalizers.runtime import simd
from orthogonalizers.runtime.compiler import kernel
from orthogonalizers.runtime.signature import Words

@kernel
def store(factor):
    lanes = simd.lanes_of(np.float64)
    def body(words: Words):
        words[0], words[1] = factor * value(), lanes
    return body

def show(factor=1):
    out = np.zeros(2, np.int64)
    ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 4)(store(factor).address)(out.ctypes.data, 0, 0, 0)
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

    def run(self, script="user.show()", first="", **environment):
        environment = {"NUMBA_CACHE_DIR": self.cache, "PYTHONDONTWRITEBYTECODE": 1} | environment
        return run_python(f"{first}\nimport user\n{script}", cwd=self.sources, **environment).strip()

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
    forbidden = 0o022 if os.geteuid() == 0 else 0o077
    assert [path for path in project.cache.rglob("*") if path.stat().st_mode & forbidden] == []


@pytest.fixture
def open_folder():
    """One that other users can reach, as pytest's own are not."""
    if os.geteuid() != 0:
        pytest.skip("only root can become another user")
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o755)
        yield Path(folder)


# Python's own files may be root's alone, so all that is needed is imported first.
AS_NOBODY = """
import os
from orthogonalizers.runtime import compiler
def refuse(*_): raise SystemExit(print("must compile"))
compiler._compile = refuse
compiler.cache.version_of(compiler.Path.cwd())
os.setgid(65534)
os.setuid(65534)
user.show()
"""


@pytest.mark.parametrize("place", ["NUMBA_CACHE_DIR", "beside the sources"])
def test_roots_kernels_serve_other_users_unless_others_could_have_written_them(open_folder, place):
    project = Project(open_folder)
    variables = {} if place == "NUMBA_CACHE_DIR" else {"NUMBA_CACHE_DIR": ""}
    assert project.run(**variables) == "1 True compiled"
    assert project.run(AS_NOBODY, **variables) == "1 True loaded"
    (root,) = open_folder.rglob("rkrylov-kernels-*")
    root.chmod(0o777)
    assert project.run(AS_NOBODY, **variables) == "must compile"
    root.chmod(0o755)
    os.chown(root, 12345, 12345)
    assert project.run(AS_NOBODY, **variables) == "must compile"


IS_LINUX_ON_X86 = sys.platform == "linux" and platform.machine() == "x86_64"
SAYS_IF_LLVM = "user.show(); import sys; print('llvmlite.binding' in sys.modules)"


@pytest.mark.skipif(not IS_LINUX_ON_X86, reason="elsewhere LLVM loads the kernels")
def test_a_later_process_needs_no_llvm_unless_our_loader_declines(project):
    declining = "from orthogonalizers.runtime import elf\nelf._X86_64 = 0\n"
    assert project.run(SAYS_IF_LLVM).splitlines() == ["1 True loaded", "False"]
    assert project.run(declining + SAYS_IF_LLVM).splitlines() == ["1 True loaded", "True"]


def test_both_loaders_give_a_solve_the_same_bits():
    script = """
import hashlib, numpy as np, problems, rkrylov
A = problems.convection_diffusion(24)
b = np.ones(A.shape[0])
x = rkrylov.solve(A, b, M="ilu0").x
print(np.linalg.norm(b - A @ x) <= 1e-8 * np.linalg.norm(b), hashlib.sha256(x).hexdigest())
"""
    by_llvm = run_python("from orthogonalizers.runtime import elf\nelf._X86_64 = 0" + script)
    assert by_llvm.startswith("True")
    assert run_python(script) == by_llvm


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


def as_bytecode(project, target):
    """It names the sources' folder as its origin, and that is not there when it runs."""
    target.mkdir(exist_ok=True)
    for path in project.sources.glob("*.py"):
        py_compile.compile(path, target / f"{path.stem}.pyc", f"/build/{path.name}", doraise=True)
    return f"sys.path.insert(0, {str(target)!r})"


def as_zip(project, target):
    with zipfile.ZipFile(target, "w") as archive:
        for path in project.sources.glob("*.py"):
            archive.write(path, f"lib/{path.name}")
    return f"sys.path.insert(0, {str(target / 'lib')!r})"


FROZEN = """
import importlib.util, pkgutil
class Frozen:
    def find_spec(self, name, target=None):
        if name in MODULES:
            return importlib.util.spec_from_file_location(name, f"{FOLDER}/{name}.pyc", loader=self)
    def iter_modules(self, prefix=""): return [(name, False) for name in MODULES if IS_LISTED]
    def get_code(self, name): return compile(MODULES[name], name, "exec")
    def create_module(self, spec): pass
    def exec_module(self, module): exec(self.get_code(module.__name__), vars(module))
sys.path_importer_cache[FOLDER] = Frozen()
sys.path.insert(0, FOLDER)
"""


def as_frozen(project, target, is_listed=True):
    """With an importer of its own, and no files."""
    modules = {path.stem: path.read_text() for path in project.sources.glob("*.py")}
    return f"MODULES, FOLDER, IS_LISTED = {modules!r}, {str(target)!r}, {is_listed}\n{FROZEN}"


def run_installed(project, prelude):
    script = f"import sys\n{prelude}\nimport user\nuser.show()"
    return run_python(script, NUMBA_CACHE_DIR=project.cache).strip()


@pytest.mark.parametrize("install", [as_bytecode, as_zip, as_frozen])
def test_an_upgrade_is_noticed_without_source_files(tmp_path, install):
    project = Project(tmp_path)
    prelude = install(project, tmp_path / "installed")
    assert run_installed(project, prelude) == "1 True compiled"
    assert run_installed(project, prelude) == "1 True loaded"
    project.set_value(20)
    assert run_installed(project, install(project, tmp_path / "installed")) == "20 True compiled"
    assert len(project.files()) == 1


def test_modules_that_cannot_be_listed_are_compiled_by_each_process(tmp_path):
    project = Project(tmp_path)
    for value in 1, 20:
        project.set_value(value)
        prelude = as_frozen(project, tmp_path / "installed", is_listed=False)
        assert run_installed(project, prelude) == f"{value} True compiled"
    assert len(project.files()) == 1


def test_the_runtime_counts_too_when_it_is_in_a_zip_file(tmp_path):
    def version(addition):
        with zipfile.ZipFile(tmp_path / "library.zip", "w") as archive:
            for path in (ROOT / "orthogonalizers").rglob("*.py"):
                text = path.read_text() + (addition if path.name == "tiles.py" else "")
                archive.writestr(str(path.relative_to(ROOT)), text)
        script = "from orthogonalizers.runtime import cache; print(cache.version_of(cache.Path('kernels').absolute()))"
        return run_python(script, cwd=tmp_path, PYTHONPATH=tmp_path / "library.zip")

    (tmp_path / "kernels").mkdir()
    (tmp_path / "kernels" / "user.py").write_text(KERNEL)
    assert version("") == version("") != version("UPGRADED = True")


def test_kernels_stay_if_this_machine_cannot_see_their_sources(project, tmp_path):
    (tmp_path / "other").mkdir()
    other = Project(tmp_path / "other")
    other.cache = project.cache
    other.set_value(5)
    unmounted = project.sources.rename(tmp_path / "unmounted")
    assert other.run() == "5 True compiled"
    unmounted.rename(project.sources)
    assert project.run() == "1 True loaded"


OVER_QUOTA = """
import errno, os, sys
def refuse(event, details):
    if event == "open" and str(details[0]).startswith(os.environ["NUMBA_CACHE_DIR"]) and details[2] & os.O_RDWR:
        raise OSError(errno.EDQUOT, "Disk quota exceeded")
sys.addaudithook(refuse)
"""


@pytest.mark.parametrize("obstacle", ["a quota", "a file in the way"])
def test_a_kernel_is_found_in_the_folder_that_took_it(project, obstacle):
    script = "user.show(3)"
    if obstacle == "a quota":
        script = OVER_QUOTA + script
    else:
        folder = project.files()[0].parent
        shutil.rmtree(folder)
        folder.touch()
    assert (project.run(script), project.run(script)) == ("3 True compiled", "3 True loaded")
    assert len(list(project.sources.rglob("*.o"))) == 1
    assert project.run("user.show(3)", NUMBA_CACHE_DIR=project.cache / "empty") == "3 True compiled"


OTHER_COMPILERS = {
    "python": "sys.implementation.cache_tag = 'cpython-399'",
    "llvmlite": "import llvmlite; llvmlite.__version__ += '.post1'",
}


@pytest.mark.parametrize("other", OTHER_COMPILERS)
def test_two_pythons_share_the_sources_and_keep_their_kernels_until_those_change(project, other):
    change = f"import sys, orthogonalizers\n{OTHER_COMPILERS[other]}"
    assert project.run(first=change) == "1 True compiled"
    assert (project.run(), project.run(first=change)) == ("1 True loaded",) * 2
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
