"""What the benchmark reports, against direct computation."""

import importlib.util
import json
import sys

import numpy as np
import pytest
import scipy.sparse
from benchmark.commands import command
from threadpoolctl import ThreadpoolController

import problems
import rkrylov
from orthogonalizers.block import METHODS
from problems.benchmark import probes
from problems.benchmark.case import Case, Settings
from problems.benchmark.contenders import contender
from problems.benchmark.peers import _one_column
from problems.benchmark.timing import median_run
from rkrylov.operators import as_operator
from rkrylov.operators.base import Operator

pytestmark = pytest.mark.slow

needs_petsc = pytest.mark.skipif(not importlib.util.find_spec("petsc4py"), reason="needs petsc4py")
PEERS = ["scipy", "pyamg", pytest.param("petsc", marks=needs_petsc)]


def rows_of(*words):
    finished = command("bench", *words, "--json")
    assert finished.status == 0, finished.err
    return {row["method"]: row for row in json.loads(finished.out)["results"]}


def textbook_gmres(AM, b, restart, rtol):
    """The relative residual at each step, by dense least squares."""
    r, history = b, [1.0]
    while history[-1] > rtol:
        start, V = r, (r / np.linalg.norm(r))[:, None]
        while V.shape[1] <= restart and history[-1] > rtol:
            W = AM @ V
            r = start - W @ np.linalg.lstsq(W, start)[0]
            history.append(np.linalg.norm(r) / np.linalg.norm(b))
            V = np.linalg.qr(np.column_stack([V, W[:, -1]]))[0]
    return history


@pytest.mark.parametrize("method", ["bcgs2", "own_classes:CGS", *PEERS])
def test_every_contender_runs_the_same_right_preconditioned_gmres(method, A):
    scales = np.logspace(0, 2, A.shape[0])  # so that M on the left would give other residuals
    A = scipy.sparse.csr_array(scipy.sparse.diags_array(scales) @ A)
    scipy.sparse.save_npz("scaled.npz", A)
    np.save("b.npy", b := np.cos(np.arange(A.shape[0])))
    options = "--rhs b.npy --precond jacobi --restart 12 --rtol 1e-6 --repeats 1"
    row = rows_of("scaled.npz", "--methods", method, *options.split())[method]
    expected = textbook_gmres(A.toarray() / A.diagonal(), b, 12, 1e-6)
    assert (row["status"], row["steps"]) == ("converged", len(expected) - 1)
    assert row["steps"] > 12
    np.testing.assert_allclose(row["history"], expected, rtol=1e-4)
    assert row["residual"] == pytest.approx(expected[-1], rel=1e-4)


@pytest.mark.parametrize("method", ["rgs", *PEERS])
def test_maxiter_counts_steps_for_everyone(method):
    row = rows_of("A.npz", "--methods", method, "--restart", 4, "--maxiter", 7, "--precond", "none")[method]
    assert (row["status"], row["message"], row["steps"]) == ("not converged", "maxiter", 7)


def test_a_peer_that_stops_early_goes_on_from_the_true_residual(A):
    def gains_three_digits(r, rtol, steps):
        return 0.999 * np.linalg.solve(A.toarray(), r), [0.0]

    b = np.ones(A.shape[0])
    x, history = _one_column(Case(A, b[:, None], None, Settings()), b, gains_three_digits, probes.Stopwatch())
    np.testing.assert_allclose(history, [1, 1e-3, 1e-6, 1e-9], rtol=1e-3)
    assert np.linalg.norm(b - A @ x) < 1e-8 * np.linalg.norm(b)


def test_complex_and_zero_columns(A):
    np.save("B.npy", np.column_stack([np.zeros(A.shape[0]), np.exp(1j * np.arange(A.shape[0]))]))
    for method, row in rows_of("A.npz", "--rhs", "B.npy", "--repeats", 1).items():
        assert row["status"] == "converged" or (method, row["status"]) == ("petsc", "skipped")


@pytest.mark.parametrize("method", ["auto", *METHODS])
def test_the_probes_do_not_change_the_solve(method, A):
    _, B, M = problems.Recipe(A, columns=3).prepare()
    result = rkrylov.solve(A, B, M=M, orthogonalizer=method, restart=30, maxiter=1000, block_size=3)
    row = rows_of("A.npz", "--methods", method, "--columns", 3, "--block-size", 3, "--repeats", 1)[method]
    assert (row["steps"], row["reductions"]) == (result.iterations, result.history.reductions)
    assert row["history"] == result.history.residuals.max(axis=1).tolist()


@pytest.mark.parametrize(("dtype", "block_size"), [(np.float32, 4), (np.complex64, 2)])
def test_the_condition_is_that_of_the_worst_basis_of_any_space_and_cycle(A, monkeypatch, dtype, block_size):
    monkeypatch.setattr(probes, "_ENTRIES_A_PASS", 2000)
    seen = []

    class Recording(METHODS["bmgs"]):
        def extend(self, W):
            R = super().extend(W)
            seen.append(np.linalg.cond(self.basis.to_array().astype(complex)))
            return R

    probe = probes.BasisProbe()
    A, B, M = problems.Recipe(A.astype(np.result_type(dtype, float)), columns=4).prepare()
    rkrylov.solve(A, B, M=M, orthogonalizer=probe.attach(Recording), block_size=block_size, basis_dtype=dtype)
    assert max(seen) > 1.01 * seen[-1]
    assert probe.worst().condition == pytest.approx(max(seen), rel=1e-4 + 1e-15 * max(seen) ** 2)  # of a Gram matrix


def test_a_condition_that_the_gram_matrix_cannot_resolve_is_capped():
    assert probes.gram_condition(np.diag([4.0, 1e-10])) == pytest.approx(2e5)
    for least in (1e-20, 0, -1e-17, np.nan):
        assert probes.gram_condition(np.diag([1, least])) == 1e7


def test_memory_holds_the_basis():
    scipy.sparse.save_npz("big.npz", problems.convection_diffusion(16))
    rows = rows_of("big.npz", "--precond", "none", "--maxiter", 40, "--restart", 40, "--repeats", 1)
    basis = 41 * 16**3 * 8
    methods = ["bcgs2", "scipy"]
    if "petsc" in rows and rows["petsc"]["memory_bytes"] is not None:  # not every C library tells the size of its heap
        methods.append("petsc")
    for method in methods:
        assert basis < rows[method]["memory_bytes"] < 2 * basis, method


@needs_petsc
def test_petsc_makes_two_reductions_a_step():
    row = rows_of("A.npz", "--methods", "petsc", "--repeats", 1)["petsc"]
    assert row["reductions"] == 2 * row["steps"] + 1


@needs_petsc
def test_an_interrupt_passes_through_petsc(A):
    class Interrupted(Operator):
        def apply(self, X, out):
            raise KeyboardInterrupt

    run = contender("petsc")(Case(A, np.ones((A.shape[0], 1)), Interrupted(), Settings()))
    with pytest.raises(KeyboardInterrupt):
        run(probes.Stopwatch(), False)


def test_repeats_are_interleaved_after_the_untimed_runs():
    rows = rows_of("A.npz", "--methods", "own_classes:CGS,own_classes:Twin", "--repeats", 9)
    starts = sys.modules["own_classes"].starts
    assert starts[:4] == ["CGS", "CGS", "Twin", "Twin"]
    assert set(zip(starts[4::2], starts[5::2], strict=True)) == {("CGS", "Twin"), ("Twin", "CGS")}
    for row in rows.values():
        assert (row["repeats"], row["seconds"]) == (9, np.median(row["times"]))
        assert sum(value or 0 for key, value in row.items() if key.startswith("seconds_")) == pytest.approx(
            row["seconds"]
        )


def test_each_phase_gets_its_own_time(A, monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(probes.time, "perf_counter", lambda: clock[0])

    class Slow(Operator):
        def apply(self, X, out):
            clock[0] += 1
            as_operator(A, "A").apply(X, out)

    watch = probes.Stopwatch()
    contender("rgs")(Case(A, np.ones((A.shape[0], 1)), Slow(), Settings(maxiter=5)))(watch, False)
    assert watch.seconds == {"matrix": 0, "orthogonalization": 0, "preconditioner": clock[0]}
    assert clock[0] >= 5


def test_the_median_of_an_even_number_of_runs():
    runs = [{"total": 9, "A": 9}, {"total": 2, "A": 1}, {"total": 1, "A": 1}, {"total": 4, "A": 2}]
    assert median_run(runs) == {"total": 3, "A": 1.5}


@pytest.mark.parametrize("method", PEERS)
def test_peers_run_with_serial_blas(method, A):
    blas, seen = ThreadpoolController().select(user_api="blas"), set()

    class Watching(Operator):
        def apply(self, X, out):
            seen.update(library.num_threads for library in blas.lib_controllers)
            out[...] = X

    with blas.limit(limits=2):
        contender(method)(Case(A, np.ones((A.shape[0], 1)), Watching(), Settings(maxiter=2)))(probes.Stopwatch(), False)
    assert seen == {1}
