"""Each rule of the policy, handed the measurements that it decides on."""

import math

import numpy as np
import pytest
from solver.systems import banded

import rkrylov
from orthogonalizers.rows import Rows
from rkrylov import Reason
from rkrylov.krylov.plan import Outcome, Report
from rkrylov.krylov.system import System
from rkrylov.krylov.workspace import Workspace
from rkrylov.operators import as_operator
from rkrylov.operators.costs import Estimate
from rkrylov.policy import accuracy
from rkrylov.policy.candidates import Candidates, StepBudget, Turn
from rkrylov.policy.eigenvalues import has_stalled
from rkrylov.policy.gmres import GmresPolicy
from rkrylov.policy.options import Options

ROWS = 50_000


def system():
    return System(as_operator(banded(ROWS), "A"), None, np.dtype(float), Workspace(Rows(ROWS)))


def policy(columns=1, **options):
    return GmresPolicy(Options(block_size=columns, **options), system(), columns)


def review(rules, achieved, estimated=None, needed=15.0, met_goal=False, waiting=1, steps=30):
    plan = rules.decision.plan
    outcome = Outcome(0, achieved, achieved if estimated is None else estimated, needed, achieved, met_goal, steps)
    return rules.review(Report([outcome], plan.restart, waiting, True, plan.recycled))


def short_cycles(**options):
    """The policy once a slow cycle has ended its long, selective ones."""
    rules = policy(**options)
    review(rules, 0.5)
    return rules


@pytest.mark.parametrize(("achieved", "method"), [(5, "selective"), (1, "rgs")])
def test_one_column_leaves_long_cycles_if_many_more_would_be_needed(achieved, method):
    rules = policy()
    assert rules.decision.plan.restart > 100
    plan = review(rules, achieved).plan
    assert (plan.orthogonalizer, plan.restart == 30) == (method, method == "rgs")


def test_a_slow_block_tries_double_precision_and_then_longer_selective_cycles():
    rules = policy(8)
    assert review(rules, 5, waiting=8).plan.dtype == np.float64 != policy(8).decision.plan.dtype
    first = rules.decision.plan
    second = review(rules, 0.5, waiting=8).plan
    assert (second.orthogonalizer, second.restart) == ("selective", min(2 * first.restart, 240))


@pytest.mark.parametrize("columns", [1, 8])
def test_a_long_cycle_shrinks_to_the_memory_limit(columns):
    limit = 70 * ROWS * columns * 8
    plan = policy(columns, memory_limit=limit, basis_dtype=np.dtype(float)).decision.plan
    assert plan.orthogonalizer == "selective"
    assert 30 <= plan.restart < 70


@pytest.mark.parametrize(("achieved", "recycles"), [(13, False), (1, True)])
def test_recycling_starts_after_a_slow_cycle(achieved, recycles):
    assert bool(review(short_cycles(), achieved).keep) == recycles


@pytest.mark.parametrize(("options", "restart"), [({}, 60), ({"restart": 30}, 30)])
def test_a_slow_cycle_doubles_the_restart_unless_it_was_given(options, restart):
    assert review(short_cycles(recycle=0, **options), 0.5).plan.restart == restart


def test_a_residual_that_lags_its_estimate_ends_single_precision_and_then_selection():
    rules = policy(8)
    plans = [rules.decision.plan, *(review(rules, 1, estimated=10, waiting=8).plan for _ in range(2))]
    expected = [("selective", np.float32), ("selective", np.float64), ("rgs", np.float64)]
    assert [(plan.orthogonalizer, plan.dtype) for plan in plans] == expected


def test_four_lagging_residuals_end_a_column_at_the_rounding_level():
    rules = short_cycles(basis_dtype=np.dtype(float))
    verdicts = [review(rules, 0, estimated=10).verdicts for _ in range(4)]
    assert verdicts == [{}, {}, {}, {0: Reason.STAGNATION}]
    assert rules.at_rounding_level


def test_a_missed_goal_lowers_the_aim_by_more_than_the_miss():
    assert 0.25 < review(policy(), 10, needed=0.1, met_goal=True).aims[0] < math.exp(-0.1)


def test_the_block_narrows_when_half_of_its_columns_have_finished():
    assert review(policy(8), 5, waiting=3).plan.width == 3


def test_maxiter_ends_a_column():
    assert review(policy(maxiter=30), 5).verdicts == {0: Reason.MAXITER}


def candidates(lu_setup, memory=0.0):
    estimates = {"weak": Estimate(0, 300, 0), "strong": Estimate(1e8, 20, 1e6)}
    return Candidates(
        ROWS, 5 * ROWS, np.dtype(float), 1e9, estimates, "lu", lambda _: Estimate(lu_setup, 2, 1e6, memory)
    )


@pytest.mark.parametrize(
    ("lu_setup", "memory", "order"),
    [(1e6, 0, ["lu", "strong", "weak"]), (1e12, 0, ["strong", "weak", "lu"]), (1e6, 2e9, ["strong", "weak"])],
)
def test_candidates_come_cheapest_first_and_within_memory(lu_setup, memory, order):
    assert list(candidates(lu_setup, memory).in_turn(1)) == order


def steps_allowed(others, rate, last_step=math.inf):
    """To a candidate whose residual falls at this `rate` for each step."""
    budget, steps = StepBudget(Turn(Estimate(0, 300, 0), 0, []), others, 1, 0, last_step), 0
    while (needed := 18 - rate * steps) > 0 and budget.extend(steps, needed):
        steps = int(budget.steps)
    return steps if needed > 0 else math.inf


def test_a_budget_ends_only_where_another_candidate_is_cheaper():
    others = candidates(1e12).without("weak")
    assert steps_allowed(others, 0.5) == math.inf
    assert steps_allowed(others, 0.001) < 100
    assert steps_allowed(others.without("strong"), 0.01) == math.inf
    assert steps_allowed(others.without("strong"), 0.01, last_step=50) == 50


def test_an_iteration_spends_no_more_than_lu_would_cost():
    others = candidates(1e9).without("weak").without("strong")
    steps = steps_allowed(others, 1e-6)
    assert 0.1e9 < steps * others.step_work(0, 2 * steps, 1) < 1e9


def test_spsolve_iterates_only_against_a_dear_factorization():
    assert [accuracy.may_iterate(candidates(setup), 1) for setup in (1e6, 1e10)] == [False, True]
    assert [accuracy.has_outspent_lu(candidates(1e9), spent, 5, 1) for spent in (1e8, 1e9)] == [False, True]


def test_a_search_stalls_only_after_a_plateau_in_proportion_to_its_length():
    assert [has_stalled(2000, last_progress) for last_progress in (10, 1000)] == [True, False]


def test_columns_go_alone_only_with_short_rows_no_preconditioner_and_many_steps():
    def width(A, M=None, achieved=2, **options):
        system = System(as_operator(A, "A"), M and as_operator(M, "M"), np.dtype(float), Workspace(Rows(ROWS)))
        return review(GmresPolicy(Options(**options), system, 16), achieved, waiting=16, steps=12).plan.width

    A = banded(ROWS)
    assert (width(A), width(A, achieved=10)) == (1, 16)
    assert width(A, block_size=16) == width(A, orthogonalizer="rgs") == width(A, rkrylov.ilu(A)) == 16
    assert width(A @ A @ A @ A) == 16
