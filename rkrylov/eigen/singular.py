"""Singular triplets of a tall matrix B: by the cheapest way that leaves each right to rounding of the largest."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import LinearOperator, lsmr

from orthogonalizers.arrays import adjoint, epsilon
from orthogonalizers.runtime.blas import serial_blas
from rkrylov.eigen.gram import GramProblem, InverseGramProblem, Triplets
from rkrylov.eigen.search import Found
from rkrylov.eigen.solver import Eigensolver, Request
from rkrylov.eigen.tall import Tall
from rkrylov.policy.eigenvalues import STRICT_MAXITER, cycles_before_factoring, suits_dense_svd

Attempt = tuple[Found, Triplets | None]  # there are no triplets if the search has fallen short


class SingularValueSolver:
    """The `request` is for the eigenvalues of B^H B: "LR" or "SR"."""

    def __init__(self, B: Tall, request: Request, needs_U: bool) -> None:
        self._B = B
        self._request = request
        self._needs_U = needs_U
        self._formed = B.formed_gram(request.k)
        self._gram = GramProblem(B, self._formed or B.gram())

    @property
    def _largest(self) -> float:
        return self._gram.norm**0.5

    def _search(self, problem: GramProblem, **changes: Any) -> Attempt:
        found = Eigensolver(problem, self._request._replace(**changes)).run()
        return found, problem.triplets if len(found.values) == self._request.k else None

    def _by_lapack(self) -> Attempt:
        """The smallest."""
        with serial_blas(False):
            U, s, Vh = scipy.linalg.svd(self._B.toarray(), full_matrices=False, check_finite=False)
        smallest = np.arange(-1, -self._request.k - 1, -1)
        triplets = Triplets.checked(self._B, U[:, smallest], s[smallest], adjoint(Vh[smallest]))
        return Found(triplets.s**2, triplets.V), triplets

    def _with_null_vectors(self, triplets: Triplets) -> Triplets:
        """Where s is zero, B v tells nothing of u. What a least-squares fit leaves of a random vector is such a u."""
        B = self._B
        is_null = self._are_poor(triplets, self._gram.rounding) & (triplets.s**2 <= self._gram.rounding_level)
        if not (self._needs_U and is_null.any()):
            return triplets
        U = triplets.U.copy()
        operator: Any = LinearOperator(
            B.shape, lambda x: B.times(x[:, None]), lambda x: B.adjoint_times(x[:, None]), dtype=U.dtype
        )
        nulls = self._request.options.rng.standard_normal((np.count_nonzero(is_null), len(U))).astype(U.dtype)
        accuracy = 10 * epsilon(B.dtype)
        for u in nulls:
            u -= operator @ lsmr(operator, u, atol=accuracy, btol=accuracy, maxiter=10 * B.shape[1])[0]
        U[:, is_null] = np.linalg.qr(np.hstack([U[:, ~is_null], nulls.T]))[0][:, -len(nulls) :]
        return Triplets.checked(B, U, triplets.s, triplets.V)

    def _attempts_at_largest(self) -> Iterator[Attempt]:
        yield self._search(self._gram)
        if self._formed is not None:
            self._gram = GramProblem(self._B, self._B.gram())
            yield self._search(self._gram)

    def _attempts_at_smallest(self) -> Iterator[Attempt]:
        """B^H B squares the condition number, so a search with it may be slow or inaccurate. A factorization is not."""
        B = self._B
        self._gram.measure_errors()
        is_dense = isinstance(B.matrix, np.ndarray) or suits_dense_svd(*B.shape, B.has_entries)
        if self._request.maxiter >= STRICT_MAXITER and (is_dense or B.has_entries):
            yield self._search(self._gram, maxiter=cycles_before_factoring(B.shape[1], is_dense))
            with suppress(MemoryError):
                if is_dense:
                    yield self._by_lapack()
                else:
                    yield self._search(InverseGramProblem(B, self._largest), which="LR")
                return
        found, triplets = self._search(self._gram)
        yield found, triplets and self._with_null_vectors(triplets)

    def _are_poor(self, triplets: Triplets, share: float) -> np.ndarray:
        """Whether each residual is above the tolerance, and above this `share` of the largest value."""
        allowed = np.maximum(self._request.tolerance * triplets.s, share * self._largest)
        return (triplets.residuals > allowed) & (self._needs_U | (triplets.s > allowed))

    def run(self) -> tuple[Found, Triplets | None, float]:
        """The eigenpairs of B^H B, the triplets, and the largest residual that rounding cannot explain, or zero."""
        attempts = self._attempts_at_largest() if self._request.which == "LR" else self._attempts_at_smallest()
        for attempt in attempts:
            found, triplets = attempt
            if triplets is not None and not self._are_poor(triplets, self._gram.rounding).any():
                break
        if triplets is None:
            return found, None, 0.0
        noise = self._gram.rounding_level / (self._gram.norm or 1)
        share = 10 * max(epsilon(self._B.dtype) ** 0.5, self._request.tolerance, noise)
        return found, triplets, float(triplets.residuals[self._are_poor(triplets, share)].max(initial=0))
