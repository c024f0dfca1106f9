"""Waterfall: D-competitive on every tree."""

from collections import Counter, defaultdict, deque
from typing import NamedTuple

import numpy as np

from mlapd_baselines.paper import PaperAlgorithm
from mlapd_baselines.prices import Prices
from mlapd_gym.simulation import Observation


class Fall(NamedTuple):
    node: int
    budget: float
    """At the start of the fall: the node's cost."""
    bought: tuple[int, ...]
    investments: dict[int, float]
    """What the overflow took off each price."""
    prices: dict[int, float]
    """Those prices afterwards."""


class Waterfall(PaperAlgorithm):
    """Each node of a service spends its own cost on the most urgent requests below it.

    Args:
        trace: Whether `trace` is to hold the falls of each step of the episode.
    """

    def __init__(self, trace: bool = False):
        self.tracing = trace
        self.trace: list[list[Fall]] = []
        self._prices, self._path = Prices([]), list[int]()

    @property
    def prices(self) -> list[float]:
        """Each node's price now."""
        return [price / self.one for price in self._prices.each()]

    def start(self, observation: Observation) -> None:
        super().start(observation)
        self._prices, self.trace, self._chain = Prices(self.cost), [], _chains(self.parent)

    def act(self, observation: Observation) -> np.ndarray:
        self._falls: list[Fall] = []
        action = super().act(observation)
        if self.tracing:
            self.trace.append(self._falls)
        return action

    def queue_up(self, active: list[int]) -> None:
        """List the active requests below each node, by deadline. A chain of only children shares a list."""
        self._below, chain, parent = defaultdict[int, deque[int]](deque), self._chain, self.parent
        for request in active:
            node = request
            while node >= 0:
                self._below[chain[node]].append(request)
                node = parent[chain[node]]

    def service(self, due: int) -> set[int]:
        service: set[int] = set()
        queue = deque(self.buy(self.path(due, service), service))
        while queue:
            queue += self.fall(queue.popleft(), service)
        return service

    def fall(self, node: int, service: set[int]) -> list[int]:
        budget, bought, invested = self.cost[node], [], []
        requests = self._below[self._chain[node]]
        while (request := self.most_urgent(requests, service)) is not None:
            if not self._path or self._path[-1] != request:
                self._path = self.path(request, service)
            price = self._prices.of(path := self._path)
            if self.exceeds(price, budget, self.cost[node]):  # Overflow.
                invested = [(member, self._prices.each()[member]) for member in path] if self.tracing else []
                self._prices.invest(path, budget)
                break
            budget = max(budget - price, 0)
            bought += self.buy(path, service)
        if self.tracing:
            self._record(node, bought, invested)
        return bought

    def buy(self, path: list[int], service: set[int]) -> list[int]:
        self._prices.reset(path)
        service.update(path)
        self._path = []  # The last missing path that was asked for, while the service is the same.
        return path

    def _record(self, node: int, bought: list[int], before: list[tuple[int, int]]) -> None:
        now = self._prices.each()
        invested = {member: (old - now[member]) / self.one for member, old in before if old != now[member]}
        prices = {member: now[member] / self.one for member in invested}
        self._falls.append(Fall(node, self.cost[node] / self.one, tuple(bought), invested, prices))


def _chains(parent: list[int]) -> list[int]:
    """For each node, the highest ancestor that reaches it through only children; or the node itself."""
    children = Counter(parent)
    top = np.array(
        [above if above >= 0 and children[above] == 1 else node for node, above in enumerate(parent)]
    )
    while ((further := top[top]) != top).any():
        top = further
    return top.tolist()
