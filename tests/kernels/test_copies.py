"""Changes of layout and precision against NumPy's assignment."""

import numpy as np
import pytest
from kernels.tall import gaussian

from orthogonalizers.copying import copy_block, copy_blocks

pytestmark = pytest.mark.usefixtures("threads")


@pytest.mark.parametrize("types", ["ff", "dd", "FF", "DD", "fd", "DF"])
def test_any_source_into_some_columns(types):
    source, target = types
    X = gaussian((13_001, 10), source)
    for view in (np.asfortranarray(X[:, :5]), X[::-1, ::2], np.broadcast_to(X[:, :1], (len(X), 5))):
        wider = np.full((len(X), 7), 7, target)
        copy_block(view, wider[:, 1:-1])
        np.testing.assert_array_equal(wider[:, 1:-1], view.astype(target))
        assert (wider[:, [0, -1]] == 7).all()


def test_several_blocks_in_one_pass():
    blocks = [gaussian((13_001, width), seed=width) for width in (1, 3, 2)]
    out = np.empty((13_001, 6))
    copy_blocks(list(zip(blocks, np.hsplit(out, [1, 4]), strict=True)))
    np.testing.assert_array_equal(out, np.hstack(blocks))
