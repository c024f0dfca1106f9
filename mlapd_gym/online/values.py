"""Backward induction over each requesting node's earliest slack. `docs/best-online.md` has the recursion.

An array has one axis for each requesting node. Before a tick's service, place s on it is the slack s. After
the service no slack is 0, and place s is the slack s + 1. The last place is for no active request.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from mlapd_gym.errors import InputError
from mlapd_gym.workloads import Ticks

MAX_STATES = 10_000_000
MAX_KEPT = 500_000_000  # Values over all ticks: 4 GB.
TIE = 1e-11  # As a share of a value. Below it, the order in which a machine adds would decide.


class Branch(NamedTuple):
    """A node that gets requests or leads to several that do. Its cost includes the plain nodes above it."""

    cost: float
    axis: int | None
    children: list["Branch"]


class Values:
    """The least expected cost to come, in every state after every tick's service."""

    def __init__(self, workload: Ticks):
        self.workload, self.nodes = workload, [node for node, _ in workload.chances]
        self.longest = [own[-1][0] for _, own in workload.chances]
        check_size(workload)
        root, steps = _branches(workload, self.nodes), [_step(own) for _, own in workload.chances]
        self._span = _spans(root, len(self.nodes))
        # Once nothing more arrives, one service of all that is active is best.
        after = self._span[np.ix_(*([0] * window + [1] for window in self.longest))]
        self._after = []
        for _ in range(workload.ticks):
            self._after.append(after)
            before = np.full([window + 2 for window in self.longest], np.inf)
            before[(slice(1, None),) * before.ndim] = after
            after = _serve(before, root)
            for step in steps:  # Each takes the first axis, and puts it back last.
                after = np.tensordot(after, step, (0, 1))
        self._after.reverse()
        self.expected_cost = float(after.flat[-1])

    def options(self, tick: int, slack: dict[int, int]) -> np.ndarray:
        """Q for each set of nodes to serve, given the active nodes' slacks. Place 0 on a node's axis serves
        it, and place 1, which a due node lacks, leaves it. A node that is not active has one place."""
        cleared, kept = list[list[int]](), list[list[int]]()
        for node in self.nodes:
            cleared.append([0, 1][: 1 + (slack[node] > 0)] if node in slack else [1])
            kept.append([-1, slack[node] - 1] if slack.get(node) else [-1])
        return (
            self._span[np.ix_(*cleared)] + self._after[min(max(tick, 0), len(self._after) - 1)][np.ix_(*kept)]
        )

    def best(self, tick: int, slack: dict[int, int]) -> list[int]:
        """The active nodes to serve. Of choices that tie, it takes the one that waits."""
        options = self.options(tick, slack)
        places = np.argwhere(options <= options.min() * (1 + TIE))[-1]
        return [node for node, place in zip(self.nodes, places, strict=True) if node in slack and not place]

    def __reduce__(self) -> tuple[Any, ...]:
        """The arrays are far larger than what they are made from."""
        return values_of, (self.workload,)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Values":
        return self


@lru_cache(1)
def values_of(workload: Ticks) -> Values:
    return Values(workload)


def check_size(workload: Ticks) -> None:
    states, kept = (math.prod(own[-1][0] + extra for _, own in workload.chances) for extra in (2, 1))
    if states > MAX_STATES:
        count = f"{states:,}" if states < 10**30 else f"about 10^{math.log10(states):.0f}"
        raise InputError(
            f"the workload has {count} states, past the limit of {MAX_STATES:,}; "
            "use fewer nodes or shorter windows"
        )
    if kept * workload.ticks > MAX_KEPT:
        raise InputError(
            f"the workload has {states:,} states, whose values fit in memory for at most "
            f"{MAX_KEPT // kept:,} ticks"
        )


def _branches(workload: Ticks, nodes: list[int]) -> Branch:
    tree, below = workload.tree, dict[int, list[Branch]]()
    for node in tree.order[::-1].tolist():
        children, cost = below.pop(node, []), tree.cost.item(node)
        if node in nodes or len(children) > 1:
            children = [Branch(0.0, nodes.index(node) if node in nodes else None, children)]
        for child in children:
            below.setdefault(tree.parent.item(node), []).append(child._replace(cost=child.cost + cost))
    return below[-1][0]


def _cleared(values: np.ndarray, axis: int | None) -> np.ndarray:
    return values if axis is None else values[(slice(None),) * axis + (slice(-1, None),)]


def _serve(values: np.ndarray, branch: Branch) -> np.ndarray:
    """The least of leaving the branch out, and of paying for it and then choosing among its children."""
    inside = _cleared(values, branch.axis)
    for child in branch.children:
        inside = _serve(inside, child)
    return np.minimum(values, branch.cost + inside)


def _spans(root: Branch, axes: int) -> np.ndarray:
    """The cost of serving each set of nodes. Place 0 on a node's axis puts it in the set."""
    unserved = np.full((2,) * axes, np.inf)
    unserved.flat[-1] = 0
    return _serve(unserved, root)


def _step(chances: tuple[tuple[int, float], ...]) -> np.ndarray:
    """A node's chances of going from each place after a service to each before the next."""
    longest = chances[-1][0]
    aged = np.array([*range(longest), longest + 1])
    step = np.zeros((longest + 1, longest + 2))
    for window, chance in (*chances, (longest + 1, max(1 - math.fsum(each for _, each in chances), 0))):
        step[np.arange(longest + 1), np.minimum(aged, window)] += chance
    return step
