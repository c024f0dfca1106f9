"""Write a policy that uses predictions only while they prove right, and see how it does as they get worse.

python examples/predictions.py [EPISODES]
"""

import sys

import numpy as np

from mlapd_baselines import Forecast, Replan
from mlapd_gym import Request
from mlapd_gym.evaluation import compare
from mlapd_gym.workloads import with_predictions

NOISES = (0, 0.25, 1)
MIN_HIT_SHARE = 0.5


class TrustWhileRight:
    """Follows Replan while most arrivals have been predicted, and otherwise the rule Forecast."""

    def __init__(self) -> None:
        self.trusting = Replan()
        self.doubting = Forecast()
        self.reset()

    def reset(self) -> None:
        """Forget the last episode, and its predictions too: the next one may have none."""
        self.trusting.reset()
        self.doubting.reset()
        self.predicted: set[Request] = set()
        self.arrivals = 0
        self.hits = 0

    def on_predictions(self, requests: list[Request]) -> None:
        """This is called once, before any arrival. Nobody tells the policy which of them will come true."""
        self.trusting.on_predictions(requests)
        self.predicted = set(requests)

    def on_arrival(self, request: Request) -> None:
        self.trusting.on_arrival(request)
        self.arrivals += 1
        if request in self.predicted:  # With jitter, or real forecasts, look for a near match instead.
            self.hits += 1

    def act(self, observation: dict) -> np.ndarray:
        if self.hits >= MIN_HIT_SHARE * self.arrivals:
            return self.trusting.act(observation)
        return self.doubting.act(observation)


if __name__ == "__main__":
    episodes = int(sys.argv[1]) if len(sys.argv) > 1 else 20

    # Every level has the same requests, so only the predictions differ.
    levels = {f"noise {noise}": with_predictions("MLAPD-Mixed-v0", noise) for noise in NOISES}
    policies = {"mine": TrustWhileRight(), "replan": Replan(), "forecast": Forecast()}

    comparison = compare(policies, levels, episodes=episodes, unseen=True)
    for row in comparison.summary:
        print(f"{row['target']}, {row['policy']}: mean ratio {row['mean_ratio']:.3f}")
