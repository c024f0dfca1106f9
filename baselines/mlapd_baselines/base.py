"""What every shipped policy has."""

import copy
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from mlapd_gym.simulation import Observation


class BasePolicy(ABC):
    _copies: tuple["BasePolicy", ...] = ()

    def reset(self) -> None:  # noqa: B027
        """Forget the last episode."""

    @abstractmethod
    def act(self, observation: Observation) -> np.ndarray:
        """The action for one observation."""

    def predict(
        self,
        observation: Observation,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, Any]:
        """SB3's interface, for one observation or a batch. Each env of a batch has its own copy of the
        policy, which tells from the observation when an episode starts."""
        if observation["real"].ndim == 1:
            return self.act(observation), state
        rows = [dict(zip(observation, row, strict=True)) for row in zip(*observation.values(), strict=True)]
        if len(self._copies) != len(rows):
            self._copies = ()
            self._copies = tuple(copy.deepcopy(self) for _ in rows)
        return np.stack([policy.act(row) for policy, row in zip(self._copies, rows, strict=True)]), state
