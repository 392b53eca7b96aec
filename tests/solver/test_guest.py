"""A good guest in the process."""

import os
import shutil
import signal
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import threadpoolctl
from kernels.tall import gaussian
from solver.systems import LARGE, ROOT, assert_solved, banded, run_python, solved

import rkrylov
from orthogonalizers import BCGS2

A = banded(LARGE)


def blas_threads():
    return {pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"}


@pytest.mark.parametrize("shape", [(LARGE,), (LARGE, 3)], ids=str)
def test_the_seed_decides_the_bits(shape):
    B = gaussian(shape)
    with rkrylov.thread_limit(3):
        first, again, other = (solved(A, B, rng=seed, orthogonalizer="rgs").x for seed in (1, 1, 2))
        generated = solved(A, B, rng=np.random.default_rng(1), orthogonalizer="rgs").x
    np.testing.assert_array_equal([first, first], [again, generated])
    assert (first != other).any()


@pytest.mark.parametrize("M", [None, "ilu0", "auto"])
def test_threads_that_share_a_solver_get_the_bits_of_solves_in_turn(M):
    solver = rkrylov.Solver(A, M=M, orthogonalizer="rgs")
    sides = [gaussian((LARGE, 1 + seed % 2 * 7), seed=seed) for seed in range(6)]
    with ThreadPoolExecutor(3) as executor:
        results = list(executor.map(solver.solve, sides))
    for B, result in zip(sides, results, strict=True):
        assert_solved(A, B, result)
        rounding = 1e-12 if M == "auto" else 0  # where M may yet change, a thread's first solve is no whole program
        np.testing.assert_allclose(result.x, solver.solve(B).x, rtol=0, atol=rounding)


def test_overlapping_solves_leave_the_blas_threads_as_they_were():
    """This thread is the first to start, and the first to finish."""
    before, inside, first_done = blas_threads(), threading.Event(), threading.Event()

    class Waits(BCGS2):
        def start(self, basis, sketch):
            super().start(basis, sketch)
            inside.set()
            first_done.wait(60)

    class StartsAnother(BCGS2):
        def start(self, basis, sketch):
            super().start(basis, sketch)
            others.append(executor.submit(solved, np.eye(3), np.ones(3), orthogonalizer=Waits))
            inside.wait(60)

    others = []
    with ThreadPoolExecutor(1) as executor:
        solved(np.eye(3), np.ones(3), orthogonalizer=StartsAnother)
        first_done.set()
        others[0].result()
    assert blas_threads() == before


START_VECTOR = """
import numpy as np, threadpoolctl
import rkrylov, rkrylov.scipy_like.arpack
from solver.test_guest import blas_threads

seen, norms = [], rkrylov.scipy_like.arpack.column_norms
rkrylov.scipy_like.arpack.column_norms = lambda X: seen.append(blas_threads()) or norms(X)
with threadpoolctl.threadpool_limits(2, "blas"):
    rkrylov.eigs(np.diag(np.arange(30.0)), 2, v0=np.ones(30))
print(seen)
"""


def test_eigs_does_not_wake_the_blas_threads_for_its_start_vector():
    """In a new process, since another test may have loaded a BLAS that NumPy does not use."""
    assert run_python(START_VECTOR) == "[{1}]\n"


def test_a_solve_leaves_other_threads_able_to_set_blas_threads():
    def limited():
        with threadpoolctl.threadpool_limits(3, "blas"):
            return blas_threads()

    solved(np.eye(3), np.ones(3))
    with ThreadPoolExecutor(1) as executor:
        assert executor.submit(limited).result() == {3}


@pytest.mark.parametrize("shape", [(LARGE,), (LARGE, 3)], ids=str)
def test_a_solve_inside_a_preconditioner(shape):
    inner = rkrylov.Solver(A, rtol=1e-2)
    assert solved(A, gaussian(shape), M=lambda R: inner.solve(R).x, flexible=True).iterations <= 5


def test_user_code_runs_with_the_users_settings_and_an_error_leaves_them():
    seen = []

    def product(x):
        seen.append((blas_threads(), np.geterr()["over"]))
        raise KeyError("the user's")

    with threadpoolctl.threadpool_limits(2, "blas"), np.errstate(over="raise"):
        with pytest.raises(KeyError, match="the user's"):
            rkrylov.solve(product, np.ones(LARGE))
        assert seen == [(blas_threads(), np.geterr()["over"])] == [({2}, "raise")]


def test_strict_floating_point_settings_and_warnings_do_not_trip_it():
    with np.errstate(all="raise"), warnings.catch_warnings(action="error"):
        result = rkrylov.solve(np.diag([1.0, 2, 3]), [1e-170, 1e-170, 0], M="ilut")
    np.testing.assert_allclose(result.x, [1e-170, 0.5e-170, 0])


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_ctrl_c_ends_a_solve_and_the_next_one_works():
    hard, started = banded(LARGE, diagonal=2.15), threading.Event()
    main = threading.get_ident()
    sender = threading.Thread(target=lambda: started.wait(60) and signal.pthread_kill(main, signal.SIGINT))
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    sender.start()
    try:
        with threadpoolctl.threadpool_limits(2, "blas"):
            with pytest.raises(KeyboardInterrupt):
                rkrylov.solve(hard, gaussian((LARGE, 8)), rtol=0, callback=lambda _: started.set())
            assert blas_threads() == {2}
    finally:
        sender.join()
        signal.signal(signal.SIGINT, previous)
    solved(A, gaussian((LARGE, 8)))


FORK = """
import faulthandler, os, signal, sys, threading
import numpy as np
from kernels.tall import gaussian
from solver.systems import LARGE, banded, solved

A, B, stop = banded(LARGE), gaussian((LARGE, 8)), threading.Event()
expected = solved(A, B, M="ilu0").x

def keep_solving():
    while not stop.is_set():
        solved(A, B, M="ilu0")

thread = threading.Thread(target=keep_solving, daemon=True)
for attempt in range(30):
    if attempt == 1:
        thread.start()
    if (child := os.fork()) == 0:
        faulthandler.register(signal.SIGALRM, sys.stdout, chain=True)  # a child that hangs says where
        signal.alarm(30)
        os._exit(0 if np.array_equal(solved(A, B, M="ilu0").x, expected) else 1)
    print(os.waitpid(child, 0)[1])
stop.set()
thread.join()
print(np.array_equal(solved(A, B, M="ilu0").x, expected))
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_after_fork_even_while_another_thread_solves():
    assert run_python(FORK, OMP_NUM_THREADS=2).split() == ["0"] * 30 + ["True"]


WAITS_FOR_THREADS = """
import faulthandler, sys, threading, time
from kernels.tall import gaussian
from solver.systems import LARGE, banded, solved

solved(banded(LARGE), gaussian((LARGE, 8)))
threading.Thread(target=time.sleep, args=[0.05]).start()
faulthandler.dump_traceback_later(30, exit=True)
{}
while len(sys._current_frames()) < 2:  # the worker is there all the same
    time.sleep(0.01)
"""


@pytest.mark.parametrize(
    "wait",
    [
        "for thread in set(threading.enumerate()) - {threading.current_thread()}: thread.join()",
        "while threading.active_count() > 1: time.sleep(0.01)",
    ],
    ids=["joins", "counts"],
)
def test_a_program_that_waits_for_all_its_threads_ends(wait):
    run_python(WAITS_FOR_THREADS.format(wait), OMP_NUM_THREADS=2)


GLOBAL_STATE = """
import logging, os, pickle, random, warnings
import numpy as np, scipy.sparse.linalg, threadpoolctl

def state():
    return {
        "filters": list(warnings.filters),
        "numpy's random state": pickle.dumps(np.random.get_state()),
        "python's random state": random.getstate(),
        "errstate": np.geterr(),
        "environment": dict(os.environ),
        "logging": list(logging.root.handlers),
        "threads": sorted((pool["filepath"], pool["num_threads"]) for pool in threadpoolctl.threadpool_info()),
    }

before = state()
import rkrylov

A = scipy.sparse.diags_array([-1.0, 3.0, -0.5], offsets=[-1, 0, 1], shape=(12_011, 12_011))
for M in (None, "ilu0", "ilut", "amg", "auto"):
    assert rkrylov.solve(A, np.ones(12_011), M=M, rng=None).converged
    for name, value in state().items():
        assert value == before[name], (M, name, [item for item in value if item not in before[name]])
print("unchanged")
"""


def test_global_state_survives_the_first_imports_of_numba_and_pyamg():
    assert run_python(GLOBAL_STATE) == "unchanged\n"


READ_ONLY = """
import numpy as np
import rkrylov

print(rkrylov.__file__, *rkrylov.solve(np.diag([2.0, 4]), np.ones(2), M="ilu0").x.round(8))
"""


def test_an_install_with_nowhere_to_keep_compiled_code(tmp_path):
    """Files stand where the folders would go, which stops root as well."""
    for package in ("rkrylov", "orthogonalizers"):
        shutil.copytree(ROOT / package, tmp_path / package, ignore=shutil.ignore_patterns("__pycache__"))
    for marker in list(tmp_path.rglob("__init__.py")):
        marker.with_name("__pycache__").touch()
    (home := tmp_path / "home").touch()
    before = set(tmp_path.rglob("*"))
    output = run_python(
        READ_ONLY, cwd=tmp_path, PYTHONPATH=tmp_path, HOME=home, XDG_CACHE_HOME=home, NUMBA_CACHE_DIR=None
    )
    assert output == f"{tmp_path / 'rkrylov' / '__init__.py'} 0.5 0.25\n"
    assert set(tmp_path.rglob("*")) == before


WITH_KERNELS = """
from kernels.tall import gaussian
from solver.systems import LARGE, banded, solved

def solve():
    return solved(banded(LARGE), gaussian((LARGE, 3)), M="ilu0").converged
"""


def test_numbas_switch_for_debugging_holds_only_for_the_users_functions():
    script = WITH_KERNELS + "import numba\nprint(solve(), numba.njit(solve) is solve)"
    assert run_python(script, NUMBA_DISABLE_JIT=1) == "True True\n"


AT_EXIT = """
import atexit, os, signal

@atexit.register
def fork():  # registered first, so it runs after the pool's own handler
    signal.alarm(60)
    if (child := os.fork()) == 0:
        signal.alarm(60)
        os._exit(0 if solve() else 1)
    print(os.waitpid(child, 0)[1], solve())
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_fork_and_a_solve_at_the_interpreters_exit():
    assert run_python(AT_EXIT + WITH_KERNELS + "solve()", OMP_NUM_THREADS=2) == "0 True\n"
