"""Wrappers that change what the single env shows."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils import RecordConstructorArgs

from mlapd_gym.errors import InputError
from mlapd_gym.wrappers import views


def max_nodes_of(space: gym.Space) -> int:
    if not isinstance(space, gym.spaces.Dict) or not set(views.KEYS) <= set(space):
        raise InputError("this wrapper needs an MLAPD env's own Dict observation; put it first")
    return np.prod(space["real"].shape or 0).item()


class _View(gym.ObservationWrapper, RecordConstructorArgs):
    view: Any
    space: Any

    def __init__(self, env: gym.Env, **options: Any):
        RecordConstructorArgs.__init__(self, **options)
        gym.ObservationWrapper.__init__(self, env)
        self.observation_space = type(self).space(max_nodes_of(env.observation_space), **options)
        self._options = options

    def observation(self, observation: Any) -> Any:
        return type(self).view(observation, **self._options)


class Flat(_View):
    """The observation as one float32 vector."""

    view, space = views.flat, views.flat_space


class NodeMatrix(_View):
    """Adds `features`, with a row for each node, and `mask`, which is 1 where a node has an active request at
    or below it. The other nodes' rows are zeros. `features=3` asks for that version."""

    view, space = views.matrix, views.matrix_space


class Graph(_View):
    """A Gymnasium `Graph` over the tree's nodes. Each has its row of `NodeMatrix`, and then its mask.
    Each edge is there twice: 0 leads down, and 1 up. `features=3` asks for that version."""

    view, space = views.graph, views.graph_space


def blank_info(env: Any) -> dict[str, Any]:
    """Every key that this env's info can have, with the value that stands for "not yet"."""
    env = env.unwrapped
    if hasattr(env, "call"):  # One of Gymnasium's own vector envs.
        return env.call("_blank_info")[0]
    if not hasattr(env, "_blank_info"):
        raise InputError(f"SteadyInfo needs an MLAPD env, not {type(env).__name__}")
    return env._blank_info()


class SteadyInfo(gym.Wrapper, RecordConstructorArgs):
    """The same `info` keys at a reset and on every step. Until `scored` is true, the scores are zeros."""

    def __init__(self, env: gym.Env):
        RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict]:
        observation, info = self.env.reset(seed=seed, options=options)
        return observation, self._filled(info)

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        observation, reward, ended, cut, info = self.env.step(action)
        return observation, reward, ended, cut, self._filled(info | {"scored": ended})

    def _filled(self, info: dict[str, Any]) -> dict[str, Any]:
        """With NumPy's types, since TorchRL asks each value for its dtype. A flag is an array, which
        Gymnasium's vector envs stack, as they would not NumPy's scalar."""
        blanks = blank_info(self.env)
        values = {key: np.asarray(info.get(key, blank)) for key, blank in blanks.items()}
        return (
            blanks
            | info
            | {key: value if value.dtype == bool else value[()] for key, value in values.items()}
        )
