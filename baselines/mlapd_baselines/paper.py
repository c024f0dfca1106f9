"""What Double and Waterfall share: the tree as observed, exact costs, and the rule for ties."""

from abc import abstractmethod
from collections import deque

import numpy as np

from mlapd_baselines.base import BasePolicy
from mlapd_gym.simulation import Observation, by_deadline, costs, parents
from mlapd_gym.simulation.decoding import decode
from mlapd_gym.simulation.situation import missing_path

FRACTION_BITS = 128


def whole_costs(cost: np.ndarray, spare_bits: int = 0) -> tuple[list[int], int]:
    """The costs, exactly, as integers; and the integer that stands for 1."""
    ratios = [value.as_integer_ratio() for value in cost.tolist()]
    one = max(denominator for _, denominator in ratios) << spare_bits
    return [numerator * (one // denominator) for numerator, denominator in ratios], one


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
        self.cost, self.one = whole_costs(costs(observation), FRACTION_BITS)
        # Whole costs are exact. Others were rounded to doubles, and 0.1 + 0.2 must still tie with 0.3.
        self._trusted_bits = 96 if self.one >> FRACTION_BITS == 1 else 46
        self._started = True

    def act(self, observation: Observation) -> np.ndarray:
        if not (self._started and observation["real"][0] == 1 and np.count_nonzero(observation["services"])):
            decode(observation)  # Refuses one that a wrapper has changed.
            self.start(observation)
        active, self._sent = by_deadline(observation), set[int]()
        self.queue_up(active)
        for due in active[: np.count_nonzero(observation["due"])]:
            if due not in self._sent:
                self._sent |= self.service(due)
        action = np.zeros(len(self.parent), np.int8)
        action[list(self._sent)] = 1
        return action

    @abstractmethod
    def queue_up(self, active: list[int]) -> None:
        """Take in a due event's active requests, by deadline."""

    @abstractmethod
    def service(self, due: int) -> set[int]:
        """The subtree for one due request."""

    def most_urgent(self, requests: deque[int], service: set[int]) -> int | None:
        """The first of `requests` that is still unserved. Those before it are dropped."""
        while requests:
            if requests[0] not in service and requests[0] not in self._sent:
                return requests[0]
            requests.popleft()
        return None

    def path(self, node: int, service: set[int]) -> list[int]:
        """The nodes that `service` lacks to reach `node`, top down."""
        return missing_path(self.parent, node, service)

    def exceeds(self, amount: int, budget: int, full_budget: int) -> bool:
        """Whether `amount > budget`, by more than rounding can explain."""
        return amount - budget > full_budget >> self._trusted_bits
