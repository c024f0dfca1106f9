"""Write a policy, play it through the env, and compare it with Waterfall.

From this folder, `mlapd compare --unseen --policy own_policy:Thrifty --policy waterfall` compares them too.
"""

import gymnasium as gym
import numpy as np

from mlapd_baselines import Waterfall
from mlapd_gym.evaluation import compare
from mlapd_gym.simulation import Observation, Situation


class Thrifty:
    """Takes along what is due soon, and the less it adds to the cost, the earlier."""

    def reset(self) -> None:
        pass

    def act(self, observation: Observation) -> np.ndarray:
        now = Situation(observation)
        return now.action(node for node in now.active if now.slack[node] * now.extra_cost(node) <= 150)


if __name__ == "__main__":
    env, policy, over = gym.make("mlapd_gym:MLAPD-JRP-v0"), Thrifty(), False
    observation, info = env.reset(seed=0)
    while not over:
        observation, reward, over, _, info = env.step(policy.act(observation))
    print(f"one episode: cost {info['cost']:.0f}, ratio {info['competitive_ratio']:.3f}")

    for row in compare({"thrifty": policy, "waterfall": Waterfall()}, ["MLAPD-JRP-v0"], unseen=True).summary:
        print(f"{row['policy']}: mean ratio {row['mean_ratio']:.3f}")
