"""Output files: checked before the work starts, and replaced only by a whole new file."""

import os
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import scipy.io

from problems.files import atomic_write
from problems.loading import files_of

PLOT_SUFFIXES = (".png", ".svg", ".pdf")
SOLUTION_SUFFIXES = (".npy", ".mtx", ".csv", ".mat")
_LARGEST_MAT = 2**32 - 1024  # bytes in one variable


def check_output(path: Path | None, option: str, suffixes: Collection[str], inputs: Iterable[Any] = ()) -> None:
    if path is None:
        return
    if path.suffix.lower() not in suffixes:
        raise ValueError(f"{option} {str(path)!r} must end in {' or '.join(suffixes)}")
    if path.is_dir():
        raise ValueError(f"{option} {str(path)!r} is a folder")
    if not path.parent.is_dir():
        raise ValueError(f"{option} {str(path)!r}: the folder {str(path.parent)!r} does not exist")
    if not os.access(path.parent, os.W_OK) or (path.exists() and not os.access(path, os.W_OK)):
        raise ValueError(f"{option} {str(path)!r} is not writable")
    if path.exists():
        for file in (file for source in inputs if source is not None for file in files_of(source)):
            if path.samefile(file):
                raise ValueError(f"{option} {str(path)!r} would overwrite an input, {str(file)!r}")


def check_solution_fits(path: Path | None, size: int) -> None:
    """Refuse, before the solve, a format that cannot hold a solution of `size` bytes."""
    if path is not None and path.suffix.lower() == ".mat" and size > _LARGEST_MAT:
        raise ValueError(f"-o {str(path)!r}: a .mat file holds at most 4 GB; write the solution as .npy")


def save_solution(X: np.ndarray, path: Path) -> None:
    suffix, block = path.suffix.lower(), X if X.ndim == 2 else X[:, None]
    with atomic_write(path) as stream:
        if suffix == ".npy":
            np.save(stream, X)
        elif suffix == ".mtx":
            scipy.io.mmwrite(stream, block, symmetry="general")
        elif suffix == ".mat":
            scipy.io.savemat(stream, {"x": block})
        else:
            _write_csv(block, stream)


def _write_csv(X: np.ndarray, stream: BinaryIO) -> None:
    """Write a header, so that the table can be read in only one way, and the shortest digits that are exact."""
    spell = (lambda z: f"{z.real}{z.imag:+}j") if np.iscomplexobj(X) else repr
    stream.write(f"{','.join(f'x{j + 1}' for j in range(X.shape[1]))}\n".encode())
    stream.writelines(f"{','.join(map(spell, row.tolist()))}\n".encode() for row in X)


def save_figure(figure: Any, path: Path) -> None:
    with atomic_write(path) as stream:
        figure.savefig(stream, format=path.suffix[1:].lower(), dpi=150)
