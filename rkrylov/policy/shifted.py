"""How long a Krylov space many shifts should share."""

import math

import numpy as np

from rkrylov.krylov.plan import Plan
from rkrylov.krylov.system import System
from rkrylov.policy.options import Options
from rkrylov.policy.planning import FIRST_RESTART, LONGEST_CYCLE, Planner
from rkrylov.policy.progress import NEGLIGIBLE

# A longer space needs a longer sketch, so it begins again from b. By this factor, it repeats a quarter of its steps.
_GROWTH = 4
AIM = 0.5  # the share of the tolerance that an estimate must reach: a sketch flatters, and a miss costs a whole solve


def shared_plan(options: Options, system: System, last: Plan | None) -> Plan:
    """Plan the first space, or one that is longer than the `last` as far as the options allow."""
    options = options._replace(maxiter=options.most_steps(system.workspace.rows.total), recycle=0)
    options = options._replace(basis_dtype=system.dtype)
    planner = Planner(options, system)
    if last is None:
        wanted = max(planner.first_settings(1).restart, _GROWTH * FIRST_RESTART)
    else:
        wanted = min(_GROWTH * last.restart, LONGEST_CYCLE)
    settings = Planner(options._replace(restart=options.restart or wanted), system).first_settings(1)
    return planner.fit(settings)[1]


def longer_space_pays(estimates: list[np.ndarray], goal: float, restart: int) -> bool:
    """Tell whether a space of `restart` steps would save more of them than it takes.

    The `estimates` are the relative residuals of the shifts that a full space has left. Each would go on alone at the
    rate of its latter half, at best. One that has stalled is better off alone, where that is noticed.
    """
    steps = max(map(len, estimates), default=restart + 1) - 1
    saved = []
    for residuals in estimates:
        achieved = math.log(residuals[steps // 2] / residuals[-1])
        if achieved > NEGLIGIBLE:
            to_go = np.log(residuals[-1] / goal) / achieved * (steps - steps // 2)
            saved.append(min(to_go, restart - steps))
    return sum(saved) > steps + max(saved, default=0)
