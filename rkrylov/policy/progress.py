"""What the rules read from a report."""

import math

from rkrylov.krylov.plan import Outcome, Report

# A cycle with a smaller residual reduction has stalled,
STALLED = 0.1
# and with one under this it has done nothing at all.
NEGLIGIBLE = 0.01

# The recomputed residual should achieve this share of the estimated reduction, less the noise of a sketch.
LEAST_SHARE = 0.5
SKETCH_NOISE = 0.25
# An estimate counts up to this, about five digits. Beyond, rounding is expected to hold the residual back.
CREDIBLE = 12


def has_gap(outcome: Outcome) -> bool:
    """Whether the recomputed residual has fallen far less than its estimate."""
    return not outcome.achieved >= LEAST_SHARE * min(outcome.estimated, CREDIBLE) - SKETCH_NOISE


def least_achieved(report: Report) -> float:
    """The residual reduction of the slowest column, or 0 if one is not finite."""
    return min(0.0 if math.isnan(outcome.achieved) else outcome.achieved for outcome in report.outcomes)


def cycles_left(report: Report) -> float:
    """At this cycle's rate, for the slowest column."""
    return max(outcome.needed / outcome.achieved if outcome.achieved > 0 else math.inf for outcome in report.outcomes)


def steps_before_review(last_steps: int) -> int:
    """After so many, a solve is no longer like the last one, and its method or its M may have to change."""
    return 2 * last_steps + 8
