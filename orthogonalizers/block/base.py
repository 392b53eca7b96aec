"""The interface between Arnoldi and an orthogonalizer."""

from abc import ABC, abstractmethod
from typing import Any, cast

import numpy as np

from orthogonalizers.arrays import adjoint
from orthogonalizers.bases.plain import PlainBasis
from orthogonalizers.basis import Basis
from orthogonalizers.sketches import Sketch


class CholeskyFailure(np.linalg.LinAlgError):
    """Raised by `extend` before it has changed W or the basis, so that a safer method can still take the block."""


def revise(coefficients: np.ndarray, revision: np.ndarray) -> None:
    """Bring `coefficients` in the basis up to date, in place, after its last block has been replaced.

    The block as it was is ``Q[:, :len(revision)] @ revision``.
    """
    size, width = revision.shape
    along_block = coefficients[size - width : size].copy()
    first = int(along_block.any(axis=0).argmax()) if along_block.size else 0  # the columns before it have none of it
    coefficients[size - width : size] = 0
    coefficients[:size, first:] += revision.dot(along_block[:, first:])


class Orthogonalizer(ABC):
    """Builds a QR factorization one block of columns at a time. Subclass it and define `extend`.

    If it also defines `column_step`, single columns run as compiled programs.

    Each Krylov space works on its own shallow copy of the instance that it is given, so set up state in `start`.

    Attributes
    ----------
    sketched : bool
        Whether the basis is orthonormal in the sketched inner product, and so needs a random sketch.
    orthonormal : bool
        False for a method that leaves the basis far from orthonormal, as by subtracting only some of it. GMRES then
        factors the sketch of the basis, and minimises the sketched residual.
    stays_orthonormal : bool
        Whether the basis is orthonormal to rounding for any input, so that a caller need not measure it.
    has_column_steps : bool
        Whether `column_step` does what `extend` does. It is set for a class that defines `column_step`.
    last_block_revision : ndarray or None
        For a method that finishes each block one step late. Where `extend` or `finish_last_block` replaces the block
        that was last, it sets this to the old block's coefficients in the new basis. The caller resets it.

    Examples
    --------
    >>> class Logged(orthogonalizers.BMGS):
    ...     def extend(self, W):
    ...         print(self.basis.size, W.shape)
    ...         return super().extend(W)
    >>> Q, R = rkrylov.orthogonalize(np.eye(8, 4), Logged, block_size=2)
    0 (8, 2)
    2 (8, 2)
    """

    sketched = False
    orthonormal = True
    stays_orthonormal = False
    has_column_steps = False
    last_block_revision: np.ndarray | None = None
    _column_steps: Any = None
    _made_for: tuple[Any, ...] = ()
    _sketch_factor: np.ndarray | None = None  # R with Theta Q = S R, if the basis is not orthonormal and it keeps that

    def start(self, basis: Basis, sketch: Sketch) -> None:
        """Begin a factorization, and keep both arguments as attributes.

        Parameters
        ----------
        basis : Basis
            The empty basis to extend.
        sketch : Sketch
            It defines the inner product. Unless `sketched`, it is the identity.
        """
        self.basis, self.sketch = basis, sketch

    def _needs_memory(self) -> bool:
        """After `start`. Compiled steps know arrays by their addresses, so those last while the sizes do."""
        made_for = id(self), self.basis, self.sketch.size  # a copy must not share them
        if made_for == self._made_for:
            return False
        self._made_for = made_for
        self._column_steps = None
        return True

    @abstractmethod
    def extend(self, W: np.ndarray) -> np.ndarray:
        """Append to the basis Q what is new in the block W, and return R with W = Q R.

        R has a row for each column of the extended basis. Where W has lost rank, append fewer columns than it has, or
        none. Raise `FloatingPointError` if W is not finite, and `numpy.linalg.LinAlgError` if the method has broken
        down: that ends a GMRES cycle with the steps it has.

        Parameters
        ----------
        W : ndarray
            The next block. It is ``basis.scratch(width)``, and may be overwritten.
        """

    def column_step(self, do: Any) -> None:
        """Write what `extend` does with a single column, as statements that are compiled once and run many times.

        Parameters
        ----------
        do : listing
            It has the basis and the column, and takes down the statements. The manual lists them.
        """
        raise NotImplementedError

    def _first_column_step(self, do: Any) -> None:
        """The same for an empty basis."""
        if self.sketched:
            self.column_step(do)
        else:
            do.append(do.column, do.norm(do.column))

    def finish_last_block(self) -> None:  # noqa: B027  (most methods have nothing to do)
        """Do what has been put off until a next block, since none will come."""

    def __init_subclass__(cls, **options: Any) -> None:
        """What a class promises of its own methods, a subclass that replaces them does not inherit."""
        super().__init_subclass__(**options)
        own = set(vars(cls))
        if own & {"extend", "start"}:
            for promise in {"stays_orthonormal", "has_column_steps"} - own:
                setattr(cls, promise, False)
        if "column_step" in own:
            for name, value in ("has_column_steps", True), ("stays_orthonormal", False):
                if name not in own:
                    setattr(cls, name, value)
            if "_first_column_step" not in own:
                cls._first_column_step = Orthogonalizer._first_column_step  # type: ignore[method-assign]

    def __getstate__(self) -> dict[str, Any]:
        """A copy shares no memory that kernels know by its address."""
        return {name: value for name, value in vars(self).items() if name not in ("_column_steps", "_block_steps")}

    def truncate(self, size: int) -> None:
        """Take back the last block's columns past `size`. The basis must be column-major.

        Parameters
        ----------
        size : int
            The columns that stay.
        """
        cast(PlainBasis, self.basis).truncate(size)

    def basis_coordinates(self, X: np.ndarray) -> np.ndarray:
        """The inner products of the basis with X, in the inner product in which it is orthonormal. One reduction.

        Parameters
        ----------
        X : ndarray
            A block of this process's rows.
        """
        basis = self.basis
        if not self.sketched:
            return basis.inner(X)
        both = basis.rows.sum(np.hstack([self.sketch.apply(block, basis.rows.start) for block in (*basis.blocks, X)]))
        return adjoint(both[:, : basis.size]) @ both[:, basis.size :]

    def column_steps(self) -> Any:
        """The compiled `column_step` for the present basis and sketch, or None if they have no kernels."""
        if not (self.has_column_steps and self.basis.has_column_kernels):
            return None
        steps = self._column_steps
        if steps is None or steps.basis is not self.basis or not steps.change_to(self.sketch):
            from orthogonalizers.block.column_steps import compile_steps

            steps = self._column_steps = compile_steps(
                self.basis, self.sketch if self.sketched else None, self.column_step
            )
        return steps


def check_coefficients(orthogonalizer: Orthogonalizer, basis: Basis, R: Any, size_before: int, width: int) -> None:
    """Raise unless R is what `extend` may return for a block of `width` columns."""
    expected = basis.size, width
    if np.shape(R) != expected or expected[0] > size_before + width:
        name = type(orthogonalizer).__name__
        raise ValueError(
            f"{name}.extend must append at most {width} columns and return shape {expected}, got {np.shape(R)}"
        )
