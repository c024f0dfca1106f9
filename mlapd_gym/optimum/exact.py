"""A problem solved by HiGHS: as a linear program, and by branching if that is not enough."""

import math
import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import highspy
import numpy as np

from mlapd_gym.optimum.plans import Problem
from mlapd_gym.optimum.program import Program, build

DEAREST = 20  # HiGHS's tolerances are absolute, so the dearest variable is scaled to about 2**DEAREST.
FINEST = 2.0**-16  # A scaled cost below this is too near those tolerances for a proof.
# The relaxation is nearly tight, and its roundings are good plans. What HiGHS does to find others, or to
# choose its branches with care, takes more time than it saves.
BRANCHING = {
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 0.0,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 0,
}

if hasattr(os, "register_at_fork"):  # HiGHS's threads do not survive a fork, and a child would wait for them.
    os.register_at_fork(before=lambda: highspy.Highs.resetGlobalScheduler(True))


class Outcome(NamedTuple):
    plan: np.ndarray
    bound: float
    proven: bool


def optimise(problem: Problem, deadline: float, relaxed_by: float = math.inf) -> Outcome:
    """The best that HiGHS finds before `deadline` on the monotonic clock. It gives up if the linear
    relaxation is not solved by `relaxed_by`."""
    program = build(problem)
    exponent = math.frexp(program.cost.max())[1] - DEAREST
    cost = np.ldexp(program.cost, -exponent)
    highs = _load(program, cost)
    if not _run(highs, min(deadline, relaxed_by), presolve="off"):
        return Outcome(problem.last, 0.0, False)
    values, bound = np.array(highs.getSolution().col_value), highs.getObjectiveValue()
    if not (proven := _is_whole(values)):
        # Once the variables that others need are whole, the rest cover intervals, and have whole vertices.
        inner = np.unique(np.append(program.above[program.above >= 0], np.flatnonzero(program.above < 0)))
        for columns in (inner.astype(np.int32), np.arange(len(cost), dtype=np.int32)):
            highs.changeColsIntegrality(len(columns), columns, np.ones(len(columns), np.uint8))
            highs.clearSolver()
            if (ended := _run(highs, deadline, **BRANCHING)) is None:
                break
            if math.isfinite(branched := highs.getInfo().mip_dual_bound):
                bound = max(bound, branched * (1 - 1e-6))  # Its cuts are valid only to that tolerance.
            if found := highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible:
                values = np.array(highs.getSolution().col_value)
            proven = ended and found and _rounds_freely(program, cost, values)
            if proven or not ended:
                break
    resolved = bool(((cost >= FINEST) | (program.cost == 0)).all())
    plan = problem.first + program.choices(values)
    return Outcome(plan, math.ldexp(bound, exponent), proven and resolved)


def _is_whole(values: np.ndarray) -> bool:
    return bool((np.abs(values - values.round()) < 1e-7).all())


def _rounds_freely(program: Program, cost: np.ndarray, values: np.ndarray) -> bool:
    """Whether the plan that is made of `values` costs no more than they do. They need not be a vertex."""
    taken, reached = np.zeros(len(cost), bool), program.start + program.choices(values)
    while len(reached := reached[reached >= 0]):
        taken[reached], reached = True, np.unique(program.above[reached])
    whole = np.abs(values - values.round()) < 1e-5
    return bool(cost @ (taken - np.where(whole, values.round(), values)) <= FINEST / 16)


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


def _run(highs: Any, deadline: float, **options: Any) -> bool | None:
    """Whether HiGHS reached an optimum in time. None if it failed, when nothing that it says counts."""
    for name, value in (options | {"time_limit": max(deadline - time.monotonic(), 0.0)}).items():
        if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise RuntimeError(f"HiGHS refused the option {name}={value!r}")
    with _interruptible(highs):
        if highs.run() == highspy.HighsStatus.kError:
            return None
    return highs.getModelStatus() == highspy.HighsModelStatus.kOptimal


@contextmanager
def _interruptible(highs: Any) -> Iterator[None]:
    """Let Ctrl-C stop a long run. HiGHS swallows a callback's exception, so the signal is sent again."""
    in_main = threading.current_thread() is threading.main_thread()
    if highs.getNumCol() < 2000 or not in_main or not callable(signal.getsignal(signal.SIGINT)):
        yield
        return
    held: list[int] = []
    previous = signal.signal(signal.SIGINT, lambda number, _: held.append(number))
    for callback in (highs.cbSimplexInterrupt, highs.cbMipInterrupt):
        callback.subscribe(lambda event: event.interrupt(bool(held)))
    try:
        yield
    finally:
        highs.clearCallbacks()
        signal.signal(signal.SIGINT, previous)
        if held:
            signal.raise_signal(signal.SIGINT)
