"""The most eager policy."""

import numpy as np

from mlapd_baselines.base import Memoryless
from mlapd_gym.simulation import Observation
from mlapd_gym.simulation.decoding import decode


class ServeAll(Memoryless):
    """Serves every active request whenever one is due."""

    def decide(self, observation: Observation) -> np.ndarray:
        decode(observation)
        return (observation["active"] > 0).astype(np.int8)
