"""Solving a problem's integer program exactly: by its linear relaxation, and by branching if need be."""

import math
from typing import NamedTuple

import highspy
import numpy as np

from mlapd_gym.optimum.highs import (
    RunStatus,
    has_solution,
    load_relaxation,
    require_integers,
    run_highs,
    solution_values,
)
from mlapd_gym.optimum.plans import Outcome, Problem
from mlapd_gym.optimum.program import NO_VARIABLE, Program, build_program

# HiGHS's tolerances are absolute. So the costs are scaled by a power of two, which rounds nothing, until the
# greatest is below 2 to this power, and at least half of that.
SCALED_COST_EXPONENT = 20
# A positive scaled cost below this is too near those tolerances for a proof.
MIN_SCALED_COST = 2.0**-16
# What rounding may add to the scaled cost of a proven plan. It is too little to pay for any variable.
ROUNDING_ALLOWANCE = MIN_SCALED_COST / 16

# How near to an integer a value must be to count as one: after the relaxation, and after branching.
RELAXATION_TOLERANCE = 1e-7
BRANCHING_TOLERANCE = 1e-5
# The share that is taken off a bound from branching, since HiGHS's cuts are valid only to this tolerance.
CUT_TOLERANCE = 1e-6

BRANCHING_OPTIONS = {
    # By default HiGHS stops at a small gap between its solution and its bound, and that proves nothing.
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 0.0,
    # The relaxation is nearly tight, and its roundings are good plans. What HiGHS does to find others, or to
    # choose its branches with care, takes more time than it saves.
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 0,
}


class _Solution(NamedTuple):
    """What HiGHS has found so far."""

    values: np.ndarray
    """A value for each variable, which may be fractional."""
    bound: float
    """A lower bound on the optimum, in scaled costs."""
    proven: bool
    """Whether the values round to an optimal plan."""


def solve_exactly(problem: Problem, stop_time: float, relaxation_stop_time: float = math.inf) -> Outcome:
    """Return the optimal plan, or else the best plan and bound that HiGHS finds in time.

    Args:
        problem: It must have a request.
        stop_time: When to stop, by `clock.now()`.
        relaxation_stop_time: An earlier time at which to give up, unless the linear relaxation is solved.
    """
    program = build_program(problem)
    scaled_cost, exponent = scale_costs(program.cost)

    # An unfinished relaxation gives neither a plan nor a valid bound.
    highs = load_relaxation(program, scaled_cost)
    status = run_highs(highs, min(stop_time, relaxation_stop_time), presolve="off")
    if status is not RunStatus.OPTIMAL:
        return Outcome(problem.deadline_plan)

    # If the relaxation's optimum is integral, it is the program's optimum too.
    values = solution_values(highs)
    solution = _Solution(values, bound=highs.getObjectiveValue(), proven=is_integral(values))
    if not solution.proven:
        solution = _branch(highs, program, scaled_cost, solution, stop_time)

    # HiGHS's proof is not accepted if its tolerances could hide a cheap variable.
    too_cheap = (program.cost > 0) & (scaled_cost < MIN_SCALED_COST)
    return Outcome(
        plan=problem.first + program.best_offsets(solution.values),
        bound=math.ldexp(solution.bound, exponent),
        proven=solution.proven and not too_cheap.any(),
    )


def scale_costs(cost: np.ndarray) -> tuple[np.ndarray, int]:
    """Return the costs as HiGHS should get them, and the exponent of the power of two that divided them."""
    exponent = math.frexp(cost.max())[1] - SCALED_COST_EXPONENT
    return np.ldexp(cost, -exponent), exponent


def _branch(
    highs: highspy.Highs, program: Program, scaled_cost: np.ndarray, relaxed: _Solution, stop_time: float
) -> _Solution:
    """Return the best solution and bound that branching reaches from a fractional relaxation.

    At first only the inner variables must be integers. Once they are fixed, what remains is to cover
    intervals, and every vertex of such a linear program is integral. But HiGHS need not return a vertex. So
    its values are checked, and if they do not round well, a second run requires all variables to be integers.
    """
    values = relaxed.values
    bound = relaxed.bound
    all_variables = np.arange(len(scaled_cost))
    for variables in (_inner_variables(program), all_variables):
        require_integers(highs, variables)
        status = run_highs(highs, stop_time, **BRANCHING_OPTIONS)
        if status is RunStatus.FAILED:
            break

        # Even an unfinished run may have a better bound, or a solution.
        branching_bound = highs.getInfo().mip_dual_bound
        if math.isfinite(branching_bound):
            bound = max(bound, branching_bound * (1 - CUT_TOLERANCE))
        found = has_solution(highs)
        if found:
            values = solution_values(highs)

        if status is RunStatus.UNFINISHED:
            break
        if found and _rounding_adds_no_cost(program, scaled_cost, values):
            return _Solution(values, bound, proven=True)
    return _Solution(values, bound, proven=False)


def _inner_variables(program: Program) -> np.ndarray:
    """Return the variables that are the parent of another, or that have no parent themselves."""
    has_parent = program.parent != NO_VARIABLE
    return np.union1d(program.parent[has_parent], np.flatnonzero(~has_parent))


def is_integral(values: np.ndarray) -> bool:
    """Return whether all the values of a relaxation are integers."""
    return bool((np.abs(values - values.round()) < RELAXATION_TOLERANCE).all())


def _rounding_adds_no_cost(program: Program, scaled_cost: np.ndarray, values: np.ndarray) -> bool:
    """Return whether the plan that `values` round to costs no more than the values themselves do."""
    # The plan takes each request's best variable, and that variable's ancestors, one level at a time.
    taken = np.zeros(len(scaled_cost))
    variables = program.start + program.best_offsets(values)
    while len(variables) > 0:
        taken[variables] = 1.0
        parents = np.unique(program.parent[variables])
        variables = parents[parents != NO_VARIABLE]

    # A value that is off an integer only by HiGHS's tolerance must not look cheaper than that integer.
    nearest = values.round()
    cleaned = np.where(np.abs(values - nearest) < BRANCHING_TOLERANCE, nearest, values)
    added_cost = scaled_cost @ (taken - cleaned)
    return bool(added_cost <= ROUNDING_ALLOWANCE)
