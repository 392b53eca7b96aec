"""Vectors kept over a restart."""

from statistics import geometric_mean

import numpy as np
import pytest
import scipy.linalg
from kernels.tall import gaussian
from solver.systems import LARGE, SMALL, assert_solved, banded, relative_residuals, solved, unsolved, with_outliers

import rkrylov
from benchmarks.recycling import SYSTEMS

# The most steps with 20 new and 10 kept vectors, and the steps of release 0.1.0 with its defaults.
STEPS = {
    "wang4": (860, 1147),
    "wang4, ILU(0)": (75, 82),
    "SiH4, ILU(0)": (110, 107),
    "sherman5": (4700, 4694),
    "poisson": (400, 467),
    "recirculating, ILU(0)": (250, 475),
    "elasticity, ILU(0)": (210, 346),
    "stokes, ILU(0)": (350, 489),
}


@pytest.fixture(scope="module")
def systems(shared):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("RKRYLOV_DATA", str(shared / "matrices"))
        matrices = {name: make() for name, make in SYSTEMS.items()}
    return {name: (A, gaussian(A.shape[0]), "ilu0" if "ILU" in name else None) for name, A in matrices.items()}


@pytest.mark.parametrize("name", STEPS)
def test_twenty_new_and_ten_kept_vectors(systems, name):
    A, b, M = systems[name]
    assert solved(A, b, M=M, restart=20, recycle=10, basis_dtype="float64").iterations <= STEPS[name][0]


def test_the_default_saves_steps(systems):
    shares = [solved(A, b, M=M).iterations / STEPS[name][1] for name, (A, b, M) in systems.items()]
    assert geometric_mean(shares) <= 0.7


def gcro_dr(A, b, steps, kept, cycles):
    """The residual norm after each cycle, from dense least squares over the spaces of Parks et al."""
    U, r, norms = np.empty((len(b), 0)), b, []
    for _ in range(cycles):
        C, V = np.linalg.qr(A @ U)[0], r[:, None] / np.linalg.norm(r)
        while V.shape[1] < steps:
            V = np.column_stack([V, np.linalg.qr(np.column_stack([C, V, A @ V[:, -1]]))[0][:, -1]])
        W = np.column_stack([U, V])
        AW = A @ W
        r = r - AW @ np.linalg.lstsq(AW, r)[0]
        values, vectors = scipy.linalg.eig(AW.conj().T @ AW, AW.conj().T @ W)
        U = W @ vectors[:, np.argsort(abs(values))[:kept]]
        norms.append(np.linalg.norm(r) / np.linalg.norm(b))
    return norms


def test_without_a_sketch_it_is_the_textbook_method():
    A, b = with_outliers(SMALL, "complex128"), gaussian(SMALL, "complex128")
    result = unsolved(A, b, restart=8, recycle=3, maxiter=40, orthogonalizer="bcgs2")
    np.testing.assert_allclose([cycle.residual for cycle in result.history.cycles], gcro_dr(A, b, 8, 3, 5), rtol=1e-6)


def assert_recycling_pays(A, B, **options):
    result = solved(A, B, restart=15, recycle=10, **options)
    assert max(cycle.recycled for cycle in result.history.cycles) in (9, 10)
    budget = 2 * result.iterations
    plain = unsolved(A, B, restart=15, recycle=0, maxiter=budget, **options)
    assert {cycle.recycled for cycle in plain.history.cycles} == {0}
    return result


@pytest.mark.parametrize("dtype", ["float64", "complex128"])
@pytest.mark.parametrize("shape", [(SMALL,), (LARGE,), (4_001, 3)], ids=str)
def test_with_each_orthogonalizer(orthonormalizer, shape, dtype):
    assert_recycling_pays(with_outliers(shape[0], dtype), gaussian(shape, dtype), orthogonalizer=orthonormalizer)


@pytest.mark.parametrize("shape", [(SMALL,), (LARGE,), (4_001, 3)], ids=str)
@pytest.mark.parametrize(
    "options", [{"side": "left"}, {"flexible": True}, {"basis_dtype": "float32"}, {"block_size": 1}], ids=str
)
def test_with_each_kind_of_cycle(shape, options):
    M = rkrylov.ilu(banded(shape[0], diagonal=10.0))
    assert_recycling_pays(with_outliers(shape[0]), gaussian(shape), M=M, **options)


def test_a_varying_preconditioner():
    A, rng = with_outliers(SMALL), np.random.default_rng(0)
    assert_recycling_pays(A, gaussian(SMALL), M=lambda x: x * rng.uniform(0.999, 1.001, x.shape), flexible=True)


def test_by_default_only_where_restarts_hurt_and_no_method_is_named():
    def recycles(A, **options):
        return any(cycle.recycled for cycle in solved(A, gaussian(LARGE), **options).history.cycles)

    assert recycles(with_outliers(LARGE), restart=30)
    assert not recycles(banded(LARGE), restart=30)
    assert not recycles(with_outliers(LARGE), restart=30, orthogonalizer="rgs")


def test_the_drop_in_for_scipy_recycles_too():
    A, b, steps = with_outliers(LARGE), gaussian(LARGE), []
    x, info = rkrylov.gmres(A, b, rtol=1e-8, maxiter=40, callback=steps.append, callback_type="pr_norm")
    assert info == 0
    assert relative_residuals(A, x, b) <= 1e-8
    unsolved(A, b, restart=20, recycle=0, maxiter=2 * len(steps))


@pytest.mark.parametrize("count", [1, 2, SMALL, 10**6])
def test_any_count_is_safe(count):
    A, b = banded(SMALL, diagonal=2.3), gaussian(SMALL)
    assert_solved(A, b, rkrylov.solve(A, b, restart=3, recycle=count))


@pytest.mark.parametrize("count", [-1, 2.5, "many"])
def test_a_bad_count_is_quoted(count):
    with pytest.raises((ValueError, TypeError), match=f"recycle.*{count}"):
        rkrylov.Solver(np.eye(3), recycle=count)


def test_the_memory_limit_counts_the_kept_vectors():
    A, b = banded(LARGE), gaussian(LARGE)
    options = {"restart": 20, "basis_dtype": "float64", "memory_limit": 50 * b.nbytes}
    solved(A, b, recycle=0, **options)
    with pytest.raises(MemoryError, match="recycle from 20"):
        rkrylov.solve(A, b, recycle=20, **options)
