"""The two numbers in the shield's test: the paper's bound ρ for a tree, and a running lower bound on OPT."""

import math
import operator
from collections.abc import Callable
from fractions import Fraction
from heapq import heappop, heappush
from typing import NamedTuple

import numpy as np

from mlapd_baselines.double import Double
from mlapd_baselines.noadd import Noadd
from mlapd_baselines.waterfall import Waterfall
from mlapd_gym import Policy, Request, Tree
from mlapd_gym.optimum.bounds import forced_visits
from mlapd_gym.problem.instance import REQUEST_DTYPE

# Double's bound holds a square root, which is computed to this many bits after the point.
SQUARE_ROOT_BITS = 64

# A deeper path gets the bound for this depth, which is lower by less than 2^−63 and keeps the integers small.
MAX_PATH_DEPTH = 128


class Guarantee(NamedTuple):
    """One of the paper's algorithms, with the ratio that it never exceeds on a given tree."""

    ratio: Fraction
    algorithm: Callable[[], Policy]


def best_bound(tree: Tree) -> Guarantee:
    """Return the lowest bound that the paper proves for this tree. A ratio is never rounded up."""
    guarantees = [Guarantee(Fraction(tree.depth), Waterfall)]

    is_path = tree.depth == len(tree)
    if is_path:
        guarantees.append(Guarantee(_double_bound(tree.depth), Double))

    noadd_bound = _noadd_bound(tree)
    if noadd_bound is not None:
        guarantees.append(Guarantee(noadd_bound, Noadd))

    return min(guarantees, key=lambda guarantee: guarantee.ratio)


def _double_bound(depth: int) -> Fraction:
    """Return Double's bound on a path, 4 − 2^(1 − D/2), rounded down."""
    depth = min(depth, MAX_PATH_DEPTH)

    # The term to subtract is 2 · √(2^D) / 2^D. Rounding the root up rounds the bound down.
    scale = 2**SQUARE_ROOT_BITS
    scaled_root = _ceiling_square_root(2**depth * scale**2)
    root = Fraction(scaled_root, scale)
    return 4 - 2 * root / 2**depth


def _ceiling_square_root(number: int) -> int:
    return math.isqrt(number - 1) + 1


def _noadd_bound(tree: Tree) -> Fraction | None:
    """Return L / (L − 1) if each node costs at least L > 1 times its parent, and otherwise None."""
    cost = tree.cost.tolist()
    bound = Fraction(1)
    for node, parent in enumerate(tree.parent.tolist()):
        if parent < 0 or cost[parent] == 0:
            continue  # Any L holds below a free parent.
        if cost[node] <= cost[parent]:
            return None

        # The edge with the least growth sets L, and so gives the greatest L / (L − 1).
        growth = Fraction(cost[node]) / Fraction(cost[parent])
        bound = max(bound, growth / (growth - 1))
    return bound


class Overdue:
    """A running lower bound on what any schedule must have paid by now: B(t) in `docs/worst-cases.md`.

    It is the solver-free bound of the requests whose deadlines have come, summed exactly.

    Args:
        parent: Each node's parent.
        cost: Each node's cost, scaled to an integer. The bound is in the same unit.
    """

    def __init__(self, parent: list[int], cost: list[int]):
        self._parent = np.array(parent)
        self._cost = cost
        self._bound = 0
        self._not_yet_due: list[tuple[float, Request]] = []  # A heap, by deadline.

        # `forced_visits` keeps its progress in this array, so that each call goes on from the last one.
        self._last_visit = np.full(len(parent), -np.inf)
        # It also sums costs, but in floats. We take only its counts of visits, and sum exactly.
        self._zero_costs = np.zeros(len(parent))

    def add(self, arrivals: list[Request]) -> None:
        """Take in the requests that have arrived since the last call."""
        for request in arrivals:
            heappush(self._not_yet_due, (request.deadline, request))

    def bound_at(self, now: float) -> int:
        """Return the bound at time `now`, which must not be before that of the last call."""
        newly_due = []
        while self._not_yet_due and self._not_yet_due[0][0] <= now:
            _, request = heappop(self._not_yet_due)
            newly_due.append(request)

        table = np.array(newly_due, REQUEST_DTYPE)
        new_visits, _ = forced_visits(self._parent, self._zero_costs, table, self._last_visit)
        self._bound += sum(map(operator.mul, self._cost, new_visits.tolist()))
        return self._bound


def warm_up_overdue() -> None:
    """Have the kernel behind `Overdue` compiled."""
    Overdue(parent=[-1], cost=[1]).bound_at(0.0)
