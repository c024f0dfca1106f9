"""The most eager policy."""

import numpy as np

from mlapd_baselines.base import BasePolicy
from mlapd_gym.simulation import Observation


class ServeAll(BasePolicy):
    """Serves every active request whenever one is due."""

    def act(self, observation: Observation) -> np.ndarray:
        return (observation["active"] > 0).astype(np.int8)
