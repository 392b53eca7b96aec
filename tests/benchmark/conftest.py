import sys

import pytest
import scipy.sparse

import problems
from problems.benchmark import timing

OWN_CLASSES = """
import numpy as np
import rkrylov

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
