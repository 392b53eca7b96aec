"""Where a few large rows swamp the norm, a solve goes on until its residual also passes with each row scaled to 1."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from orthogonalizers.arrays import column_norms, unit_scales
from rkrylov.linear.candidates import Solved
from rkrylov.linear.request import SolveRequest
from rkrylov.operators.scaling import with_rows_scaled


def with_scaled_rows_passing(
    request: SolveRequest, solved: Solved, scales: np.ndarray, solve: Callable[[SolveRequest], Solved]
) -> tuple[Solved, np.ndarray, str]:
    """Improve a solve that has converged. It stays so. Also return the scaled residuals, and advice if they fail."""
    run, B, S = solved.run, request.B, scales[:, None]
    b_norms, scaled_b_norms = (np.where(norms > 0, norms, 1) for norms in (column_norms(B), column_norms(S * B)))
    tolerances = np.maximum(request.options.rtol, request.options.atol / b_norms)

    def residuals(X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        R = B - request.A @ X
        solved.system.count_products(X.shape[1], 0)
        return column_norms(R) / b_norms, column_norms(S * R) / scaled_b_norms

    scaled = residuals(run.X)[1]
    left = request.options.after(len(B), run.steps, len(run.cycles))
    if (lagging := scaled > tolerances).any() and left.maxiter:
        # Under these weights, a residual that passes does so in both norms.
        weights = np.maximum(scales, 1 / unit_scales((scaled_b_norms / b_norms)[lagging].max()))
        weighted = (weights[:, None] * B).astype(request.dtype)
        rtol = (tolerances * scaled_b_norms / column_norms(weighted))[lagging].min()
        options = left._replace(rtol=rtol, atol=0, carries_over=False)
        request.monitor.earlier_steps = run.steps
        A = with_rows_scaled(request.A, weights)
        more = solve(replace(request, A=A, B=weighted, X0=run.X, options=options, weights=weights))
        new_plain, new_scaled = residuals(more.run.X)
        more.run.count_from(run)
        for j, (column, continued) in enumerate(zip(run.columns, more.run.columns, strict=True)):
            column.steps = continued.steps
            column.trace = continued.trace
            column.cycle_ends = continued.cycle_ends
            if new_plain[j] <= tolerances[j] and new_scaled[j] < scaled[j]:
                run.X[:, j] = more.run.X[:, j]
                column.norm = new_plain[j] * column.scale
                scaled[j] = new_scaled[j]
        run = replace(run, cycles=more.run.cycles, reductions=more.run.reductions)
        solved = Solved(run, more.system, solved.attempts + more.attempts)
    if not (scaled > tolerances).any():
        return solved, scaled, ""
    advice = (
        f"But the rows of A differ in size by {scales.max() / scales.min():.0e}, and with each scaled to 1 the "
        f"relative residual is {scaled.max():.1e}, so x may be inaccurate. Scale the rows, or try M='auto'."
    )
    return solved, scaled, advice
