"""The environments. Importing this registers their IDs."""

import gymnasium as gym

from mlapd_gym.envs.batched import MLAPDVectorEnv
from mlapd_gym.envs.single import MLAPDEnv
from mlapd_gym.workloads import PRESETS

__all__ = ["MLAPDEnv", "MLAPDVectorEnv"]

for _id in ("MLAPD-v0", *PRESETS):
    gym.register(
        _id,
        entry_point="mlapd_gym.envs:MLAPDEnv",
        vector_entry_point="mlapd_gym.envs:MLAPDVectorEnv",
        kwargs={"workload": _id} if _id in PRESETS else {},
    )
