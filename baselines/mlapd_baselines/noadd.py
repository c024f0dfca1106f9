"""Noadd: D-competitive on increasing trees, and unbounded on others."""

import numpy as np

from mlapd_baselines.base import Memoryless
from mlapd_gym.simulation import Observation
from mlapd_gym.simulation.decoding import decode


class Noadd(Memoryless):
    """Sends the paths to the due requests, and nothing else."""

    def decide(self, observation: Observation) -> np.ndarray:
        decode(observation)
        return observation["due"].astype(np.int8)
