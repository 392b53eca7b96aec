"""Test systems, and checks of a solution that do not rely on the solver."""

import functools
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
from kernels.tall import gaussian, in_double
from scipy.sparse.linalg import LinearOperator

import rkrylov
from benchmarks import jobs
from orthogonalizers.arrays import KERNEL_ENTRIES

ROOT = Path(__file__).parents[2]
EPS = np.finfo(float).eps
SMALL, LARGE = 150, KERNEL_ENTRIES + 11  # rows: too few to sketch, and enough for the kernels even with one column


@functools.cache
def banded(rows, dtype="float64", diagonal=3.0):
    """A nonsymmetric matrix that GMRES solves in a few dozen steps, and in more as `diagonal` falls to 2.2."""
    bands = [-1.0, -0.3, diagonal + 0.1 * abs(gaussian(rows)), -0.7, -0.2]
    A = scipy.sparse.diags_array(bands, offsets=[-9, -1, 0, 1, 9], shape=(rows, rows), format="csr")
    if np.dtype(dtype).kind == "c":
        A = A + scipy.sparse.diags_array(0.3j * gaussian(rows, seed=1))
    return A.astype(dtype)


@functools.cache
def with_outliers(rows, dtype="float64"):
    """Six eigenvalues lie far below the others, so that every restart has to find them again."""
    diagonal = np.r_[np.geomspace(1e-3, 2e-2, 6), np.linspace(1, 10, rows - 6)]
    A = scipy.sparse.diags_array([diagonal, np.where(diagonal < 1, 0, 0.3)[:-1]], offsets=[0, 1], format="csr")
    return (A * (1 + 0.4j) if np.dtype(dtype).kind == "c" else A).astype(dtype)


def control_problem(n, decades, seed=0):
    """The optimality conditions of a Poisson problem's control, with weights of many sizes. x is all ones."""
    constraints = scipy.sparse.hstack([jobs.poisson(n, 2), -scipy.sparse.eye_array(n * n)])
    weights = scipy.sparse.diags_array(10 ** np.random.default_rng(seed).uniform(-decades, decades, 2 * n * n))
    A = scipy.sparse.block_array([[weights, constraints.T], [constraints, None]], format="csr")
    return A, A @ np.ones(3 * n * n)


def cyclic_shift(order):
    return scipy.sparse.csr_array(np.roll(np.eye(order), 1, axis=0))


def relative_residuals(A, X, B):
    """For each column, in double precision and at any scale. It is the absolute residual where b = 0."""
    X, B = (in_double(np.reshape(Z, (len(Z), -1))) for Z in (X, B))
    scales = np.where(B.any(axis=0), abs(B).max(axis=0), 1)
    return np.linalg.norm((B - in_double(A) @ X) / scales, axis=0) / np.maximum(np.linalg.norm(B / scales, axis=0), 1)


def assert_solved(A, B, result, rtol=1e-8):
    assert result.converged, str(result)
    assert result.reason is rkrylov.Reason.CONVERGED
    assert result.x.shape == B.shape
    assert relative_residuals(A, result.x, B).max() <= rtol + 10 * EPS


def solved(A, B, **options):
    """The result of a solve that has been checked to meet its tolerance."""
    result = rkrylov.solve(A, B, **options)
    assert_solved(A, B, result, options.get("rtol", 1e-8))
    return result


def unsolved(A, B, **options):
    """The result of a solve that has been checked to fail, to warn, and to return finite numbers."""
    with pytest.warns(rkrylov.ConvergenceWarning, match="Not converged"):
        result = rkrylov.solve(A, B, **options)
    assert not result.converged
    assert np.isfinite(result.x).all()
    return result


def run_python(script, *, cwd=ROOT, **environment):
    """What `script` prints in a new interpreter, where it must succeed. A variable set to None is removed."""
    variables = os.environ | {"PYTHONPATH": os.pathsep.join([str(ROOT), str(ROOT / "tests")])} | environment
    variables = {name: str(value) for name, value in variables.items() if value is not None}
    child = subprocess.run(
        [sys.executable, "-c", script], cwd=cwd, env=variables, capture_output=True, text=True, timeout=300
    )
    assert child.returncode == 0, child.stdout + child.stderr
    return child.stdout


class Counting(LinearOperator):
    """A matrix that counts the columns that it multiplies, and notes their types. After `sound_calls` it gives NaN."""

    def __init__(self, matrix, sound_calls=np.inf):
        super().__init__(matrix.dtype, matrix.shape)
        self.types = set()
        self._matrix = matrix
        self._sound_calls = sound_calls
        self._columns = 0

    def _matmat(self, X):
        self._columns += X.shape[1]
        self._sound_calls -= 1
        self.types.add(X.dtype.name)
        return self._matrix @ X * (1 if self._sound_calls >= 0 else np.nan)

    def take(self):
        """The count since the last call."""
        columns, self._columns = self._columns, 0
        return columns
