"""The bases that run on kernels against the plain one, which works in double precision here."""

import numpy as np
import pytest
from kernels.tall import DTYPES, assert_rounds_to, gaussian, in_double

from orthogonalizers.bases.column import ColumnBasis
from orthogonalizers.bases.plain import PlainBasis
from orthogonalizers.bases.tiled import TiledBasis
from orthogonalizers.rows import Rows
from orthogonalizers.sketches import SparseSign

# The kind, the rows, and the widths of the blocks. The last width is that of the operand.
SHAPES = {
    "tiled vectors": (TiledBasis, 13_011, [1] * 4),
    "tiled narrow": (TiledBasis, 7_001, [3, 3, 1, 3]),
    "tiled wide": (TiledBasis, 1_001, [53, 7, 53]),
    "tiled short": (TiledBasis, 5, [2, 1, 3]),
    "column vectors": (ColumnBasis, 30_011, [1] * 11),
    "column blocks": (ColumnBasis, 7_001, [1, 9, 3, 11]),
    "column narrow": (ColumnBasis, 7_001, [6, 2, 5]),
    "column short": (ColumnBasis, 5, [2, 1, 1]),
}

pytestmark = pytest.mark.usefixtures("threads")


class Pair:
    """Two bases with the same blocks, each with the block W in its scratch."""

    def __init__(self, dtype, kind, rows, widths):
        self.dtype, self.width = np.dtype(dtype), widths[-1]
        *blocks, self.W = (gaussian((rows, width), dtype, seed) for seed, width in enumerate(widths))
        self.double = in_double(self.W).dtype
        self.tuned = kind(Rows(rows), sum(widths), self.dtype)
        self.plain = PlainBasis(Rows(rows), sum(widths), self.double)
        for basis in (self.tuned, self.plain):
            for block in blocks:
                basis.append(block)
            basis.scratch(self.width)[...] = self.W

    def both(self, operation):
        return [operation(basis, basis.scratch(self.width)) for basis in (self.tuned, self.plain)]

    def coefficients(self, first_block=0):
        return gaussian((self.plain.size - self.plain.offsets[first_block], self.width), self.double, 99)

    def triangle(self):
        return np.triu(gaussian((self.width, self.width), self.double, 98), 1) / self.width + np.diag(
            np.linspace(1.5, 3, self.width)
        )


@pytest.fixture(params=DTYPES)
def dtype(request):
    return request.param


@pytest.fixture(params=SHAPES)
def pair(request, dtype):
    return Pair(dtype, *SHAPES[request.param])


def test_inner_products(pair):
    rows = len(pair.W)
    for options in ({}, {"block": 1}, {"gram": True}):
        actual, expected = pair.both(lambda basis, W, options=options: basis.inner(W, **options))
        assert (actual.dtype, actual.shape) == (pair.double, expected.shape)
        assert abs(actual - expected).max() <= 20 * np.finfo(pair.dtype).eps * rows
    assert pair.tuned.rows.reductions == 3


def test_subtraction(pair):
    for first in (0, 1):
        pair.both(lambda basis, W, first=first: basis.subtract(W, pair.coefficients(first), first))
        assert_rounds_to(*pair.both(lambda _, W: W), pair.dtype)


def test_fused_update_solve_and_sketch(pair):
    sketch = SparseSign(52, len(pair.W), seed=1, nonzeros=4)
    P = pair.tuned.append(pair.tuned.scratch(pair.width), pair.coefficients(), pair.triangle(), sketch)
    pair.plain.append(pair.plain.scratch(pair.width), pair.coefficients(), pair.triangle())
    assert_rounds_to(pair.tuned.to_array(), pair.plain.to_array(), pair.dtype)
    assert_rounds_to(P, sketch.matrix() @ in_double(pair.tuned.blocks[-1]), "float64", 200)


def test_update_against_the_last_blocks_alone(pair):
    pair.both(lambda basis, W: basis.append(W, pair.coefficients(first_block=1)))
    assert_rounds_to(pair.tuned.to_array(), pair.plain.to_array(), pair.dtype)


def test_combination_is_in_the_precision_of_its_target(pair):
    Y = pair.coefficients()[:-1]
    expected = pair.plain.to_array()[:, : len(Y)] @ Y
    for target in (pair.dtype, pair.double):
        wider = np.full((len(pair.W), pair.width + 2), 7, target)
        for out in (np.full(pair.W.shape, np.nan, target), wider[:, 1:-1]):
            pair.tuned.combine(Y, out)
            assert_rounds_to(out, expected, target)
        assert (wider[:, [0, -1]] == 7).all()


@pytest.mark.parametrize("width", [1, 3])
@pytest.mark.parametrize(("precision", "scale"), [("float32", 1e-35), ("float64", 1e-300), ("float64", 1e300)])
@pytest.mark.parametrize("kind", [TiledBasis, ColumnBasis])
def test_triangular_solve_at_extreme_scales(kind, precision, scale, width):
    pair = Pair(precision, kind, 101, [width])
    R = pair.triangle()
    W = pair.tuned.scratch(width)
    W *= scale
    pair.tuned.append(W, None, R * scale)
    assert_rounds_to(pair.tuned.to_array(), pair.W @ np.linalg.inv(R), precision)


@pytest.mark.parametrize("precision", ["float64", "complex128"])
def test_every_width_of_a_column_major_block(precision):
    for width in range(1, 18):
        pair = Pair(precision, ColumnBasis, 2_003, [width + 1, 1, width])
        pair.both(lambda basis, W, pair=pair: basis.append(W, pair.coefficients(), pair.triangle()))
        assert_rounds_to(pair.tuned.to_array(), pair.plain.to_array(), precision)


def test_operands_that_do_not_fit_never_reach_a_kernel():
    pair = Pair("float64", TiledBasis, 20, [3, 3])
    with pytest.raises(ValueError, match="20 rows"):
        pair.tuned.inner(np.ones((19, 3)))
    with pytest.raises(ValueError, match="do not fit"):
        pair.tuned.subtract(pair.W, np.ones((4, 3)))
    with pytest.raises(ValueError, match="room for 6"):
        pair.tuned.append(np.ones((20, 4)))


@pytest.mark.parametrize("shape", [name for name in SHAPES if name.startswith("column")])
def test_the_gram_matrix(dtype, shape):
    pair = Pair(dtype, *SHAPES[shape])
    Q = pair.plain.to_array()
    for basis in pair.tuned, pair.plain:
        assert_rounds_to(basis.gram(), np.triu(Q.conj().T @ Q), dtype)
