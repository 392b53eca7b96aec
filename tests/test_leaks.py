"""Repeating a call leaves the process's memory and threads as they were."""

import ctypes
import gc
import os
import signal
import subprocess
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse
from kernels.tall import gaussian
from solver.systems import ROOT, control_problem, run_python

import rkrylov
from benchmarks import jobs
from benchmarks.least_squares import collinear
from rkrylov.direct import pardiso

pytestmark = pytest.mark.slow


class MallocInfo(ctypes.Structure):
    _fields_ = [(name, ctypes.c_size_t) for name in "arena a b c mapped d e in_use f g".split()]  # noqa: SIM905


mallinfo = getattr(ctypes.CDLL(None), "mallinfo2", None) if os.name == "posix" else None
needs_glibc = pytest.mark.skipif(mallinfo is None, reason="needs glibc's count of allocated memory")


def allocated():
    """Bytes that C code holds too, which tracemalloc does not see."""
    mallinfo.restype = MallocInfo
    return mallinfo().mapped + mallinfo().in_use


A, b, TALL = jobs.poisson(90, 2), gaussian(8100), gaussian((20_000, 8))
WAVES, SADDLE = jobs.helmholtz(90, 2, 15), control_problem(40, 14)
WIDE, STOKES = jobs.poisson(100, 2).tocsc(), jobs.stokes(50, 2).tocsc()
COLLINEAR = collinear(8100, 100)
SINGULAR = scipy.sparse.block_diag([A, np.ones((2, 2))], "csr")


def updated():
    solver = rkrylov.Solver(A, M="lu")
    solver.update(A + scipy.sparse.diags_array(np.exp(5 * b)))
    solver.solve(b, trans="T")


def on_new_thread(function, *args, **options):
    with ThreadPoolExecutor(1) as executor:
        return executor.submit(function, *args, **options).result()


def dropped_by_another_thread():
    on_new_thread([rkrylov.Solver(A, M="lu")].clear)


def outliving_its_thread():
    assert on_new_thread(rkrylov.Solver, A, M="lu").solve(b).iterations == 1


def singular():
    with warnings.catch_warnings(action="ignore"):
        assert np.isnan(rkrylov.spsolve(SINGULAR, gaussian(8102))).all()


def by_pardiso():
    if pardiso.load() is None:
        pytest.skip("needs pypardiso")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("RKRYLOV_DIRECT", "pardiso")
        assert rkrylov.solve(A, b, M="lu").direct_solver == "pardiso"


CALLS = {f"solve {M}": lambda M=M: rkrylov.solve(A, b, M=M) for M in (None, "lu", "ilut", "ilu0", "amg", "jacobi")} | {
    "solve auto": lambda: rkrylov.solve(WAVES, b, M="auto"),
    "update": updated,
    "spsolve": lambda: rkrylov.spsolve(WAVES, b),
    "spsolve, small": lambda: rkrylov.spsolve(A[:1500, :1500], b[:1500]),
    "spsolve, iterating": lambda: rkrylov.spsolve(jobs.poisson(20, 3), b[:8000]),
    "spsolve, twice factored": lambda: rkrylov.spsolve(*SADDLE),
    "spsolve, singular": singular,
    "spsolve on a thread": lambda: on_new_thread(rkrylov.spsolve, WAVES, b),
    "splu": lambda: rkrylov.splu(WIDE).solve(np.ones(WIDE.shape[0]), "T"),
    "splu, refined": lambda: rkrylov.splu(STOKES).slogdet(),
    "splu, in SuperLU's order": lambda: rkrylov.splu(WIDE, "NATURAL").solve(np.ones((WIDE.shape[0], 9))),
    "splu on a thread": lambda: on_new_thread(rkrylov.splu, WIDE).L,
    "ilut on a thread": lambda: on_new_thread(rkrylov.solve, A, b, M="ilut"),
    "dropped by another thread": dropped_by_another_thread,
    "outliving its thread": outliving_its_thread,
    "pardiso": by_pardiso,
    "gmres": lambda: rkrylov.gmres(A, b, M="lu"),
    "eigs": lambda: rkrylov.eigs(A, 3, tol=1e-2),
    "eigs with a shift": lambda: rkrylov.eigs(A, 3, sigma=0),
    "eigsh with a shift": lambda: rkrylov.eigsh(A + A.T, 3, sigma=0),
    "svds": lambda: rkrylov.svds(A, 3, tol=1e-1),
    "lsqr": lambda: rkrylov.lsqr(A, b, iter_lim=20),
    "lsmr, sketched": lambda: rkrylov.lsmr(COLLINEAR, b),
    "lstsq, sparse": lambda: rkrylov.lstsq(COLLINEAR, b),
    "expm_multiply, by the series": lambda: rkrylov.expm_multiply(A, b),
    "expm_multiply, by projection": lambda: rkrylov.expm_multiply(A * -50, b),
    "cg": lambda: rkrylov.cg(A, b, maxiter=20),
    "arnoldi": lambda: rkrylov.arnoldi(A, b, 20),
    "ilu": lambda: rkrylov.ilu(A) @ b,
    "amg": lambda: rkrylov.amg(A) @ b,
    "qr": lambda: rkrylov.qr(TALL),
    "reduced_qr": lambda: rkrylov.reduced_qr(TALL, np.eye(2, 20_000)),
    "lstsq": lambda: rkrylov.lstsq(TALL, TALL[:, 0]),
}


def thread_count():
    """With the pool's workers, which `threading` does not list."""
    return len(sys._current_frames())


def settled_thread_count(at_most):
    deadline = time.monotonic() + 10
    while thread_count() > at_most and time.monotonic() < deadline:
        time.sleep(0.01)
    return thread_count()


@needs_glibc
@pytest.mark.parametrize("name", CALLS)
def test_memory_and_threads_stay_flat(name):
    """Without the collector, which may run late and on any thread. One factorization here is over 4 MB."""
    for _ in range(2):
        CALLS[name]()
    gc.collect()
    gc.disable()
    try:
        threads, before = thread_count(), allocated()
        for _ in range(8):
            CALLS[name]()
        assert settled_thread_count(threads) <= threads
        assert allocated() - before < 500_000
    finally:
        gc.enable()


INTERRUPTED = """
import numpy as np
import rkrylov, rkrylov.direct.superlu as superlu
from benchmarks.jobs import poisson

splu = superlu.splu
superlu.splu = lambda *args, **options: print(flush=True) or splu(*args, **options)
try:
    rkrylov.solve(poisson(30, 3), np.ones(27_000), M="lu")
except KeyboardInterrupt:
    print("interrupted")
"""


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_a_program_that_catches_ctrl_c_in_a_factorization_exits_cleanly():
    child = subprocess.Popen(
        [sys.executable, "-c", INTERRUPTED],
        cwd=ROOT,
        env=os.environ | {"RKRYLOV_DIRECT": "superlu"},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    child.stdout.readline()
    time.sleep(0.05)
    child.send_signal(signal.SIGINT)
    assert (*child.communicate(timeout=60), child.returncode) == ("interrupted\n", "", 0)


KEPT_TO_THE_END = """
import atexit, os, sys
import numpy as np
sys.stderr = sys.stdout
atexit.register(lambda: print(solver.solve(b).iterations))  # runs after the library's own handlers
import rkrylov
from test_leaks import A, b, on_new_thread

solver = on_new_thread(rkrylov.Solver, A, M="lu")
if (child := os.fork()) == 0:
    os._exit(solver.solve(b).iterations - 1)
print(os.waitpid(child, 0)[1])
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_another_threads_factors_serve_after_a_fork_and_at_exit():
    assert run_python(KEPT_TO_THE_END) == "0\n1\n"
