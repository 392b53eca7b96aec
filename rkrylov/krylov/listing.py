"""Writing a method as its listing reads, such as ``do.set(r, r - alpha * q)``, and getting fused passes from that."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from orthogonalizers.kernels.dense import real_type
from orthogonalizers.runtime.memory import aligned
from orthogonalizers.runtime.program import Job, Program, Stage, Work, parts_for
from rkrylov.kernels import rows, vectors
from rkrylov.operators.base import Operator
from rkrylov.operators.gram import SparseAdjoint
from rkrylov.operators.rectangular import Rectangular

_ONE = np.ones(1)
_CHUNK_BYTES = 8192  # of each vector, so that a pass finds in the fastest cache what its last stage has written
_CACHED_BYTES = 256_000  # a product with a vector up to this size is not cut into chunks


class Term(NamedTuple):
    sign: int
    number: np.ndarray
    vector: np.ndarray


class Sum:
    """A linear combination of vectors."""

    def __init__(self, *terms: Term) -> None:
        self.terms = terms

    def __add__(self, other: "Sum") -> "Sum":
        return Sum(*self.terms, *other.terms)

    def __sub__(self, other: "Sum") -> "Sum":
        return Sum(*self.terms, *(term._replace(sign=-term.sign) for term in other.terms))


class Vector(Sum):
    """A column."""

    def __init__(self, array: np.ndarray) -> None:
        super().__init__(Term(1, _ONE, array))
        self.array = array


class Number:
    """A field of a method's state, which is read when the program runs."""

    def __init__(self, place: np.ndarray) -> None:
        self.place = place

    def __mul__(self, vector: Vector) -> Sum:
        return Sum(Term(1, self.place, vector.array))


class Numbers:
    """Each field of a `state` of one record, as a `Number`."""

    def __init__(self, state: np.ndarray) -> None:
        self._state = state

    def __getattr__(self, name: str) -> Number:
        return Number(self._state[name])


class Listing:
    """Takes down statements, for a program that will run about `repeats` times, on about so many `threads`.

    Statements on vectors that follow each other become one pass, which may begin with a sparse product. Kernels on the
    `state` end a pass, and find its inner products complete.
    """

    def __init__(self, state: np.ndarray, threads: int, repeats: int) -> None:
        self._state = state
        self._threads = threads
        self._repeats = repeats
        self._work: list[Work] = []
        self._pass: Job | None = None
        self._multiplied: np.ndarray | None = None  # what the pass reads in any row, and so must not write
        self._small: list[Stage] = []  # the work on numbers that follows the pass
        self._has_computed = False

    def _close(self) -> None:
        if self._pass is not None:
            self._work.append(self._pass)
        if self._small:
            self._work.append(Job(1, self._small))
        self._pass = self._multiplied = None
        self._small = []
        self._has_computed = False

    def _open(self, like: np.ndarray, written: np.ndarray | None) -> Job:
        """The pass that a statement on such vectors joins."""
        is_hazard = written is not None and written is self._multiplied
        if self._pass is None or self._has_computed or is_hazard or self._pass.rows != len(like):
            self._close()
            parts = min(max(self._threads, parts_for(4 * len(like))), max(len(like) // 64, 1))
            self._pass = Job(len(like), [], parts, _CHUNK_BYTES // like.itemsize)
        return self._pass

    def _add(self, like: np.ndarray, written: np.ndarray | None, stage: Stage) -> None:
        job = self._open(like, written)
        self._pass = job._replace(stages=[*job.stages, stage])

    def set(self, out: Vector, value: Sum) -> None:
        """out = value."""
        target = out.array
        words = (word for sign, a, x in value.terms for word in (sign, a, int(a.dtype.kind == "c"), x))
        code = vectors.combine(real_type(target.dtype), target.dtype.kind == "c")
        self._add(target, target, (code, target, len(value.terms), *words))

    def inner(self, out: Number, x: Vector, y: Vector) -> None:
        """out = x^H y, or its real part."""
        dtype, parts = x.array.dtype, self._open(x.array, None).parts
        sums = aligned((parts, vectors.SUMS), np.float64, zeroed=True)
        self._add(x.array, None, (vectors.inner(real_type(dtype), dtype.kind == "c"), x.array, y.array, sums))
        self._small.append((vectors.collect(), sums, parts, out.place, out.place.itemsize // 8))

    def apply(self, out: Vector, A: Operator | None, x: Vector) -> None:
        """out = A x. For None, they must be the same vector."""
        X, Y = x.array, out.array
        if A is None:
            return
        if (weights := A.weights) is not None:
            code = rows.scale_rows(weights.dtype.type, real_type(X.dtype))
            self._add(Y, Y, (code, weights, X, Y, 2 if X.dtype.kind == "c" else 1))
            return
        self._close()
        work = A.work(X, Y, self._repeats)
        if A.is_row_by_row and isinstance(product := work[0], Job):
            chunk = len(Y) if X.nbytes <= _CACHED_BYTES else _CHUNK_BYTES // Y.itemsize
            self._pass = product._replace(chunk=max(chunk, 1))
            self._multiplied = X
        else:
            self._work += work

    def there_and_back(self, out: Vector, A: Rectangular, x: Vector, u: Vector, a: Number, squared: Number) -> None:
        """u = A x + a u, squared = u^H u, and out = A^H u. For a CSR matrix that is one pass over it."""
        if isinstance(A.backward, SparseAdjoint):
            sums = aligned((A.backward.parts, vectors.SUMS), np.float64, zeroed=True)
            self.run(*A.backward.there_and_back(out.array, x.array, u.array, a.place, sums))
            self._small.append((vectors.collect(), sums, len(sums), squared.place, 1))
            return
        product = Vector(aligned(u.array.shape, u.array.dtype))
        self.apply(product, A.forward, x)
        self.set(u, product + a * u)
        self.inner(squared, u, u)
        self.apply(out, A.backward, u)

    def finish_sums(self) -> None:
        """For the statements that follow, which use the inner products so far."""
        self._close()

    def run(self, *work: Work) -> None:
        """Jobs or functions of their own."""
        self._close()
        self._work += work

    def compute(self, code: int, *arguments: Any) -> None:
        """Run a kernel on the state."""
        self._small.append((code, self._state, *arguments))
        self._has_computed = True

    def program(self, halt: np.ndarray | None, moving: Sequence[tuple[np.ndarray, Any]] = ()) -> Program:
        """The arguments are those of `Program`."""
        self._close()
        return Program(self._work, moving, halt)
