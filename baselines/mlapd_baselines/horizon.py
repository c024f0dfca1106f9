"""The rule of thumb that a dispatcher would use."""

import numpy as np

from mlapd_baselines.base import BasePolicy
from mlapd_gym.errors import positive
from mlapd_gym.simulation import Observation


class Horizon(BasePolicy):
    """Serves all that is due within `multiple` times the mean window so far."""

    def __init__(self, multiple: float = 0.3):
        self.multiple = positive("the horizon's multiple", multiple, or_zero=True)

    def act(self, observation: Observation) -> np.ndarray:
        near = observation["slack"] <= np.float32(self.multiple / (self.multiple + 1))
        return (near & (observation["active"] > 0)).astype(np.int8)
