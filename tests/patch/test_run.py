"""``rkrylov run`` against ``python`` on the same program."""

import os
import re
import subprocess
import sys

import pytest
from solver.systems import ROOT

COMMAND = f"""
import sys
sys.path.append({str(ROOT)!r})
from rkrylov.cli import main
sys.exit(main())
"""
SMALL_SOLVE = """
import numpy as np, scipy.sparse
from scipy.sparse.linalg import spsolve
A = scipy.sparse.eye_array(3, format="csr")
"""
SHOW = """
import sys, __main__, problems
print(sys.argv, sys.path[0], __name__, __file__, __package__, __spec__ and __spec__.name, sorted(vars(__main__)))
print(problems.MINE, sys.stdin.read(), file=sys.stderr)
"""
WORKERS = """
import multiprocessing
def square(x): return x * x
if __name__ == "__main__":
    with multiprocessing.get_context("spawn").Pool(1) as pool: print(pool.map(square, [3]))
"""
LATE = """
import atexit, threading, time
atexit.register(print, "last")
threading.Thread(target=lambda: (time.sleep(0.2), print(__name__))).start()
"""


@pytest.fixture
def launch(tmp_path):
    def launch(source, words, flags=None, **settings):
        """By Python itself, unless there are `flags` for the command."""
        (tmp_path / "folder").mkdir(exist_ok=True)
        for name in "model.py", "folder/__main__.py":
            (tmp_path / name).write_text(source)
            (tmp_path / name).with_name("problems.py").write_text("MINE = 1")
        command = [sys.executable, *([] if flags is None else ["-c", COMMAND, "run", *flags]), *words]
        environment = os.environ | settings
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, input="typed", capture_output=True, text=True, check=False
        )
        return done.returncode, done.stdout, done.stderr

    return launch


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (SHOW, ["model.py", "--check", "-h", "--", "--mpi", "--x", "-1", "~"]),
        (SHOW, ["-m", "model", "-m", "x"]),
        (SHOW, ["-mmodel", "-mine"]),
        (SHOW, ["folder", "1"]),
        (SHOW, ["-m", "missing"]),
        ("raise SystemExit(3)", ["model.py"]),
        ("raise SystemExit('why')", ["model.py"]),
        ("def broken(:", ["model.py"]),
        ("raise ValueError('mine')", ["-m", "model"]),
        ("raise KeyboardInterrupt", ["model.py"]),
        (SMALL_SOLVE + "spsolve(0 * A, np.ones(3))\nspsolve(A, np.ones(4))", ["model.py"]),
        (WORKERS, ["model.py"]),
        (LATE, ["model.py"]),
    ],
    ids="script module joined folder missing status message syntax raises interrupted scipy workers late".split(),  # noqa: SIM905
)
def test_the_program_cannot_tell(launch, source, words):
    status, output, errors = launch(source, words, [])
    before_table, table = re.split(r"^(?:function +calls|rkrylov: no solver)", errors, flags=re.MULTILINE)
    assert (status, output, before_table) == launch(source, words)
    assert ("2 too small" in table) == ("spsolve" in source)


ERRORS = {
    "frozen": """
import dataclasses
@dataclasses.dataclass(frozen=True)
class Failure(Exception):
    step: int
raise Failure(3)
""",
    "a count of exceptions": """
class Failure(Exception):
    exceptions = 3
raise ExceptionGroup("all", [Failure()])
""",
    "a long chain": """
error = None
for number in range(1500):
    error, error.__cause__ = ValueError(number), error
import sys
sys.excepthook = lambda kind, error, traceback: print(error)
raise error
""",
    "a broken hook": """
import sys
sys.excepthook = lambda *details: print("called") or 1 / 0
raise ValueError
""",
}


@pytest.mark.parametrize("name", ERRORS)
def test_an_unusual_error_ends_the_program_as_in_python(launch, name):
    status, output, errors = launch(ERRORS[name], ["model.py"], [])
    assert (status, output, errors.partition("rkrylov: no solver")[0]) == launch(ERRORS[name], ["model.py"])


def test_a_missing_file(launch):
    assert launch("", ["other.py"], []) == (2, "", "rkrylov run: error: there is no file 'other.py'\n")


def test_a_check_and_the_time_to_compile(launch, tmp_path):
    source = """
import numpy as np, scipy.sparse.linalg
A = scipy.sparse.diags_array(np.linspace(-1, 0, 50_000), format="csr")
for _ in range(2):
    print(scipy.sparse.linalg.expm_multiply(A, np.ones(50_000))[0].round(6))
"""
    status, output, errors = launch(source, ["model.py"], ["--check"], NUMBA_CACHE_DIR=str(tmp_path / "kernels"))
    assert (status, output) == (0, "0.367879\n" * 2)
    assert errors.count("rkrylov: compiling kernels") == 1
    calls, _, checked, _, _, difference, to_scipy = re.search(r"^expm_multiply (.*)", errors, re.MULTILINE)[1].split()
    assert (calls, checked, to_scipy) == ("2", "2", "0")
    assert float(difference) < 1e-14
    assert re.search(r"Apart from these: [\d.]+ s to compile kernels", errors)
