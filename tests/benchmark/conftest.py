import sys

import pytest
import scipy.sparse

import problems
from problems.benchmark import runner, timing

OWN_CLASSES = """
import numpy as np
import rkrylov
from orthogonalizers.sketches import Gaussian

print("imported")
starts = []


class CGS(rkrylov.Orthogonalizer):
    def start(self, basis, sketch):
        super().start(basis, sketch)
        starts.append(type(self).__name__)

    def extend(self, W):
        C = self.basis.inner(W) if self.basis.size else np.empty((0, W.shape[1]))
        Q, R = np.linalg.qr(W - self.basis.to_array() @ C)
        self.basis.append(Q)
        return np.vstack([C, R])


class Twin(CGS):
    pass


class Sketched(rkrylov.Orthogonalizer):
    sketched = True

    def start(self, basis, sketch):
        super().start(basis, sketch)
        self.S = np.empty((sketch.size, 0))

    def total(self, term):
        return term

    def coefficients(self, W):
        P = self.total(self.sketch.apply(W))
        C = np.linalg.lstsq(self.S, P)[0]
        return C, np.linalg.qr(P - self.S @ C, mode="r")

    def extend(self, W):
        C, R = self.coefficients(W)
        self.basis.append(W, C, R)
        self.S = np.hstack([self.S, self.total(self.sketch.apply(self.basis.blocks[-1]))])
        return np.vstack([C, R])


class SketchedWhileAppending(Sketched):
    def extend(self, W):
        if self.basis.size:
            self.S = np.hstack([self.S, self.total(self.term)])
        C, R = self.coefficients(W)
        self.term = self.basis.append(W, C, R, self.sketch)
        return np.vstack([C, R])


class SummedSketched(Sketched):
    def total(self, term):
        return self.basis.rows.sum(term)


class SummedSketchedWhileAppending(SketchedWhileAppending):
    total = SummedSketched.total


class Householder(rkrylov.Orthogonalizer):
    # Randomized Householder QR of real data. Q is orthonormal under Psi = diag(I, Omega).
    sketched = True

    def start(self, basis, sketch):
        super().start(basis, sketch)
        identity, n = np.eye(basis.rows.total), basis.capacity
        self.Psi = np.vstack([identity[:n], sketch.apply(identity[n:], n)])
        self.reflectors = []

    def reflected(self, x, reflectors):
        for u, s in reflectors:
            x = x - u * (s @ (self.Psi @ x))
        return x

    def extend(self, W):
        size = self.basis.size
        R, Q = np.zeros((size + W.shape[1], W.shape[1])), np.zeros_like(W)
        for i, j in enumerate(range(size, len(R))):
            u = self.reflected(W[:, i].copy(), self.reflectors)
            R[:j, i], u[:j] = u[:j], 0
            R[j, i] = -np.copysign(np.linalg.norm(self.Psi @ u), u[j])
            u[j] -= R[j, i]
            u *= np.sqrt(2) / np.linalg.norm(self.Psi @ u)
            self.reflectors.append((u, self.Psi @ u))
            Q[j, i] = 1
            Q[:, i] = self.reflected(Q[:, i], self.reflectors[::-1])
        self.basis.append(Q)
        return R

    def basis_coordinates(self, X):
        return self.basis.rows.sum((self.Psi @ self.basis.to_array()).T @ (self.Psi @ X))


class SilentHouseholder(Householder):
    basis_coordinates = rkrylov.Orthogonalizer.basis_coordinates


class Misshapen(CGS):
    def basis_coordinates(self, X):
        return np.ones(3)


class Tuned(CGS):
    def __init__(self, passes=1, mode="plain", **others):
        starts.append((passes, mode, others))


class Discoloured(CGS):
    plot_color = "reddish"


class Unmarked(CGS):
    plot_marker = "$x$"


class Drawn(Gaussian):
    def __init__(self, size, rows, seed):
        super().__init__(size, rows, seed)
        starts.append(size)


class Raises(CGS):
    def extend(self, W):
        raise RuntimeError("[bold]no\\x1b[2J\\nluck")


class Lies(CGS):
    def extend(self, W):
        return super().extend(W) * (1e-9 if self.basis.size > 3 else 1)


class Interrupts(CGS):
    def extend(self, W):
        raise KeyboardInterrupt


class InterruptsLater(CGS):
    def extend(self, W):
        if starts.count("InterruptsLater") > 3:  # in its second timed run
            raise KeyboardInterrupt
        return super().extend(W)
"""


@pytest.fixture
def A():
    return problems.convection_diffusion(7)


@pytest.fixture
def without_memory(monkeypatch):
    """Measuring it collects all garbage, which takes longer than a small solve."""
    monkeypatch.setattr(runner, "peak_bytes", lambda run: 0)


@pytest.fixture
def timed(monkeypatch):
    """A list that grows with each timed run. The seventh is interrupted."""
    runs, time_once = [], runner.time_once

    def interrupted_at_seven(*arguments):
        runs.append(1)
        if len(runs) == 7:
            raise KeyboardInterrupt
        return time_once(*arguments)

    monkeypatch.setattr(runner, "time_once", interrupted_at_seven)
    return runs


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, A):
    """The current folder, with a matrix and a user's module in it."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    monkeypatch.setattr(timing, "_SETTLE_SECONDS", 0)
    scipy.sparse.save_npz("A.npz", A)
    (tmp_path / "own_classes.py").write_text(OWN_CLASSES)
    yield tmp_path
    sys.modules.pop("own_classes", None)
