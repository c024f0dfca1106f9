"""Compose a workload from a built-in shape, and costs and requests of your own."""

import gymnasium as gym
import numpy as np

from mlapd_baselines import Double, Waterfall
from mlapd_gym import Workload
from mlapd_gym.evaluation import compare
from mlapd_gym.workloads import levels


def dear_root(rng: np.random.Generator, parent: np.ndarray) -> np.ndarray:
    return np.where(parent < 0, 100, rng.integers(5, 20, len(parent)))


def due_on_the_hour(rng: np.random.Generator, parent: np.ndarray) -> list[tuple[int, float, float]]:
    arrivals = rng.uniform(0, 48, 150)
    return [(int(rng.integers(len(parent))), at, float(np.ceil(at) + rng.integers(12))) for at in arrivals]


workload = Workload(levels(4, 3), dear_root, due_on_the_hour)

if __name__ == "__main__":
    print(gym.make("MLAPD-v0", workload=workload).action_space)
    for row in compare(
        {"double": Double(), "waterfall": Waterfall()}, {"hourly": workload}, unseen=True
    ).summary:
        print(f"{row['policy']}: mean ratio {row['mean_ratio']:.3f}")
