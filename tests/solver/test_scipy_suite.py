"""SciPy's own tests of ``gmres``, ``spsolve`` and ``eigs``, from the installed package, run against ours."""

import re

import pytest
from solver.systems import run_python

SCRIPT = """
import importlib, sys
import pytest
import rkrylov

name, package, file, selection = {}
home = importlib.import_module("scipy.sparse.linalg." + package)
setattr(home, name, getattr(rkrylov, name))  # the module of tests binds it at import
solve, reached, passed = getattr(rkrylov, name).__code__, [], []


class Count:
    @pytest.fixture
    def num_parallel_threads(self):
        return 1

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_call(self, item):
        reached.clear()
        sys.setprofile(notice)
        try:
            yield
        finally:
            sys.setprofile(None)
        passed.append(bool(reached))


def notice(frame, event, argument):
    if frame.f_code is solve:
        reached.append(True)
        sys.setprofile(None)


options = ["-q", "--tb=short", "-c", "pytest.ini", "--rootdir", ".", "--noconftest", "-p", "no:cacheprovider"]
status = pytest.main([home.__path__[0] + "/tests/" + file, *options, "-k", selection], plugins=[Count()])
print("ours:", sum(passed))
sys.exit(status)
"""
ONLY_EIGSH = "test_symmetric or test_hermitian or eigsh"


@pytest.mark.parametrize(
    ("suite", "least"),
    [
        (("gmres", "_isolve", "test_iterative.py", "gmres and not lgmres"), 100),
        (("spsolve", "_dsolve", "test_linsolve.py", "TestLinsolve"), 13),
        (("eigs", "_eigen.arpack", "test_arpack.py", f"not ({ONLY_EIGSH})"), 270),
    ],
    ids=["gmres", "spsolve", "eigs"],
)
def test_they_pass(suite, least, tmp_path):
    (tmp_path / "pytest.ini").write_text("[pytest]\nmarkers =\n    fail_slow\n    thread_unsafe\n    slow\n")
    output = run_python(SCRIPT.format(suite), cwd=tmp_path)
    assert int(re.search(r"ours: (\d+)", output)[1]) >= least
