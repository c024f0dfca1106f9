"""Any Stable-Baselines3 model as a policy for `run` and `compare`."""

import inspect
from typing import Any

import numpy as np

from mlapd_agents.folder import digest
from mlapd_baselines.base import BasePolicy
from mlapd_gym.simulation import Observation
from mlapd_gym.simulation.observation import action_masks


class SB3Policy(BasePolicy):
    """Acts deterministically. Pass the `VecNormalize` that the model was trained behind, if there was one."""

    def __init__(self, model: Any, normalize: Any = None):
        network = getattr(model, "policy", model)
        self.max_nodes = int(network.action_space.n)
        self.weights_digest = digest(
            {name: value.cpu().numpy() for name, value in network.state_dict().items()}
        )
        self._predict, self._scale = network.predict, normalize.normalize_obs if normalize else dict
        self._masked = "action_masks" in inspect.signature(network.predict).parameters
        self.reset()

    def reset(self) -> None:
        self._state = None  # A recurrent network's.

    def act(self, observation: Observation) -> np.ndarray:
        masks = {"action_masks": action_masks(observation)} if self._masked else {}
        action, self._state = self._predict(
            self._scale(observation), self._state, deterministic=True, **masks
        )
        return action

    def __deepcopy__(self, memo: dict[int, Any]) -> "SB3Policy":
        """Copies share the network, which acting leaves as it is."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin
