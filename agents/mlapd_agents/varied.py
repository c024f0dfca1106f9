"""A training workload that is wider than the presets, so that a policy copes with data unlike them."""

import numpy as np

from mlapd_gym import Instance, Tree
from mlapd_gym.workloads import Generated, any_costs, levels, random_shape

MAX_NODES = 64


def _tree(rng: np.random.Generator) -> Tree:
    parent = random_shape(MAX_NODES)(rng)
    if rng.random() < 0.5:
        parent = levels(*rng.integers(1, 9, rng.integers(1, 4)).tolist())(rng)[:MAX_NODES]
    if rng.random() < 0.4:
        return Tree(parent, any_costs(rng, parent))
    level = Tree(parent, np.ones(len(parent))).level
    return Tree(parent, rng.uniform(0.2, 1.1) ** level * rng.lognormal(0, rng.choice([0, 0.5]), len(parent)))


def _make(rng: np.random.Generator) -> Instance:
    tree, median = _tree(rng), np.exp(rng.uniform(np.log(5), np.log(1000)))  # The median window, in arrivals.
    count = int(np.clip(median * rng.uniform(2, 8), 200, 3000))
    weight = rng.gamma(rng.choice([0.5, 1, 4]), size=len(tree)) + 1e-9
    if rng.random() < 0.5:
        weight[tree.parent[1:]] = 0  # Requests at the leaves alone.
    nodes = rng.choice(len(tree), count, p=weight / weight.sum())
    clumping = rng.choice([1, 1, 0.3])
    arrivals = rng.gamma(clumping, 1 / clumping, count).cumsum()
    kinds = rng.lognormal(0, rng.uniform(0, 1.5), rng.integers(1, 6))  # Classes of service.
    kind = (
        rng.integers(len(kinds), size=len(tree))[nodes]
        if rng.random() < 0.3
        else rng.integers(len(kinds), size=count)
    )
    windows = median * kinds[kind] / kinds.mean() * rng.lognormal(0, rng.choice([0, 0.3, 0.9]), count)
    deadlines = arrivals + windows
    if rng.random() < 0.3:  # Deadlines at the close of a period.
        period = median * rng.uniform(0.03, 0.3)
        deadlines = np.maximum(np.ceil(deadlines / period) * period, arrivals)
    return Instance(tree, zip(nodes.tolist(), arrivals.tolist(), deadlines.tolist(), strict=True))


varied = Generated(_make, MAX_NODES)
