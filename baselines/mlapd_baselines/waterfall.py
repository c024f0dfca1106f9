"""Waterfall: D-competitive on every tree."""

from collections import defaultdict, deque
from typing import NamedTuple

import numpy as np

from mlapd_baselines.paper import PaperAlgorithm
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

    With `trace=True`, `trace` holds the falls of each step of the episode, and `prices` each node's price.
    """

    def __init__(self, trace: bool = False):
        self.tracing = trace
        self.trace: list[list[Fall]] = []
        self.price: list[int] = []

    @property
    def prices(self) -> list[float]:
        return [price / self.one for price in self.price]

    def start(self, observation: Observation) -> None:
        super().start(observation)
        self.price, self.trace = self.cost.copy(), []

    def act(self, observation: Observation) -> np.ndarray:
        self._falls: list[Fall] = []
        action = super().act(observation)
        if self.tracing:
            self.trace.append(self._falls)
        return action

    def service(self, due: int, active: list[int]) -> set[int]:
        below = defaultdict(list)  # The active requests in each node's subtree, by deadline.
        for request in active:
            node = request
            while (node := self.parent[node]) >= 0:
                below[node].append(request)
        service: set[int] = set()
        queue = deque(self.buy(self.path(due, service), service))
        while queue:
            node = queue.popleft()
            queue += self.fall(node, below[node], service)
        return service

    def fall(self, node: int, requests: list[int], service: set[int]) -> list[int]:
        budget, bought, investments = self.cost[node], [], {}
        for request in requests:
            if request in service:
                continue
            path = self.path(request, service)
            price = sum(self.price[member] for member in path)
            if self.exceeds(price, budget, self.cost[node]):  # Overflow.
                for member in path:
                    investments[member] = self.price[member] * budget // price
                    self.price[member] -= investments[member]
                break
            budget = max(budget - price, 0)
            bought += self.buy(path, service)
        if self.tracing:
            self._record(node, bought, investments)
        return bought

    def buy(self, path: list[int], service: set[int]) -> list[int]:
        for member in path:
            self.price[member] = self.cost[member]
        service.update(path)
        return path

    def _record(self, node: int, bought: list[int], investments: dict[int, int]) -> None:
        invested = {member: amount / self.one for member, amount in investments.items() if amount}
        prices = {member: self.price[member] / self.one for member in invested}
        self._falls.append(Fall(node, self.cost[node] / self.one, tuple(bought), invested, prices))
