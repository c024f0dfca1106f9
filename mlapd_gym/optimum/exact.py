"""A problem solved by HiGHS: as a linear program, and by branching if that is not enough."""

import math
import time
from typing import Any, NamedTuple

import highspy
import numpy as np

from mlapd_gym.optimum.plans import Problem
from mlapd_gym.optimum.program import Program, build

DEAREST = 20  # HiGHS's tolerances are absolute, so the dearest variable is scaled to about 2**DEAREST.
FINEST = 2.0**-16  # A scaled cost below this is too near those tolerances for a proof.
MARGIN = 1e-9  # The share that is taken off a bound found in floating point.


class Outcome(NamedTuple):
    plan: np.ndarray
    bound: float
    proven: bool


def optimise(problem: Problem, deadline: float) -> Outcome:
    """The best that HiGHS finds before `deadline` on the monotonic clock."""
    program = build(problem)
    exponent = math.frexp(program.cost.max())[1] - DEAREST
    cost = np.ldexp(program.cost, -exponent)
    highs = _load(program, cost)
    if not _run(highs, deadline, presolve="off"):
        return Outcome(problem.last, 0.0, False)
    values, bound = np.array(highs.getSolution().col_value), highs.getObjectiveValue()
    proven = bool((np.abs(values - values.round()) < 1e-7).all())
    if not proven:
        size = len(cost)
        highs.changeColsIntegrality(size, np.arange(size, dtype=np.int32), np.ones(size, np.uint8))
        highs.clearSolver()
        proven = _run(highs, deadline, presolve="on", mip_rel_gap=0.0, mip_abs_gap=0.0)
        if math.isfinite(branched := highs.getInfo().mip_dual_bound):
            bound = max(bound, branched)
        if highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible:
            values = np.array(highs.getSolution().col_value)
    resolved = bool(((cost >= FINEST) | (program.cost == 0)).all())
    plan = problem.first + program.choices(values)
    return Outcome(plan, math.ldexp(bound, exponent) * (1 - MARGIN), proven and resolved)


def _load(program: Program, cost: np.ndarray) -> Any:
    size, requests = len(cost), len(program.start)
    below = np.flatnonzero(program.above >= 0)
    covering, linking = program.entries(), np.column_stack([program.above[below], below]).ravel()
    widths = np.concatenate([program.width, np.full(len(below), 2)])
    highs = highspy.Highs()
    highs.silent()
    highs.addVars(size, np.zeros(size), np.ones(size))
    highs.changeColsCost(size, np.arange(size, dtype=np.int32), cost)
    highs.addRows(
        len(widths),
        np.concatenate([np.ones(requests), np.zeros(len(below))]),
        np.full(len(widths), highspy.kHighsInf),
        widths.sum(),
        (widths.cumsum() - widths).astype(np.int32),
        np.concatenate([covering, linking]).astype(np.int32),
        np.concatenate([np.ones(len(covering)), np.tile([1.0, -1.0], len(below))]),
    )
    return highs


def _run(highs: Any, deadline: float, **options: Any) -> bool:
    """Whether HiGHS reached an optimum in time."""
    for name, value in (options | {"time_limit": max(deadline - time.monotonic(), 0.0)}).items():
        if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise RuntimeError(f"HiGHS refused the option {name}={value!r}")
    highs.run()
    return highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
