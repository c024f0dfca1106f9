"""Train a network of your own with the subtree distribution: PPO from top to bottom, without SB3.

python examples/own_network.py [STEPS]
"""

import sys
from collections.abc import Iterator

import gymnasium as gym
import numpy as np
import torch
from torch import nn

from mlapd_agents import SubtreeDistribution
from mlapd_baselines import Waterfall
from mlapd_gym.evaluation import compare
from mlapd_gym.features import COLUMNS
from mlapd_gym.wrappers import vector, views

ENV, ENVS, ROLLOUT, LAMBDA, RATE = "MLAPD-Mixed-v0", 256, 16, 0.8, 3e-3


class Network(nn.Module):
    """The same layers give each node a score and a share of the value. It is also a policy for `compare`."""

    def __init__(self) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            nn.Linear(len(COLUMNS), 64), nn.ReLU(), nn.Linear(64, 64), nn.ReLU(), nn.Linear(64, 2)
        )

    def forward(self, observation: dict) -> tuple[SubtreeDistribution, torch.Tensor]:
        scores, shares = self.layers(torch.as_tensor(observation["features"])).unbind(-1)
        value = (shares * torch.as_tensor(observation["mask"])).sum(-1) / 10
        return SubtreeDistribution(scores, observation), value

    def reset(self) -> None:
        pass

    def act(self, observation: dict) -> np.ndarray:
        return self(views.matrix(observation))[0].mode().numpy()


def train(network: Network, steps: int, seed: int = 0) -> Iterator[int]:
    """Yields the steps so far after each update."""
    envs = vector.NodeMatrix(gym.make_vec(ENV, ENVS, reward="upfront", opt="off", autoreset_mode="SameStep"))
    optimizer, (observation, _) = torch.optim.Adam(network.parameters()), envs.reset(seed=10**6 * (seed + 1))
    for done in range(0, steps, ENVS * ROLLOUT):
        rollout, batches = [], []
        with torch.no_grad():
            for _ in range(ROLLOUT):
                services, value = network(observation)
                actions, seen = services.sample(), observation
                observation, rewards, ended, _, _ = envs.step(actions.numpy())
                rollout.append((seen, actions, services.log_prob(actions), value, rewards, ~ended))

            # Generalised advantages, with no discount: that would reward putting services off.
            advantage, next_value = torch.zeros(ENVS), network(observation)[1]
            for seen, actions, log_prob, value, rewards, going in reversed(rollout):
                future = torch.as_tensor(going) * (next_value + LAMBDA * advantage)
                advantage, next_value = torch.as_tensor(rewards).float() + future - value, value
                batches.append((seen, actions, log_prob, advantage, value + advantage))

        optimizer.param_groups[0]["lr"] = RATE * (1 - done / steps)
        for seen, actions, log_prob, advantage, target in batches:
            services, value = network(seen)
            gain, odds = (
                (advantage - advantage.mean()) / advantage.std(),
                (services.log_prob(actions) - log_prob).exp(),
            )
            surrogate = torch.minimum(gain * odds, gain * odds.clamp(0.8, 1.2)).mean()
            loss = 0.5 * (value - target).square().mean() - surrogate - 0.01 * services.entropy().mean()
            optimizer.zero_grad()
            loss.backward()
            nn.utils.clip_grad_norm_(network.parameters(), 0.5)
            optimizer.step()
        yield done + ENVS * ROLLOUT


if __name__ == "__main__":
    torch.manual_seed(0)
    torch.set_num_threads(1)
    network = Network()
    for steps in train(network, int(sys.argv[1]) if sys.argv[1:] else 300_000):
        print(f"{steps:,} steps", end="\r", file=sys.stderr)

    for row in compare({"own": network, "waterfall": Waterfall()}, [ENV], episodes=30, unseen=True).summary:
        print(f"{row['policy']}: mean ratio {row['mean_ratio']:.3f}")
