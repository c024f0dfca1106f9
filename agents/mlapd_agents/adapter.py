"""Any Stable-Baselines3 model as a policy for `run` and `compare`."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from gymnasium import spaces

from mlapd_agents.folder import digest
from mlapd_agents.nodewise import NodewisePolicy
from mlapd_baselines.base import BasePolicy
from mlapd_gym import InputError
from mlapd_gym.features.columns import WIDTHS
from mlapd_gym.simulation import Observation
from mlapd_gym.simulation.observation import action_masks
from mlapd_gym.wrappers import views

VERSIONS: dict[Any, int] = {(width,): version for version, width in WIDTHS.items()}  # By a node's shape.


class SB3Policy(BasePolicy):
    """For a model of the Dict, flat, matrix or nodewise spaces. It acts deterministically.

    Args:
        model: A Stable-Baselines3 algorithm, or its `.policy`.
        normalize: The `VecNormalize` that it trained behind; by default, the one in the model's env. A model
            that was loaded without its env has none, and needs this.

    Raises:
        InputError: The model has other spaces.
    """

    def __init__(self, model: Any, normalize: Any = None):
        network = getattr(model, "policy", model)
        if not hasattr(network, "predict") or not hasattr(network, "action_space"):
            raise InputError(f"SB3Policy needs a Stable-Baselines3 model, not {type(model).__name__}")
        self._view = _view_for(network.observation_space, network.action_space)
        self._features = 0 if self._view else VERSIONS[network.observation_space.shape]
        self.max_nodes = int(network.action_space.n) if self._view else None
        if normalize is None and hasattr(model, "get_vec_normalize_env"):
            normalize = model.get_vec_normalize_env()
        weights = {name: value.cpu().numpy() for name, value in network.state_dict().items()}
        self.weights_digest = digest(weights | _statistics(normalize))
        self._predict, self._normalize = network.predict, normalize.normalize_obs if normalize else None
        self._masked = "action_masks" in inspect.signature(network.predict).parameters
        self._recurrent = hasattr(network, "lstm_actor")
        self.reset()

    def reset(self) -> None:
        self._state = None  # A recurrent network's.

    def act(self, observation: Observation) -> np.ndarray:
        if not observation["services"].any():  # An episode starts, and `predict` brings no reset.
            self.reset()
        if not self._view:
            return NodewisePolicy(self._ask, self._recurrent, self._features).act(observation)
        masks = {"action_masks": action_masks(observation)} if self._masked else {}
        return self._ask(self._view(observation), **masks)

    def _ask(self, shown: Any, **masks: np.ndarray) -> np.ndarray:
        shown = self._normalize(shown) if self._normalize else shown
        action, self._state = self._predict(shown, self._state, deterministic=True, **masks)
        return action

    def __deepcopy__(self, memo: dict[int, Any]) -> "SB3Policy":
        """Copies share the network, which acting leaves as it is."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin


def _statistics(normalize: Any) -> dict[str, np.ndarray]:
    """What a `VecNormalize` does to observations, which is as much a part of the policy as its weights."""
    if not getattr(normalize, "norm_obs", False):
        return {}
    running = normalize.obs_rms if isinstance(normalize.obs_rms, dict) else {"": normalize.obs_rms}
    return {
        f"normalize/{key}": np.append([each.mean, each.var], normalize.clip_obs)
        for key, each in running.items()
    }


def _view_for(shown: spaces.Space, action: spaces.Space) -> Callable[[Observation], Any] | None:
    """What turns the env's observation into the model's. None for a nodewise model."""
    if action == spaces.Discrete(2) and shown.shape in VERSIONS:
        return None
    if isinstance(action, spaces.MultiBinary) and len(action.shape) == 1:
        if isinstance(shown, spaces.Dict) and set(views.KEYS) <= set(shown):
            if "features" not in shown.spaces:
                return dict
            return partial(views.matrix, features=VERSIONS[(shown["features"].shape or ())[1:]])
        if shown.shape == views.flat_space(action.shape[0]).shape:
            return views.flat
    kind = (
        f"Dict({', '.join(shown)})"
        if isinstance(shown, spaces.Dict)
        else f"{type(shown).__name__}{shown.shape}"
    )
    raise InputError(
        f"SB3Policy cannot take a model from {kind} to {action}. It takes those of an MLAPD env: bare, "
        "nodewise, or behind Flat or NodeMatrix. For other spaces, write a policy whose act() calls the model"
    )
