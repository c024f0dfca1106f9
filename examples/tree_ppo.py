"""Train the tree policy with plain PPO on one preset, and test it on a tree of another shape.

python examples/tree_ppo.py [STEPS]
"""

import sys

from stable_baselines3 import PPO

from mlapd_agents import BatchedVecEnv, TreePolicy
from mlapd_baselines import Waterfall
from mlapd_gym.evaluation import compare

if __name__ == "__main__":
    env = BatchedVecEnv("MLAPD-Mixed-v0", 256, reward="regret", opt="off")
    model = PPO(
        TreePolicy,
        env,
        gamma=1.0,
        gae_lambda=0.8,
        n_steps=16,
        batch_size=1024,
        n_epochs=1,
        learning_rate=3e-3,
    )
    model.learn(int(sys.argv[1]) if sys.argv[1:] else 300_000)

    for row in compare(
        {"tree": model.policy.export(), "waterfall": Waterfall()}, ["MLAPD-Path-v0"], episodes=30, unseen=True
    ).summary:
        print(f"{row['policy']}: mean ratio {row['mean_ratio']:.3f}")
