"""SciPy's own tests of each function that we have a drop-in for, from the installed package, run against ours."""

import re

import pytest
from solver.systems import run_python

pytestmark = pytest.mark.slow

SCRIPT = """
import importlib, os, sys
import pytest
import rkrylov
from scipy._lib import _array_api

names, package, file, selection = {}
home = importlib.import_module("scipy.sparse.linalg." + package)
capabilities = _array_api.xp_capabilities_table  # in which the tests look each function up
for name in names:
    if getattr(home, name) in capabilities:
        capabilities[getattr(rkrylov, name)] = capabilities[getattr(home, name)]
    setattr(home, name, getattr(rkrylov, name))  # the module of tests binds them at import
    setattr(sys.modules["scipy.sparse.linalg"], name, getattr(rkrylov, name))
ours, reached, passed = [getattr(rkrylov, name).__code__ for name in names], [], []


class Count:
    @pytest.fixture
    def num_parallel_threads(self):
        return 1

    @pytest.fixture
    def xp(self):
        return _array_api.np_compat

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
    if frame.f_code in ours:
        reached.append(True)
        sys.setprofile(None)


options = ["-q", "--tb=short", "-c", "pytest.ini", "--rootdir", ".", "--noconftest", "-p", "no:cacheprovider"]
status = pytest.main([os.path.dirname(home.__file__) + "/tests/" + file, *options, "-k", selection], plugins=[Count()])
print("ours:", sum(passed))
sys.exit(status)
"""


@pytest.mark.parametrize(
    ("suite", "least"),
    [
        ((["gmres"], "_isolve", "test_iterative.py", "gmres and not lgmres"), 100),
        (
            (["cg", "minres", "bicgstab"], "_isolve", "test_iterative.py", "cg or minres or bicgstab or precond_inv"),
            170,
        ),
        ((["minres"], "_isolve", "test_minres.py", ""), 7),
        ((["spsolve"], "_dsolve", "test_linsolve.py", "TestLinsolve"), 13),
        ((["splu", "factorized"], "_dsolve", "test_linsolve.py", "(TestSplu or TestFactorized) and not spilu"), 12),
        ((["lsqr"], "_isolve", "test_lsqr.py", ""), 5),
        ((["lsmr"], "_isolve", "test_lsmr.py", ""), 11),
        ((["expm_multiply"], "_expm_multiply", "test_expm_multiply.py", ""), 20),
        ((["eigs", "eigsh"], "_eigen.arpack", "test_arpack.py", ""), 650),
        ((["svds"], "_eigen", "test_svds.py", "ARPACK or once"), 150),
    ],
    ids=[
        "gmres",
        "cg, minres and bicgstab",
        "minres",
        "spsolve",
        "splu and factorized",
        "lsqr",
        "lsmr",
        "expm_multiply",
        "eigs and eigsh",
        "svds",
    ],
)
def test_they_pass(suite, least, tmp_path):
    (tmp_path / "pytest.ini").write_text(
        "[pytest]\nmarkers =\n    fail_slow\n    thread_unsafe\n    slow\n    parallel_threads_limit\n"
        "    skip_xp_backends\n    xfail_xp_backends\n    uses_xp_capabilities\n"
    )
    output = run_python(SCRIPT.format(suite), cwd=tmp_path)
    assert int(re.search(r"ours: (\d+)", output)[1]) >= least
