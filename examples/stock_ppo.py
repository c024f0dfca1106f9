"""Train stock PPO on a preset, and compare it, as you can any SB3 model, with Waterfall.

python examples/stock_ppo.py [STEPS]
"""

import sys

from stable_baselines3 import PPO

from mlapd_agents import BatchedVecEnv, SB3Policy
from mlapd_baselines import Waterfall
from mlapd_gym.evaluation import compare

if __name__ == "__main__":
    env = BatchedVecEnv("MLAPD-Mixed-v0", 256, reward="regret", opt="off")
    model = PPO("MultiInputPolicy", env, gamma=1.0, gae_lambda=0.8, n_steps=16, batch_size=1024, seed=10**6)
    model.learn(int(sys.argv[1]) if sys.argv[1:] else 1_000_000)

    for row in compare(
        {"ppo": SB3Policy(model), "waterfall": Waterfall()}, ["MLAPD-Mixed-v0"], episodes=30, unseen=True
    ).summary:
        print(f"{row['policy']}: mean ratio {row['mean_ratio']:.3f}")
