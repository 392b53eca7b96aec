"""Copies of tall blocks between layouts and precisions."""

from collections.abc import Sequence

import numpy as np

from orthogonalizers.arrays import KERNEL_ENTRIES
from orthogonalizers.runtime.program import Job, parts_for, run


def _suits_gather(X: np.ndarray, out: np.ndarray) -> bool:
    ours = all(a.dtype.char in "fdFD" and a.dtype.isnative and a.flags.aligned for a in (X, out))
    return ours and X.dtype.kind == out.dtype.kind and X.shape == out.shape and X.strides != out.strides


def copy_blocks(pairs: Sequence[tuple[np.ndarray, np.ndarray]]) -> None:
    """``out[...] = X`` for each pair (X, out). Large changes of layout run together, in one threaded pass."""
    entries = sum(X.size for X, _ in pairs)
    if entries >= 4 * KERNEL_ENTRIES and all(_suits_gather(X, out) for X, out in pairs):
        from orthogonalizers.kernels import dense

        run(Job(len(pairs[0][0]), [dense.gather(X, out) for X, out in pairs], parts_for(entries), chunk=256))
    else:
        for X, out in pairs:
            out[...] = X


def copy_block(X: np.ndarray, out: np.ndarray) -> None:
    copy_blocks([(X, out)])


def conversion_job(x: np.ndarray, out: np.ndarray) -> Job:
    """``out[...] = x`` for contiguous columns of one field, as part of a program."""
    from orthogonalizers.kernels import columns, dense

    convert = columns.convert(dense.real_type(x.dtype), dense.real_type(out.dtype))
    return Job(len(x), [convert(x, out, 2 if x.dtype.kind == "c" else 1)], parts_for(8 * len(x)))
