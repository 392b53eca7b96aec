"""A user's class plugs in like the built-in ones."""

import numpy as np
import pytest
from kernels.tall import gaussian
from solver.systems import LARGE, SMALL, banded, solved

import rkrylov
from orthogonalizers.sketches import SparseSign


class Classical(rkrylov.Orthogonalizer):
    def extend(self, W):
        C = self.basis.inner(W)
        self.basis.subtract(W, C)
        V, R = np.linalg.qr(W)
        self.basis.append(V)
        return np.vstack([C, R])


class Forgetful(Classical):
    def extend(self, W):
        return super().extend(W)[-1:]


@pytest.mark.parametrize("rows", [SMALL, LARGE])
@pytest.mark.parametrize("block_size", [1, 3])
@pytest.mark.parametrize("choice", [Classical, Classical()], ids=["class", "instance"])
def test_it_takes_the_steps_of_bcgs2(choice, block_size, rows):
    A, B = banded(rows), gaussian((rows, 3))
    result = solved(A, B, orthogonalizer=choice, block_size=block_size, rtol=1e-4)
    reference = solved(A, B, orthogonalizer="bcgs2", block_size=block_size, rtol=1e-4)
    np.testing.assert_allclose(result.history.residuals, reference.history.residuals, rtol=1e-5)
    assert {cycle.orthogonalizer for cycle in result.history.cycles} == {"Classical"}
    assert "basis" not in vars(choice)


def test_a_wrong_result_is_blamed_on_the_class():
    with pytest.raises(ValueError, match=r"Forgetful\.extend"):
        rkrylov.solve(banded(SMALL), np.ones(SMALL), orthogonalizer=Forgetful)


MISUSES = {
    "short W": lambda basis, W: basis.inner(W[1:]),
    "long last W": lambda basis, W: basis.inner_last(np.ones((2 * len(W), W.shape[1]))),
    "long out": lambda basis, W: basis.combine(np.ones((basis.size, 1)), np.empty((2 * len(W), 1))),
    "large R": lambda basis, W: basis.append(W, None, np.eye(W.shape[1] + 1)),
    "short sketch": lambda basis, W: basis.append(W, None, np.eye(W.shape[1]), SparseSign(64, 100)),
    "tall C": lambda basis, W: basis.replace_last(np.ones((99, W.shape[1])), np.eye(W.shape[1])),
}


@pytest.mark.parametrize("width", [2, 8], ids=["column-major", "tiled"])
@pytest.mark.parametrize("misuse", MISUSES)
def test_the_basis_refuses_shapes_that_do_not_fit_its_kernels(misuse, width):
    class Careless(Classical):
        def extend(self, W):
            if self.basis.size:
                MISUSES[misuse](self.basis, W)
                pytest.fail("it was accepted")
            return super().extend(W)

    with pytest.raises(ValueError, match=r"shape|rows|dimension"):
        rkrylov.orthogonalize(gaussian((LARGE, 2 * width)), Careless, block_size=width)
