"""The unit of work: a few instances, each solved once and played by every policy."""

import copy
import traceback
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from mlapd_gym.envs.episodes import score
from mlapd_gym.errors import InputError
from mlapd_gym.evaluation.statistics import Row
from mlapd_gym.evaluation.targets import Case, Target
from mlapd_gym.jit import plain_interrupts
from mlapd_gym.optimum import solve
from mlapd_gym.simulation import Policy, run
from mlapd_gym.simulation.play import check_policy

TASK_REQUESTS = 2_000  # A task is closed once it has this many.

Entrant = Policy | Callable[[], Policy]


class Task(NamedTuple):
    target: str
    first: int
    cases: list[Case]

    @property
    def digests(self) -> list[str]:
        return [case.instance.digest for case in self.cases]


def split(target: Target) -> Iterator[Task]:
    """The cuts depend on the target alone, so results do not depend on who runs which task."""
    cases: list[Case] = []
    for index in range(target.episodes):
        cases.append(target.case(index))
        if index == target.episodes - 1 or sum(len(case.instance.table) for case in cases) >= TASK_REQUESTS:
            yield Task(target.name, index + 1 - len(cases), cases)
            cases = []


def fresh(entrant: Any) -> Policy:
    """A policy with no past: a copy, or what a class or a function makes."""
    is_factory = isinstance(entrant, type) or (callable(entrant) and not hasattr(entrant, "act"))
    return entrant() if is_factory else copy.deepcopy(entrant)


def checked_policy(name: str, entrant: Entrant) -> Policy:
    """A fresh policy, or an error that names the one that cannot be had."""
    try:
        check_policy(policy := fresh(entrant))
    except Exception as error:
        raise InputError(f"the policy {name!r} cannot be made or copied: {error}") from error
    return policy


def perform(entrants: Mapping[str, Entrant], time_limit: float | None, task: Task) -> Row:
    """The task's episodes, and its failures. A policy that fails is made anew for the next instance."""
    policies: dict[str, Policy] = {}
    episodes, failures = [], []
    for case in task.cases:
        if case.optimum is None:
            best = solve(case.instance, time_limit)
            optimum = best.cost, best.lower_bound, best.exact
        else:
            optimum = case.optimum, case.optimum, True
        for name, entrant in entrants.items():
            row = {"target": task.target, "instance": case.name, "policy": name}
            try:
                if name not in policies:
                    policies[name] = fresh(entrant)
                with plain_interrupts():
                    episodes.append(row | score(run(policies[name], case.instance).cost, *optimum))
            except (Exception, SystemExit) as error:
                policies.pop(name, None)
                failures.append(
                    row | {"error": f"{type(error).__name__}: {error}", "traceback": traceback.format_exc()}
                )
    return {
        "target": task.target,
        "first": task.first,
        "digests": task.digests,
        "episodes": episodes,
        "failures": failures,
    }
