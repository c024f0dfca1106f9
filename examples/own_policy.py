"""Write a policy, play it through the env, and compare it with Waterfall.

From this folder, `mlapd compare --policy own_policy:Thrifty --policy waterfall` does the comparison too.
"""

import gymnasium as gym
import numpy as np

from mlapd_baselines import Waterfall
from mlapd_gym.evaluation import compare
from mlapd_gym.simulation import Observation, durations


class Thrifty:
    """Serves early what is due soon, and the cheaper a node is, the earlier."""

    def reset(self) -> None:
        pass

    def act(self, observation: Observation) -> np.ndarray:
        cost = observation["cost"]
        return durations(observation["slack"]) * cost <= 0.2 * cost[observation["real"] > 0].mean()


if __name__ == "__main__":
    env, policy, over = gym.make("mlapd_gym:MLAPD-JRP-v0"), Thrifty(), False
    observation, info = env.reset(seed=0)
    while not over:
        observation, reward, over, _, info = env.step(policy.act(observation))
    print(f"one episode: cost {info['cost']:.0f}, ratio {info['competitive_ratio']:.3f}")

    for row in compare({"thrifty": policy, "waterfall": Waterfall()}, ["MLAPD-JRP-v0"]).summary:
        print(f"{row['policy']}: mean ratio {row['mean_ratio']:.3f}")
