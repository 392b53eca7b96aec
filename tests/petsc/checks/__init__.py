"""Checks that every rank runs together. They compare whole vectors, which each rank gathers, so ranks fail alike."""

import ctypes
import functools
import tempfile
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse
from petsc4py import PETSc

import problems

WORLD = PETSc.COMM_WORLD.tompi4py()
LAST = WORLD.rank == WORLD.size - 1
Why = PETSc.KSP.ConvergedReason
PLUGIN = {"ksp_type": "python", "ksp_python_type": "rkrylov.petsc.GMRES"}


def each(*values):
    """Run a check once for each of these literal values. The worker reads them from the source."""
    return lambda check: check


def require_hypre():
    if not PETSc.Sys.hasExternalPackage("hypre"):
        pytest.skip("needs a PETSc with hypre: run 'make test-petsc-conda'")


def share(m, fractions=None):
    """This rank's rows of m. The shares are uneven, and one of three or four is empty."""
    fractions = fractions or {1: [1], 2: [0.3, 0.7], 3: [0.62, 0, 0.38], 4: [0.2, 0.45, 0, 0.35]}[WORLD.size]
    edges = np.rint(m * np.cumsum([0, *fractions])).astype(int).tolist()
    return slice(edges[WORLD.rank], edges[WORLD.rank + 1])


def noise(*shape):
    return np.random.default_rng(shape).standard_normal(shape)


def with_options(ksp, options):
    """Set the KSP up from these options alone. They stay in the database, for PCs that read theirs late."""
    database = PETSc.Options()
    for name in database.getAll():
        del database[name]
    for name, value in options.items():
        database[name] = value
    ksp.setFromOptions()
    return ksp


class System:
    """A SciPy matrix that every rank holds whole, and the same as a distributed Mat."""

    def __init__(self, matrix, fractions=None, comm=WORLD):
        self.matrix, self.comm = scipy.sparse.csr_array(matrix, dtype=float), comm
        self.m = self.matrix.shape[0]
        self.mine = share(self.m, fractions) if comm is WORLD else slice(0, self.m)
        rows = self.matrix[self.mine]
        self.sizes = rows.shape
        self.A = PETSc.Mat().createAIJ((self.sizes,) * 2, csr=(rows.indptr, rows.indices, rows.data), comm=comm)
        self.b = noise(self.m)

    def vec(self, whole):
        v = self.A.createVecLeft()
        v.setArray(whole[self.mine])
        return v

    def ghosted(self, whole, block_size=1):
        """A Vec on which every second block of the other ranks' rows is a ghost."""
        blocks = np.arange(0, self.m // block_size, 2, dtype=PETSc.IntType)
        is_mine = (self.mine.start <= blocks * block_size) & (blocks * block_size < self.mine.stop)
        v = PETSc.Vec().createGhost(blocks[~is_mine], self.sizes, block_size)
        v.setArray(whole[self.mine])
        return v

    def dense(self, whole):
        M = PETSc.Mat().createDense((self.sizes, (PETSc.DECIDE, whole.shape[1])), comm=self.comm).setUp()
        M.getDenseArray()[...] = whole[self.mine]
        M.assemble()
        return M

    def whole(self, part):
        array = part.getArray(True) if isinstance(part, PETSc.Vec) else part.getDenseArray(True)
        return np.concatenate(self.comm.allgather(np.array(array)))

    def ksp(self, A=None, **options):
        ksp = PETSc.KSP().create(self.comm)
        ksp.setOperators(A or self.A, self.A)
        return with_options(ksp, PLUGIN | {"pc_type": "jacobi", "ksp_rtol": 1e-8} | options)

    def solve(self, ksp, b=None, guess=None, transpose=False):
        x = self.vec(np.full(self.m, 7.0) if guess is None else guess)
        ksp.setInitialGuessNonzero(guess is not None)
        (ksp.solveTranspose if transpose else ksp.solve)(self.vec(self.b if b is None else b), x)
        return self.whole(x)

    def residual(self, x, b=None):
        """The relative residual of each column, by SciPy."""
        b = self.b if b is None else b
        return np.linalg.norm(b - self.matrix @ x, axis=0) / np.linalg.norm(b, axis=0)

    def shell(self, after=lambda x, y: None):
        """A as a matrix-free operator, which calls `after` on each product."""

        def mult(_, x, y):
            self.A.mult(x, y)
            after(x, y)

        return PETSc.Mat().createPython((self.sizes,) * 2, SimpleNamespace(mult=mult), self.comm).setUp()


@functools.cache
def grid_matrix(n):
    """Convection-diffusion with rows of unequal scale, so that Jacobi and the side that it is on matter."""
    scales = np.random.default_rng(n).uniform(1, 3, n**3)
    return scipy.sparse.diags_array(scales) @ problems.convection_diffusion(n, velocity=12.0)


@functools.cache
def grid(n=12):
    """The default is large enough to sketch. From 28 on, the larger shares use the kernels."""
    return System(grid_matrix(n))


def neumann():
    """A singular system whose null space is the constants, and whose transpose's is not."""
    matrix = grid_matrix(11)
    system = System(matrix - scipy.sparse.diags_array(matrix.sum(axis=1)))
    system.A.setNullSpace(PETSc.NullSpace().create(constant=True))
    return system


def view(thing):
    with tempfile.TemporaryDirectory() as folder:
        path = WORLD.bcast(str(Path(folder, "view")))
        viewer = PETSc.Viewer().createASCII(path)
        thing.view(viewer)
        viewer.destroy()
        return WORLD.bcast(Path(path).read_text() if WORLD.rank == 0 else None)


@contextmanager
def collectives():
    """The calls of MPI_Allreduce and MPI_Allgather in the ``with`` block, as benchmarks/collectives.c counts them."""
    counters = {name: ctypes.c_long.in_dll(ctypes.CDLL(None), name) for name in ("allreduces", "allgathers")}
    counts = SimpleNamespace()
    for counter in counters.values():
        counter.value = 0
    yield counts
    vars(counts).update({name: counter.value for name, counter in counters.items()})


@contextmanager
def fails_with(*words):
    """The block raises on this rank, and the exception, or one that PETSc has wrapped in it, holds these words."""
    with pytest.raises((PETSc.Error, ValueError, TypeError)) as caught:
        yield
    error = caught.value
    while error.__cause__ is not None:
        error = error.__cause__
    assert all(word in str(error) for word in words), repr(error)
