"""Noadd: D-competitive on increasing trees, and unbounded on others."""

import numpy as np

from mlapd_baselines.base import BasePolicy
from mlapd_gym.simulation import Observation


class Noadd(BasePolicy):
    """Sends the paths to the due requests, and nothing else."""

    def act(self, observation: Observation) -> np.ndarray:
        return observation["due"].astype(np.int8)
