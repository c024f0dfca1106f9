"""A lower bound that needs no solver, and the ratio that rests on a bound."""

from fractions import Fraction

import numpy as np

from mlapd_gym.jit import kernel
from mlapd_gym.problem import Instance


@kernel
def forced_visits(
    parent: np.ndarray, cost: np.ndarray, requests: np.ndarray, closes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each node, the fewest instants that hit every window in its subtree; and the cost of those visits
    after each request. `requests` are in order of arrival, or of deadline.

    `closes` has the last instant that hits all windows of each node's newest group. It starts at −∞, and a
    later call with the same array goes on with more requests.
    """
    visits, credit, total = np.zeros(len(parent), np.int64), np.empty(len(requests)), 0.0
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
    """The solver-free bound: each node's cost times the fewest instants that hit its subtree's windows."""
    tree = instance.tree
    visits, _ = forced_visits(
        tree.parent.copy(), tree.cost.copy(), instance.by_arrival(), np.full(len(tree), -np.inf)
    )
    return float(sum(Fraction(c) * n for c, n in zip(tree.cost.tolist(), visits.tolist(), strict=True) if n))


def competitive_ratio(cost: float, bound: float) -> float:
    """`cost / bound`, and 1 for a bound of 0: every request's path is then free, and so is every service."""
    return cost / bound if bound else 1.0
