"""A lower bound that needs no solver, and the ratio that rests on a bound."""

from fractions import Fraction

import numpy as np

from mlapd_gym.jit import kernel
from mlapd_gym.problem import Instance


@kernel
def forced_visits(
    parent: np.ndarray, cost: np.ndarray, requests: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each node, the fewest instants that hit every window in its subtree; and the cost of those visits
    after each arrival. `requests` are in order of arrival."""
    visits, credit = np.zeros(len(parent), np.int64), np.empty(len(requests))
    closes = np.full(len(parent), -np.inf)  # The last instant that hits all windows of a node's newest group.
    total = 0.0
    for index in range(len(requests)):
        node, arrival, deadline = requests[index].node, requests[index].arrival, requests[index].deadline
        while node >= 0:
            if arrival > closes[node]:
                visits[node] += 1
                total += cost[node]
                closes[node] = deadline
            closes[node] = min(closes[node], deadline)
            node = parent[node]
        credit[index] = total
    return visits, credit


def lower_bound(instance: Instance) -> float:
    """The cost of the visits that no schedule can avoid, summed exactly and rounded once."""
    tree = instance.tree
    visits, _ = forced_visits(tree.parent.copy(), tree.cost.copy(), instance.by_arrival())
    return float(sum(Fraction(c) * n for c, n in zip(tree.cost.tolist(), visits.tolist(), strict=True) if n))


def competitive_ratio(cost: float, bound: float) -> float:
    """A bound is 0 only where every request's path is free, and then so is every service."""
    return cost / bound if bound else 1.0
