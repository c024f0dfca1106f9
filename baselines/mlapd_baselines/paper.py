"""What Double and Waterfall share: the tree as observed, exact costs, and the rule for ties."""

from abc import abstractmethod

import numpy as np

from mlapd_baselines.base import BasePolicy
from mlapd_gym.simulation import Observation, by_deadline, costs, parents

FRACTION_BITS = 128


class PaperAlgorithm(BasePolicy):
    """Costs are held as integers, `one` to the unit, so that sums are exact and quotients nearly so.
    A service clears a node, so a node stands here for its earliest request."""

    parent: list[int]
    cost: list[int]
    _started = False

    def reset(self) -> None:
        self._started = False

    def start(self, observation: Observation) -> None:
        self.parent = parents(observation).tolist()
        ratios = [cost.as_integer_ratio() for cost in costs(observation).tolist()]
        finest = max(denominator for _, denominator in ratios)
        self.one = finest << FRACTION_BITS
        self.cost = [numerator * (self.one // denominator) for numerator, denominator in ratios]
        # Whole costs are exact. Others were rounded to doubles, and 0.1 + 0.2 must still tie with 0.3.
        self._trusted_bits = 96 if finest == 1 else 46
        self._started = True

    def act(self, observation: Observation) -> np.ndarray:
        if not (self._started and observation["services"].any()):
            self.start(observation)
        active, sent = by_deadline(observation), set[int]()
        for due in active[: np.count_nonzero(observation["due"])]:
            if due not in sent:
                sent |= self.service(due, [node for node in active if node not in sent])
        action = np.zeros(len(self.parent), np.int8)
        action[list(sent)] = 1
        return action

    @abstractmethod
    def service(self, due: int, active: list[int]) -> set[int]:
        """The subtree for one due request, given the active ones by deadline."""

    def path(self, node: int, service: set[int]) -> list[int]:
        """The nodes that `service` lacks to reach `node`, top down."""
        path = []
        while node >= 0 and node not in service:
            path.append(node)
            node = self.parent[node]
        return path[::-1]

    def exceeds(self, amount: int, budget: int, full_budget: int) -> bool:
        """Whether `amount > budget`, by more than rounding can explain."""
        return amount - budget > full_budget >> self._trusted_bits
