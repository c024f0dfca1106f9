"""A good plan for a problem too large for HiGHS: short stretches of time, solved again and again."""

import time

import numpy as np

from mlapd_gym.optimum.exact import optimise
from mlapd_gym.optimum.plans import Problem, plan_cost, plan_from, visits
from mlapd_gym.optimum.reduction import reduce

FIRST_STRETCH = 4  # In services.
GOLDEN = 0.618034  # Moving the cuts by this share of a stretch puts them where they have not been.


def improve(problem: Problem, plan: np.ndarray, deadline: float) -> np.ndarray:
    """Sweep, with longer stretches whenever the gain fades, until `deadline` or until one is the whole."""
    length, shift, idle, cost = FIRST_STRETCH, 0.0, 0, plan_cost(problem, plan)
    while time.monotonic() < deadline:
        instants, nodes = visits(problem, plan)
        service = np.unique(instants, return_inverse=True)[1]
        if length > service[-1]:
            break
        shift = (shift + GOLDEN) % 1
        place = service / length + shift
        fixed = place % 1 < 0.25  # A wall between two stretches.
        plan, kept = plan_from(problem, instants, nodes), plan_from(problem, instants[fixed], nodes[fixed])
        free = np.flatnonzero(kept < 0)
        free = free[np.argsort(plan[free], kind="stable")]
        stretch = place[instants.searchsorted(plan[free])].astype(np.int64)
        plan = np.where(kept < 0, plan, kept)
        for group in np.split(free, np.flatnonzero(np.diff(stretch)) + 1):
            if len(group) and time.monotonic() < deadline:
                plan[group] = _solve_again(problem.take(group), plan[group], deadline)
        cost, before = plan_cost(problem, plan), cost
        idle = idle + 1 if cost >= before * (1 - 1e-4) else 0
        if idle == 3:
            length, idle = length + length // 3, 0
    return plan


def _solve_again(problem: Problem, plan: np.ndarray, deadline: float) -> np.ndarray:
    origin = problem.first.min()
    reduction = reduce(problem._replace(first=problem.first - origin, last=problem.last - origin))
    core = reduction.problem
    new = origin + reduction.expand(optimise(core, deadline).plan if len(core.node) else core.last)
    return new if plan_cost(problem, new) <= plan_cost(problem, plan) else plan
