"""Measure how the time and memory of `MessagePassingPolicy` grow with ten times the nodes.

    python benchmarks/raw_scaling.py

The work is what PPO does with one minibatch: the policy's forward pass on a batch of observations, and then
the backward pass. Growth in proportion gives a factor of 10. It needs Linux, to read a process's peak memory.
"""

import multiprocessing
import statistics
import time
from collections.abc import Callable
from pathlib import Path

import gymnasium as gym
import numpy as np
import torch

from mlapd_agents import MessagePassingPolicy
from mlapd_gym import Instance, Tree

SIZES = (100, 1_000, 10_000)
BATCH = 16
REPEATS = 9

# Each shape gives the parent of a node other than the root.
SHAPES: dict[str, Callable[[int], int]] = {
    "star": lambda node: 0,
    "four children each": lambda node: (node - 1) // 4,
    "path": lambda node: node - 1,
}


def make_update(shape: str, size: int) -> Callable[[], None]:
    """Return a function that does the work once, on a tree with an active request at each odd node."""
    rng = np.random.default_rng(0)
    parent = [-1] + [SHAPES[shape](node) for node in range(1, size)]
    tree = Tree(parent, cost=rng.uniform(1, 10, size))
    requests = [(node, 0, rng.uniform(1, 2)) for node in range(1, size, 2)]

    envs = gym.make_vec("MLAPD-v0", BATCH, instances=[Instance(tree, requests)], opt="off")
    observation, _ = envs.reset(seed=0)
    actions = torch.ones(BATCH, size)
    policy = MessagePassingPolicy(envs.single_observation_space, envs.single_action_space, lambda _: 0.0)

    def update() -> None:
        values, log_prob, entropy = policy.evaluate_actions(observation, actions)
        (values.sum() + log_prob.sum() + entropy.sum()).backward()

    return update


def median_seconds(shape: str) -> list[float]:
    """Return the time for each size. The sizes take turns, so that a busy spell slows all alike."""
    updates = [make_update(shape, size) for size in SIZES]
    times: list[list[float]] = [[] for _ in SIZES]
    for _ in range(REPEATS):
        for update, own_times in zip(updates, times, strict=True):
            start = time.perf_counter()
            update()
            own_times.append(time.perf_counter() - start)
    return [statistics.median(own_times) for own_times in times]


def status_kib(field: str) -> int:
    """Return one of the sizes that Linux reports for this process."""
    status = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
    return int(status[field].split()[0])


def peak_mib(shape: str, size: int) -> float:
    """Return how far the work raises the memory of a process. Call this in a new one."""
    torch.set_num_threads(1)
    make_update(shape, 2)()  # Load the kernels first.
    update = make_update(shape, size)

    Path("/proc/self/clear_refs").write_text("5")  # This resets the peak.
    before = status_kib("VmRSS")
    update()
    return (status_kib("VmHWM") - before) / 1024


def main() -> None:
    torch.set_num_threads(1)
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for shape in SHAPES:
            memory = [pool.apply(peak_mib, (shape, size)) for size in SIZES]
            seconds = median_seconds(shape)
            for small in range(len(SIZES) - 1):
                large = small + 1
                print(
                    f"{shape}, {SIZES[small]:,} to {SIZES[large]:,} nodes: "
                    f"{seconds[large] / seconds[small]:.1f} times the time ({seconds[large] * 1000:.0f} ms), "
                    f"{memory[large] / memory[small]:.1f} times the memory ({memory[large]:.0f} MiB)",
                    flush=True,
                )


if __name__ == "__main__":
    main()
